import shutil

import nibabel as nib
import numpy as np
import pytest
from nilearn import signal
from nilearn.interfaces.fmriprep import load_confounds_strategy
from scipy.interpolate import CubicSpline

from fcpca import InputError
from fcpca.imaging import Nuisance, denoise, plan_denoising, seed_maps, select_nuisance
from fcpca.io import read_confounds

RNG = np.random.default_rng(0)
SERIES = 100 + RNG.normal(size=(120, 7)).cumsum(axis=0)
CONFOUNDS = RNG.normal(size=(120, 4)).cumsum(axis=0) * (1e-4, 1, 1e3, 1)

pytestmark = pytest.mark.filterwarnings("ignore")


def cleaned(series, confounds, keep, *settings):
    nuisance = Nuisance(confounds, keep, np.zeros(len(keep)))
    return denoise(series, plan_denoising(nuisance, *settings, 2.0))[0]


@pytest.mark.parametrize("detrend", [True, False])
@pytest.mark.parametrize("band", [(None, None), (0.008, None), (None, 0.1), (0.01, 0.08)])
def test_equal_to_nilearn(detrend, band):
    settings = {"detrend": detrend, "high_pass": band[0], "low_pass": band[1], "t_r": 2.0}
    expected = signal.clean(SERIES, confounds=CONFOUNDS, standardize=None, **settings)
    found = cleaned(SERIES, CONFOUNDS, np.ones(120, bool), detrend, *band)
    np.testing.assert_allclose(found, expected - expected.mean(axis=0), atol=1e-5)


def test_censoring_bridges_gaps_and_cuts_ends():
    keep = ~np.isin(np.arange(120), [0, 1, 30, 31, 32, 70, 119])
    frames, span = np.flatnonzero(keep), np.arange(2, 119)
    both = CubicSpline(frames, np.hstack([SERIES, CONFOUNDS])[keep])(span)
    filtered = signal.clean(both, standardize=None, high_pass=0.01, low_pass=0.1, t_r=2.0)[
        keep[span]
    ]
    design = np.column_stack([np.ones(len(frames)), filtered[:, 7:]])
    expected = filtered[:, :7] - design @ np.linalg.lstsq(design, filtered[:, :7])[0]
    spoiled = np.where(keep[:, None], SERIES, 1e6)
    np.testing.assert_allclose(
        cleaned(spoiled, CONFOUNDS, keep, True, 0.01, 0.1), expected, atol=1e-5
    )


def test_constant_repeated_and_linear_confounds_cost_no_freedom():
    padded = np.column_stack([CONFOUNDS, CONFOUNDS[:, 1], np.full(120, 0.1), np.arange(120)])
    plan = plan_denoising(
        Nuisance(padded, np.ones(120, bool), np.zeros(120)), True, None, None, None
    )
    assert plan.dof == 120 - 2 - 4


def test_a_series_that_denoising_empties_gives_nan_not_rounding_noise():
    series = np.column_stack([SERIES[:, :2], 1000 + np.arange(120) / 7, np.full(120, 3.3)]).astype(
        "f4"
    )
    plan = plan_denoising(
        Nuisance(CONFOUNDS, np.ones(120, bool), np.zeros(120)), True, 0.008, None, 2.0
    )
    maps, coverage, _ = seed_maps(*denoise(series, plan), [np.array([0, 2])])
    assert np.isfinite(maps[0]).tolist() == [True, True, False, False]
    assert coverage[0] == 0.5


@pytest.mark.parametrize("strategy", ["simple", "scrubbing", "compcor"])
@pytest.mark.parametrize(
    "name", ["test_desc-confounds_regressors", "test-v21_desc-confounds_timeseries"]
)
def test_strategies_choose_what_nilearn_does(data, tmp_path_factory, strategy, name):
    folder = tmp_path_factory.mktemp("func")
    for extension in ("json", "tsv"):
        table = folder / f"sub-1_task-a_{name.partition('_')[2]}.{extension}"
        shutil.copy(data / "confounds" / f"{name}.{extension}", table)
    n_frames = len(table.read_text().splitlines()) - 1
    image = folder / "sub-1_task-a_space-MNI_desc-preproc_bold.nii.gz"
    nib.Nifti1Image(np.zeros((1, 1, 1, n_frames), "f4"), np.eye(4)).to_filename(image)
    expected, kept = load_confounds_strategy(str(image), strategy, demean=False)

    nuisance = select_nuisance(read_confounds(table, n_frames), strategy, n_frames)
    np.testing.assert_array_equal(np.flatnonzero(nuisance.keep), kept)
    assert nuisance.regressors.shape == expected.shape
    np.testing.assert_allclose(
        np.sort(nuisance.regressors[kept]), np.sort(expected.to_numpy()[kept])
    )


def test_old_tables_get_their_derivatives(data):
    path = data / "confounds/sub-01_ses-002_task-rest_run-001_desc-confounds_timeseries.tsv"
    raw = np.genfromtxt(path, names=True, delimiter="\t")
    with pytest.warns(UserWarning, match="no csf column"):
        nuisance = select_nuisance(read_confounds(path, len(raw)), "simple", len(raw))
    assert nuisance.regressors.shape[1] == 24 + 7 + 1
    np.testing.assert_allclose(nuisance.regressors[1:, 3], np.diff(raw["X"]) ** 2)
    np.testing.assert_allclose(nuisance.displacement[1:], raw["FramewiseDisplacement"][1:])


def test_spm_and_fsl_motion_files_give_the_same_displacement(tmp_path):
    motion = np.zeros((3, 6))
    motion[1] = (0.1, 0.2, 0, 0.002, 0, 0)
    np.savetxt(tmp_path / "rp_a.txt", motion)
    np.savetxt(tmp_path / "a.par", np.roll(motion, 3, axis=1))
    for name in ("rp_a.txt", "a.par"):
        nuisance = select_nuisance(read_confounds(tmp_path / name, 3), "simple", 3)
        np.testing.assert_allclose(nuisance.displacement, [np.nan, 0.4, 0.4])


def test_a_gap_in_a_confound_is_refused(tmp_path):
    (tmp_path / "c.tsv").write_text("a\tb\nn/a\t1\n1\t2\n2\tn/a\n")
    with pytest.raises(InputError, match="'b' has no value in row 3"):
        select_nuisance(read_confounds(tmp_path / "c.tsv", 3), "simple", 3)
