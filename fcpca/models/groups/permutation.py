"""The rearrangements that a design allows, and the test of each component by them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from fcpca.models.groups.design import Design
from fcpca.models.groups.linear import LinearModel, Rearrangements
from fcpca.models.groups.procedure import Scheme
from fcpca.models.p_values import monte_carlo

ENTRIES_PER_BATCH = 2_000_000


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
                yield Rearrangements(orders=np.argsort(rng.random((count, len(design))), axis=1))
            else:  # drawn as the order of a pair, which is what a flip is in a paired design
                first, second = rng.random((count, design.clusters.max() + 1, 2)).T
                signs = np.where(first < second, np.int8(1), np.int8(-1))
                yield Rearrangements(signs=signs.T[:, design.clusters])


def schemes(design: Design) -> tuple[Scheme, ...]:
    """What a test of means draws. Where there are two, the larger p-value counts.

    Permuting is exact for errors of one distribution, however skewed. Flipping signs holds for
    symmetric errors of any variances. So the larger p-value holds in both cases.
    """
    return ("permutations", "sign flips") if design.kind == "between" else ("sign flips",)


def component_schemes(design: Design) -> tuple[Scheme, ...]:
    """For one column, permuting two groups of one size is itself proof against their variances."""
    sizes = np.bincount(design.variable) if len(design.labels) == 2 else (0, 1)
    is_balanced = design.kind == "between" and sizes[0] == sizes[1] and not design.nuisance.size
    return ("permutations",) if is_balanced else schemes(design)


def component_p_values(model: LinearModel, values: np.ndarray, draws: Draws) -> np.ndarray:
    """(K,) unadjusted p-values for the means or slopes of (n, K) values."""
    residuals, sandwich = model.residuals(values), model.sandwich
    squares = sandwich.by_cluster(residuals).sum(axis=0)

    def statistic(how: Rearrangements) -> np.ndarray:
        return np.abs(sandwich.rearranged(how, residuals.dtype).t(residuals, squares))

    size = ENTRIES_PER_BATCH // (sandwich.rows * max(residuals.shape))
    observed, p_values = statistic(Rearrangements())[0], []
    for scheme in component_schemes(model.design):
        null = np.concatenate([statistic(how) for how in draws.batches(model.design, scheme, size)])
        p_values.append([monte_carlo(*pair) for pair in zip(observed, null.T, strict=True)])
    return np.max(p_values, axis=0)


def smallest_p_value(design: Design) -> float:
    """What the number of distinct arrangements allows, without covariates."""
    if design.kind != "between" or not design.labels:
        return 2.0 ** (1 - design.n_clusters)
    sizes = np.bincount(design.variable)
    log_arrangements = gammaln(len(design) + 1) - gammaln(sizes + 1).sum()
    # Groups that have the same sizes can swap their names, which leaves the statistic as it is.
    alike = np.unique(sizes, return_counts=True)[1]
    return float(np.exp(gammaln(alike + 1).sum() - log_arrangements))
