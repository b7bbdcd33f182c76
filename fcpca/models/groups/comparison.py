"""The tests of scores under a design."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fcpca.errors import about, warn
from fcpca.models.groups.design import FEWEST_CLUSTERS, Design
from fcpca.models.groups.linear import LinearModel, NothingLeft
from fcpca.models.groups.mmd import MOST_EXACT, ends_of, equally_noisy, mmd_schemes, mmd_test
from fcpca.models.groups.permutation import (
    Draws,
    component_p_values,
    component_schemes,
    smallest_p_value,
)
from fcpca.models.groups.procedure import Ends, Procedure
from fcpca.models.p_values import holm

LEVEL = 0.05
FEWEST_CHANGES = 2.5  # stretches of a series that carry its whitened variable


@dataclass(frozen=True)
class Comparison:
    p_value: float
    """Of the MMD test that the groups' scores have one distribution. NaN if no test is valid.

    For one person's series it is the smallest of `component_p_values`.
    """
    statistic: float
    """For two groups, n1 n2 / n times the squared MMD."""
    component_p_values: np.ndarray
    """(K,): for each component's mean, or its slope on a trait; adjusted by Holm's method."""
    component_r2: np.ndarray
    """(K,): the share of each component's variance that the groups or the trait explain."""
    n: int
    """The people compared; or their observations, if the variable changes within a person."""
    procedure: Procedure
    """The independent units, how they were rearranged, and why any p-value was withheld."""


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
) -> Comparison:
    """Both tests of (units, K) scores. A p-value that would not hold is NaN, with a warning."""
    design, count = model.design, scores.shape[1]
    values, plain = design.averaging @ scores, LinearModel(design, plain=True)
    done = Procedure(
        design.kind, design.noun, design.n_clusters, design.is_averaged, design.withheld
    )
    statistic, p_value, p_values = np.nan, np.nan, np.full(count, np.nan)
    if not design.withheld:
        _warn_if_out_of_reach(design, draws, count)
        p_values = holm(component_p_values(model, values, draws))
        done = replace(done, components=component_schemes(design))
        if design.kind == "serial":  # the MMD would see the drift itself, whatever the whitening
            p_value = float(p_values.min())
        else:
            statistic, p_value, done = _overall(design, scores, extremes, draws, done)
    if done.withheld:
        which = "overall p-value is" if done.components else "p-values are"
        warn(f"For {name}, the {which} withheld: {done.withheld}.")
    r2 = plain.r2(plain.residuals(values))
    return Comparison(p_value, statistic, p_values, r2, len(design), done)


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
) -> tuple[float, float, Procedure]:
    compared = "The groups" if design.labels else "The trait's top and bottom (see extremes)"
    if not design.labels:
        design, ends = ends_of(design, extremes)
        done = replace(done, ends=ends)
        if reason := _too_few_at_the_ends(design, ends):
            return np.nan, np.nan, replace(done, withheld=reason)
    try:
        design, kept = equally_noisy(design)
        model = LinearModel(design)
    except NothingLeft:
        reason = "the covariates leave nothing of the trait's top against its bottom"
        return np.nan, np.nan, replace(done, withheld=reason)
    with about(compared):
        statistic, p_value = mmd_test(model, design.averaging @ scores, draws)
    if not design.nuisance.size and (floor := smallest_p_value(design)) > LEVEL + 1e-9:
        warn(
            f"{compared} hold only {len(design)} observations, so the overall p-value cannot fall "
            f"below {floor:.2g}."
        )
    is_large = len(design) > MOST_EXACT
    done = replace(done, overall=mmd_schemes(design), units_kept=kept, is_approximate=is_large)
    return statistic, p_value, done


def _too_few_at_the_ends(design: Design, ends: Ends) -> str:
    if min(ends.bottom, ends.top) < 2:
        return "all values of the trait but one are tied, so it has no top and bottom to compare"
    if design.kind == "clustered" and design.n_clusters < FEWEST_CLUSTERS:
        return f"the trait's top and bottom lie in too few independent {design.noun}"
    return ""
