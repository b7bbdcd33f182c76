"""Permutation tests of scores against a variable, and corrections for testing many."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist, squareform
from scipy.special import gammaln

from fcpca.errors import InputError

ENTRIES_PER_BATCH = 2_000_000
TIE = 1e-10  # rearrangements that differ from the data by rounding count as equal


@dataclass(frozen=True)
class Hypothesis:
    """Is `tested` related to the scores, beyond `nuisance`? Rows move only within their block."""

    scores: np.ndarray  # (n, K)
    tested: np.ndarray  # (n, r): group indicators, or a trait
    nuisance: np.ndarray  # (n, q), perhaps with q = 0
    blocks: np.ndarray  # (n,) numbered from 0

    def component_test(
        self, n_permutations: int, random_state: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each component's partial R² with the tested variable, and its unadjusted p-value."""
        scores = self._residual(self.scores)
        sizes = np.linalg.norm(scores, axis=0)
        scores = scores / np.where(
            sizes > 1e-12 * np.linalg.norm(self.scores, axis=0), sizes, np.inf
        )
        batches = (
            np.sum((q @ scores) ** 2, axis=1)
            for q in self._rearrangements(n_permutations, random_state)
        )
        return _observed_and_p(np.concatenate(list(batches)))

    def mmd_test(self, n_permutations: int, random_state: int) -> tuple[float, float]:
        """The kernel's between-group sum of squares and its p-value.

        For two groups that is n1 n2 / n times the biased MMD² of Gretton et al. The kernel is
        Gaussian, as wide as the median distance between rows.
        """
        distances = pdist(self._residual(self.scores))
        if not distances.any():
            raise InputError("The scores do not vary, so there is nothing to compare.")
        kernel = np.exp(-(squareform(distances / np.median(distances[distances > 0])) ** 2) / 2)
        batches = (
            np.sum((q.reshape(-1, len(kernel)) @ kernel).reshape(q.shape) * q, axis=(1, 2))
            for q in self._rearrangements(n_permutations, random_state)
        )
        statistic, p_value = _observed_and_p(np.concatenate(list(batches)))
        return float(statistic), float(p_value)

    def smallest_p_value(self) -> float:
        """What the number of distinct arrangements allows, for groups without nuisance."""
        groups = np.unique(self.tested, axis=0, return_inverse=True)[1].ravel()
        counts = np.zeros((self.blocks.max() + 1, groups.max() + 1))
        np.add.at(counts, (self.blocks, groups), 1)
        log_arrangements = gammaln(counts.sum(axis=1) + 1).sum() - gammaln(counts + 1).sum()
        # Groups that have the same sizes can swap their names, which leaves the statistic as it is.
        alike = np.unique(counts, axis=1, return_counts=True)[1]
        return float(np.exp(gammaln(alike + 1).sum() - log_arrangements))

    def _residual(self, columns: np.ndarray) -> np.ndarray:
        span = self._nuisance_span()
        return columns - span @ (span.T @ columns)

    def _nuisance_span(self) -> np.ndarray:
        centred = self.nuisance - self.nuisance.mean(axis=0)
        varies = np.ptp(self.nuisance, axis=0) > 0
        columns = [
            np.eye(self.blocks.max() + 1)[self.blocks],
            centred[:, varies] / np.linalg.norm(centred[:, varies], axis=0),
        ]
        return linalg.orth(np.hstack(columns), rcond=1e-9)

    def _rearrangements(self, count: int, random_state: int) -> Iterator[np.ndarray]:
        """Batches of (r, n) orthonormal bases of the tested variable: as it is, then permuted.

        What the nuisance leaves of it is permuted and then adjusted again (Smith's method).
        """
        span, n = self._nuisance_span(), len(self.scores)
        centred = self.tested - self.tested.mean(axis=0)
        left, strengths, _ = np.linalg.svd(self._residual(centred), full_matrices=False)
        left = left[:, strengths > 1e-8 * np.linalg.norm(centred)]
        if not left.size or span.shape[1] + left.shape[1] >= n:
            raise InputError(
                "Nothing is left to test: the covariates explain the variable, or there are too "
                "few people."
            )
        rng, by_block = np.random.default_rng(random_state), np.argsort(self.blocks, kind="stable")
        yield left.T[None]
        step = max(1, ENTRIES_PER_BATCH // left.size)
        for start in range(0, count, step):
            orders = np.empty((min(step, count - start), n), dtype=np.int64)
            orders[:, by_block] = np.argsort(self.blocks + rng.random(orders.shape), axis=1)
            permuted = left[orders].mT
            permuted = permuted - (permuted @ span) @ span.T
            values, vectors = np.linalg.eigh(permuted @ permuted.mT)
            yield (
                vectors / np.sqrt(np.where(values > 1e-12, values, np.inf))[:, None]
            ).mT @ permuted


def _observed_and_p(statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The data count as one of the rearrangements, so that p is never 0 and the test is exact."""
    return statistics[0], np.mean(statistics >= statistics[0] * (1 - TIE), axis=0)


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
