"""Each key of denoise, exclude and data gives what least squares does, and is reported."""

import nibabel as nib
import numpy as np
import pytest

from fcpca.analyses.pca.qcfc import motion_fit
from fcpca.io.motion import MOTION
from tests.support.derivatives import (
    IN_SEED,
    MNI,
    Derivatives,
    at_nodes,
    fmriprep_columns,
    residual_map,
    write_columns,
)
from tests.support.toy import AFFINE, MESH, VOXELS, bold, save

N = 90
COLUMNS, SERIES, FRAME = fmriprep_columns(1, N), at_nodes(bold(1, N)), np.arange(N)
ONLY_REGRESS = {"detrend": False, "high_pass": None}


def expanded(*names):
    return [n + s for n in names for s in ("", "_derivative1", "_power2", "_derivative1_power2")]


SIMPLE = [*expanded(*MOTION), "csf", "white_matter", "cosine00"]


@pytest.fixture
def study(tmp_path):
    study = Derivatives(tmp_path)
    study.add("sub-1_task-rest", 1, N)
    return study


def methods(study):
    """The report, of windows if there are too few runs to fit."""
    is_few = len(study.units()) < 4
    study.run(
        "report",
        *["--set", "data.window={length: 30}"] * is_few,
        "--set",
        "exclude.min_dof=0",
        "--set",
        "fpca.components=1",
    )
    return (study.out / "report.html").read_text()


@pytest.mark.parametrize(
    ("settings", "names", "keep", "label", "words"),
    [
        (
            {"global_signal": True},
            [*SIMPLE, "global_signal"],
            True,
            "simple + global signal",
            "; and the global signal.",
        ),
        (
            {"strategy": "36P"},
            expanded(*MOTION, "csf", "white_matter", "global_signal"),
            True,
            "36p",
            "(36 parameters)",
        ),
        (
            {"strategy": "aroma"},
            ["csf", "white_matter", "cosine00", "aroma_motion_03"],
            True,
            "aroma",
            "noise components",
        ),
        (
            {"columns": ["CSF", "trans_?", "motion_outlier*"]},
            ["csf", *MOTION[:3]],
            True,
            "columns",
            "the columns CSF, trans_?",
        ),
        (
            {"fd_threshold": 0.2},
            SIMPLE,
            COLUMNS["framewise_displacement"] <= 0.2,
            "simple",
            "displacement above 0.2 mm were",
        ),
        (
            {"strategy": "none", "dvars_threshold": 1.1},
            [],
            COLUMNS["std_dvars"] <= 1.1,
            "no confounds",
            "DVARS above 1.1 were",
        ),
        ({"censor": "censor*.1D"}, SIMPLE, FRAME % 9 > 0, "simple", "censor*.1D were left out"),
        ({"drop_frames": 7}, SIMPLE, FRAME >= 7, "simple", "The first 7 frames"),
    ],
)
@pytest.mark.slow
def test_each_choice_is_least_squares_on_the_kept_frames(
    study, no_figures, settings, names, keep, label, words
):
    np.savetxt(study.data / "sub-1/func/censor_1.1D", FRAME % 9 > 0, "%d")
    study.config["denoise"] = dict(ONLY_REGRESS)
    study.run("connect")  # whose cached maps must not be taken
    study.config["denoise"] |= settings
    keep = keep & (FRAME > 0)
    expected = residual_map(SERIES, [COLUMNS[name] for name in names], keep)
    np.testing.assert_allclose(study.maps()[0], expected, atol=1e-4)
    (unit,) = study.units()
    found = [
        int(unit[key]) for key in ("frames_used", "frames_censored", "seconds_used", "regressors")
    ]
    assert found == [keep.sum(), N - keep.sum(), 2 * keep.sum(), len(names)]
    assert unit["denoising"] == label
    assert words in methods(study)


def test_a_clean_study_draws_no_warning(study):
    study.add("sub-2_task-rest", 2, N)
    assert "warning" not in study.run("connect")


def test_without_a_table_the_global_signal_is_the_mean_of_the_nodes(toy):
    toy.config["denoise"] |= {"global_signal": True, **ONLY_REGRESS}
    series = at_nodes(bold(1))
    np.testing.assert_allclose(
        toy.maps()[0], residual_map(series, [series.mean(axis=1)]), atol=1e-4
    )


def test_a_changed_censor_file_changes_the_maps(study):
    study.config["denoise"] = {"censor": "*_spikes.tsv"}
    for count in (3, 8):
        write_columns(study.path("sub-1_task-rest", "spikes.tsv"), {"x": 1 * (count > FRAME)})
        study.run("connect")
        assert study.units()[0]["frames_censored"] == str(count)


def test_exclusion_by_motion_and_by_length(study):
    study.add("sub-2_task-rest", 2, 70)
    study.add("sub-3_task-rest", 3, N)
    moving = fmriprep_columns(3, N) | {"framewise_displacement": np.r_[np.nan, [0.4] * (N - 1)]}
    write_columns(study.path("sub-3_task-rest", "desc-confounds_timeseries.tsv"), moving)
    study.config["exclude"] = {"max_mean_fd": 0.3, "min_seconds": 140}
    assert len(study.maps()) == 1
    assert [unit["reason"] for unit in study.units()] == [
        "n/a",
        "too short: 138 s left, and exclude.min_seconds is 140",
        "too much motion: its mean FD is 0.4 mm, and exclude.max_mean_fd is 0.3",
    ]


def test_a_limit_on_motion_that_is_unknown_is_refused(toy):
    assert "motion of run1_bold is unknown" in toy.refusal(
        "connect", "--set", "exclude.max_mean_fd=1"
    )
    assert "needs a framewise_displacement" in toy.refusal(
        "connect", "--set", "denoise.fd_threshold=1"
    )


