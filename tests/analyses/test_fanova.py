"""`fcpca fanova`."""

import json

import meshio
import nibabel as nib
import numpy as np
import pandas
import pytest
import yaml
from nilearn.glm.first_level import make_first_level_design_matrix

from benchmarks.anova import STIMULI, haxby_at, haxby_design, haxby_slice, nilearn_effect
from fcpca.analyses.fanova.design import table_of
from fcpca.analyses.fanova.settings import FanovaSettings
from fcpca.io.layouts.bids import Run
from tests.release.studies import write_study
from tests.release.test_releases import assert_same_outputs
from tests.support.toy import FRAMES, MESH, SHAPE, VOXELS, fcpca, read_tsv, save

EVENTS = pandas.DataFrame(
    {"onset": [10, 35, 60, 90], "duration": 12, "trial_type": ["go left", "stop"] * 2}
)


def nilearns_design(offset=0.0):
    return make_first_level_design_matrix(2 * np.arange(FRAMES) + offset, EVENTS)


@pytest.fixture
def task(toy, no_figures):
    """The effect of "go left" is the x coordinate, and "stop" has none."""
    for seed, run in enumerate(toy.runs):
        noise = np.random.default_rng(seed).normal(size=(*SHAPE, FRAMES))
        save(
            run,
            100 * (seed + 5) + VOXELS[..., :1] * nilearns_design()["go left"].to_numpy() + noise,
        )
        EVENTS.to_csv(run.with_name("events.tsv"), sep="\t", index=False)
    toy.config["fanova"] = {
        "strategy": "none",
        "contrasts": {"a & b": "go left - stop", "null": "2 * stop"},
    }
    return toy


def effects(toy):
    return meshio.read(toy.out / "fanova/effects.vtu").point_data


def test_planted_effects_come_back_from_the_samples_of_the_main_job(task):
    task.run("sample")
    assert "0 of 5 runs to compute" in task.run("fanova")
    np.testing.assert_allclose(effects(task)["go left"], MESH.points[:, 0], atol=0.5)
    first, second = (float(row["p_value"]) for row in read_tsv(task.out / "fanova/tests.tsv"))
    assert first < 1e-10 < 0.01 < second
    volume = nib.load(task.out / "fanova/contrasts.nii.gz").get_fdata()[..., 0]
    assert np.nanmax(np.abs(volume - VOXELS[..., 0])) < 0.5
    assert json.loads((task.out / "fanova/contrasts.json").read_text())["Maps"] == ["a & b", "null"]
    assert "computing" not in task.run("fanova")


def test_the_design_is_nilearns_with_dropped_frames_and_a_slice_time(task):
    task.run("fanova", "--set", "fanova.drop_frames=3", "--set", "fanova.slice_time_ref=0.5")
    design = pandas.read_csv(task.out / "fanova/design.tsv", sep="\t")
    np.testing.assert_allclose(
        design["stop"], np.tile(nilearns_design(1.0)["stop"][3:], 5), atol=1e-8
    )


def test_a_ready_made_design_gives_what_its_events_do(task):
    task.run("fanova")
    expected = effects(task)["stop"]
    for run in task.runs:
        nilearns_design().to_csv(run.with_name("design.csv"), index=False)
    task.run("fanova", "--set", "fanova.design=design.csv")
    np.testing.assert_allclose(effects(task)["stop"], expected, atol=1e-6)


def test_fmripreps_runs_take_their_events_from_raw_bids_and_lose_censored_frames(task):
    func, name = task.folder / "prep/sub-01/func", "sub-01_task-go_run-1"
    values = nib.load(task.runs[0]).get_fdata()
    values[..., [0, 30]] = 1e6
    save(func / f"{name}_desc-preproc_bold.nii", values)
    motion = np.r_[np.zeros(30), 2, np.zeros(29)]
    table = pandas.DataFrame(
        {"framewise_displacement": motion, "non_steady_state_outlier00": np.eye(FRAMES)[0]}
    )
    table.to_csv(func / "motion.tsv", sep="\t", index=False)
    (task.folder / "raw").mkdir()
    EVENTS.to_csv(task.folder / "raw/task-go_events.tsv", sep="\t", index=False)
    task.data, task.config["data"] = task.folder / "prep", {}
    assert "fanova.bids" in task.refusal("fanova")
    task.config["fanova"] |= {"bids": "raw", "strategy": "scrubbing", "confounds": "motion.tsv"}
    task.run("fanova")
    np.testing.assert_allclose(effects(task)["go left"], MESH.points[:, 0], atol=1)


