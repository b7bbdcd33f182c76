"""The public face of continuous connectivity: a scikit-learn transformer."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from fcpca.arguments import finite_matrix
from fcpca.errors import InputError, about
from fcpca.models.continuous.basis import learn_basis
from fcpca.models.continuous.choices import Smoothing
from fcpca.models.continuous.reduction import Endpoints, checked_places
from fcpca.models.continuous.splines import ANCHORS

Subjects = Sequence[tuple[ArrayLike, ...]]


class ContinuousPCA(TransformerMixin, BaseEstimator):
    """Atlas-free embedding of structural connectivity (Consagra et al. 2024).

    A subject's connectivity U(ω1, ω2) is approximated as mean + Σ s_k ξ_k(ω1) ξ_k(ω2), where the
    ω are points on the two hemispheres' unit spheres.

    Parameters
    ----------
    n_components
        K; or, if below 1, the share of variance that the components must explain.
    n_basis
        Linear splines per hemisphere; or, if below 1, the share of variance that they must keep.
    bandwidth
        The heat kernel's h, or "cv". The kernel's standard deviation is √(2h) radians.
    sparsity
        None; the number of spline coefficients that each ξ keeps; or "auto".
    kernel
        "heat", or "barycentric" to share each endpoint among the corners of its grid triangle.
    roughness
        The weight α1 of ∫ ‖∇ξ‖² against the variance of the scores, or "cv".
    normalise
        Divide each subject's connectivity by their number of streamlines, or total weight.
    n_grid
        Grid points per hemisphere on which endpoints are binned. By default it suits the bandwidth.
    support : optional
        For each hemisphere, (n, 3) unit vectors where endpoints can lie. The splines gather there.
    random_state
        Seeds the cross-validations.

    Attributes
    ----------
    scores_ : (subjects, K)
    explained_variance_, explained_variance_ratio_ : (K,)
        The ratio is of the variance that the splines keep.
    spline_variance_ratio_
        The share of the estimates' variance that the splines keep.
    n_basis_, bandwidth_, roughness_
        The values that were used.
    """

    def __init__(
        self,
        n_components: float = 10,
        n_basis: float = 410,
        bandwidth: float | str = 0.005,
        sparsity: int | str | None = None,
        *,
        kernel: str = "heat",
        roughness: float | str = 0.0,
        normalise: bool = True,
        n_grid: int | None = None,
        support: Sequence[ArrayLike] | None = None,
        random_state: int = 0,
    ) -> None:
        self.n_components = n_components
        self.n_basis = n_basis
        self.bandwidth = bandwidth
        self.sparsity = sparsity
        self.kernel = kernel
        self.roughness = roughness
        self.normalise = normalise
        self.n_grid = n_grid
        self.support = support
        self.random_state = random_state

    def fit(self, endpoints: Subjects, y: object = None) -> Self:
        """A subject is a pair: (q, 2) hemispheres, 0 left or 1 right, and (q, 2, 3) positions.

        A third item gives the (q,) weights of the streamlines, such as SIFT2's.
        """
        self._check_parameters()
        subjects = _listed(endpoints)
        smoothing = Smoothing(
            self.n_basis,
            self.bandwidth if self.kernel == "heat" else None,
            self.n_grid,
            self.normalise,
            self.random_state,
        )
        load = partial(_subject, subjects)
        reduce = smoothing.reducer(self._support(), len(subjects), load)
        fit = learn_basis(
            reduce.splines,
            map(reduce, map(load, range(len(subjects)))),
            len(subjects),
            self.n_components,
            self.roughness,
            self.sparsity,
            self.random_state,
        )
        self._reduce, self._basis = reduce, fit.basis
        self.scores_, self.bandwidth_, self.roughness_ = fit.scores, reduce.bandwidth, fit.roughness
        self.explained_variance_, self.explained_variance_ratio_ = fit.variance, fit.ratio
        self.n_basis_, self.spline_variance_ratio_ = reduce.splines.size // 2, fit.spline_share
        return self

    def transform(self, endpoints: Subjects) -> np.ndarray:
        """(subjects, K) scores. The training subjects give `scores_`."""
        check_is_fitted(self)
        subjects = _listed(endpoints)
        reduced = (self._reduce(_subject(subjects, number)) for number in range(len(subjects)))
        return self._basis.embed(subject.matrix for subject in reduced)

    def fit_transform(self, X: Subjects, y: object = None, **fit_params: object) -> np.ndarray:
        """Fit, and return the (subjects, K) scores without reducing the subjects again."""
        return self.fit(X, y, **fit_params).scores_.copy()

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """The names of the scores: pc1, pc2 and so on."""
        check_is_fitted(self)
        return np.array([f"pc{k + 1}" for k in range(self.scores_.shape[1])], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def evaluate(self, hemisphere: ArrayLike, position: ArrayLike) -> np.ndarray:
        """(K, points) values of the ξ, given each point's hemisphere and (points, 3) position."""
        check_is_fitted(self)
        sides, places = checked_places(hemisphere, position)
        return self._basis.evaluate(sides.ravel(), places.reshape(-1, 3))

    def _support(self) -> list[np.ndarray | None]:
        if self.support is None:
            return [None, None]
        if not isinstance(self.support, Sequence | np.ndarray) or len(self.support) != 2:
            raise InputError(
                "support must be two arrays of points: the left hemisphere's and the right's."
            )
        return [
            checked_places(0, finite_matrix("support", points, 3))[1] for points in self.support
        ]

    def _check_parameters(self) -> None:
        def is_size(value: object) -> bool:
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            return is_number and 0 <= float(value) < np.inf  # type: ignore[arg-type]

        def is_count(value: object, least: int = 1) -> bool:
            return is_size(value) and isinstance(value, Integral) and int(value) >= least

        def is_share(value: float) -> bool:
            return is_size(value) and 0 < value < 1

        def is_word(value: object, *words: str) -> bool:
            return isinstance(value, str) and value in words

        rules = {
            "n_components": (
                is_count(self.n_components) or is_share(self.n_components),
                "1 or more, or a share below 1",
            ),
            "n_basis": (
                is_count(self.n_basis, ANCHORS) or is_share(self.n_basis),
                f"{ANCHORS} or more, or a share below 1",
            ),
            "bandwidth": (
                is_word(self.bandwidth, "cv") or is_size(self.bandwidth),
                "a positive number or 'cv'",
            ),
            "sparsity": (
                self.sparsity is None or is_word(self.sparsity, "auto") or is_count(self.sparsity),
                "None, 'auto', or 1 or more",
            ),
            "kernel": (is_word(self.kernel, "heat", "barycentric"), "'heat' or 'barycentric'"),
            "roughness": (
                is_word(self.roughness, "cv") or is_size(self.roughness),
                "0 or more, or 'cv'",
            ),
            "normalise": (isinstance(self.normalise, bool | np.bool_), "True or False"),
            "n_grid": (self.n_grid is None or is_count(self.n_grid), "None or a whole number"),
            "random_state": (is_count(self.random_state, 0), "a whole number of 0 or more"),
        }
        for name, (is_valid, expected) in rules.items():
            if not is_valid:
                raise InputError(f"{name} must be {expected}, not {getattr(self, name)!r}.")


def _listed(subjects: Subjects) -> Subjects:
    if isinstance(subjects, str | Mapping) or not np.iterable(subjects):
        raise InputError("endpoints must be a list of subjects, each (hemisphere, position).")
    listed = subjects if isinstance(subjects, Sequence) else list(subjects)
    if not len(listed):
        raise InputError("endpoints holds no subjects.")
    return listed


def _subject(subjects: Subjects, number: int) -> Endpoints:
    with about(f"Subject {number} (0-based)"):
        subject = subjects[number]
        if not np.iterable(subject) or len(arrays := list(subject)) not in (2, 3):
            raise InputError("it must be a pair of hemisphere and position, with weights if any.")
        return Endpoints.checked(*arrays)
