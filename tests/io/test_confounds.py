"""Confound tables, motion files and censor lists, as each tool and each user writes them."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nilearn.interfaces.fmriprep import load_confounds, load_confounds_strategy

from fcpca import InputError
from fcpca.denoising.nuisance import read_nuisance
from fcpca.denoising.settings import DenoiseSettings
from fcpca.errors import collecting_warnings
from fcpca.io import read_censor
from fcpca.io.layouts.bids import History, Run
from fcpca.io.motion import MOTION
from tests.support.derivatives import fmriprep_columns, head_motion, write_columns

PARAMETERS, FD = head_motion(0, 20)
DEGREES = np.hstack([PARAMETERS[:, :3], np.degrees(PARAMETERS[:, 3:])])
AFNI, TWELVE = DEGREES[:, [5, 3, 4, 2, 0, 1]], np.hstack([DEGREES, np.gradient(DEGREES, axis=0)])
FMRIPREP = "sub-1_desc-confounds_timeseries.tsv"


def nuisance(table, n_frames=20, stage="preprocessed", **settings):
    run = Run("run", "", (Path("bold.nii"),), confounds=table, history=History(stage=stage))
    return read_nuisance(run, DenoiseSettings(**{"strategy": "simple"} | settings), n_frames)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"strategy": "simple"}, {}),
        ({"strategy": "scrubbing"}, {}),
        ({"strategy": "compcor"}, {}),
        ({"strategy": "simple", "global_signal": True}, {"global_signal": "basic"}),
        (
            {"strategy": "scrubbing", "fd_threshold": 0.2, "dvars_threshold": 3},
            {"fd_threshold": 0.2, "std_dvars_threshold": 3},
        ),
        (
            {"strategy": "36p"},
            {
                "strategy": ("motion", "wm_csf", "global_signal"),
                "wm_csf": "full",
                "global_signal": "full",
            },
        ),
    ],
)
@pytest.mark.parametrize(
    "name", ["test_desc-confounds_regressors", "test-v21_desc-confounds_timeseries"]
)
def test_strategies_choose_what_nilearn_does(data, tmp_path_factory, ours, theirs, name):
    folder = tmp_path_factory.mktemp("func")
    for extension in ("json", "tsv"):
        table = folder / f"sub-1_task-a_{name.partition('_')[2]}.{extension}"
        shutil.copy(data / "confounds" / f"{name}.{extension}", table)
    n_frames = len(table.read_text().splitlines()) - 1
    image = folder / "sub-1_task-a_space-MNI_desc-preproc_bold.nii.gz"
    nib.Nifti1Image(np.zeros((1, 1, 1, n_frames), "f4"), np.eye(4)).to_filename(image)
    if "strategy" in theirs:
        expected, kept = load_confounds(str(image), demean=False, **theirs)
    else:
        expected, kept = load_confounds_strategy(
            str(image), ours["strategy"], demean=False, **theirs
        )

    with collecting_warnings() as messages:
        found = nuisance(table, n_frames, **ours)
    assert not messages
    np.testing.assert_array_equal(np.flatnonzero(found.keep), kept)
    assert set(found.names) == set(expected.columns)
    np.testing.assert_allclose(found.regressors[kept], expected[found.names].to_numpy()[kept])


def test_old_tables_get_their_derivatives(data):
    path = data / "confounds/sub-01_ses-002_task-rest_run-001_desc-confounds_timeseries.tsv"
    raw = np.genfromtxt(path, names=True, delimiter="\t")
    with collecting_warnings() as messages:
        found = nuisance(path, len(raw))
    assert ["no csf column" in message for message in messages] == [True]
    assert found.regressors.shape[1] == 24 + 7 + 1
    np.testing.assert_allclose(found.regressors[1:, 3], np.diff(raw["X"]) ** 2)
    np.testing.assert_allclose(found.displacement[1:], raw["FramewiseDisplacement"][1:])


@pytest.mark.parametrize(
    ("name", "header", "values"),
    [
        ("rp_a.txt", "", PARAMETERS),
        ("a.par", "", np.roll(PARAMETERS, 3, axis=1)),
        ("dfile.r01.1D", "", AFNI),
        ("rest_motion.1D", "", np.column_stack([np.arange(20), AFNI, np.ones((20, 2))])),
        ("any.txt", "roll pitch yaw dS dL dP", AFNI),
        ("Movement_Regressors.txt", "", TWELVE),
        ("Movement_Regressors_dt.txt", "", DEGREES),
        ("any.tsv", "X Y Z RotX RotY RotZ XDt YDt ZDt RotXDt RotYDt RotZDt", TWELVE),
        ("any.tsv", "X Y Z RotX RotY RotZ", PARAMETERS),
        (
            "any.tsv",
            "trans_x_mm trans_y_mm trans_z_mm rot_x_degrees rot_y_degrees rot_z_degrees",
            DEGREES,
        ),
    ],
)
def test_each_tools_motion_is_read_in_mm_and_radians(tmp_path, name, header, values):
    np.savetxt(tmp_path / name, values, header=header, comments="")
    found = nuisance(tmp_path / name, columns=list(MOTION))
    np.testing.assert_allclose(found.regressors, PARAMETERS)
    np.testing.assert_allclose(found.displacement, FD)


def test_degrees_under_fmripreps_names_are_doubted_or_stated(tmp_path):
    table = write_columns(tmp_path / "m.tsv", dict(zip(MOTION, DEGREES.T, strict=True)))
    with pytest.warns(UserWarning, match="look like degrees"):
        nuisance(table)
    (tmp_path / "m.json").write_text('{"rot_x": {"Units": "degrees"}}')
    np.testing.assert_allclose(nuisance(table).displacement, FD)


def test_a_users_own_columns_count_when_the_table_is_named_and_text_is_skipped(tmp_path):
    extra = {"Cardiac": np.arange(20) % 3, "stage": ["awake"] * 20}
    table = write_columns(tmp_path / FMRIPREP, fmriprep_columns(0, 20) | extra)
    with pytest.warns(UserWarning, match=r"not regressed out: cardiac\."):
        usual = nuisance(table).names
    assert nuisance(table, confounds=FMRIPREP).names == [*usual, "cardiac"]
    write_columns(table, {"rot_x": PARAMETERS[:, 3], "Cardiac": extra["Cardiac"]})
    assert nuisance(table, confounds=FMRIPREP).names == ["rot_x", "cardiac"]
    with pytest.raises(InputError, match=r"no column 'cardiak'. Did you mean 'cardiac'"):
        nuisance(table, columns="cardiak")


@pytest.mark.parametrize(
    ("name", "row", "settings"),
    [
        ("csf", 0, {}),
        ("rot_x_derivative1", 4, {}),
        ("framewise_displacement", 4, {"fd_threshold": 9}),
    ],
)
def test_a_blank_that_is_needed_is_refused(tmp_path, name, row, settings):
    columns = fmriprep_columns(0, 20)
    del columns["non_steady_state_outlier00"]
    columns[name][row] = np.nan
    with pytest.raises(InputError, match=f"'{name}' has no value in row {row + 1}"):
        nuisance(write_columns(tmp_path / FMRIPREP, columns), **settings)


def test_a_table_with_only_censoring_columns(tmp_path):
    found = nuisance(
        write_columns(tmp_path / "c.tsv", {"non_steady_state_outlier00": np.eye(20)[0]})
    )
    assert (found.regressors.shape, found.keep.sum()) == ((20, 0), 19)


def test_decimal_commas_beside_a_column_of_text(tmp_path):
    (tmp_path / "c.csv").write_text("a;b;note\n1,250;0,5;x\n2,500;0,25;y\n")
    assert nuisance(tmp_path / "c.csv", 2, columns="a").regressors.tolist() == [[1.25], [2.5]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("censor.1D", "1\n0\n0\n1\n1\n"),
        ("outcount_censor.1D", "1 0 0 1 1\n"),
        ("c.txt", "1\n0\n0\n1\n1\n"),
        ("outliers.1D", "0\n1\n1\n0\n0\n"),
        ("Spikes.1D", "0 1 1 0 0\n"),
        ("c.tsv", "invalid\n0\n1\n1\n0\n0\n"),
        ("c.tsv", "not_good\n0\n1\n1\n0\n0\n"),
        ("c.tsv", "uncensored\n1\n0\n0\n1\n1\n"),
        ("outliers.tsv", "valid\n1\n0\n0\n1\n1\n"),
        ("run_outliers.txt", "0\n1\n1\n0\n0\n"),
        ("sub-goodman_outliers.txt", "0\n1\n1\n0\n0\n"),
        ("sub-badger_censor.txt", "1\n0\n0\n1\n1\n"),
        ("c.csv", "keep\nTRUE\nFALSE\nFALSE\nTRUE\nTRUE\n"),
        ("c.tsv", "outlier\n0\n1\n1\n0\n0\n"),
        ("fsl.txt", "0 0\n1 0\n0 1\n0 0\n0 0\n"),
    ],
)
def test_censor_lists_of_either_sense(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with collecting_warnings() as doubts:
        assert read_censor(tmp_path / name).tolist() == [True, False, False, True, True]
    assert not doubts


@pytest.mark.parametrize("name", ["outlier_censor.1D", "scrub.1D", "good_or_bad.txt"])
@pytest.mark.parametrize(("text", "taken"), [("1 0 1 1", "keep a frame"), ("0 1 0 0", "leave a")])
def test_a_name_that_could_mean_both_keeps_most_of_the_run_and_says_so(tmp_path, name, text, taken):
    (tmp_path / name).write_text(text)
    with pytest.warns(UserWarning, match=taken):
        assert read_censor(tmp_path / name).tolist() == [True, False, True, True]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("c.txt", "1\n1\n0\n0\n0\n"),
        ("censor.1D", "0\n1\n0\n"),
        ("c.tsv", "keep\n0\n1\n0\n"),
        ("outliers.1D", "1\n0\n1\n"),
        ("fsl.txt", "1 0\n0 0\n0 1\n"),
    ],
)
def test_keeping_under_half_of_a_run_draws_a_warning_under_any_name(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    run = Run("run", "", (Path("bold.nii"),), censors=(path,))
    with pytest.warns(UserWarning, match="most of the run"):
        assert read_nuisance(run, None, len(read_censor(path))).keep.mean() < 0.5


def test_a_list_of_frame_numbers_is_refused(tmp_path):
    (tmp_path / "c.txt").write_text("1\n2\n")
    with pytest.raises(InputError, match="could count from 0 or from 1"):
        read_censor(tmp_path / "c.txt")


def test_dcans_tables_have_a_tab_for_each_space_of_padding(tmp_path):
    rows = ["X Y Z RotX RotY RotZ", *("".join(f"{v:13.8f}" for v in row) for row in DEGREES)]
    (tmp_path / "a_motion.tsv").write_text("\n".join(rows).replace(" ", "\t"))
    np.testing.assert_allclose(nuisance(tmp_path / "a_motion.tsv").displacement, FD, atol=1e-6)
