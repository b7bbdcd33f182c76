"""The tests of scores under a design."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from fcpca.errors import InputError, about, listing, warn
from fcpca.models.groups.design import FEWEST_CLUSTERS, Design
from fcpca.models.groups.labels import mean_matrix
from fcpca.models.groups.linear import LinearModel, NothingLeft, Rearranged, Rearrangements
from fcpca.models.groups.mmd import (
    MOST_EXACT,
    ends_of,
    equally_noisy,
    follows_variable,
    mmd_schemes,
    mmd_test,
)
from fcpca.models.groups.permutation import (
    Draws,
    Null,
    component_schemes,
    p_value_of,
    rearranged_statistics,
    smallest_p_value,
)
from fcpca.models.groups.procedure import Ends, Procedure, Scheme
from fcpca.models.p_values import holm

LEVEL = 0.05
FEWEST_CHANGES = 2.5  # stretches of a series that carry its whitened variable
# Earlier components crowd a group if its mean leverage in them is this, and this times everyone's.
CROWDED, MORE_CROWDED = 0.3, 1.25
BEYOND_CHANCE = 3  # standard errors
IN_MODEL = (
    "the components were fitted to some of these units, more so on one side of the comparison, and "
    "the model's own units have the wider scores. compare.model tests the means alone"
)


@dataclass(frozen=True)
class Comparison:
    p_value: float
    """Of the MMD test that the groups' scores have one distribution. NaN if no test is valid.

    For a model's term or contrast, it tests the means of all standardised scores together. For one
    person's series it is the smallest of `component_p_values`.
    """
    statistic: float
    """For two groups, n1 n2 / n times the squared MMD. For a model's term, a robust F."""
    component_p_values: np.ndarray
    """(K,): for each component's mean, or its slope on a trait; adjusted by Holm's method."""
    component_r2: np.ndarray
    """(K,): the share of each component's variance that the groups or the trait explain."""
    n: int
    """The people compared; or their observations, if the variable changes within a person."""
    procedure: Procedure
    """The independent units, how they were rearranged, and why any p-value was withheld."""
    null: Null = field(default_factory=dict, repr=False, compare=False)
    """By scheme, the overall test's statistic of the data and then of each rearrangement."""


def model_of(design: Design) -> LinearModel:
    """The design's model; a plain one, with its tests withheld, if drift could mimic a series."""
    plain = LinearModel(design, plain=True)
    if design.kind != "serial" or design.withheld:
        return plain
    with suppress(NothingLeft):
        if (model := LinearModel(design)).sandwich.carrying >= FEWEST_CHANGES:
            return model
    reason = (
        "in one person's series, a variable that changes steadily over time, or only once or "
        "twice, cannot be told from drift"
    )
    return LinearModel(replace(design, withheld=reason), plain=True)


