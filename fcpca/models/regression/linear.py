"""One weighted penalised least-squares fit, with covariates by Woodbury, and its variances."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fcpca.fem.smoother import EXACT_TRACE_UP_TO, TRACE_PROBES
from fcpca.fem.spacetime import SpaceTimeSystem
from fcpca.models.regression.lanczos import inverse_root_times
from fcpca.models.regression.noise import IndependentNoise, Noise

ITERATIVE_PROBES = 8
NOISE_DRAWS = 256  # a standard error from as many has a relative error of 4%
ENTRIES_PER_BATCH = 4_000_000


class Targets(NamedTuple):
    """Where to predict: at t times and p places."""

    in_time: np.ndarray  # (t, k)
    in_space: sparse.csr_array  # (p, unknowns)
    covariates: np.ndarray  # (q, t, p)


class LinearFit:
    """Minimises Σ w (z − Xβ − f)² + penalty. Data are (m, n), and covariates (q, m, n).

    With S the smoother that has no covariates, X̃ = (I − S) X and β = (XᵀWX̃)⁻¹ X̃ᵀW z.
    A `Noise` describes the errors of the data times √w.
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
        rough_values = values - system.evaluate(solved[0])
        self.beta = self._inverse @ self._inner(covariates, rough_values[None])[:, 0]
        self.coefficients = solved[0] - np.tensordot(self.beta, self._smooth_covariates, axes=1)
        self._root = np.sqrt(system.weights)
        explained = np.tensordot(self.beta, self._rough_covariates, axes=1)
        self.residuals = self._root * (rough_values - explained)  # Pearson's, (m, n)

    def beta_covariance(self, noise: Noise) -> np.ndarray:
        """(q, q): equation 10."""
        influence = self._root * np.tensordot(self._inverse, self._rough_covariates, axes=1)
        return _gram(influence, noise)

    def whitened(self) -> np.ndarray:
        """(1 + q, m, n): z − Xβ and the covariates, times √w and then the root of I − S.

        β is ordinary least squares in these terms, and the field is no longer in them.
        """
        rough = np.concatenate([self.residuals[None], self._root * self._rough_covariates])
        return self._inverse_root_times(rough)

    def whitened_covariance(self, contrasts: np.ndarray, noise: Noise) -> np.ndarray:
        """(k, k), of (k, m, n) contrasts of the whitened data."""
        return _gram(self._inverse_root_times(self._roughen(contrasts)), noise)

    def beyond_covariates(self) -> np.ndarray:
        """(m, n): the field plus the noise, on the scale of the residuals."""
        typical = self._root[self._root > 0].mean()
        return self.residuals + typical * self.system.evaluate(self.coefficients)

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
            probes = self._white(TRACE_PROBES if system.is_direct else ITERATIVE_PROBES)
            loads = (system.load(self._unweighted(white)) for white in probes)
            trace = sum(np.vdot(load, system.solve(load)) for load in loads)
        return float(trace + np.trace(self._inverse @ self._rough_gram))

    def variances(self, targets: Targets, noise: Noise) -> np.ndarray:
        """Variances, (t, p), of f + xᵀβ: exact for few targets or few independent data."""
        t, p = targets.covariates.shape[1:]
        if t * p <= (EXACT_TRACE_UP_TO if self.system.is_direct else NOISE_DRAWS):
            parts = [
                np.sum(influence * noise.covariance_times(influence), axis=(1, 2))
                for influence in self._influences(targets)
            ]
            return np.concatenate(parts).reshape(t, p)
        total, leverage = np.zeros((t, p)), self._leverage(targets)
        rng = np.random.default_rng([self._random_state, 1])
        # Smooth noise is made of white noise at every place, also where the value is missing.
        draws = (
            self._white(NOISE_DRAWS)
            if isinstance(noise, IndependentNoise)
            else self._sources(np.arange(self.system.weights.size), NOISE_DRAWS, is_exact=False)
        )
        for white in draws:
            errors = self._unweighted(noise.colour(white, rng))
            beta = self._inner(errors, self._rough_covariates) @ self._inverse.T
            fields = _evaluate(self.system.solve(self.system.load(errors)), targets)
            total += np.sum((fields + np.tensordot(beta, leverage, axes=1)) ** 2, axis=0)
        return total

    def covariance(self, targets: Targets, noise: Noise) -> np.ndarray:
        """(t · p, t · p), of f + xᵀβ: equation 12, exactly."""
        return _gram(np.concatenate(list(self._influences(targets))), noise)

    def _leverage(self, targets: Targets) -> np.ndarray:
        """(q, t, p): how each prediction depends on β, once the field has adjusted to it."""
        return targets.covariates - _evaluate(self._smooth_covariates, targets)

    def _influences(self, targets: Targets) -> Iterator[np.ndarray]:
        """Batches of (m, n) arrays: how each target depends on the data times √w."""
        (t, p), leverage = targets.covariates.shape[1:], self._leverage(targets)
        step = max(1, ENTRIES_PER_BATCH // self._row_size)
        for start in range(0, t * p, step):
            time, place = np.divmod(np.arange(start, min(start + step, t * p)), p)
            loads = targets.in_time[time, :, None] * targets.in_space[place].toarray()[:, None]
            influence = self.system.evaluate(self.system.solve(loads))
            through_beta = leverage[:, time, place].T @ self._inverse
            yield self._root * (influence + np.tensordot(through_beta, self._rough_covariates, 1))

    def _roughen(self, arrays: np.ndarray) -> np.ndarray:
        """(I − S) times each of (k, m, n) arrays, which are data times √w."""
        fields = self.system.solve(self.system.load(self._unweighted(arrays)))
        return arrays - self._root * self.system.evaluate(fields)

    def _inverse_root_times(self, rough: np.ndarray) -> np.ndarray:
        return inverse_root_times(
            lambda rows: self._roughen(rows.reshape(rough.shape)).reshape(rows.shape),
            rough.reshape(len(rough), -1),
        ).reshape(rough.shape)

    def _unweighted(self, arrays: np.ndarray) -> np.ndarray:
        return arrays / np.where(self._root > 0, self._root, np.inf)

    def _white(self, draws: int) -> Iterator[np.ndarray]:
        """Batches of (m, n) arrays whose outer products sum to I: exactly, or on average."""
        observed = np.flatnonzero(self.system.weights)
        is_exact = len(observed) <= (EXACT_TRACE_UP_TO if self.system.is_direct else draws)
        return self._sources(observed, draws, is_exact)

    def _sources(self, entries: np.ndarray, draws: int, is_exact: bool) -> Iterator[np.ndarray]:
        """Batches of (m, n) arrays, zero but at the flat `entries`: each unit, or random signs."""
        weights = self.system.weights
        count, rng = len(entries) if is_exact else draws, np.random.default_rng(self._random_state)
        step = max(1, ENTRIES_PER_BATCH // self._row_size)
        for start in range(0, count, step):
            shape = min(step, count - start), len(entries)
            unit = (
                np.eye(*shape, k=start)
                if is_exact
                else rng.choice([-1.0, 1.0], shape) / np.sqrt(draws)
            )
            noise = np.zeros((shape[0], weights.size))
            noise[:, entries] = unit
            yield noise.reshape(-1, *weights.shape)

    @property
    def _row_size(self) -> int:
        return max(self.system.weights.size, self.coefficients.size)

    @cached_property
    def _rough_gram(self) -> np.ndarray:
        return self._inner(self._rough_covariates, self._rough_covariates)

    def _inner(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.tensordot(left * self.system.weights, right, axes=([1, 2], [1, 2]))


def _gram(arrays: np.ndarray, noise: Noise) -> np.ndarray:
    gram = np.tensordot(arrays, noise.covariance_times(arrays), axes=([1, 2], [1, 2]))
    return (gram + gram.T) / 2


def _evaluate(coefficients: np.ndarray, targets: Targets) -> np.ndarray:
    fields = [targets.in_time @ (rows @ targets.in_space.T) for rows in coefficients]
    return np.reshape(fields, (len(coefficients), *targets.covariates.shape[1:]))
