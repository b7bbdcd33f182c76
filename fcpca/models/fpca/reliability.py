"""Does a component repeat in independent data? A sign-flip test, and the scores' reliability.

A and B hold two measurements of the same pairs, as coordinates in which A Bᵀ stands for A Sλ Bᵀ.
If the pairs do not truly differ, the sign of each row of B is arbitrary.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

from fcpca.fem.smoother import Smoother
from fcpca.models.fpca.replicates import Pairs, Replicates
from fcpca.models.fpca.residual import Residual
from fcpca.models.p_values import monte_carlo

DIRECTIONS = 20  # of the coordinates, among which each flip finds its own component
LEAST_BLOCKS = 5  # beyond the mean and the earlier components. Fewer allow no p below 0.05
SAME_COMPONENT = 0.5  # the least squared correlation of two versions of its scores
FOLDS = 20


@dataclass(frozen=True)
class Evidence:
    """How well one component repeats. None stands for what the data cannot tell."""

    p_value: float | None = None
    reliability: float | None = None  # of one unit's score
    retest: float | None = None  # of one session's score, in another session


class Examiner:
    """Tests the components of the `centred` maps as they are extracted, one after another."""

    def __init__(
        self,
        replicates: Replicates,
        smoother: Smoother,
        centred: Residual,
        n_components: int,
        random_state: int,
    ) -> None:
        self._replicates, self._smoother, self._count = replicates, smoother, n_components
        self._sides, self._random_state = replicates.centred(centred), random_state
        self._coordinates: dict[float, np.ndarray] = {}

    def __call__(self, smoothing: float, residual: Residual) -> Evidence:
        """The evidence for the component that was last taken out of `residual`, at its λ."""
        scores, sides = residual.scores[:, 1:], self._sides
        if not can_test(self._replicates.pairs, scores.shape[1]):
            return Evidence()
        if any(side.has_gaps for side in sides):
            # A gap cuts the same hole in both measurements of an earlier component. That would
            # repeat, so those components are taken out first.
            self._coordinates.clear()
            for own, pattern in zip(scores.T[:-1], residual.patterns[1:-1], strict=True):
                sides = [side.without(own, pattern[side.columns]) for side in sides]
        if smoothing not in self._coordinates:
            self._coordinates[smoothing] = self._replicates.coordinates(
                sides, self._smoother, smoothing, self._count
            )
        return weigh_evidence(
            self._replicates, self._coordinates[smoothing], scores, self._random_state
        )


def weigh_evidence(
    replicates: Replicates, coordinates: np.ndarray, scores: np.ndarray, random_state: int
) -> Evidence:
    """The evidence for the last component of the (units, components) `scores`, given the others.

    `coordinates` are (sides, units, r): those of the two halves, or of the maps alone.
    """
    pairs, sessions = replicates.pairs, replicates.sessions
    p_value = reliability = retest = None
    if can_test(pairs, scores.shape[1]):
        first, second = pairs.first @ coordinates[0], pairs.second @ coordinates[-1]
        own = (pairs.first + pairs.second) @ scores
        p_value = flip_test(first, second, own, pairs, replicates.flips, random_state)
        reliability = held_out_reliability(first, second, own[:, :-1], pairs)
    if sessions is not None and can_test(sessions, scores.shape[1]):
        whole, own = coordinates.mean(axis=0), (sessions.first + sessions.second) @ scores
        first, second = sessions.first @ whole, sessions.second @ whole
        retest = held_out_reliability(first, second, own[:, :-1], sessions)
    return Evidence(p_value, reliability, retest)


def can_test(pairs: Pairs, number: int) -> bool:
    """Whether there are enough independent pairs for the component with this number, from 1."""
    used_up = number if pairs.n_blocks == len(pairs.blocks) else 1
    return pairs.n_blocks - used_up >= LEAST_BLOCKS and len(pairs.blocks) - number >= LEAST_BLOCKS


def flip_test(
    first: np.ndarray,
    second: np.ndarray,
    scores: np.ndarray,
    pairs: Pairs,
    flips: int,
    random_state: int,
) -> float:
    """The p-value of T = sᵀ A Bᵀ s, where s is the leading eigenvector of (A + B)(A + B)ᵀ.

    Each flip finds its own s, so the search for the component is paid for. The reported component
    is the last of the (pairs, components) `scores`. If s is another, the lesser of their T counts.
    """
    tie = pairs.tie / 2  # mixing in this much of the other takes `pairs.tie` off the correlation
    both = np.hstack([first - tie * second, second - tie * first])
    contrasts, kept = _independent_residuals(both, scores[:, :-1])
    a, b = _leading_columns(*np.hsplit(contrasts @ both, 2))
    reported = contrasts @ scores[:, -1]
    if not (a.any() and b.any() and reported.any()):
        return 1.0

    rng = np.random.default_rng(random_state)
    block = np.unique(pairs.blocks[kept], return_inverse=True)[1]
    signs = np.vstack([np.ones(block.max() + 1), rng.choice([-1.0, 1.0], (flips, block.max() + 1))])
    products = (a[:, :, None] * b[:, None]).reshape(len(a), -1)
    cross = (signs[:, block] @ products).reshape(len(signs), a.shape[1], -1)  # Aᵀ B
    from_a, from_b = a.T @ a + cross, b.T @ b + cross.mT  # Aᵀ (A + B) and Bᵀ (A + B)
    values, vectors = np.linalg.eigh(from_a + from_b)
    leading = vectors[:, :, -1:]
    statistics = np.sum((from_a @ leading) * (from_b @ leading), axis=(1, 2))
    statistics /= np.maximum(values[:, -1], np.finfo(float).tiny)

    observed, own = statistics[0], (a + b) @ leading[0, :, 0]
    if (own @ reported) ** 2 < SAME_COMPONENT * (own @ own) * (reported @ reported):
        observed = min(observed, (reported @ a) @ (reported @ b) / (reported @ reported))
    return float(monte_carlo(observed, statistics[1:]))


def held_out_reliability(
    first: np.ndarray, second: np.ndarray, earlier: np.ndarray, pairs: Pairs
) -> float:
    """The correlation of the two measurements' scores on a component fitted to other people.

    It is brought to the length of one unit by Spearman and Brown's formula, and is not below 0.
    """
    basis = linalg.orth(_design(earlier))
    a, b = (side - basis @ (basis.T @ side) for side in (first, second))
    fold = np.unique(pairs.people, return_inverse=True)[1] % FOLDS
    scores = np.zeros((2, len(a)))
    for number in np.unique(fold):
        train, test = (a + b)[fold != number], fold == number
        known = linalg.orth(basis[fold != number])
        train -= known @ (known.T @ train)
        direction = np.linalg.eigh(train.T @ train)[1][:, -1]
        scores[:, test] = a[test] @ direction, b[test] @ direction
    spread = np.prod(np.linalg.norm(scores, axis=1))
    r = max(float(scores[0] @ scores[1] / spread), 0.0) if spread else 0.0
    return r / (pairs.length + (1 - pairs.length) * r)


def _design(earlier: np.ndarray) -> np.ndarray:
    """A constant and the earlier components' scores, on one scale."""
    columns = np.column_stack([np.ones(len(earlier)), earlier])
    return columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)