def compare_scores(
    model: LinearModel,
    scores: np.ndarray,
    extremes: float,
    draws: Draws,
    name: str = "the variable",
    in_model: np.ndarray | None = None,
) -> Comparison:
    """Both tests of (units, K) scores. A p-value that would not hold is NaN, with a warning.

    `in_model` marks the (units,) to which the components were fitted, if they are only some.
    """
    design, count = model.design, scores.shape[1]
    done = Procedure(
        *(design.kind, design.noun, design.n_clusters, design.is_averaged, design.withheld),
        is_stated=design.is_stated,
    )
    statistic, p_value, p_values, null = np.nan, np.nan, np.full(count, np.nan), Null()
    if not design.withheld:
        _warn_if_out_of_reach(design, draws, count)
        values = design.averaging @ scores
        drawn = component_schemes(model, values)
        each = _component_statistics(model, scores, drawn, draws)
        p_values = np.array([p_value_of({s: each[s][:, k] for s in drawn}) for k in range(count)])
        is_crowded = crowded(model, values)
        floors = is_crowded * _p_against_all_errors(model, values)
        done = replace(done, components=drawn, crowded=int(is_crowded.sum()))
        if (is_lost := (holm(p_values) <= LEVEL) & (floors > LEVEL)).any():
            warn(
                f"For {name}, the difference in component {listing(np.flatnonzero(is_lost) + 1)} "
                "is not significant, however clear it looks. The earlier components mostly "
                "describe one group, and a later one can then separate the groups by chance."
            )
        p_values = holm(np.maximum(p_values, floors))
        if design.kind == "serial":  # an overall test would see the drift, whatever the whitening
            p_value, null = float(p_values.min()), {s: each[s].max(axis=1) for s in drawn}
        elif design.is_stated or design.columns is not None:
            statistic, null, done = _overall_of_means(design, scores[:, ~is_crowded], draws, done)
        elif in_model is not None and follows_variable(model, design.averaging @ in_model):
            done = replace(done, withheld=IN_MODEL)
        else:
            statistic, null, done = _overall(design, scores, extremes, draws, done)
        if design.kind != "serial":
            p_value = p_value_of(null)
    if done.withheld:
        which = "overall p-value is" if done.components else "p-values are"
        warn(f"For {name}, the {which} withheld: {done.withheld}.")
    plain = by_baseline(LinearModel(design, plain=True), scores)
    r2 = np.concatenate([own.r2(own.residuals(values)) for own, values in plain])
    return Comparison(p_value, statistic, p_values, r2, len(design), done, null)


def by_baseline(model: LinearModel, scores: np.ndarray) -> list[tuple[LinearModel, np.ndarray]]:
    """The model and its (n, K) values; or each component's, adjusted for its own baseline."""
    design = model.design
    values = design.averaging @ scores
    if design.baseline is None:
        return [(model, values)]
    first = design.baseline @ scores
    return [
        (LinearModel(design.adjusted_for(first[:, k])), values[:, [k]])
        for k in range(first.shape[1])
    ]


def _component_statistics(
    model: LinearModel, scores: np.ndarray, drawn: tuple[Scheme, ...], draws: Draws
) -> Null:
    nulls = [
        rearranged_statistics(own, own.residuals(values), Rearranged.t, drawn, draws)
        for own, values in by_baseline(model, scores)
    ]
    return {scheme: np.abs(np.hstack([null[scheme] for null in nulls])) for scheme in drawn}


def crowded(model: LinearModel, values: np.ndarray) -> np.ndarray:
    """(K,) mask of the components whose predecessors are mostly about one side of the comparison.

    Scores are uncorrelated. Once the first components have told a noisy group's members from each
    other, all that is left of its noise is its mean, and the next component is that.
    """
    design, count = model.design, values.shape[1]
    if design.kind == "serial":
        return np.zeros(count, dtype=bool)
    basis = np.linalg.qr(values - values.mean(axis=0))[0]
    leverages = np.pad(basis**2, [(0, 0), (1, count - basis.shape[1])]).cumsum(axis=1)[:, :-1]
    limit = np.maximum(CROWDED, MORE_CROWDED * leverages.mean(axis=0))
    is_crowded = np.zeros(count, dtype=bool)
    groups, sizes = np.unique(design.variable, return_inverse=True, return_counts=True)[1:]
    if design.kind != "within" and sizes.min() > 1:
        is_crowded = (mean_matrix(groups) @ leverages).max(axis=0) > limit
    # A trait or a change has no groups, but it has sides. Those are many, and some are small, so
    # one of them must also have more leverage than as many rows drawn at random.
    for side in _sides(model.basis):
        used, share = leverages[side].mean(axis=0), side.mean()
        error = leverages.std(axis=0) * np.sqrt((1 - share) / share / (len(side) - 1))
        is_crowded |= used > np.maximum(limit, leverages.mean(axis=0) + BEYOND_CHANCE * error)
    return is_crowded