@pytest.mark.slow
def test_joined_runs_are_each_denoised_then_standardised_and_concatenated(tmp_path, no_figures):
    study, names = (
        Derivatives(tmp_path),
        [f"sub-{s}_ses-{v}_run-{r}" for s in "12" for v in "ab" for r in "12"],
    )
    for seed, name in enumerate(names):
        study.add(name, seed, 50 + 10 * seed)
    study.config |= {"data": {"join": "subject"}, "denoise": {"columns": "csf", **ONLY_REGRESS}}
    study.config["exclude"] = {"units": names[3], "min_seconds": 300}
    parts = []
    for seed in range(3):
        series, csf = (
            at_nodes(bold(seed, 50 + 10 * seed))[1:],
            fmriprep_columns(seed, 50 + 10 * seed)["csf"][1:],
        )
        series = np.column_stack([series[:, IN_SEED].mean(axis=1), series])
        series -= np.vander(csf, 2) @ np.polyfit(csf, series, 1)
        parts.append(series / series.std(axis=0))
    expected = np.arctanh(np.corrcoef(np.vstack(parts).T)[0, 1:])
    np.testing.assert_allclose(study.maps()[0], expected, atol=1e-4)
    rows = [(u["unit"], u["runs"], u["frames_used"], u["included"]) for u in study.units()]
    assert rows == [
        ("sub-1", "3", "177", "true"),
        (names[3], "1", "n/a", "false"),
        ("sub-2", "4", "416", "true"),
    ]
    (halves,) = (np.load(path) for path in study.out.glob("work/maps/*/halves.npy"))
    assert np.abs(halves.mean(axis=0) - study.maps()).mean() < 0.02
    assert not (study.out / "a/halves.npy").exists()

    before = study.entries("connect")
    study.config |= {"data": {"join": "session"}, "exclude": {"units": "sub-2_ses-b"}}
    assert len(study.maps()) == 3
    assert before.items() & study.entries("connect").items() == before.items()
    assert "runs gave one map" in methods(study)


def test_runs_of_nobody_cannot_be_joined(toy):
    assert "does not tell whose run it is" in toy.refusal("connect", "--set", "data.join=subject")


@pytest.mark.slow
def test_a_lesion_is_missing_data_in_that_person_alone(study, no_figures):
    study.add("sub-2_task-rest", 2, N)
    healthy, lesion = study.maps(), VOXELS[..., 0] > 4
    finer = AFFINE @ nib.affines.from_matvec(np.eye(3) / 2, [-0.25] * 3)
    path = study.data / f"sub-1/anat/sub-1_{MNI}_label-lesion_roi.nii.gz"
    save(path, np.kron(lesion, np.ones((2, 2, 2))), finer)
    study.config["data"] = {"lesion": "*_roi.nii.gz"}
    assert "warning" not in study.run("connect")
    maps = study.maps()
    assert np.isnan(maps[0]).tolist() == (MESH.points[:, 0] > 5).tolist()
    np.testing.assert_allclose(
        maps[0, MESH.points[:, 0] < 2], healthy[0, MESH.points[:, 0] < 2], atol=1e-6
    )
    np.testing.assert_array_equal(maps[1], healthy[1])
    assert [unit["lesion"] for unit in study.units()] == [path.name, "n/a"]

    save(
        study.path("sub-1_task-rest", f"{MNI}_desc-preproc_bold.nii"),
        bold(1, N) * np.where(lesion, -3, 1)[..., None],
    )
    np.testing.assert_array_equal(study.maps(), maps)
    assert "missing data (1 person)" in methods(study)
    save(path, np.zeros_like(lesion))
    assert "lesion is empty" in study.run("connect")


def test_each_run_takes_its_own_mask(toy):
    for run, edge in zip(toy.runs, (13, 99, 99, 99, 13), strict=True):
        save(run.with_name("brain_mask.nii"), VOXELS[..., 1] < edge)
    toy.config["data"]["mask"] = "*_mask.nii"
    assert np.isnan(toy.maps()).any(axis=1).tolist() == [True, False, False, False, True]
    toy.runs[2].with_name("brain_mask.nii").unlink()
    assert "matches no mask for" in toy.refusal("connect")


@pytest.mark.parametrize(("keep", "count"), [("auto", 5), ("false", 0), ("true", 5)])
def test_samples_are_kept_as_asked_and_change_nothing(toy, keep, count):
    maps = toy.maps("--set", f"cache.samples={keep}")
    assert len(toy.entries("sample")) == count
    toy.run("connect", out=toy.folder / "other")
    np.testing.assert_array_equal(maps, np.load(toy.folder / "other/a/maps.npy"))


def test_qcfc_is_each_nodes_correlation_with_motion():
    rng = np.random.default_rng(0)
    motion = rng.gamma(3, 0.05, 200)
    maps = rng.normal(size=(200, 4)) + np.outer(motion, [0, 10, -10, 0])
    maps[:50, 1], maps[3:, 3], motion[7] = np.nan, np.nan, np.nan
    fit = motion_fit(maps, motion, np.arange(200))
    for node in range(3):
        known = np.isfinite(maps[:, node] + motion)
        assert fit.correlations[node] == pytest.approx(
            np.corrcoef(maps[known, node], motion[known])[0, 1]
        )
    assert np.isnan(fit.correlations[3])
    assert fit.medians[0] > fit.medians[1].max()


def test_qcfc_shuffles_people_whole():
    """With ten like runs each, twelve people are still only twelve."""
    rng, people = np.random.default_rng(0), np.repeat(np.arange(12), 10)
    fit = motion_fit(rng.normal(size=(12, 500))[people], rng.random(12)[people], people)
    assert fit.shuffled.std() == pytest.approx(1 / np.sqrt(11), rel=0.05)
