"""One weighted penalised least-squares fit, with covariates by Woodbury, and its variances."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from fcpca.fem.smoother import EXACT_TRACE_UP_TO, TRACE_PROBES
from fcpca.fem.spacetime import SpaceTimeSystem

ITERATIVE_PROBES = 8
NOISE_DRAWS = 256  # a standard error from as many has a relative error of 4%
ENTRIES_PER_BATCH = 4_000_000


class LinearFit:
    """Minimises Σ w (z − Xβ − f)² + penalty. Data are (m, n), and covariates (q, m, n).

    With S the smoother that has no covariates, X̃ = (I − S) X and β = (XᵀWX̃)⁻¹ X̃ᵀW z.
    Variances are in units of σ², for data whose own variances are σ² / w.
    """

    def __init__(
        self,
        system: SpaceTimeSystem,
        values: np.ndarray,
        covariates: np.ndarray,
        forcing: np.ndarray,
        random_state: int,
    ) -> None:
        self.system, self._random_state = system, random_state
        solved = system.solve(system.load(np.concatenate([values[None], covariates])), forcing)
        self._smooth_covariates = solved[1:]
        self._rough_covariates = covariates - system.evaluate(solved)[1:]
        self._inverse = np.linalg.inv(self._inner(covariates, self._rough_covariates))
        self.beta = (
            self._inverse
            @ self._inner(covariates, (values - system.evaluate(solved[0]))[None])[:, 0]
        )
        self.coefficients = solved[0] - np.tensordot(self.beta, self._smooth_covariates, axes=1)

    @cached_property
    def beta_covariance(self) -> np.ndarray:
        return self._inverse @ self._rough_gram @ self._inverse.T

    @cached_property
    def edf(self) -> float:
        """The trace of the hat matrix: exact for few data or few unknowns, else estimated."""
        system, (k, n) = self.system, self.coefficients.shape
        if system.is_direct and k * n <= min(EXACT_TRACE_UP_TO, np.count_nonzero(system.weights)):
            batches = np.array_split(
                np.eye(k * n), k * n * system.weights.size // ENTRIES_PER_BATCH + 1
            )
            trace = sum(
                np.vdot(units, system.solve(system.load(system.evaluate(units.reshape(-1, k, n)))))
                for units in batches
            )
        else:
            loads = map(
                system.load, self._noise(TRACE_PROBES if system.is_direct else ITERATIVE_PROBES)
            )
            trace = sum(np.vdot(load, system.solve(load)) for load in loads)
        return float(trace + np.trace(self._inverse @ self._rough_gram))

    def variances(
        self, in_time: np.ndarray, in_space: sparse.csr_array, covariates: np.ndarray
    ) -> np.ndarray:
        """Variances, (t, p), of f + xᵀβ, given (t, k) and sparse (p, N) bases and (q, t, p) x."""
        t, p = len(in_time), in_space.shape[0]
        exact_up_to = EXACT_TRACE_UP_TO if self.system.is_direct else NOISE_DRAWS
        # How the prediction depends on β, once the field has adjusted to it.
        leverage = covariates - _evaluate(self._smooth_covariates, in_time, in_space)
        if t * p <= exact_up_to:
            pairs = np.array_split(
                np.arange(t * p), t * p * self._row_size // ENTRIES_PER_BATCH + 1
            )
            parts = [
                self._by_target(in_time[i // p], in_space[i % p], leverage[:, i // p, i % p])
                for i in pairs
                if len(i)
            ]
            return np.concatenate(parts).reshape(t, p)
        total = np.zeros((t, p))
        for noise in self._noise(NOISE_DRAWS):
            beta = self._inner(noise, self._rough_covariates) @ self._inverse.T
            fields = _evaluate(self.system.solve(self.system.load(noise)), in_time, in_space)
            total += np.sum((fields + np.tensordot(beta, leverage, axes=1)) ** 2, axis=0)
        return total

    def _by_target(
        self, in_time: np.ndarray, in_space: sparse.csr_array, leverage: np.ndarray
    ) -> np.ndarray:
        """One solve for each target gives the data's influence on it."""
        loads = in_time[:, :, None] * in_space.toarray()[:, None]
        influence = self.system.evaluate(self.system.solve(loads))
        influence += np.tensordot(leverage.T @ self._inverse, self._rough_covariates, axes=1)
        return np.sum(self.system.weights * influence**2, axis=(1, 2))

    def _noise(self, draws: int) -> Iterator[np.ndarray]:
        """Batches of (m, n) arrays whose outer products sum to W⁻¹: exactly, or on average."""
        weights = self.system.weights
        observed = np.flatnonzero(weights)
        is_exact = len(observed) <= (EXACT_TRACE_UP_TO if self.system.is_direct else draws)
        count, rng = len(observed) if is_exact else draws, np.random.default_rng(self._random_state)
        step = max(1, ENTRIES_PER_BATCH // self._row_size)
        for start in range(0, count, step):
            shape = min(step, count - start), len(observed)
            unit = (
                np.eye(*shape, k=start)
                if is_exact
                else rng.choice([-1.0, 1.0], shape) / np.sqrt(draws)
            )
            noise = np.zeros((shape[0], weights.size))
            noise[:, observed] = unit / np.sqrt(weights.ravel()[observed])
            yield noise.reshape(-1, *weights.shape)

    @property
    def _row_size(self) -> int:
        return max(self.system.weights.size, self.coefficients.size)

    @cached_property
    def _rough_gram(self) -> np.ndarray:
        return self._inner(self._rough_covariates, self._rough_covariates)

    def _inner(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.tensordot(left * self.system.weights, right, axes=([1, 2], [1, 2]))


def _evaluate(
    coefficients: np.ndarray, in_time: np.ndarray, in_space: sparse.csr_array
) -> np.ndarray:
    shape = len(coefficients), len(in_time), in_space.shape[0]
    return np.reshape([in_time @ (rows @ in_space.T) for rows in coefficients], shape)
