"""Another tool's runs are not denoised again, and the frames that it invented are no data."""

import nibabel as nib
import numpy as np
import pytest
from nilearn.signal import clean
from scipy.io import savemat

from fcpca.io.motion import MOTION
from tests.support.derivatives import (
    MNI,
    Derivatives,
    at_nodes,
    fmriprep_columns,
    head_motion,
    residual_map,
    write_columns,
    write_json,
)
from tests.support.toy import FRAMES, bold, fcpca, save

RUN, VALUES = "sub-1_task-rest", bold(1)
KEEP = ~np.isin(np.arange(FRAMES), [0, 3, 4, 40, 59])
PARAMETERS, FD = head_motion(1)
DEGREES = np.hstack([PARAMETERS[:, :3], np.degrees(PARAMETERS[:, 3:])])


def xcpd(study, desc="denoised", values=VALUES):
    save(study.path(RUN, f"{MNI}_desc-{desc}_bold.nii"), values)
    write_columns(study.path(RUN, "outliers.tsv"), {"framewise_displacement": 1 * ~KEEP})
    write_columns(study.path(RUN, "motion.tsv"), dict(zip(MOTION, PARAMETERS.T, strict=True)))


def afni(study):
    save(study.data / "s1.results/errts.s1.tproject.nii", VALUES * KEEP)
    np.savetxt(study.data / "s1.results/dfile_rall.1D", DEGREES[:, [5, 3, 4, 2, 0, 1]])
    study.config["data"] = {"bold": "*/errts.*"}


def afni_interpolated(study):
    afni(study)
    save(study.data / "s1.results/errts.s1.tproject.nii", VALUES)
    np.savetxt(study.data / "s1.results/motion_s1_censor.1D", np.arange(FRAMES) != 3, "%d")
    np.savetxt(study.data / "s1.results/censor_s1_combined_2.1D", KEEP, "%d")


def cpac(study):
    save(study.path(RUN, f"{MNI}_reg-36P_desc-preproc_bold.nii"), VALUES * KEEP)
    np.savetxt(study.path(RUN, "desc-movementParameters_motion.1D"), DEGREES[:, [5, 3, 4, 2, 0, 1]])


def halfpipe(study):
    """Spike regressors leave their frames at the mean, and the table beside the run is scaled."""
    untouched, study.data = study.data / "fmriprep", study.data / "halfpipe"
    flat = np.where(KEEP, VALUES, VALUES[..., KEEP].mean(axis=3, keepdims=True))
    save(study.path(RUN, "setting-a_bold.nii"), flat)
    write_columns(
        study.path(RUN, "setting-a_desc-confounds_regressors.tsv"),
        {"framewise_displacement": 9 * FD},
    )
    write_columns(
        untouched / f"sub-1/func/{RUN}_desc-confounds_timeseries.tsv", fmriprep_columns(1)
    )


def dcan(study):
    save(study.path(RUN, "bold_desc-filtered_timeseries.nii"), VALUES)
    masks = np.array([{"frame_removal": ~KEEP * (n == 30) * 1.0} for n in range(51)], dtype=object)
    savemat(study.path(RUN, "desc-filtered_motion_mask.mat"), {"motion_data": masks})
    names = ["X", "Y", "Z", "RotX", "RotY", "RotZ"]
    write_columns(study.path(RUN, "run-1_motion.tsv"), dict(zip(names, DEGREES.T, strict=True)))
    study.config["data"] = {"bold": "*/func/*timeseries.nii"}


TOOLS = {
    "XCP-D": xcpd,
    "XCP-D's first": lambda study: xcpd(study, "residual"),
    "XCP-D, cut": lambda study: xcpd(study, values=VALUES[..., KEEP]),
    "AFNI": afni,
    "AFNI, interpolated": afni_interpolated,
    "C-PAC": cpac,
    "HALFpipe": halfpipe,
    "DCAN": dcan,
}


@pytest.mark.parametrize("tool", TOOLS)
def test_only_the_measured_frames_count_and_nothing_more_is_done(tmp_path, tool):
    TOOLS[tool](study := Derivatives(tmp_path))
    assert f"denoised already by {tool[:4]}" in study.run("connect")
    np.testing.assert_allclose(
        study.maps()[0], residual_map(at_nodes(VALUES), keep=KEEP), atol=1e-5
    )
    (unit,) = study.units()
    assert (int(unit["frames_used"]), float(unit["dof"])) == (55, 54)
    assert float(unit["mean_fd"]) == pytest.approx(np.nanmean(FD))


@pytest.mark.parametrize("values", [VALUES, VALUES[..., KEEP]])
def test_a_denoised_run_can_be_censored_further_without_being_filtered(tmp_path, values):
    xcpd(study := Derivatives(tmp_path), values=values)
    study.config["denoise"] = {"fd_threshold": 0.2}
    assert "warning" not in study.run("connect")
    expected = residual_map(at_nodes(VALUES), keep=KEEP & ~(FD > 0.2))
    np.testing.assert_allclose(study.maps()[0], expected, atol=1e-5)
    assert "denoised again" in study.run("connect", "--set", "denoise.low_pass=0.1")


