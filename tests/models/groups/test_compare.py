import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from sklearn.decomposition import PCA

from fcpca import InputError, compare
from fcpca.models.groups import mmd
from fcpca.models.groups.covariates import composites
from fcpca.models.groups.permutation import Draws
from fcpca.models.groups.prediction import identification, predict_trait

RNG, GROUPS = np.random.default_rng(0), np.arange(30) % 3 == 0
SCORES = RNG.normal(size=(30, 3)) + np.outer(GROUPS, [1.1, 0.7, 0])


def false_alarms(test, repeats=200):
    results = [test(np.random.default_rng(seed)) for seed in range(repeats)]
    return np.mean(
        [(r.p_value <= 0.05, r.component_p_values.min() <= 0.05) for r in results], axis=0
    )


def test_mmd_and_holm_equal_scipys_permutation_tests():
    kernel = np.exp(-cdist(SCORES, SCORES, "sqeuclidean") / (2 * np.median(pdist(SCORES)) ** 2))

    def mmd(a, b):
        return (
            kernel[np.ix_(a, a)].mean()
            + kernel[np.ix_(b, b)].mean()
            - 2 * kernel[np.ix_(a, b)].mean()
        )

    rows = np.flatnonzero(GROUPS), np.flatnonzero(~GROUPS)
    options = {"alternative": "greater", "n_resamples": 5000, "random_state": 0}
    expected, result = stats.permutation_test(rows, mmd, **options), compare(SCORES, GROUPS)
    assert result.statistic == pytest.approx(expected.statistic * 10 * 20 / 30)
    assert result.p_value == pytest.approx(expected.pvalue, abs=0.01)


def test_components_of_equal_groups_equal_scipys_permutation_test_with_holms_adjustment():
    plain = stats.permutation_test(
        (SCORES[:20][::2], SCORES[:20][1::2]),
        lambda a, b, axis: np.abs(a.mean(axis) - b.mean(axis)),
        alternative="greater",
        n_resamples=5000,
        random_state=0,
    ).pvalue
    adjusted = np.minimum(np.maximum.accumulate(np.sort(plain) * [3, 2, 1]), 1)
    found = compare(SCORES[:20], np.arange(20) % 2).component_p_values
    np.testing.assert_allclose(found[np.argsort(plain)], adjusted, atol=0.04)


def test_pairs_equal_scipys_exact_test_and_unequal_groups_are_near_welchs():
    before, after = SCORES[:10, 0], SCORES[10:20, 0] + 0.5
    exact = stats.permutation_test((before - after,), np.mean, permutation_type="samples").pvalue
    paired = compare(np.r_[before, after], np.arange(20) < 10, subjects=np.arange(20) % 10)
    assert paired.component_p_values[0] == pytest.approx(exact, abs=0.015)
    scores = SCORES[:, 1] * np.where(GROUPS, 3, 1)
    welch = stats.ttest_ind(scores[GROUPS], scores[~GROUPS], equal_var=False).pvalue
    assert compare(scores, GROUPS).component_p_values[0] == pytest.approx(welch, abs=0.03)


def test_a_trait_is_correlated_whole_and_its_ends_are_the_mmds_groups():
    trait = SCORES[:, 0] + RNG.normal(size=30)
    result, ends = compare(SCORES, trait=trait, extremes=8), np.argsort(trait)[np.r_[:8, 22:30]]
    np.testing.assert_allclose(result.component_r2, np.corrcoef(trait, SCORES.T)[0, 1:] ** 2)
    assert result.statistic == pytest.approx(compare(SCORES[ends], np.arange(16) < 8).statistic)


@pytest.mark.slow
def test_a_confounder_is_adjusted_for():
    def test(rng, adjust):
        age = rng.normal(size=40)
        scores, groups = rng.normal(size=(40, 3)) + 2 * age[:, None], age + rng.normal(size=40) > 0
        return compare(scores, groups, covariates=age if adjust else None, n_permutations=199)

    assert false_alarms(lambda rng: test(rng, False), 20).min() > 0.7
    assert false_alarms(lambda rng: test(rng, True)).max() <= 0.08


@pytest.mark.slow
def test_a_persons_units_move_together():
    people = np.repeat(np.arange(12), 4)

    def test(rng, subjects):
        scores = rng.normal(size=(12, 3))[people] + rng.normal(0, 0.3, (48, 3))
        return compare(scores, people % 2, subjects=subjects, n_permutations=199)

    assert false_alarms(lambda rng: test(rng, None), 20).min() > 0.4
    assert false_alarms(lambda rng: test(rng, people)).max() <= 0.08


def test_a_variable_that_changes_within_people_is_permuted_within_them():
    people, after = np.repeat(np.arange(12), 2), np.arange(24) % 2
    scores = 10 * RNG.normal(size=12)[people] + after + RNG.normal(0, 0.3, 24)
    assert (
        compare(scores, after, subjects=people).component_p_values
        < 0.01
        < compare(scores, after).p_value
    )


