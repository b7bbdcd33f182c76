"""How a field may change in time (Sangalli, section 6.3). Each model gives the time matrices of
`fem.spacetime`, and the values of its functions of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, make_interp_spline

from fcpca.arguments import checked
from fcpca.errors import InputError
from fcpca.fem.spacetime import TimeTerms


class TimeModel(Protocol):
    @property
    def times(self) -> np.ndarray:
        """(m,): the observed times, or the midpoints of the observed intervals."""

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time that the data cover."""

    @property
    def total_weight(self) -> float:
        """How many times the penalty in space counts, for a field that does not change."""

    @property
    def unpenalised(self) -> np.ndarray:
        """(m, count): courses over the observed times that cost nothing if constant in space."""

    def terms(self, smoothing: float, time_smoothing: float) -> TimeTerms: ...

    def basis_at(self, times: np.ndarray) -> np.ndarray:
        """(times, k)."""

    def initial_pull(self, time_smoothing: float) -> np.ndarray | float:
        """(k, unknowns): minus the given initial state's part of the rate of change."""


class Static:
    times, span = np.zeros(1), (0.0, 0.0)
    total_weight, unpenalised = 1.0, np.ones((1, 1))

    def terms(self, smoothing: float, time_smoothing: float) -> TimeTerms:
        return TimeTerms(np.eye(1), np.eye(1), np.zeros((1, 1)), np.zeros((1, 1)))

    def basis_at(self, times: np.ndarray) -> np.ndarray:
        return np.ones((len(times), 1))

    def initial_pull(self, time_smoothing: float) -> float:
        return 0.0


@dataclass(frozen=True)
class Observed:
    """Values at instants, or means over intervals (Arnone et al., 2019)."""

    bounds: np.ndarray  # (m, 2): each value's start and end, which are equal for an instant

    @property
    def times(self) -> np.ndarray:
        return self.bounds.mean(axis=1)

    @property
    def span(self) -> tuple[float, float]:
        return self.bounds.min(), self.bounds.max()

    def _seen(self, splines: BSpline) -> np.ndarray:
        """Φ, (m, k): what each observation sees of each function of time."""
        if not np.diff(self.bounds).any():
            return splines(self.times)
        return np.array([splines.integrate(*ends) / (ends[1] - ends[0]) for ends in self.bounds])


@dataclass(frozen=True)
class Separable(Observed):
    """Equation 14: λs ∫∫ (Lf − u)² + λt ∫∫ (∂²f/∂t²)², on cubic B-splines knotted at the times."""

    @property
    def total_weight(self) -> float:
        return self.span[1] - self.span[0]

    @property
    def unpenalised(self) -> np.ndarray:
        return np.vander((self.times - self.times.mean()) / np.ptp(self.times), 2)

    def terms(self, smoothing: float, time_smoothing: float) -> TimeTerms:
        # With Mt = SᵀS, the misfit S Θ R1ᵀ gives the penalty Mt ⊗ P.
        steady = np.linalg.cholesky(self._gram(0), upper=True)
        return TimeTerms(
            self._seen(self._splines), steady, np.zeros_like(steady), time_smoothing * self._gram(2)
        )

    def basis_at(self, times: np.ndarray) -> np.ndarray:
        return self._splines(times)

    def initial_pull(self, time_smoothing: float) -> float:
        return 0.0

    @property
    def _knots(self) -> np.ndarray:
        return np.r_[self.span[0], self.times[1:-1], self.span[1]]

    @cached_property
    def _splines(self) -> BSpline:
        return BSpline(np.pad(self._knots, 3, mode="edge"), np.eye(len(self.times) + 2), 3)

    def _gram(self, derivative: int) -> np.ndarray:
        """∫ of products of the splines' derivatives; four Gauss points make it exact."""
        roots, weights = np.polynomial.legendre.leggauss(4)
        halves = np.diff(self._knots)[:, None] / 2
        values = self._splines(
            (self._knots[:-1, None] + halves * (1 + roots)).ravel(), nu=derivative
        )
        return values.T * (halves * weights).ravel() @ values


@dataclass(frozen=True)
class Parabolic(Observed):
    """Equation 15 by implicit Euler: λs Σ w ∫ (λt ∂f/∂t + Lf − u)² over the steps.

    A step's weight w is its length over the mean length, so that the sum is the integral in time.
    With an `initial` state at `start`, every observed time is a step. Without one, the first time
    has the steady penalty instead, at its own `first_smoothing` (by default λs).
    """

    start: float | None = None
    initial: np.ndarray | None = None  # (unknowns,)
    first_smoothing: float | None = None

    @property
    def total_weight(self) -> float:
        return len(self.times)

    @property
    def unpenalised(self) -> np.ndarray:
        return np.ones((len(self.times), int(self.initial is None)))

    def terms(self, smoothing: float, time_smoothing: float) -> TimeTerms:
        roots, rates = self._steps
        identity = np.eye(len(roots))
        steady = np.diag(roots)
        steady[0, 0] *= np.sqrt((self.first_smoothing or smoothing) / smoothing)
        rate = time_smoothing * rates[:, None] * (identity - np.eye(len(roots), k=-1))
        return TimeTerms(self._seen(self._hats), steady, rate, np.zeros_like(identity))

    def basis_at(self, times: np.ndarray) -> np.ndarray:
        return self._hats(times)

    def initial_pull(self, time_smoothing: float) -> np.ndarray | float:
        if self.initial is None:
            return 0.0
        first = np.eye(len(self.times))[0]
        return np.outer(first, time_smoothing * self._steps[1][0] * self.initial)

    @cached_property
    def _hats(self) -> BSpline:
        if len(self.times) == 1:
            return BSpline(self.times[0] + np.array([-1, 1]), np.ones((1, 1)), 0)
        return make_interp_spline(self.times, np.eye(len(self.times)), k=1)

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The root of each step's weight, and that over the step's length."""
        lengths = np.diff(self.times, prepend=-np.inf if self.start is None else self.start)
        is_step = np.isfinite(lengths)
        roots = np.where(is_step, np.sqrt(lengths / lengths[is_step].mean()), 1)
        return roots, roots / lengths


def checked_times(
    times: ArrayLike, count: int, has_initial: bool
) -> tuple[np.ndarray, float | None]:
    """The (count, 2) starts and ends of the observations, and the time of the initial state."""
    given = checked("times", times).astype(float)
    is_instants = given.ndim == 1
    bounds = np.column_stack([given, given]) if is_instants else given
    if has_initial and not is_instants and given.shape == (count, 2):
        bounds = np.vstack([np.full(2, given.min()), given])
    if bounds.shape != (count + has_initial, 2):
        initial = ", and one before them for initial" if has_initial else ""
        raise InputError(
            f"values must be (times, places) with one time for each row{initial}, or with a start "
            f"and an end for each; found {count} rows and times {given.shape}."
        )
    observed = bounds[int(has_initial) :]
    if len(bounds) < 2 or (np.diff(bounds.mean(axis=1)) <= 0).any():
        raise InputError("times must be two or more, finite and increasing.")
    lengths = np.diff(observed)
    if lengths.any() and (lengths <= 0).any():
        raise InputError("Each interval in times must end after it starts.")
    return observed, float(bounds[0].mean()) if has_initial else None
