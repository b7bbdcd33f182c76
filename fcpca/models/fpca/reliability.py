"""Does a component repeat in independent data? A sign-flip test, and the scores' reliability.

A and B hold two measurements of the same pairs, as coordinates in which A Bᵀ stands for A Sλ Bᵀ.
If the pairs do not truly differ, the sign of each row of B is arbitrary.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator
from scipy.special import ndtri, stdtrit

from fcpca.fem.smoother import Smoother
from fcpca.models.fpca.replicates import Pairs, Replicates
from fcpca.models.fpca.residual import Residual
from fcpca.models.fpca.verdicts import LEVEL, Nature
from fcpca.models.p_values import monte_carlo

DIRECTIONS = 20  # of the coordinates, among which each flip finds its own component
LEAST_BLOCKS = 5  # beyond the mean and the earlier components. Fewer allow no p below 0.05
SAME_COMPONENT = 0.5  # the least squared correlation of two versions of its scores
SAME_DIRECTION = 0.95  # the least squared cosine at which one can stand for the other
FOLDS = 20


class Repeatability(NamedTuple):
    """The share of a score's variance that repeats, from 0 to 1, and its 95% limits."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Evidence:
    """How well one component repeats. None stands for what the data cannot tell."""

    p_value: float | None = None
    reliability: Repeatability | None = None  # of one unit's score
    retest: Repeatability | None = None  # of one session's or run's score, in another
    nature: Nature | None = None
    replication: float | None = None  # of a model's component: its p-value in the new cohort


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
    pairs, retests, earlier = replicates.pairs, replicates.retests, scores[:, :-1]
    p_value = reliability = retest = nature = None
    if can_test(pairs, scores.shape[1]):
        first, second = pairs.first @ coordinates[0], pairs.second @ coordinates[-1]
        own = (pairs.first + pairs.second) @ scores
        p_value = flip_test(first, second, own, pairs, replicates.flips, random_state)
        reliability = held_out_repeatability(coordinates, earlier, pairs)
    if retests is not None and can_test(retests, scores.shape[1]):
        retest = held_out_repeatability(coordinates.mean(axis=0)[None], earlier, retests)
        if reliability is not None and p_value is not None:
            kept = retests.share_between_occasions(scores[:, -1])
            nature = _nature(reliability, retest, kept) if p_value <= LEVEL else "unclear"
    return Evidence(p_value, reliability, retest, nature)


def _nature(reliability: Repeatability, retest: Repeatability, kept: float) -> Nature:
    """Whether over half of what is reliable in a unit's score lasts to another occasion.

    The retest is of an occasion's mean score, which has the share `kept` of a unit's variance.
    """
    if kept * retest.low > reliability.value / 2:
        return "trait"
    return "state" if kept * retest.high < reliability.value / 2 else "unclear"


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


def held_out_repeatability(
    coordinates: np.ndarray, earlier: np.ndarray, pairs: Pairs
) -> Repeatability:
    """The correlation of the two measurements' scores on a component fitted to other people.

    It and its limits are brought to the length of one unit by Spearman and Brown's formula, and
    are not below 0. `earlier` holds the (units, components) scores that are taken out first.
    """
    design = (pairs.first + pairs.second) @ earlier
    a = _residuals(pairs.first @ coordinates[0], design)
    b = _residuals(pairs.second @ coordinates[-1], design)
    person = np.unique(pairs.people, return_inverse=True)[1]
    fold = person % FOLDS
    rows, fold_of_row = a + b, fold
    if pairs.repeats:
        # Sums of repeats cancel a state, and would lead to some trait in its place.
        units = [repeat.unit for repeat in pairs.repeats]
        whole = coordinates[0, units]
        if (_direction(rows, design) @ _direction(whole, earlier[units])) ** 2 < SAME_DIRECTION:
            folds = dict(zip(pairs.people, fold, strict=True))
            fold_of_row = np.array([folds.get(repeat.person, -1) for repeat in pairs.repeats])
            rows, design = whole, earlier[units]

    scores = np.zeros((2, len(a)))
    for number in np.unique(fold):
        train, test = fold_of_row != number, fold == number
        direction = _direction(rows[train], design[train])
        scores[:, test] = a[test] @ direction, b[test] @ direction
    r = np.maximum(_correlation_with_limits(scores[0], scores[1], person), 0)
    return Repeatability(*(r / (pairs.length + (1 - pairs.length) * r)).tolist())


def _correlation_with_limits(a: np.ndarray, b: np.ndarray, person: np.ndarray) -> np.ndarray:
    """That of centred (pairs,) scores, and its lower and upper limit, by Fisher's z.

    The standard error is the jackknife's over people, which allows for their several pairs and for
    heavy tails, but no less than normal theory's, since with few people it is often too small.
    """
    own = np.array([np.bincount(person, product) for product in (a * b, a * a, b * b)])
    total, count = own.sum(axis=1, keepdims=True), own.shape[1]
    ab, aa, bb = np.hstack([total, total - own])
    r = ab / np.sqrt(np.maximum(aa * bb, np.finfo(float).tiny))
    z = np.arctanh(r.clip(-1 + 1e-15, 1 - 1e-15))
    jackknife = z[1:].std() * np.sqrt(count - 1) * stdtrit(count - 1, 1 - LEVEL / 2)
    margin = max(jackknife, ndtri(1 - LEVEL / 2) / np.sqrt(len(a) - 3))
    return np.tanh(z[0] + margin * np.array([0, -1, 1]))


def _direction(rows: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """The rows' leading principal direction, beyond the `earlier` scores."""
    rows = _residuals(rows, earlier)
    return np.linalg.eigh(rows.T @ rows)[1][:, -1]


def _residuals(rows: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    basis = linalg.orth(_design(earlier))
    return rows - basis @ (basis.T @ rows)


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