def _independent_residuals(
    rows: np.ndarray, earlier: np.ndarray
) -> tuple[LinearOperator, np.ndarray]:
    """Theil's BLUS residuals from a constant and `earlier`, as an operator; and the rows kept.

    Ordinary residuals are correlated, so their signs cannot be flipped one by one. These are the
    closest uncorrelated ones, when each row's noise is in proportion to its size.
    """
    design = _design(earlier)
    sizes = np.linalg.norm(rows - design @ np.linalg.lstsq(design, rows)[0], axis=1)
    sizes = np.maximum(sizes, max(np.median(sizes) / 10, 1e-150))[:, None]
    basis = linalg.orth(design / sizes)
    order = linalg.qr(basis.T, mode="r", pivoting=True)[1]
    dropped, kept = np.split(order, [basis.shape[1]])
    share = basis[kept] @ np.linalg.inv(basis[dropped] + linalg.polar(basis[dropped])[0])

    def apply(columns: np.ndarray) -> np.ndarray:
        scaled = columns.reshape(len(rows), -1) / sizes
        scaled -= basis @ (basis.T @ scaled)
        return sizes[kept] * (scaled[kept] - share @ scaled[dropped])

    return LinearOperator((len(kept), len(rows)), apply, matmat=apply, dtype=float), kept


def _leading_columns(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A and B along the leading eigenvectors of AᵀA + BᵀB, which no flip changes."""
    directions = np.linalg.eigh(a.T @ a + b.T @ b)[1][:, -DIRECTIONS:]
    return a @ directions, b @ directions