def _sides(weights: np.ndarray) -> Iterator[np.ndarray]:
    """(n,) masks of the rows that count for an effect or against it, and much or little."""
    for row in weights:
        is_heavy = row**2 > (1 + 1e-6) * np.mean(row**2)
        for sign, size in product((row > 0, row < 0, row != 0), (is_heavy, ~is_heavy, True)):
            if 1 < np.sum(sign & size) < len(row):
                yield sign & size


def _p_against_all_errors(model: LinearModel, values: np.ndarray) -> np.ndarray:
    """(K,) p-values if the fit had gathered the errors of all components so far in the last."""
    residuals, sandwich = model.residuals(values), model.sandwich
    as_it_is = sandwich.rearranged(Rearrangements(), residuals.dtype)
    (effects,), (variance,) = as_it_is.effects(
        residuals, sandwich.by_cluster(residuals).sum(axis=0)
    )
    return 2 * ndtr(-np.sqrt(np.sum(effects**2, axis=0) / variance.cumsum()))


def _overall_of_means(
    design: Design, scores: np.ndarray, draws: Draws, done: Procedure
) -> tuple[float, Null, Procedure]:
    """Hotelling's test with robust errors. Whitening makes each component count alike."""
    if design.baseline is not None:
        design = design.adjusted_for(design.baseline @ scores)
    try:
        model = LinearModel(design)
    except NothingLeft:
        reason = "the people are too few to adjust for every component's baseline at once"
        return np.nan, {}, replace(done, withheld=reason)
    residuals = model.residuals(design.averaging @ scores)
    if not residuals.any():
        raise InputError("The scores do not vary, so there is nothing to compare.")
    drawn = done.components
    null = rearranged_statistics(model, whitened(residuals), Rearranged.ratio, drawn, draws)
    return float(null[drawn[-1]][0]), null, replace(done, overall=drawn, is_stated=True)


def whitened(residuals: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the (n, K) residuals."""
    return linalg.orth(residuals / np.linalg.norm(residuals, axis=0).clip(1e-300), rcond=1e-8)


def _warn_if_out_of_reach(design: Design, draws: Draws, components: int) -> None:
    if components / (draws.count + 1) > LEVEL:
        few = f"{draws.count} permutations"
    elif components > 1 and components * smallest_p_value(design) > LEVEL:
        few = f"{design.n_clusters} {design.noun}"
    else:
        return
    warn(f"{few} are too few for any of {components} components to reach p = {LEVEL}.")


def _overall(
    design: Design, scores: np.ndarray, extremes: float, draws: Draws, done: Procedure
) -> tuple[float, Null, Procedure]:
    compared = "The groups" if design.labels else "The trait's top and bottom (see extremes)"
    if not design.labels:
        design, ends = ends_of(design, extremes)
        done = replace(done, ends=ends)
        if reason := _too_few_at_the_ends(design, ends):
            return np.nan, {}, replace(done, withheld=reason)
    try:
        design, kept = equally_noisy(design)
        model = LinearModel(design)
    except NothingLeft:
        reason = "the covariates leave nothing of the trait's top against its bottom"
        return np.nan, {}, replace(done, withheld=reason)
    with about(compared):
        statistic, null = mmd_test(model, design.averaging @ scores, draws)
    if not design.nuisance.size and (floor := smallest_p_value(design)) > LEVEL + 1e-9:
        warn(
            f"{compared} hold only {len(design)} observations, so the overall p-value cannot fall "
            f"below {floor:.2g}."
        )
    is_large = len(design) > MOST_EXACT
    done = replace(done, overall=mmd_schemes(design), units_kept=kept, is_approximate=is_large)
    return statistic, null, done


def _too_few_at_the_ends(design: Design, ends: Ends) -> str:
    if min(ends.bottom, ends.top) < 2:
        return "all values of the trait but one are tied, so it has no top and bottom to compare"
    if design.kind == "clustered" and design.n_clusters < FEWEST_CLUSTERS:
        return f"the trait's top and bottom lie in too few independent {design.noun}"
    return ""
