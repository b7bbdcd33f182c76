"""Denoising and seed maps, against SciPy, nilearn and dense least squares."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nilearn import signal
from scipy.interpolate import CubicSpline
from scipy.signal import butter, lfilter, sosfiltfilt

from fcpca.denoising.censoring import blank_frames, bright_first_frames
from fcpca.denoising.linear_map import butterworth, plan_denoising
from fcpca.denoising.nuisance import Nuisance
from fcpca.imaging import joined_map, seed_maps
from fcpca.imaging.denoised import low_rank
from fcpca.study.config.data import Window

RNG = np.random.default_rng(0)
SERIES = 100 + RNG.normal(size=(120, 7)).cumsum(axis=0)
CONFOUNDS = RNG.normal(size=(120, 4)).cumsum(axis=0) * (1e-4, 1, 1e3, 1)
BANDS = [(None, None), (0.008, None), (None, 0.1), (0.01, 0.08)]

pytestmark = pytest.mark.filterwarnings("ignore")


def planned(confounds, detrend=True, band=(0.008, None), keep=None, tr=2.0):
    keep = np.ones(len(confounds), bool) if keep is None else keep
    return plan_denoising(Nuisance(confounds, keep, np.zeros(len(keep))), detrend, *band, tr)


def correlations(series, weights):
    return np.corrcoef(series[:, : len(weights)] @ weights, series.T)[0, 1:]


def single_seeds(count):
    return [(np.array([node]), np.ones(1)) for node in range(count)]


@pytest.mark.parametrize(
    ("band", "kind"), [((0.008, None), "high"), ((None, 0.1), "low"), ((0.001, 0.6), "band")]
)
def test_the_filter_is_scipys(band, kind):
    sections = butter(5, np.squeeze([*filter(None, band)]), kind, output="sos", fs=1 / 0.72)
    expected = sosfiltfilt(sections, SERIES, axis=0)
    np.testing.assert_allclose(butterworth(SERIES, *band, 0.72), expected, atol=1e-8)


@pytest.mark.parametrize("detrend", [True, False])
@pytest.mark.parametrize("band", BANDS)
def test_equal_to_nilearn(detrend, band):
    options = {"detrend": detrend, "high_pass": band[0], "low_pass": band[1], "t_r": 2.0}
    expected = signal.clean(SERIES, confounds=CONFOUNDS, standardize=None, **options)
    found = planned(CONFOUNDS, detrend, band).matrix @ SERIES
    np.testing.assert_allclose(found, expected - expected.mean(axis=0), atol=1e-5)


def test_censoring_bridges_gaps_and_cuts_ends():
    keep = ~np.isin(np.arange(120), [0, 1, 30, 31, 32, 70, 119])
    kept, span = np.flatnonzero(keep), np.arange(2, 119)
    both = CubicSpline(kept, np.hstack([SERIES, CONFOUNDS])[keep])(span)
    both = signal.clean(both, standardize=None, high_pass=0.01, low_pass=0.1, t_r=2.0)[keep[span]]
    design = np.column_stack([np.ones(len(kept)), both[:, 7:]])
    expected = both[:, :7] - design @ np.linalg.lstsq(design, both[:, :7])[0]
    plan = planned(CONFOUNDS, band=(0.01, 0.1), keep=keep)
    np.testing.assert_allclose(plan.matrix @ SERIES[keep], expected, atol=1e-5)


def test_constant_repeated_and_linear_confounds_cost_no_freedom():
    padded = np.column_stack([CONFOUNDS, CONFOUNDS[:, 1], np.full(120, 0.1), np.arange(120)])
    assert planned(padded, band=(None, None)).dof == 120 - 2 - 4


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    band=st.sampled_from(BANDS),
    length=st.sampled_from([150, 61, 20]),
    censored=st.sampled_from([0, 0.2]),
)
def test_maps_at_low_rank_equal_those_of_the_dense_matrix(seed, band, length, censored):
    rng = np.random.default_rng(seed)
    keep, weights = rng.random(150) >= censored, rng.normal(size=4)
    series = (1e4 + 30 * rng.normal(size=(150, 9)).cumsum(axis=0)).astype("f4")
    plan = planned(rng.normal(size=(150, 5)), band=band, keep=keep, tr=0.8)
    cleaned, spans = plan.matrix @ series[keep], Window(length=length, step=43).spans(150)
    series[~keep] = 1e9
    found = seed_maps(series, plan, [(np.arange(4), weights)], spans, n_nodes=8)
    for row, (start, stop) in enumerate(spans):
        own = cleaned[(start <= plan.frames) & (plan.frames < stop)]
        expected = correlations(own, weights)[:8]
        np.testing.assert_allclose(np.tanh(found.maps[0, row]), expected, atol=1e-4)


@pytest.mark.parametrize(("band", "most"), [((0.01, 0.08), 190), ((0.008, None), 70)])
def test_a_long_run_is_denoised_in_few_directions(band, most):
    plan = planned(RNG.normal(size=(600, 24)), band=band, tr=0.72)
    assert len(low_rank(plan, [0, 300, 600]).right) < most


@pytest.mark.parametrize("band", BANDS)
def test_a_series_that_denoising_empties_gives_nan_not_rounding_noise(band):
    emptied = [
        1000 + np.arange(120) / 7,
        np.full(120, 3.3),
        CONFOUNDS[:, 1] - CONFOUNDS[:, 1].mean(),
    ]
    series = np.column_stack([SERIES[:, :2], *emptied, np.full(120, np.nan)]).astype("f4")
    seeds = [(np.array([0, 2, 5]), np.array([1, -2, 1.0])), (np.array([3]), np.ones(1))]
    found = seed_maps(series, planned(CONFOUNDS, band=band), seeds, [(0, 120)])
    assert np.isfinite(found.maps[0, 0]).tolist() == [True, True, False, False, False, False]
    assert np.isnan(found.maps[1]).all()
    assert found.seed_coverage.tolist() == [[0.25], [0]]


def test_each_half_shows_its_own_frames():
    """Node 1 follows the seed in the first 100 kept frames, and opposes it in the other 100."""
    rng, keep = np.random.default_rng(1), np.arange(260) >= 60
    series = rng.normal(size=(260, 2))
    series[:, 1] = np.where(np.arange(260) < 160, 1, -1) * series[:, 0] + 0.5 * series[:, 1]
    plan = planned(rng.normal(size=(260, 3)), keep=keep)
    found = seed_maps(series, plan, single_seeds(1), [(0, 260), (160, 260), (0, 64)])
    z = np.arctanh(1 / np.sqrt(1.25))
    np.testing.assert_allclose(found.halves[0, :, :2, 1], [[z, -z], [-z, -z]], atol=0.35)
    assert np.isnan(found.halves[0, :, 2]).all()
    assert 80 < found.half_dof[0] < 97
    assert found.half_dof[2] == 0


@pytest.mark.parametrize(
    ("band", "censored", "is_earlier"),
    [((0.008, None), 0, False), ((0.01, 0.1), 0.1, False), ((0.01, 0.1), 0, True)],
)
def test_the_halves_of_pure_noise_do_not_agree(band, censored, is_earlier):
    """Plainly cut halves do, through the confounds that were fitted to both."""
    rng = np.random.default_rng(0)
    series = lfilter([1], [1, -0.6], rng.normal(size=(300, 1500)), axis=0)
    plan = planned(
        rng.normal(size=(300, 30)).cumsum(axis=0), True, band, rng.random(300) >= censored
    )
    cleaned = plan.matrix @ series[plan.frames]
    plain = [np.corrcoef(half.T)[:60, 60:].ravel() for half in np.array_split(cleaned, 2)]
    if is_earlier:
        series, plan = cleaned, planned(np.empty((300, 0)), False, (None, None))
    halves = seed_maps(series, plan, single_seeds(60), [(0, 300)]).halves[:, :, 0, 60:]
    assert np.corrcoef(plain)[0, 1] > 0.15
    assert abs(np.corrcoef(halves[:, 0].ravel(), halves[:, 1].ravel())[0, 1]) < 0.02


def test_joining_equals_concatenating_standardised_runs():
    runs = [scale * RNG.normal(size=(n, 5)) + 7 for n, scale in ((40, 1), (90, 1000))]
    maps = np.arctanh([np.corrcoef(run.T)[0, 1:] for run in runs])
    joined = np.vstack([(run - run.mean(axis=0)) / run.std(axis=0) for run in runs])
    expected = np.arctanh(np.corrcoef(joined.T)[0, 1:])
    maps[0, 2:], maps[1, 3], expected[2:] = np.nan, np.nan, (maps[1, 2], np.nan)
    np.testing.assert_allclose(joined_map(maps, np.array([40, 90])), expected)


def test_frames_that_were_zeroed_or_spike_regressed_are_found():
    series, keep = 500 + RNG.normal(size=(60, 30)), np.ones(60, bool)
    assert not blank_frames(series, keep).any()
    series[5:45] = 0
    series[50] = np.delete(series, [*range(5, 45), 50], axis=0).mean(axis=0)
    assert np.flatnonzero(blank_frames(series, keep)).tolist() == [*range(5, 45), 50]


def test_bright_first_frames_are_counted_but_a_drift_is_not():
    series = 500 + RNG.normal(size=(60, 30)) - np.arange(60)[:, None]
    assert bright_first_frames(series) == 0
    series[:2] *= 1.5
    assert bright_first_frames(series) == 2
