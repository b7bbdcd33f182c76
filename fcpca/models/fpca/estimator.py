"""The public face of smooth PCA: a scikit-learn transformer."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from fcpca.errors import InputError
from fcpca.fem.mesh import Mesh
from fcpca.models.checks import finite_matrix, matrix, positive_numbers, require_mesh
from fcpca.models.fpca.decomposition import Decomposition, decompose
from fcpca.models.fpca.domain import Domains
from fcpca.models.resampling import Resampling


class SmoothPCA(TransformerMixin, BaseEstimator):
    """Principal components that are smooth within a mesh (Arnone et al. 2023, section 3).

    Parameters
    ----------
    mesh
        The domain: a plane, a surface or a volume with N nodes.
    n_components
        K, fewer than the units.
    smoothing
        "cv" for cross-validation across units, "gcv", one λ, or one λ per component.
    locations : (n, 2) or (n, 3), optional
        Where the maps are observed, in the mesh's frame. By default at its nodes, so n = N.
    grid : optional
        Candidates for λ. By default half-decades are searched, from the mesh's own scale.
    random_state
        Seeds the folds, and the estimate of `edf_` when n > 1,000.

    Attributes
    ----------
    mean_ : (n,)
        NaN where no unit has data.
    components_ : (K, N)
        Of unit L² norm, with the largest absolute value positive. Nodes that no unit observes
        leave the domain with their cells; they, and nodes left without a cell, are NaN.
    scores_ : (units, K)
    smoothing_, edf_, explained_variance_, explained_variance_ratio_ : (K,)
    """

    def __init__(
        self,
        mesh: Mesh,
        n_components: int = 3,
        smoothing: str | float | Sequence[float] = "cv",
        locations: ArrayLike | None = None,
        *,
        grid: Sequence[float] | None = None,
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
        """
        require_mesh(self.mesh)
        if not isinstance(self.n_components, Integral) or self.n_components < 1:
            raise InputError(f"n_components must be 1 or more, not {self.n_components!r}.")
        locations = self._checked_locations()
        maps = matrix("maps", maps, len(self.mesh.points if locations is None else locations))
        labels = np.arange(len(maps)) if groups is None else np.asarray(groups)
        if labels.shape != (len(maps),):
            raise InputError(f"groups needs one label for each of the {len(maps)} units.")

        fit = decompose(
            Domains(self.mesh, locations),
            maps,
            int(self.n_components),
            self._checked_smoothing(),
            Resampling(labels),
            grid=None if self.grid is None else positive_numbers("grid", self.grid),
            random_state=self.random_state,
        )
        self._fit: Decomposition = fit
        self.mean_, self.components_, self.scores_ = fit.mean, fit.components, fit.scores
        self.smoothing_, self.edf_ = fit.smoothing, fit.edf
        self.explained_variance_, self.explained_variance_ratio_ = fit.variance, fit.ratio
        for message in fit.warnings:
            warnings.warn(message, stacklevel=2)
        return self

    def transform(self, maps: ArrayLike) -> np.ndarray:
        """(units, K) scores of (units, n) maps. The training maps give `scores_`."""
        check_is_fitted(self)
        return self._fit.transform(matrix("maps", maps, len(self._fit.mean)))

    def inverse_transform(self, scores: ArrayLike) -> np.ndarray:
        """The (units, n) maps that (units, K) scores describe."""
        check_is_fitted(self)
        fit = self._fit
        return fit.mean + matrix("scores", scores, len(fit.values)) @ fit.values

    def _checked_locations(self) -> np.ndarray | None:
        if self.locations is None:
            return None
        return finite_matrix("locations", self.locations, self.mesh.points.shape[1])

    def _checked_smoothing(self) -> str | list[float]:
        if isinstance(self.smoothing, str):
            if self.smoothing not in ("cv", "gcv"):
                raise InputError(
                    f"smoothing must be 'cv', 'gcv' or numbers, not {self.smoothing!r}."
                )
            return self.smoothing
        values = positive_numbers("smoothing", self.smoothing)
        if len(values) not in (1, self.n_components):
            raise InputError(
                f"smoothing has {len(values)} values. Give one, or one for each of the "
                f"{self.n_components} components."
            )
        return values * (self.n_components // len(values))
