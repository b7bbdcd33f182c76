"""`compare`."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from fcpca.errors import InputError, about, listing, warn
from fcpca.models.checks import finite_matrix, numbers
from fcpca.models.groups.permutation import Hypothesis, holm

LEVEL = 0.05


@dataclass(frozen=True)
class Comparison:
    p_value: float
    """Of the MMD test that the groups' scores have one distribution."""
    statistic: float
    """For two groups, n1 n2 / n times the squared MMD."""
    component_p_values: np.ndarray
    """(K,): for each component's mean, or its slope on a trait; adjusted by Holm's method."""
    component_r2: np.ndarray
    """(K,): the share of each component's variance that the groups or the trait explain."""
    n: int
    """The people compared; or the units, if the variable changes within a person."""


def compare(
    scores: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    trait: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    subjects: ArrayLike | None = None,
    extremes: float = 0.25,
    n_permutations: int = 10_000,
    random_state: int = 0,
) -> Comparison:
    """Test by permutation whether scores differ between groups, or follow a continuous trait.

    Parameters
    ----------
    scores : (units, K)
    groups : (units,)
        Two or more labels.
    trait : (units,)
        Instead of `groups`. The components are tested on all of it, and the MMD compares its ends.
    covariates : (units, q), optional
        Nuisance variables, whose linear effect is removed.
    subjects : (units,), optional
        Each unit's person. If the variable is the same for all of a person's units, those are
        averaged and move together. If it changes within people, it is permuted within them.
    extremes
        The size of the trait's top group and of its bottom group: a share, or a count.
    """
    values = numbers("scores", scores)
    values = finite_matrix("scores", values[:, None] if values.ndim == 1 else values)
    if (groups is None) == (trait is None):
        raise InputError("Give either groups or trait.")
    if not isinstance(n_permutations, Integral) or n_permutations < 1:
        raise InputError(f"n_permutations must be 1 or more, not {n_permutations!r}.")
    n = len(values)
    nuisance = np.empty((n, 0))
    if covariates is not None:
        nuisance = finite_matrix(
            "covariates",
            _one_each("covariates", numbers("covariates", covariates), n).reshape(n, -1),
        )
    people = np.arange(n) if subjects is None else _numbered("subjects", subjects, n)[1]

    if groups is not None:
        labels, tested = _numbered("groups", groups, n)
    else:
        tested = finite_matrix(
            "trait", _one_each("trait", numbers("trait", trait), n).reshape(n, -1), 1
        )[:, 0]
    if np.ptp(tested) == 0:
        raise InputError(
            "There is only one group."
            if trait is None
            else "The trait is constant, so it cannot be tested."
        )
    values, tested, nuisance, blocks = _exchangeable(values, tested, nuisance, people)

    if groups is not None:
        if (sizes := np.bincount(tested)).min() < 2:
            raise InputError(
                f"A group of one cannot be compared: {listing(labels[sizes < 2])}. Merge or drop "
                "it; or, if the values are measurements, give them as a trait."
            )
        overall = by_component = Hypothesis(values, np.eye(len(labels))[tested], nuisance, blocks)
    else:
        by_component = Hypothesis(values, tested[:, None], nuisance, blocks)
        overall = _ends_of(by_component, extremes)
    if values.shape[1] / (n_permutations + 1) > LEVEL:
        warn(
            f"{n_permutations} permutations are too few for any of {values.shape[1]} components to "
            f"reach p = {LEVEL}."
        )
    r2, p_values = by_component.component_test(n_permutations, random_state)
    compared = "The groups" if trait is None else "The trait's top and bottom (see extremes)"
    with about(compared):
        statistic, p_value = overall.mmd_test(n_permutations, random_state)
    if not nuisance.size and (floor := overall.smallest_p_value()) > LEVEL + 1e-9:
        warn(
            f"{compared} hold only {len(overall.scores)} observations, so the overall p-value "
            f"cannot fall below {floor:.2g}."
        )
    return Comparison(p_value, statistic, holm(p_values), r2, len(values))


def _exchangeable(
    scores: np.ndarray, tested: np.ndarray, nuisance: np.ndarray, people: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Rows that may be permuted within blocks: whole people, or else each person's own units."""
    first = np.unique(people, return_index=True)[1]
    varies = np.unique(people[tested != tested[first][people]])
    if len(varies):
        if len(varies) < len(first) / 2:
            warn(
                f"The variable changes within only {len(varies)} of {len(first)} people, and only "
                "they count in the test."
            )
        return scores, tested, nuisance, people
    means = np.eye(len(first))[people].T / np.bincount(people)[:, None]
    return means @ scores, tested[first], means @ nuisance, np.zeros(len(first), dtype=np.int64)


def _ends_of(whole: Hypothesis, extremes: float) -> Hypothesis:
    """The trait's top and bottom as two groups (section 7.2.1). Ties at a cut are all kept."""
    trait, n = whole.tested[:, 0], len(whole.tested)
    count = int(extremes) if extremes >= 1 else max(2, int(extremes * n))
    if not extremes > 0 or not 2 <= count <= n // 2:
        raise InputError(
            f"The trait's top and bottom need between 2 and half of the {n} values each; extremes "
            f"is {extremes!r}."
        )
    low, high = np.sort(trait)[[count - 1, n - count]]
    top, bottom = trait >= high, trait <= low
    if low == high:  # most values are the same: they join the side that would else be smaller
        top = top if (trait < low).sum() >= (trait > high).sum() else trait > high
        bottom = ~top
    kept = top | bottom
    blocks = np.unique(whole.blocks[kept], return_inverse=True)[1]
    return Hypothesis(
        whole.scores[kept], top[kept, None].astype(float), whole.nuisance[kept], blocks
    )


def _one_each(name: str, values: np.ndarray, n: int) -> np.ndarray:
    if values.shape[:1] != (n,):
        raise InputError(
            f"{name} needs one entry for each of the {n} rows of scores, and has shape "
            f"{values.shape}."
        )
    return values


def _numbered(name: str, given: ArrayLike, n: int) -> tuple[np.ndarray, np.ndarray]:
    labels = _one_each(name, np.asarray(given), n)
    if labels.ndim != 1 or any(label is None or label != label for label in labels):
        raise InputError(
            f"{name} must be one label a row, with none missing. Drop the rows that lack one."
        )
    return np.unique(labels.astype(str) if labels.dtype == object else labels, return_inverse=True)
