"""The public face of continuous connectivity: a scikit-learn transformer."""

from collections.abc import Iterator, Sequence
from itertools import islice
from numbers import Integral, Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from fcpca.errors import InputError, about
from fcpca.models.checks import finite_matrix
from fcpca.models.continuous.bandwidth import BANDWIDTH_SUBJECTS, choose_bandwidth
from fcpca.models.continuous.basis import Basis, learn_basis
from fcpca.models.continuous.reduction import Endpoints, Reducer, checked_places
from fcpca.models.continuous.splines import ANCHORS, Splines, spline_vertices

Subjects = Sequence[tuple[ArrayLike, ArrayLike]]


class ContinuousPCA(TransformerMixin, BaseEstimator):
    """Atlas-free embedding of structural connectivity (Consagra et al. 2023).

    A subject's connectivity U(ω1, ω2) is approximated as mean + Σ s_k ξ_k(ω1) ξ_k(ω2), where the
    ω are points on the two hemispheres' unit spheres.

    Parameters
    ----------
    n_components
        K; or, if below 1, the share of variance that the components must explain.
    n_basis
        Linear splines per hemisphere.
    bandwidth
        The heat kernel's h, or "cv". The kernel's standard deviation is √(2h) radians.
    sparsity
        None; the number of spline coefficients that each ξ keeps; or "auto".
    kernel
        "heat", or "barycentric" to share each endpoint among the corners of its grid triangle.
    roughness
        The weight α1 of ∫ ‖∇ξ‖² against the variance of the scores, or "cv".
    normalise
        Divide each subject's connectivity by their number of streamlines.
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
    bandwidth_, roughness_
        The values that were used.
    """

    def __init__(
        self,
        n_components: float = 10,
        n_basis: int = 410,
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
        """A subject is a pair: (q, 2) hemispheres, 0 left or 1 right, and (q, 2, 3) positions."""
        self._check_parameters()
        subjects = endpoints if isinstance(endpoints, Sequence) else list(endpoints)
        splines = Splines([spline_vertices(self.n_basis, points) for points in self._support()])
        bandwidth = None
        if self.kernel == "heat" and isinstance(self.bandwidth, str):
            bandwidth = choose_bandwidth(
                splines, list(islice(_checked(subjects), BANDWIDTH_SUBJECTS)), self.random_state
            )
        elif self.kernel == "heat":
            bandwidth = float(self.bandwidth)
        self._reduce: Reducer = Reducer(splines, bandwidth, self.n_grid, self.normalise)
        reduced = map(self._reduce, _checked(subjects))
        fit = learn_basis(
            splines,
            reduced,
            len(subjects),
            self.n_components,
            self.roughness,
            self.sparsity,
            self.random_state,
        )
        self._basis: Basis = fit.basis
        self.scores_, self.bandwidth_, self.roughness_ = fit.scores, bandwidth, fit.roughness
        self.explained_variance_, self.explained_variance_ratio_ = fit.variance, fit.ratio
        self.spline_variance_ratio_ = fit.spline_share
        return self

    def transform(self, endpoints: Subjects) -> np.ndarray:
        """(subjects, K) scores. The training subjects give `scores_`."""
        check_is_fitted(self)
        return self._basis.embed(self._reduce(subject).matrix for subject in _checked(endpoints))

    def evaluate(self, hemisphere: ArrayLike, position: ArrayLike) -> np.ndarray:
        """(K, points) values of the ξ, given each point's hemisphere and (points, 3) position."""
        check_is_fitted(self)
        sides, places = checked_places(hemisphere, position)
        return self._basis.evaluate(sides.ravel(), places.reshape(-1, 3))

    def _support(self) -> list[np.ndarray | None]:
        if self.support is None:
            return [None, None]
        if len(self.support) != 2:
            raise InputError(
                "support must be two arrays of points: the left hemisphere's and the right's."
            )
        return [
            checked_places(0, finite_matrix("support", points, 3))[1] for points in self.support
        ]

    def _check_parameters(self) -> None:
        def is_count(value: object, least: int = 1) -> bool:
            return isinstance(value, Integral) and int(value) >= least

        def is_size(value: object) -> bool:
            return isinstance(value, Real) and 0 <= float(value) < np.inf

        rules = {
            "n_components": (
                is_count(self.n_components)
                or (is_size(self.n_components) and 0 < self.n_components < 1),
                "1 or more, or a share below 1",
            ),
            "n_basis": (is_count(self.n_basis, ANCHORS), f"{ANCHORS} or more"),
            "bandwidth": (
                self.bandwidth == "cv" or is_size(self.bandwidth),
                "a positive number or 'cv'",
            ),
            "sparsity": (
                self.sparsity in (None, "auto") or is_count(self.sparsity),
                "None, 'auto', or 1 or more",
            ),
            "kernel": (self.kernel in ("heat", "barycentric"), "'heat' or 'barycentric'"),
            "roughness": (self.roughness == "cv" or is_size(self.roughness), "0 or more, or 'cv'"),
            "n_grid": (self.n_grid is None or is_count(self.n_grid), "None or a whole number"),
        }
        for name, (is_valid, expected) in rules.items():
            if not is_valid:
                raise InputError(f"{name} must be {expected}, not {getattr(self, name)!r}.")


def _checked(subjects: Subjects) -> Iterator[Endpoints]:
    for number, subject in enumerate(subjects):
        with about(f"Subject {number} (0-based)"):
            if len(subject) != 2:
                raise InputError("it must be a pair of hemisphere and position.")
            checked = Endpoints.checked(*subject)
        yield checked