@given(seed=st.integers(0, 1000))
def test_the_statistics_ignore_order_scale_and_names(seed):
    rng = np.random.default_rng(seed)
    order, names = rng.permutation(30), np.where(GROUPS, *rng.permutation(["a", "b"]))
    first = compare(SCORES, GROUPS, n_permutations=99)
    second = compare(rng.uniform(1e-6, 1e6) * SCORES[order], names[order], n_permutations=99)
    np.testing.assert_allclose(
        [second.statistic, *second.component_r2], [first.statistic, *first.component_r2]
    )


def test_prediction_finds_a_signal_and_does_not_learn_people_by_heart():
    rng, people = np.random.default_rng(0), np.repeat(np.arange(40), 3)
    scores, none = (
        rng.normal(size=(40, 50))[people] + rng.normal(0, 0.01, (120, 50)),
        np.empty((120, 0)),
    )
    real, null = (
        predict_trait(scores, trait, none, people, 5, Draws(99, 0))
        for trait in (scores[:, 0], rng.normal(size=40)[people])
    )
    assert real.r2 > 0.95 > 0.1 > null.r2
    assert real.p_value == 0.01 < 0.05 < null.p_value


def test_identification_counts_repeated_units_only():
    scores, people = np.array([[0], [1], [10], [20], [21.0]]), np.array(list("aabbc"))
    assert identification(scores, people) == (0.5, 0.25, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["x"] + ["y"] * 29}, "group of one cannot be compared: x"),
        ({"groups": np.zeros(30)}, "only one group"),
        ({"trait": np.ones(30)}, "constant"),
        ({"groups": GROUPS[1:]}, "each of the 30 rows"),
        ({"groups": GROUPS, "covariates": GROUPS}, "covariates explain the variable"),
        ({"groups": np.where(GROUPS, np.nan, 1)}, "none missing"),
        ({"groups": ["a", "b"] * 14 + ["a", np.nan]}, "none missing"),
        ({"groups": np.ma.masked_equal(np.arange(30) % 3, 2)}, "masked"),
        ({"trait": SCORES[:, 0] + 1j}, "real numbers"),
        ({"groups": GROUPS, "covariates": np.ones((30, 2, 2))}, "covariates must have shape"),
        ({"groups": GROUPS, "covariates": SCORES, "categories": [3]}, "from 0"),
        ({"groups": GROUPS, "extremes": np.nan}, "extremes must be finite"),
        ({"groups": GROUPS, "random_state": -1}, "random_state"),
        (
            {"groups": GROUPS, "subjects": np.arange(30) // 2, "blocks": np.arange(30) // 3},
            "in one block",
        ),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        compare(SCORES, **options)


def test_too_few_people_for_any_small_p_value_are_pointed_out():
    with pytest.warns(UserWarning, match="only 6 observations.* below 0.1"):
        result = compare(np.arange(12.0), trait=np.arange(12))
    assert result.p_value == pytest.approx(2 / 20, abs=0.01)


def test_too_few_pairs_for_any_component_are_pointed_out():
    with pytest.warns(UserWarning, match="6 people are too few for any of 3 components"):
        compare(SCORES[:12], np.arange(12) % 2, subjects=np.arange(12) // 2, n_permutations=99)


def test_a_covariates_few_whole_numbers_are_categories_unless_the_caller_says():
    site = np.arange(30) // 10 + 1
    with pytest.warns(UserWarning, match="taken as categories"):
        guessed = compare(SCORES, GROUPS, covariates=site, n_permutations=99)
    coded = compare(SCORES, GROUPS, covariates=np.eye(4)[site], n_permutations=99)
    linear = compare(SCORES, GROUPS, covariates=site, categories=[], n_permutations=99)
    np.testing.assert_allclose(guessed.component_r2, coded.component_r2)
    assert not np.allclose(linear.component_r2, coded.component_r2)


def test_the_kernel_of_many_people_is_near_the_exact_one(monkeypatch):
    rng, groups = np.random.default_rng(0), np.arange(300) % 2
    scores = rng.normal(size=(300, 2)) + 0.2 * groups[:, None]
    exact = compare(scores, groups, n_permutations=999)
    monkeypatch.setattr(mmd, "MOST_EXACT", 100)
    monkeypatch.setattr(mmd, "LANDMARKS", 100)
    near = compare(scores, groups, n_permutations=999)
    assert near.statistic == pytest.approx(exact.statistic, rel=0.1)
    assert near.p_value == pytest.approx(exact.p_value, abs=0.01)


def test_composites_are_the_principal_components_that_hold_nine_tenths():
    traits = SCORES[:, [0, 0, 1, 1]] * [1, -50, 2, 3] + 0.1 * np.sin(np.arange(120)).reshape(30, 4)
    expected = PCA(0.9).fit_transform(stats.zscore(traits, ddof=1))
    found = composites(np.vstack([traits, [0, np.nan, 0, 0]]))
    np.testing.assert_allclose(np.abs(found.values[:30]), np.abs(expected))
    assert np.isnan(found.values[30]).all()
    assert (found.loadings[:, 0] > 0).all()