@pytest.mark.parametrize("written", [{}, {"high_pass": 0.008}, {"detrend": True}])
def test_a_filter_on_denoised_runs_brings_no_default_with_it(tmp_path, written):
    study = Derivatives(tmp_path)
    save(study.path(RUN, f"{MNI}_desc-denoised_bold.nii"), VALUES)
    study.config["denoise"] = {"low_pass": 0.1} | written
    steps = {"detrend": False, "low_pass": 0.1} | written
    expected = residual_map(clean(at_nodes(VALUES), t_r=2, standardize=None, **steps))
    np.testing.assert_allclose(study.maps()[0], expected, atol=1e-3)
    again = tmp_path / "again"
    fcpca("connect", study.data, "-c", study.out / "config.yaml", "-o", again)
    np.testing.assert_allclose(np.load(again / "a/maps.npy")[0], expected, atol=1e-3)


def test_what_cannot_be_told_is_said(tmp_path):
    study = Derivatives(tmp_path)
    save(study.path(RUN, f"{MNI}_desc-preproc_bold.nii"), VALUES)
    write_json(study.data / "dataset_description.json", {"GeneratedBy": [{"Name": "C-PAC"}]})
    assert "It is taken as denoised" in study.run("connect")
    write_json(study.path(RUN, f"{MNI}_desc-preproc_bold.json"), {"CpacProvenance": ["bold:scale"]})
    assert "denoised" not in study.run("connect")


def test_denoised_and_other_runs_do_not_mix(tmp_path):
    xcpd(study := Derivatives(tmp_path))
    study.add("sub-2_task-rest", 2)
    study.config["data"] = {"bold": "*/func/*_bold.nii"}
    assert "Some runs are denoised already (sub-1_task-rest)" in study.refusal("connect")


def test_aromas_runs_get_nilearns_strategy_and_no_motion_regressors(tmp_path):
    study, columns = Derivatives(tmp_path), fmriprep_columns(1)
    save(study.path(RUN, f"{MNI}_desc-preproc_bold.nii"), bold(2))
    study.add(RUN, 1, desc="smoothAROMAnonaggr", space="space-MNI152NLin6Asym")
    regressors = [columns[name] for name in ("csf", "white_matter", "cosine00")]
    expected = residual_map(at_nodes(VALUES), regressors, slice(1, None))
    study.config["denoise"] = {"detrend": False, "high_pass": None}
    for choice in ("data.desc=smoothAROMAnonaggr", "denoise.strategy=aroma"):
        np.testing.assert_allclose(study.maps("--set", choice)[0], expected, atol=1e-4)
    study.config["data"]["desc"] = "smoothAROMAnonaggr"
    assert "can put it back" in study.run("connect", "--set", "denoise.strategy=simple")


def test_dummy_frames_that_were_cut_or_left_unflagged(tmp_path):
    study = Derivatives(tmp_path)
    path = study.add(RUN, 1)
    expected = study.maps()
    save(path, VALUES[..., 1:])
    assert "seem cut from the image already" in study.run("connect")
    np.testing.assert_allclose(study.maps(), expected, atol=1e-5)
    save(path, VALUES * np.r_[1.5, 1.3, [1] * (FRAMES - 2)])
    assert "denoise.drop_frames" in study.run("connect")
    assert "drop_frames" not in study.run("connect", "--set", "denoise.drop_frames=2")


def test_a_cifti_run_is_streamed_to_the_same_maps_and_not_cached(tmp_path, monkeypatch):
    monkeypatch.setattr("fcpca.study.runs.LARGE_RUN", 0)
    study, rng = Derivatives(tmp_path), np.random.default_rng(0)
    axis = nib.cifti2.BrainModelAxis.from_mask(np.ones((9, 9, 9)), "thalamus_left", np.eye(4))
    series = (100 + rng.normal(size=(40, 729)) + rng.normal(size=(40, 1))).astype("f4")
    series[:, 5], series[3, 6] = 0, np.nan
    for name, values, rows in (
        ("bold.dtseries.nii", series, nib.cifti2.SeriesAxis(0, 2, 40)),
        ("roi.dscalar.nii", np.eye(729, dtype="f4")[[7]], nib.cifti2.ScalarAxis(["lesion"])),
    ):
        study.path(RUN, name).parent.mkdir(parents=True, exist_ok=True)
        nib.Cifti2Image(values, (rows, axis)).to_filename(study.path(RUN, name))
    study.config |= {"mesh": {"template": "grayordinates"}, "data": {"lesion": "*_roi.*"}}
    study.config |= {"seeds": {"a": {"structure": "thalamus"}}, "denoise": "none"}
    (found,), rest = study.maps(), np.delete(series, [5, 6, 7], axis=1).astype(float)
    expected = np.arctanh(np.corrcoef(rest.mean(axis=1), rest.T)[0, 1:])
    np.testing.assert_allclose(np.sort(found)[:-3], np.sort(expected), atol=1e-5)
    assert np.isnan(found).sum() == 3
    assert not study.entries("sample")
    assert "0 of 1 runs to compute" in study.run("connect")