def test_a_focal_effect_gets_a_z_map_and_a_cluster(task):
    place, design = np.array([11.75, 9.4, 6.875]), nilearns_design()["stop"].to_numpy()
    for run in task.runs:
        blob = np.linalg.norm(VOXELS - place, axis=-1, keepdims=True) < 5
        save(run, nib.load(run).get_fdata() - 3 * blob * design)
    task.run("fanova", "--set", "fanova.alpha=0.001")
    (row,) = (r for r in read_tsv(task.out / "fanova/clusters.tsv") if r["contrast"] == "null")
    np.testing.assert_allclose([float(row[axis]) for axis in "xyz"], place, atol=0.01)
    z, p = (meshio.read(task.out / f"fanova/{s}.vtu").point_data["null"] for s in ("z", "p_fwe"))
    assert float(row["peak"]) == pytest.approx(z.min())
    assert int(row["nodes"]) == np.sum(p <= 0.001)
    assert nib.load(task.out / "fanova/z.nii.gz").shape == (*SHAPE, 2)


def test_several_subjects_are_a_sample_unless_they_are_to_be_pooled(task):
    assert "name no subject, so they are taken as one person's" in task.run("fanova")
    pooled, alone = read_tsv(task.out / "fanova/tests.tsv"), effects(task)["go left"]
    for n, run in enumerate(task.runs):
        save(task.data / f"sub-{n}_bold.nii", nib.load(run).get_fdata())
        EVENTS[: 1 if n == 4 else 4].to_csv(task.data / f"sub-{n}_events.tsv", index=False)
    task.config["data"]["bold"] = "sub-*_bold.nii"
    task.config["fanova"]["contrasts"]["go"] = "go left"
    assert "lack one of its conditions: 4" in task.run("fanova")
    assert [row["subjects"] for row in read_tsv(task.out / "fanova/tests.tsv")] == ["4", "4", "5"]
    report = (task.out / "fanova/report.html").read_text()
    assert "random effects" in report
    assert "t test across 4 subjects" in report

    EVENTS.to_csv(task.data / "sub-4_events.tsv", index=False)
    task.run("fanova", "--set", "fanova.subjects=fixed")
    assert read_tsv(task.out / "fanova/tests.tsv")[:2] == pooled
    np.testing.assert_array_equal(effects(task)["go left"], alone)
    assert "pooled as fixed effects" in (task.out / "fanova/report.html").read_text()


def test_subjects_as_fixed_effects_give_the_first_releases_estimates(
    tmp_path, no_figures, monkeypatch
):
    # The response there is not the HRF's, so the residuals are not AR(1) and the test has changed.
    monkeypatch.setattr("tests.release.test_releases.CORRECTED", ["*:p_value", "*:statistic"])
    write_study("fanova", tmp_path)
    pooled = "--set", "fanova.subjects=fixed"
    fcpca("fanova", "-c", tmp_path / "study.yaml", "-o", tmp_path / "out", "-j", 1, *pooled)
    assert_same_outputs("fanova", tmp_path / "out", releases=["v1"])


def test_a_null_map_and_a_contrast_for_each_direction(task):
    save(task.folder / "truth.nii", VOXELS[..., 0])
    task.config["fanova"] |= {
        "basis": "neumann",
        "truncation": 4,
        # The effect is the x coordinate, so it lies along the second eigenfunction.
        "by_direction": {"seen": ["stop", "go left"], "unseen": ["stop", "stop", "go left"]},
        "nulls": {"a & b": "truth.nii", "null": 3},
    }
    task.run("fanova")
    rows = read_tsv(task.out / "fanova/tests.tsv")
    assert [float(row["p_value"]) < 0.001 for row in rows] == [False, True, True, False]
    assert json.loads((task.out / "fanova/z.json").read_text())["Maps"] == ["a & b", "null"]
    save(task.folder / "truth.nii", -VOXELS[..., 0])
    task.run("fanova")
    assert float(read_tsv(task.out / "fanova/tests.tsv")[0]["p_value"]) < 1e-10


def test_events_after_a_scan_was_stopped_are_left_out_and_no_duration_is_an_impulse(task):
    def design_of(*more):
        rows = pandas.DataFrame(more, columns=EVENTS.columns)
        pandas.concat([EVENTS, rows]).to_csv(task.runs[0].with_name("events.tsv"), index=False)
        return task.run("fanova"), read_tsv(task.out / "fanova/design.tsv")

    _, expected = design_of((50, 0, "press"))
    log, found = design_of((50, "n/a", "press"), (130, 12, "stop"), (160, 12, "never"))
    assert found == expected
    assert "2 of the 7 events" in log


def test_of_the_events_tables_that_apply_the_lowest_counts(tmp_path):
    names = "task-go_run-1_events.tsv", "sub-01/func/sub-01_task-go_events.tsv"
    run = Run("a", "a", (tmp_path / "sub-01/func/sub-01_task-go_run-01_bold.nii",))
    run.files[0].parent.mkdir(parents=True)
    for name in names:
        (tmp_path / name).touch()
        for settings in (FanovaSettings(bids=tmp_path), FanovaSettings()):
            assert table_of(run, settings) == tmp_path / name


