"""The test of a component, its reliability, and the verdict."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.levels import verdicts as levels
from benchmarks.levels.fpca import DESIGNS, KERNEL, MESH, MODES, SMOOTHERS, rejections
from fcpca.models import Resampling, decompose
from fcpca.models.fpca.reliability import Evidence, Repeatability, flip_test
from fcpca.models.fpca.replicates import Pairs, Repeat, Replicates
from fcpca.models.fpca.residual import Residual
from fcpca.models.fpca.verdicts import Units, Wording, _tested, find_caveats, influence, judge
from tests.support.meshes import dense_smoother

N = len(MESH.points)
WORDING = Wording("between the halves of a run", "between sessions", "no repeats")


def halved(count):
    return Pairs.of_halves(np.ones(count, bool), np.arange(count))


def fit(maps, replicates, count=1):
    units = Resampling(np.arange(len(maps)))
    return decompose(SMOOTHERS, maps, count, [1e-3] * count, units, None, 10, 0, replicates)


def test_noise_of_one_shape_is_stable_but_not_reliable():
    rng = np.random.default_rng(0)
    halves = rng.normal(size=(2, 60, 1)) * MODES[0] + rng.normal(size=(2, 60, N)) @ KERNEL
    found = fit(halves.mean(axis=0), Replicates(halved(60), halves))
    assert np.median(found.stability) > 0.9
    assert found.evidence[0].p_value > 0.05
    assert found.evidence[0].reliability.value < 0.3


def test_reliability_is_the_true_share_of_the_scores_variance():
    rng = np.random.default_rng(0)
    person, session = rng.normal(size=(2, 1, 400, 2))
    half = rng.normal(size=(2, 400, 2)) * np.sqrt(2)
    scores = person[:, :, :1] + session + half  # variances of 1, 1 and 1 in a whole run
    halves = scores.reshape(2, 800, 1) * MODES[0] + 0.1 * rng.normal(size=(2, 800, N))
    maps = halves.mean(axis=0)
    repeats = [Repeat(unit, str(unit // 2), (), (unit % 2,)) for unit in range(800)]
    sessions = Pairs.of_repeats(repeats, 800)
    (by_halves,) = fit(maps, Replicates(halved(800), halves, sessions)).evidence
    (by_repeats,) = fit(maps, Replicates(sessions)).evidence
    assert by_halves.p_value == by_repeats.p_value == 0.001
    assert by_halves.reliability.value == pytest.approx(2 / 3, abs=0.05)
    assert by_halves.retest.value == pytest.approx(1 / 3, abs=0.08)
    assert by_repeats.reliability == pytest.approx(by_halves.retest, abs=0.01)


def test_many_repeats_give_the_reliability_of_one():
    rng = np.random.default_rng(1)
    scores = rng.normal(size=(200, 1)) + rng.normal(size=(200, 5))
    maps = scores.reshape(-1, 1) * MODES[0] + 0.1 * rng.normal(size=(1000, N))
    repeats = [Repeat(unit, str(unit // 5), (), (unit % 5,)) for unit in range(1000)]
    (found,) = fit(maps, Replicates(Pairs.of_repeats(repeats, 1000))).evidence
    assert found.reliability.value == pytest.approx(0.5, abs=0.07)


def test_coordinates_of_few_units_are_exact():
    halves = np.random.default_rng(0).normal(size=(2, 12, N))
    replicates, part = Replicates(halved(12), halves), SMOOTHERS.observing(np.ones(N, bool))
    sides = replicates.centred(Residual.about(halves[0], np.zeros(N), part.columns))
    a, b = replicates.coordinates(sides, part.smoother, 1e-3, 3)
    first, second = halves - halves.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(a @ b.T, first @ dense_smoother(MESH, 1e-3) @ second.T, atol=1e-3)


@given(seed=st.integers(0, 10**6))
def test_the_p_value_ignores_scale_offset_and_earlier_components(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, 15, 4))
    scores, pairs = np.column_stack([rng.normal(size=15), (a + b)[:, 0]]), halved(15)
    earlier = scores[:, :1] * rng.normal(0, 10, 4)
    changed = 7 * a + earlier + rng.normal(size=4), 7 * b + earlier + rng.normal(size=4)
    assert flip_test(*changed, scores, pairs, 99, 0) == flip_test(a, b, scores, pairs, 99, 0)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["half-runs, unequal noise", "repeats, 10 people in 4 conditions"])
def test_level_and_power(name):
    assert rejections(DESIGNS[name], False, 80) <= 0.1
    assert rejections(DESIGNS[name], True, 15) >= 0.6


@pytest.mark.slow
def test_gaps_in_a_real_component_do_not_make_the_next_one_real():
    study = replace(DESIGNS["half-runs, pc2, a fifth missing"], earlier=(10,))
    assert rejections(study, False, 15) <= 0.2


def test_each_component_needs_enough_pairs():
    halves = np.random.default_rng(0).normal(size=(2, 6, N))
    first, second = fit(halves.mean(axis=0), Replicates(halved(6), halves), 2).evidence
    assert first.p_value is not None
    assert second == Evidence()


def test_too_much_smoothing_and_an_overall_level_are_remarked():
    rng = np.random.default_rng(0)
    maps = rng.normal(size=(40, 2)) * (3, 1) @ [np.ones(N), MODES[0]] + rng.normal(size=(40, N))

    def sentences(*smoothings):
        found = decompose(SMOOTHERS, maps, len(smoothings), smoothings, Resampling(np.arange(40)))
        return [caveat.sentence for caveat in find_caveats(MESH, maps, found)]

    (level,) = sentences(1e-2, 1e-2)
    assert level.startswith("Component 1 follows the maps' overall level (r = 1.00")
    _, smoothed, correlated = sentences(1e-2, 2.0, 1e-2)
    assert smoothed.startswith("Smoothing leaves component 2 with")
    assert smoothed.endswith(f"fpca.smoothing: {2 * np.log(2) * (2 / N) ** 0.25:.2g} mm.")
    assert correlated.startswith("The scores of components 2 and 3 correlate")


def test_each_verdict():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(30, 7))
    scores[4, 2] = 8
    real = Evidence(0.001, Repeatability(0.8, 0.7, 0.9), Repeatability(0.6, 0.5, 0.7), "trait")
    poor = Repeatability(0.1, 0, 0.3)
    evidence = [real, Evidence(0.3, poor), real, real, Evidence(), Evidence(0.01, poor), real]
    stability = np.array([[0.9]] * 6 + [[0.2]])
    motion, names = 3 + scores[:, 3] + rng.normal(size=30), [f"u{n}" for n in range(30)]
    verdicts = judge(scores, evidence, stability, Units(names, np.arange(30), motion), WORDING)
    assert [verdict.kind for verdict in verdicts] == [
        "reliable",
        "not distinguishable from noise",
        "carried by one unit",
        "follows motion",
        "can't tell",
        "can't tell",
        "reliable",
    ]
    assert "between the halves of a run (reliability 0.80, 95% limits 0.70" in verdicts[0].sentence
    assert "trait: most of that also repeats between sessions (retest 0.60" in verdicts[0].sentence
    assert not verdicts[0].warnings
    assert f"u4 gives {influence(scores)[4, 2]:.0%}" in verdicts[2].warnings[0]
    assert "no repeats" in verdicts[4].sentence
    assert "map of component 7 is uncertain" in verdicts[6].warnings[0]
    assert "noise" not in verdicts[6].sentence


@pytest.mark.parametrize("count", [5, 12, 30])
def test_normal_scores_are_seldom_carried_by_one_unit(count):
    scores, unknown = np.random.default_rng(0).normal(size=(count, 1000)), np.full(count, np.nan)
    units = Units(["u"] * count, np.arange(count), unknown)
    verdicts = judge(scores, [Evidence()] * 1000, np.empty(0), units, WORDING)
    assert sum(verdict.kind == "carried by one unit" for verdict in verdicts) <= 20


def sentence_on(scores, people, motion=None):
    motion = np.full(len(scores), np.nan) if motion is None else motion
    units = Units(
        [f"u{n}" for n in range(len(scores))], np.array([f"p{p}" for p in people]), motion
    )
    return judge(scores[:, None], [Evidence()], np.empty(0), units, WORDING)[0].sentence


def test_a_person_can_carry_a_component_that_none_of_their_runs_does():
    rng, people = np.random.default_rng(0), np.repeat(np.arange(12), 5)
    scores = rng.normal(size=60) + 9 * (people == 3)
    assert influence(scores[:, None]).max() < 0.25
    share = influence(scores[:, None])[people == 3].sum()
    assert f"carried by one person: p3 gives {share:.0%}" in sentence_on(scores, people)
    assert "carried" not in sentence_on(rng.normal(size=60), np.minimum(people, 5))  # 35 runs of p5


def test_motion_is_told_apart_between_and_within_people():
    rng, people = np.random.default_rng(0), np.repeat(np.arange(12), 5)
    habit, change, other = rng.normal(size=12)[people], *rng.normal(size=(2, 60))
    assert "across 12 people" in sentence_on(habit + 0.1 * other, people, habit + 0.1 * change)
    assert "a person's own maps" in sentence_on(change + 0.3 * other, people, habit + change)
    # All but a trifle of these scores is the person's own.
    assert "motion" not in sentence_on(rng.normal(size=12)[people] + 0.01 * change, people, change)


@pytest.mark.parametrize("name", levels.DESIGNS["motion"])
def test_motion_keeps_its_level(name):
    assert levels.rejections(levels.DESIGNS["motion"][name], False, 300) <= 0.085
    assert levels.rejections(levels.DESIGNS["motion"][name], True, 20) >= 0.7


@pytest.mark.exhaustive
@pytest.mark.parametrize("judged", ["reliability", "retest", "nature"])
def test_the_limits_hold_the_truth(judged):
    study = levels.DESIGNS[judged]["40 people, 2 sessions"]
    assert levels.rejections(study, False, 60) <= 0.12
    assert levels.rejections(study, True, 10) >= 0.7


def two_modes(scores, occasion, rng):
    """The evidence on (units, 2) scores of 40 people, by their halves and by their repeats."""
    count = len(scores)
    halves = scores @ MODES[:2] + 0.3 * rng.normal(size=(2, count, N))
    repeats = [
        Repeat(unit, str(unit * 40 // count), (), (occasion(unit),)) for unit in range(count)
    ]
    pairs, maps = Pairs.of_repeats(repeats, count), halves.mean(axis=0)
    return (
        fit(maps, own, 2).evidence
        for own in (Replicates(halved(count), halves, pairs), Replicates(pairs))
    )


def test_a_state_is_not_credited_with_the_retest_of_a_trait_behind_it():
    rng = np.random.default_rng(0)
    draws = np.linalg.qr(rng.normal(size=(40, 3)))[0] * np.sqrt(40)
    changing = (draws[:, :1] + draws[:, 1:2] * [1, -1]).ravel() / np.sqrt(2)
    # A person's mean has more of the trait, although each run has more of the state.
    scores = np.column_stack([1.25 * changing, draws[:, 2].repeat(2)])
    (state, trait), (unhalved, _) = two_modes(scores, lambda unit: unit % 2, rng)
    assert (state.nature, trait.nature) == ("state", "trait")
    assert state.reliability.low > 0.9
    assert state.retest.value < 0.15
    assert unhalved.reliability.value < 0.15


def test_a_score_that_changes_between_windows_is_a_state_although_its_mean_lasts():
    rng = np.random.default_rng(0)
    scores = 0.5 * rng.normal(size=40).repeat(20) + rng.normal(size=800)
    (found, _), _ = two_modes(np.column_stack([scores, 0 * scores]), lambda u: u // 10 % 2, rng)
    assert found.retest.value == pytest.approx(0.25 / (0.25 + 1 / 10), abs=0.15)
    assert found.nature == "state"


def test_a_scaled_mean_map_is_named_and_another_pattern_is_not():
    rng = np.random.default_rng(0)
    maps = rng.normal((1, 0), (0.5, 0.2), (40, 2)) @ MODES[:2] + 0.1 * rng.normal(size=(40, N))
    (caveat,) = find_caveats(MESH, maps, fit(maps, None, 2))
    assert caveat.sentence.startswith("Component 1 is mostly the mean map")


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["a model of noise", "pc2 after a real pc1, shared"])
def test_only_a_mode_that_both_cohorts_have_replicates(name):
    assert levels.rejections(levels.DESIGNS["replication"][name], False, 20) <= 0.15
    assert levels.rejections(levels.DESIGNS["replication"][name], True, 4) == 1


def test_scores_that_clearly_repeat_are_not_called_noise():
    """As on real children, where the first component's noise exceeds the second's signal."""
    limits = Repeatability(0.54, 0.40, 0.65), Repeatability(0.54, 0.1, 0.8)
    kinds = [_tested(2, Evidence(0.84, own), WORDING)[0] for own in limits]
    assert kinds == ["can't tell", "not distinguishable from noise"]
