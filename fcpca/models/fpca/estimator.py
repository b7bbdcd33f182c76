"""The public face of smooth PCA: a scikit-learn transformer."""

import warnings
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from fcpca.arguments import amounts_of_smoothing, checked, unmasked, whole_number
from fcpca.errors import InputError
from fcpca.fem.compound import AnyMesh, require_mesh
from fcpca.fem.locate import interpolation_matrix, locate_on
from fcpca.fem.mesh import Mesh
from fcpca.models.fpca.decomposition import Decomposition, decompose
from fcpca.models.fpca.smoothers import Smoothers
from fcpca.models.resampling import Resampling
from fcpca.widths import Width


class SmoothPCA(TransformerMixin, BaseEstimator):
    """Principal components that are smooth within a mesh (Arnone et al. 2023, section 3).

    Parameters
    ----------
    mesh
        The domain: a plane, a surface or a volume with N nodes.
    n_components
        K, fewer than the units.
    smoothing
        "shared", which is recommended, chooses one λ for all components with nothing random, and
        orders them by variance. "cv" and "gcv" choose a λ for each. Or give a λ or a FWHM such as
        "8 mm", once or for each component.
    locations : (n, 2) or (n, 3), optional
        Where the maps are observed, in the mesh's frame. By default at its nodes, so n = N.
    grid : optional
        Candidates for λ, or widths. By default half-decades are searched, from the mesh's scale.
    random_state
        Seeds the folds of "cv", and the estimate of `edf_` when n > 1,000.

    Attributes
    ----------
    mean_ : (n,)
        NaN where no unit has data.
    components_ : (K, N)
        Of unit L² norm, with the largest absolute value positive. Nodes that no unit observes
        leave the domain with their cells; they, and nodes left without a cell, are NaN.
    scores_ : (units, K)
    smoothing_, edf_, explained_variance_, explained_variance_ratio_ : (K,)
    n_features_in_ : int
        n.
    """

    def __init__(
        self,
        mesh: AnyMesh,
        n_components: int = 3,
        smoothing: str | float | Sequence[float | str] = "cv",
        locations: ArrayLike | None = None,
        *,
        grid: Sequence[float | str] | None = None,
        random_state: int = 0,
    ) -> None:
        self.mesh = mesh
        self.n_components = n_components
        self.smoothing = smoothing
        self.locations = locations
        self.grid = grid
        self.random_state = random_state

    def fit(self, maps: ArrayLike, y: object = None, *, groups: ArrayLike | None = None) -> Self:
        """Fit (units, n) maps, with NaN for missing values. `y` is ignored.

        Units with the same label in `groups`, such as one person's runs, share a fold.
        Maps of float32, also memory-mapped ones, are not copied if they are many.
        """
        require_mesh(self.mesh)
        count = whole_number("n_components", self.n_components, least=1)
        locations = self._checked_locations()
        width = len(self.mesh.points if locations is None else locations)
        maps = self._checked_maps(maps, width)
        labels = np.arange(len(maps)) if groups is None else unmasked("groups", groups)
        if labels.shape != (len(maps),):
            raise InputError(f"groups needs one label for each of the {len(maps)} units.")

        fit = decompose(
            Smoothers(self.mesh, None if locations is None else self._basis(locations, maps)),
            maps,
            count,
            self._checked_smoothing(),
            Resampling(labels),
            grid=None if self.grid is None else amounts_of_smoothing("grid", self.grid),
            random_state=whole_number("random_state", self.random_state),
        )
        self._fit: Decomposition = fit
        self.mean_, self.components_, self.scores_ = fit.mean, fit.components, fit.scores
        self.smoothing_, self.edf_ = fit.smoothing, fit.edf
        self.explained_variance_, self.explained_variance_ratio_ = fit.variance, fit.ratio
        self.n_features_in_ = width
        for message in fit.warnings:
            warnings.warn(message, stacklevel=2)
        return self

    def transform(self, maps: ArrayLike) -> np.ndarray:
        """(units, K) scores of (units, n) maps. The training maps give `scores_`."""
        check_is_fitted(self)
        return self._fit.transform(self._checked_maps(maps, self.n_features_in_))

    def inverse_transform(self, scores: ArrayLike) -> np.ndarray:
        """The (units, n) maps that (units, K) scores describe."""
        check_is_fitted(self)
        fit = self._fit
        return (
            fit.mean
            + checked("scores", scores, ("units", len(fit.values)), missing=True) @ fit.values
        )

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """The names of the scores' columns: pc1, pc2 and so on."""
        check_is_fitted(self)
        if input_features is not None and np.shape(input_features) != (self.n_features_in_,):
            raise InputError(f"input_features should have length equal to {self.n_features_in_}.")
        return np.array([f"pc{k + 1}" for k in range(len(self.components_))], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _checked_maps(self, maps: ArrayLike, width: int) -> np.ndarray:
        array = checked("maps", maps, missing=True)
        if array.ndim == 2 and len(array) and array.shape[1] == width:
            return array
        advice = "Reshape your data, with a row for each unit."
        if array.ndim == 2 and len(array):  # in scikit-learn's words
            advice = (
                f"X has {array.shape[1]} features, but {type(self).__name__} is expecting {width} "
                "features as input, one for each node or location."
            )
        raise InputError(f"maps must have shape (units, {width}), not {array.shape}. {advice}")

    def _checked_locations(self) -> np.ndarray | None:
        if self.locations is None:
            return None
        shape = ("locations", self.mesh.points.shape[1])
        return checked("locations", self.locations, shape).astype(np.float64)

    def _basis(self, locations: np.ndarray, maps: np.ndarray) -> sparse.csr_array:
        """Ψ. A location that no unit observes has an empty row, and may lie anywhere."""
        if not isinstance(self.mesh, Mesh):
            raise InputError("A mesh of several structures takes maps at its nodes only.")
        seen = ~np.isnan(maps).all(axis=0)
        cells = np.zeros(len(seen), dtype=int)
        weights = np.zeros((len(seen), self.mesh.dimension + 1))
        if seen.any():
            cells[seen], weights[seen] = locate_on(self.mesh, locations[seen])
        return interpolation_matrix(self.mesh.cells[cells], weights, len(self.mesh.points))

    def _checked_smoothing(self) -> str | list[float | Width]:
        if isinstance(self.smoothing, str) and not Width.read(self.smoothing):
            if self.smoothing not in ("shared", "cv", "gcv"):
                raise InputError(
                    "smoothing must be 'shared', 'cv', 'gcv', numbers, or a width such as '8 mm', "
                    f"not {self.smoothing!r}."
                )
            return self.smoothing
        values = amounts_of_smoothing("smoothing", self.smoothing)
        if len(values) not in (1, self.n_components):
            raise InputError(
                f"smoothing has {len(values)} values. Give one, or one for each of the "
                f"{self.n_components} components."
            )
        return values
