"""Stated models: the formula, and each kind of term against the textbook's estimate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fcpca
from benchmarks.levels import maps as from_maps
from benchmarks.levels import models as levels
from benchmarks.shapes import box
from fcpca import InputError
from fcpca.models.groups.bootstrap import Bootstrap
from fcpca.models.groups.comparison import by_baseline, model_of
from fcpca.models.groups.design import Nesting, design_of_mean, find_design
from fcpca.models.groups.effects import effects
from fcpca.models.groups.formula import parse
from fcpca.models.groups.nodewise import nodewise
from fcpca.models.groups.permutation import Draws, family_wise
from fcpca.models.groups.terms import Statement
from fcpca.models.groups.terms import tests_of as terms_of

RNG, SHEET = np.random.default_rng(0), box((4, 4))
PERSON, VISIT = np.mgrid[:30, :2].reshape(2, -1)
IS_DRUG = np.arange(30) < 12
TRIAL = {"arm": np.where(IS_DRUG, "drug", "a placebo")[PERSON], "visit": VISIT.astype(str)}
VALUES = RNG.normal(size=(60, 16)) + RNG.normal(size=(30, 16))[PERSON]
BEFORE, AFTER = VALUES[::2], VALUES[1::2]


def terms(table, people, **asked):
    statement, nothing = Statement.read(str, **asked), np.empty((len(people), 0))
    return {own.name: own.model for own in terms_of(statement, table, nothing, Nesting(people))}


def estimates(model, values):
    fits = by_baseline(model, values)
    return np.hstack([[effect.raw[0] for effect in effects(*fit)] for fit in fits])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("arm * visit + age", "arm visit age arm:visit"),
        ("(a+b)*c", "a b c a:c b:c"),
        ("a + b + b:a + a:b + a", "a b b:a"),
        ("a*b*c", "a b c a:b a:c b:c a:b:c"),
        ("`BMI(kg:m)` + x-1", "BMI(kg:m) x-1"),
    ],
)
def test_formulas(formula, expected):
    assert [":".join(term) for term in parse(formula)] == expected.split()


@pytest.mark.parametrize(
    "formula", ["", "a +", "(a", "a)", "a ** b", "y ~ a", "a + (1|b)", "exit(1)"]
)
def test_what_is_no_formula_is_refused(formula):
    with pytest.raises(InputError, match="Join columns with"):
        parse(formula)


@given(st.text("ab+*:() `", max_size=12))
def test_any_text_is_read_or_refused(formula):
    try:
        found = parse(formula)
    except InputError:
        return
    assert len(set(map(frozenset, found))) == len(found) > 0


def test_group_by_time_is_welchs_test_of_the_changes():
    found = terms(TRIAL, PERSON, model="arm * visit")
    changes, means = AFTER - BEFORE, (AFTER + BEFORE) / 2
    for name, own in (("arm:visit", changes), ("arm", means)):
        at_nodes = nodewise(SHEET, found[name], VALUES, Draws(9, 0))
        assert at_nodes.effect == pytest.approx(own[IS_DRUG].mean(0) - own[~IS_DRUG].mean(0))
        welch = stats.ttest_ind(own[IS_DRUG], own[~IS_DRUG], equal_var=False)
        assert at_nodes.t == pytest.approx(welch.statistic)
    unweighted = (changes[IS_DRUG].mean(0) + changes[~IS_DRUG].mean(0)) / 2
    assert estimates(found["visit"], VALUES)[0] == pytest.approx(unweighted)


def test_a_baseline_gives_the_analysis_of_covariance():
    (model,) = terms(TRIAL, PERSON, model="arm * visit", baseline={"visit": "0"}).values()
    expected = [
        np.linalg.lstsq(np.column_stack([IS_DRUG, np.ones(30), before]), after)[0][0]
        for before, after in zip(BEFORE.T, AFTER.T, strict=True)
    ]
    assert estimates(model, VALUES)[0] == pytest.approx(expected)
    assert nodewise(SHEET, model, VALUES, Draws(9, 0)).effect == pytest.approx(expected)


def test_contrasts_are_weighted_sums_of_the_groups_means():
    group = np.repeat(["bp", "control", "sz"], [15, 25, 20])
    bp, control, sz = (VALUES[group == name].mean(axis=0) for name in np.unique(group))
    contrasts = {"ill": {"group": {"SZ": 1, "bp": 1, "control": -2}}, "group": "pairwise"}
    found = terms({"group": group}, np.arange(60), model=None, contrasts=contrasts)
    assert len(found) == 4
    assert estimates(found["ill"], VALUES)[0] == pytest.approx(sz + bp - 2 * control)
    assert estimates(found["group (sz − bp)"], VALUES)[0] == pytest.approx(sz - bp)
    crossed = {"gain": {"arm": {"drug": 1, "a placebo": -1}, "visit": {"1": 1, "0": -1}}}
    both = terms(TRIAL, PERSON, model="visit * arm", contrasts=crossed)
    assert estimates(both["gain"], VALUES) == pytest.approx(estimates(both["visit:arm"], VALUES))


def test_each_part_of_a_trait_has_its_own_slope_and_the_user_is_told():
    own, change = RNG.normal(size=30)[PERSON], np.outer(RNG.normal(size=30), [1, -1]).ravel()
    values = (2 * own - 3 * change)[:, None] + 1e-6 * VALUES[:, :1]
    for part, slope in (("between", 2), ("within", -3)):
        found = terms({"x": own + change}, PERSON, model="x", design={"x": part})
        assert estimates(found["x"], values) == pytest.approx(slope, abs=1e-4)
    with pytest.warns(UserWarning, match="x differs both.*changes within 30 people are tested"):
        terms({"x": own + change}, PERSON, model="x")


@pytest.mark.filterwarnings("ignore:.*differs both")
@pytest.mark.parametrize("returning", [6, 39, 40, 79])
def test_a_visit_is_tested_in_those_who_return_however_few(returning):
    person, visit = np.r_[:80, :returning], np.repeat([0, 1], [80, returning])
    for variable in ({"groups": visit}, {"trait": 2.0 * visit}):
        scores = RNG.normal(size=len(person))
        done = fcpca.compare(scores, **variable, subjects=person, n_permutations=99).procedure
        assert (done.kind, done.count) == ("within", returning)


def test_the_overall_test_ignores_the_components_scales():
    first, second = (
        fcpca.compare(VALUES[:, :3] * scales, model="arm", table=TRIAL, subjects=PERSON)["arm"]
        for scales in ([1, 1, 1], [100, 1, 0.01])
    )
    assert first.p_value == second.p_value
    assert first.statistic == pytest.approx(second.statistic)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"model": "arm + visits"}, "no column 'visits'"),
        ({"model": "arm:visit"}, "Write arm \\* visit"),
        ({"model": "arm", "test": "visit"}, "which the model lacks"),
        ({"model": "arm", "design": {"arm": "within"}}, "changes within nobody"),
        ({"model": "arm", "contrasts": {"c": {"arm": {"drug": 1}}}}, "must sum to 0"),
        ({"model": "arm", "contrasts": {"c": {"arm": {"x": 1}}}}, "Choose from: a placebo, drug"),
        ({"model": "arm", "baseline": {"visit": "pre"}}, "baseline of visit names 'pre'"),
        ({"groups": VISIT}, "need a model"),
    ],
)
def test_a_wrong_statement_is_refused_with_its_fix(asked, message):
    with pytest.raises(InputError, match=message):
        fcpca.compare(VALUES, table=TRIAL, subjects=PERSON, **asked)


def test_copies_of_a_seed_cost_nothing_and_unrelated_seeds_cost_what_sidak_says():
    def null(k):
        values = BEFORE[:, k] + (k == 0) * IS_DRUG
        return fcpca.compare(values, IS_DRUG, n_permutations=2000)

    found = [null(k) for k in range(8)]
    p = found[0].p_value
    assert family_wise([found[0].null] * 5) == pytest.approx([p] * 5)
    corrected = family_wise([own.null for own in found] + [{}])
    assert corrected[0] == pytest.approx(1 - (1 - p) ** 8, rel=0.3)
    assert np.isnan(corrected[-1])


def test_a_node_that_some_lack_is_tested_on_the_others():
    maps = BEFORE.copy()
    maps[[0, 20], :4] = maps[:9, 4] = np.nan
    model = model_of(find_design(IS_DRUG, False, np.empty((30, 0)), Nesting(np.arange(30))))
    found = nodewise(SHEET, model, maps, Draws(19, 0), min_coverage=0.9)
    welch = stats.ttest_ind(maps[IS_DRUG], maps[~IS_DRUG], equal_var=False, nan_policy="omit")
    assert np.flatnonzero(np.isnan(found.p_fwe)).tolist() == [4]
    assert np.delete(found.t, 4) == pytest.approx(np.delete(welch.statistic, 4))


def test_the_mean_map_is_a_t_test_across_people():
    found = nodewise(SHEET, model_of(design_of_mean(Nesting(PERSON))), VALUES + 1, Draws(99, 0))
    assert found.t == pytest.approx(stats.ttest_1samp((BEFORE + AFTER) / 2, -1).statistic)
    assert found.effect == pytest.approx(VALUES.mean(axis=0) + 1)
    assert found.p_fwe.max() <= 0.05


@pytest.mark.exhaustive
@pytest.mark.parametrize("design", list(levels.DESIGNS)[3::2])
def test_level_and_power_of_a_model(design):
    assert levels.rejections(design, 100, 0)[:2].max() <= 0.12
    assert levels.rejections(design, 12, 1)[:2].min() >= 0.4


@pytest.mark.exhaustive
def test_skewed_changes_of_unequal_groups_keep_the_level_at_nodes():
    assert levels.node_rejections("group × time, 12 and 48, skewed", 40, 0) <= 0.15


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "design",
    [
        "10 patients a third noisier than 20 controls, 10 components",
        "a trait that nearly marks 10 of 30 as a third noisier, 10 components",
        "group × time, 6 of 20 a third noisier at follow-up, 6 components",
        "12 against 48, skewed, with one pair of siblings",
        "the same, a skewness of 0.6",
        "12 of 60 treated, the visit as a covariate, log-normal changes",
    ],
)
def test_level_and_power_from_the_maps(design):
    assert max(from_maps.rejections(design, 30, 0).values()) <= 0.15
    assert min(from_maps.rejections(design, 4, 1).values()) >= 0.75


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["mean", "both ways", "paired"])
def test_skewed_maps_keep_the_level_where_only_signs_can_be_flipped(kind):
    found = [from_maps.skewed_nodes(kind, 24, 1, np.random.default_rng(n), 0) for n in range(20)]
    assert np.sum([own["nodewise"] <= 0.05 for own in found]) <= 3


def test_symmetric_maps_are_not_resampled():
    mesh, model = box((10, 10)), model_of(design_of_mean(Nesting(np.arange(20))))
    maps = np.random.default_rng(0).normal(size=(20, len(mesh.points))) + 1
    assert nodewise(mesh, model, maps, Draws(9, 0)).schemes == ("sign flips",)
    assert "bootstrap samples" in nodewise(mesh, model, np.exp(maps), Draws(9, 0)).schemes


def test_a_bootstrap_t_is_that_of_the_resampled_people():
    values = np.random.default_rng(0).exponential(size=(15, 4))
    bootstrap = Bootstrap(model_of(design_of_mean(Nesting(np.arange(15)))))
    (found,) = bootstrap.resampled([values], Draws(5, 1), 5)
    counts = np.random.default_rng(1).multinomial(15, np.full(15, 1 / 15), 5)
    samples = [np.repeat(values, own, axis=0) for own in counts]
    expected = [stats.ttest_1samp(own, values.mean(axis=0)).statistic for own in samples]
    np.testing.assert_allclose(found, expected)


@pytest.mark.filterwarnings("ignore:.*differs both")
def test_too_few_who_return_are_never_compared_with_those_who_do_not():
    person, visit = np.r_[:40, :4], np.repeat(["pre", "post"], [40, 4])
    with pytest.warns(UserWarning, match="4 are too few"):
        found = fcpca.compare(
            VALUES[:44, :2], model="visit", table={"visit": visit}, subjects=person
        )
    assert np.isnan(found["visit"].p_value)


def test_one_persons_sessions_are_a_series_under_a_model_too():
    table = {"fasted": RNG.integers(2, size=60).astype(str), "sleep": RNG.normal(size=60)}
    scores = VALUES[:, :2] + 3 * ((table["fasted"] == "1") * table["sleep"])[:, None]
    options = {"subjects": np.zeros(60), "n_permutations": 499}
    found = fcpca.compare(scores, model="fasted * sleep", table=table, **options)["fasted:sleep"]
    assert found.procedure.kind == "serial"
    assert found.p_value < 0.02


def test_a_balanced_visit_leaves_nothing_between_people_but_rounding():
    person, visit = np.mgrid[:20, :3].reshape(2, -1)
    table = {"arm": (person < 7).astype(str), "visit": visit.astype(str)}
    alone, crossed = (terms(table, person, model=model)["arm"] for model in ("arm", "arm * visit"))
    assert estimates(crossed, VALUES) == pytest.approx(estimates(alone, VALUES))
    assert crossed.dof == alone.dof


def test_the_component_that_is_left_with_a_noisy_groups_mean_is_named():
    is_patient = np.arange(30) < 10
    maps = np.random.default_rng(0).normal(size=(30, 1000)) * np.where(is_patient, 1.5, 1)[:, None]
    scores = np.linalg.svd(maps - maps.mean(axis=0), full_matrices=False)[0][:, :10]
    assert stats.ttest_ind(scores[:10, 9], scores[10:, 9], equal_var=False).pvalue < 0.005
    with pytest.warns(UserWarning, match="component 10 is not significant"):
        assert fcpca.compare(scores, is_patient, n_permutations=999).component_p_values.min() > 0.2
