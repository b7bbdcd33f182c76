"""Each design gets the test that it allows, and the tests hold their level."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.levels.compare import DESIGNS, ar1, score_rejections
from fcpca import compare
from fcpca.models.groups.design import Nesting, find_design
from fcpca.models.groups.linear import LinearModel, Rearrangements
from fcpca.models.groups.series import Whitener, fit_whitener

RNG = np.random.default_rng(0)


def study(name, seed=0):
    return DESIGNS[name](np.random.default_rng(seed), 3)


@pytest.mark.parametrize(
    ("name", "kind", "observations", "independent"),
    [
        ("15 people with 1 run, 35 with 6", "between", 50, "50 people"),
        ("two conditions, 4 runs each", "within", 28, "14 people"),
        ("a trait that drifts within people", "within", 128, "16 people"),
        ("age over three yearly visits", "between", 40, "40 people"),
        ("a diagnosis that changes in a few", "clustered", 45, "40 people"),
        ("families of 1 to 4, groups", "clustered", 60, "24 blocks"),
        ("one person, 30 sessions of 2 runs, AR(1) 0.8", "serial", 30, "12 stretches of time"),
        ("overlapping windows of 12 people", "within", 24, "12 people"),
        ("overlapping windows of one person's 12 runs", "within", 24, "12 runs"),
    ],
)
def test_the_independent_unit_is_found(name, kind, observations, independent):
    design = study(name).model().design
    assert (design.kind, len(design), design.withheld) == (kind, observations, "")
    assert f"{design.n_clusters} {design.noun}" == independent


def test_a_group_that_nobody_enters_or_leaves_is_still_compared():
    people, group = np.r_[np.arange(20) // 2, 10:16], np.r_[np.arange(20) % 2, [2] * 6]
    result = compare(RNG.normal(size=26) + 5 * (group == 2), group, subjects=people)
    assert result.component_p_values[0] < 0.05


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"groups": np.arange(40) % 2, "subjects": np.arange(40) // 10}, "4 are too few"),
        ({"groups": np.arange(40) // 20, "blocks": np.arange(40) // 10}, "blocks, and 4"),
        ({"trait": np.arange(40), "subjects": np.zeros(40)}, "cannot be told from drift"),
        ({"groups": np.arange(40) // 20, "subjects": np.zeros(40)}, "cannot be told from drift"),
        ({"groups": np.arange(8) % 2, "subjects": np.zeros(8)}, "serial dependence"),
    ],
)
def test_without_a_valid_test_the_p_values_are_withheld_and_the_reason_given(options, reason):
    scores = RNG.normal(size=(len(next(iter(options.values()))), 2))
    with pytest.warns(UserWarning, match=reason):
        result = compare(scores, **options)
    assert np.isnan([result.p_value, *result.component_p_values]).all()
    assert np.isfinite(result.component_r2).all()


def test_one_runs_overlapping_windows_are_withheld():
    one = np.zeros(60, dtype=int)
    nesting = Nesting(one, runs=one, overlapping=True)
    assert (
        "overlap" in find_design(np.arange(60) // 5 % 2, False, np.empty((60, 0)), nesting).withheld
    )


def test_ties_at_a_traits_ends_are_recorded_and_an_end_of_one_is_withheld():
    scores = RNG.normal(size=30)
    ends = compare(scores, trait=np.minimum(np.arange(30), 6), n_permutations=99).procedure.ends
    assert (ends.bottom, ends.top, ends.has_ties) == (6, 24, True)
    for change in np.repeat([-1, 0, 1], [5, 19, 6]) * [[1], [-1]]:
        ends = compare(scores, trait=change, n_permutations=99).procedure.ends
        assert {ends.bottom, ends.top} == {5, 6}
    with pytest.warns(UserWarning, match="overall p-value is withheld.*tied"):
        assert np.isnan(compare(scores, trait=np.arange(30) == 0, n_permutations=99).p_value)


def test_a_whitener_undoes_its_covariance_and_is_recovered_from_a_long_series():
    lags = np.abs(np.subtract.outer(np.arange(9), np.arange(9)))
    filters = Whitener(0.8, 0.25)(np.eye(9))
    covariance = 0.75 * 0.8**lags + 0.25 * np.eye(9)
    np.testing.assert_allclose(filters @ covariance @ filters.T, np.eye(9), atol=1e-12)
    rng = np.random.default_rng(0)
    series = 0.75**0.5 * ar1(rng, 0.8, 8000, 1) + 0.5 * rng.normal(size=(8000, 1))
    assert fit_whitener(series, np.ones((8000, 1))) == Whitener(0.8, 0.25)


@given(name=st.sampled_from(sorted(DESIGNS)), seed=st.integers(0, 1000))
def test_the_expanded_statistic_equals_a_refit_to_the_rearranged_residuals(name, seed):
    simulated, rng = study(name, seed), np.random.default_rng(seed)
    model = LinearModel(simulated.model().design)
    design, basis = model.design, model.basis
    residuals = model.residuals(design.averaging @ simulated.noise)
    signs = rng.choice([-1, 1], len(design))[design.clusters]
    cases = [(Rearrangements(signs=signs[None]), signs[:, None] * residuals)]
    if design.kind == "between":
        order = rng.permutation(len(design))
        cases.append((Rearrangements(orders=order[None]), residuals[np.argsort(order)]))
    fitted = np.vstack([basis, model.span])
    hat, squares = fitted.T @ fitted, model.sandwich.by_cluster(residuals).sum(axis=0)
    for how, data in cases:
        errors, variance = data - hat @ data, 0
        for cluster in np.unique(design.clusters):
            own = basis * (design.clusters == cluster)
            leverage = np.trace(own @ hat @ own.T) / np.sum(own**2)
            variance += np.sum((own @ errors) ** 2, axis=0) / (1 - leverage)
        found = model.sandwich.rearranged(how, residuals.dtype).t(residuals, squares)[0]
        np.testing.assert_allclose(found**2, np.sum((basis @ data) ** 2, axis=0) / variance, 1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name",
    [
        "15 people with 1 run, 35 with 6",
        "three conditions, with 1, 2 and 5 runs",
        "a trait that drifts within people",
        "families of 1 to 4, groups",
        "one person, 100 sessions, AR(1) 0.8",
    ],
)
def test_the_level_holds_and_an_effect_is_found(name):
    assert score_rejections(name, 200, 0).max() <= 0.085
    assert score_rejections(name, 20, 1).min() >= 0.7


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["three groups, unequal sizes and variances", "a skewed trait that the spread follows"]
)
def test_unequal_variances_are_not_taken_for_an_effect_on_the_means(name):
    assert score_rejections(name, 200, 0)[1] <= 0.085
