"""The rearrangements that a design allows, and the test of each component by them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.special import gammaln

from fcpca.models.groups.design import Design
from fcpca.models.groups.linear import LinearModel, Rearranged, Rearrangements
from fcpca.models.groups.procedure import Scheme
from fcpca.models.p_values import monte_carlo

ENTRIES_PER_BATCH = 2_000_000
SKEWED = 3  # standard errors of a normal sample's skewness

Null = dict[Scheme, np.ndarray]
"""By scheme, (1 + draws, …) statistics: first the data's, then those of the rearrangements."""


@dataclass(frozen=True)
class Draws:
    """How many rearrangements of each scheme to draw, and from which seed."""

    count: int
    random_state: int

    def batches(self, design: Design, scheme: Scheme, size: int) -> Iterator[Rearrangements]:
        """At most `size` at a time. What is drawn does not depend on that."""
        rng, size = np.random.default_rng(self.random_state), max(1, size)
        for start in range(0, self.count, size):
            count = min(size, self.count - start)
            if scheme == "permutations":
                yield Rearrangements(orders=_orders(design, rng, count))
            else:  # drawn as the order of a pair, which is what a flip is in a paired design
                first, second = rng.random((count, design.clusters.max() + 1, 2)).T
                signs = np.where(first < second, np.int8(1), np.int8(-1))
                yield Rearrangements(signs=signs.T[:, design.clusters])


def _orders(design: Design, rng: np.random.Generator, count: int) -> np.ndarray:
    """(count, n) permutations: of the observations, or of whole people."""
    if not design.swaps_people:
        return np.argsort(rng.random((count, len(design))), axis=1)
    sizes = np.bincount(design.owners)[design.owners]
    keys = sizes + rng.random((count, design.owners.max() + 1))[:, design.owners]
    shuffled = np.argsort(keys, axis=1, kind="stable")
    return shuffled[:, np.argsort(np.lexsort([design.owners, sizes]))]


def schemes(design: Design) -> tuple[Scheme, ...]:
    """What a test of means draws. Where there are two, the larger p-value counts.

    Permuting is exact for errors of one distribution, however skewed. Flipping signs holds for
    symmetric errors of any variances. So the larger p-value holds in both cases.
    Permuting ignores clusters, but as the larger counts, it can only add caution there.
    """
    can_permute = design.kind in ("between", "clustered") and not design.tests_mean
    can_permute |= design.swaps_people
    return ("permutations", "sign flips") if can_permute else ("sign flips",)


def component_schemes(model: LinearModel, values: np.ndarray) -> tuple[Scheme, ...]:
    """For one column at a time of (n, K) values, one scheme often does the work of both."""
    design = model.design
    if design.kind == "clustered" and not design.is_stated:
        residuals = model.residuals(values)
        cubes, squares = np.sum(residuals**3, axis=0), np.mean(residuals**2, axis=0)
        if np.all(cubes**2 <= SKEWED**2 * 6 * len(design) * squares**3):
            return ("sign flips",)
    # Permuting two groups of one size is itself proof against their variances.
    sizes = np.bincount(design.variable) if len(design.labels) == 2 else (0, 1)
    is_balanced = design.kind == "between" and sizes[0] == sizes[1] and not design.nuisance.size
    return ("permutations",) if is_balanced else schemes(design)


def rearranged_statistics(
    model: LinearModel,
    residuals: np.ndarray,
    statistic: Callable[[Rearranged, np.ndarray, np.ndarray], np.ndarray],
    drawn: tuple[Scheme, ...],
    draws: Draws,
) -> Null:
    """A statistic of (n, K) residuals and their squares, which may have several columns."""
    size, null = ENTRIES_PER_BATCH // (model.sandwich.rows * max(residuals.shape)), {}
    for scheme in drawn:
        sandwich = model.sandwich_under(scheme)
        squares = sandwich.by_cluster(residuals).sum(axis=0)
        ways = chain([Rearrangements()], draws.batches(model.design, scheme, size))
        batches = (sandwich.rearranged(how, residuals.dtype) for how in ways)
        null[scheme] = np.concatenate([statistic(batch, residuals, squares) for batch in batches])
    return null


def p_value_of(null: Null) -> float:
    """The largest of the schemes' p-values, for a statistic of one column."""
    return max((float(monte_carlo(own[0], own[1:])) for own in null.values()), default=np.nan)


def family_wise(nulls: Sequence[Null]) -> np.ndarray:
    """The p-values of several tests, corrected by the largest statistic in each common draw.

    Each statistic is first put on the scale of its own draws. A test without any has NaN.
    """
    p_values = np.full(len(nulls), np.nan)
    ran = [number for number, null in enumerate(nulls) if null]
    for scheme in {scheme for null in nulls for scheme in null}:
        # A test that needs only the other scheme lends those draws.
        rows = np.array([nulls[n].get(scheme, next(iter(nulls[n].values()))) for n in ran])
        rows = (rows - rows.mean(axis=1)[:, None]) / rows.std(axis=1).clip(1e-300)[:, None]
        p_values[ran] = np.fmax(p_values[ran], monte_carlo(rows[:, 0], rows[:, 1:].max(axis=0)))
    return p_values


def smallest_p_value(design: Design) -> float:
    """What the number of distinct arrangements allows, without covariates."""
    if design.kind != "between" or not design.labels:
        return 2.0 ** (1 - design.n_clusters)
    sizes = np.bincount(design.variable)
    log_arrangements = gammaln(len(design) + 1) - gammaln(sizes + 1).sum()
    # Groups that have the same sizes can swap their names, which leaves the statistic as it is.
    alike = np.unique(sizes, return_counts=True)[1]
    return float(np.exp(gammaln(alike + 1).sum() - log_arrangements))
