"""How a field may change in time (Sangalli, section 6.3). Each model gives the time matrices of
`fem.spacetime`, and the values of its functions of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from fcpca.fem.spacetime import TimeTerms


class TimeModel(Protocol):
    @property
    def times(self) -> np.ndarray:
        """The observed times."""

    @property
    def unpenalised(self) -> np.ndarray:
        """(m, count): courses over the observed times that cost nothing if constant in space."""

    def terms(self, smoothing: float, time_smoothing: float) -> TimeTerms: ...

    def basis_at(self, times: np.ndarray) -> np.ndarray:
        """(times, k)."""

    def initial_pull(self, time_smoothing: float) -> np.ndarray | float:
        """(k, unknowns): minus the given initial state's part of the rate of change."""


class Static:
    times = np.zeros(1)
    unpenalised = np.ones((1, 1))

    def terms(self, smoothing: float, time_smoothing: float) -> TimeTerms:
        return TimeTerms(np.eye(1), np.eye(1), np.zeros((1, 1)), np.zeros((1, 1)))

    def basis_at(self, times: np.ndarray) -> np.ndarray:
        return np.ones((len(times), 1))

    def initial_pull(self, time_smoothing: float) -> float:
        return 0.0


@dataclass(frozen=True)
class Separable:
    """Equation 14: λs ∫∫ (Lf − u)² + λt ∫∫ (∂²f/∂t²)², on cubic B-splines knotted at the times."""

    times: np.ndarray

    @property
    def unpenalised(self) -> np.ndarray:
        return np.vander((self.times - self.times.mean()) / np.ptp(self.times), 2)

    def terms(self, smoothing: float, time_smoothing: float) -> TimeTerms:
        # With Mt = SᵀS, the misfit S Θ R1ᵀ gives the penalty Mt ⊗ P.
        steady = np.linalg.cholesky(self._gram(0), upper=True)
        return TimeTerms(
            self.basis_at(self.times), steady, np.zeros_like(steady), time_smoothing * self._gram(2)
        )

    def basis_at(self, times: np.ndarray) -> np.ndarray:
        return self._splines(times)

    def initial_pull(self, time_smoothing: float) -> float:
        return 0.0

    @cached_property
    def _splines(self) -> BSpline:
        return BSpline(np.pad(self.times, 3, mode="edge"), np.eye(len(self.times) + 2), 3)

    def _gram(self, derivative: int) -> np.ndarray:
        """∫ of products of the splines' derivatives; four Gauss points make it exact."""
        roots, weights = np.polynomial.legendre.leggauss(4)
        halves = np.diff(self.times)[:, None] / 2
        values = self._splines(
            (self.times[:-1, None] + halves * (1 + roots)).ravel(), nu=derivative
        )
        return values.T * (halves * weights).ravel() @ values


@dataclass(frozen=True)
class Parabolic:
    """Equation 15 by implicit Euler: λs Σ ∫ (λt ∂f/∂t + Lf − u)² over the steps.

    With an `initial` state at `start`, every observed time is a step. Without one, the first time
    has the steady penalty instead, at its own `first_smoothing` (by default λs).
    """

    times: np.ndarray
    start: float | None = None
    initial: np.ndarray | None = None  # (unknowns,)
    first_smoothing: float | None = None

    @property
    def unpenalised(self) -> np.ndarray:
        return np.ones((len(self.times), int(self.initial is None)))

    def terms(self, smoothing: float, time_smoothing: float) -> TimeTerms:
        identity = np.eye(len(self.times))
        steady = identity.copy()
        steady[0, 0] = np.sqrt((self.first_smoothing or smoothing) / smoothing)
        rate = (
            time_smoothing * self._inverse_steps[:, None] * (identity - np.eye(len(identity), k=-1))
        )
        return TimeTerms(identity, steady, rate, np.zeros_like(identity))

    def basis_at(self, times: np.ndarray) -> np.ndarray:
        if len(self.times) == 1:
            return np.ones((len(times), 1))
        return make_interp_spline(self.times, np.eye(len(self.times)), k=1)(times)

    def initial_pull(self, time_smoothing: float) -> np.ndarray | float:
        if self.initial is None:
            return 0.0
        return np.outer(
            np.eye(len(self.times))[0], time_smoothing * self._inverse_steps[0] * self.initial
        )

    @property
    def _inverse_steps(self) -> np.ndarray:
        return 1 / np.diff(self.times, prepend=-np.inf if self.start is None else self.start)