def test_zeroed_and_moving_frames_are_no_data_and_a_restless_run_is_left_out(task):
    for n, run in enumerate(task.runs):
        values, motion = nib.load(run).get_fdata(), np.full(FRAMES, 0.1 if n else 0.45)
        values[..., 20], values[..., 30], motion[30] = 0, 1e4, 1
        save(run, values)
        table = pandas.DataFrame(
            {"framewise_displacement": motion, "own": np.sin(np.arange(FRAMES))}
        )
        table.to_csv(run.with_name("confounds.tsv"), sep="\t", index=False)
    task.config["fanova"] |= {"confounds": "confounds.tsv", "columns": "own", "fd_threshold": 0.5}
    task.config["exclude"] = {"max_mean_fd": 0.3}
    assert "run1_bold is excluded" in task.run("fanova")
    (summary,) = read_tsv(task.out / "fanova/summary.tsv")
    assert (summary["runs"], summary["censored_frames"]) == ("4", "8")
    np.testing.assert_allclose(effects(task)["go left"], MESH.points[:, 0], atol=0.6)


def test_slips_in_names_and_cutoffs_are_pointed_out(task):
    EVENTS.replace("stop", "Stop").to_csv(task.runs[0].with_name("events.tsv"), index=False)
    assert "differ only in case" in task.run("fanova")
    assert "differ only in case" in task.run("check")
    assert "'stpo'" in task.refusal("check", "--set", "fanova.contrasts.null=stpo")
    assert "Lower denoise.low_pass" in task.refusal("check", "--set", "denoise.low_pass=0.5")


@pytest.mark.parametrize(
    ("change", "setting", "words"),
    [
        (lambda e: e, "contrasts.null=stpo", "unknown condition 'stpo'. Did you mean 'stop'"),
        (lambda e: e, "contrasts.null=stop * stop", "not a weighted sum"),
        (lambda e: e, "high_pass=128", "For a period of 128 s, give 0.00781"),
        (lambda e: e.assign(duration=12000), "hrf=spm", "durations in seconds"),
        (lambda e: e.assign(onset=2 * e.onset), "hrf=spm", "give the TR as data.tr"),
        (lambda e: e, "nulls.nul=1", "Did you mean 'null'"),
        (lambda e: e, "nulls.null=[1, 2]", "1 rows and 2 nulls"),
        (lambda e: e, "nulls.null=absent.nii", "absent.nii"),
        (lambda e: e, "by_direction.k=stop", "only with basis: dirichlet or neumann"),
        (lambda e: e, "drop_frames=58", "too few frames"),
        (lambda e: e.assign(onset=1000 * e.onset), "hrf=spm", "past the run's end at 120 s"),
        (
            lambda e: e.assign(onset=[10, 10, 60, 60]),
            "hrf=spm",
            "rank-deficient: its columns go left, stop",
        ),
    ],
)
def test_bad_input_is_named(task, change, setting, words):
    for run in task.runs:
        change(EVENTS).to_csv(run.with_name("events.tsv"), sep="\t", index=False)
    assert words in task.refusal("fanova", "--set", f"fanova.{setting}")


@pytest.mark.slow
def test_haxbys_faces_and_houses_differ_where_nilearn_finds_it(data):
    ours, p_fwe, theirs, _ = haxby_slice()
    assert np.corrcoef(ours, theirs)[0, 1] > 0.9
    assert p_fwe[np.abs(theirs).argmax()] < 1e-4


@pytest.mark.exhaustive
def test_haxby_agrees_with_nilearn(data, tmp_path, monkeypatch):
    monkeypatch.setattr("fcpca.analyses.fanova.page.MOST_MAPS", 1)
    haxby = data / "haxby"
    config = {
        "mesh": {"image": str(haxby / "brain.nii.gz"), "spacing": 12},
        "data": {"bold": "run*/bold_25mm.nii.gz"},
        "fanova": {"strategy": "none", "contrasts": {"all": " + ".join(STIMULI)}},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config))
    arguments = haxby, "-c", tmp_path / "study.yaml", "-o", tmp_path / "out", "-j", 1
    assert fcpca("check", *arguments).stdout.count("\tyes") == 12
    assert "could not" not in fcpca("fanova", *arguments).stderr
    assert float(read_tsv(tmp_path / "out/fanova/tests.tsv")[0]["p_value"]) < 1e-3

    result = meshio.read(tmp_path / "out/fanova/contrasts.vtu")
    inside = np.isfinite(result.point_data["all"])
    values, _, events = haxby_at(result.points[inside])
    design = haxby_design(events)
    expected = nilearn_effect(values, design, np.arange(design.shape[1]) < 8)
    assert np.corrcoef(expected, result.point_data["all"][inside])[0, 1] > 0.9


def test_clusters_are_named_by_the_reports_atlas(task):
    save(task.folder / "atlas.nii", 1 + (VOXELS[..., 0] > 0))
    task.run("fanova", "--set", "report.atlas=atlas.nii")
    rows = [r for r in read_tsv(task.out / "fanova/clusters.tsv") if r["contrast"] == "a & b"]
    assert {(float(row["peak"]) > 0, row["peak_region"]) for row in rows} == {
        (False, "region 1"),
        (True, "region 2"),
    }
    assert {"1", "2"} <= {row["cluster"] for row in read_tsv(task.out / "fanova/regions.tsv")}
