"""Whose space, which files, which rows and which frames: each is right, or else it is said."""

import shlex
import unicodedata

import nibabel as nib
import numpy as np
import pytest
import yaml

from fcpca import InputError, io
from fcpca.io.layouts.spaces import Space, check_space
from fcpca.tools.init.alternatives import alternatives
from tests.support.derivatives import (
    MNI,
    at_nodes,
    fmriprep_columns,
    residual_map,
    tree,
    write_columns,
    write_json,
)
from tests.support.toy import AFFINE, FRAMES, SHAPE, bold, fcpca, read_tsv, save

WHITE = "sub-01/ses-1/anat/sub-01_ses-1_hemi-L_white.surf.gii"
UNFETCHED = ".git/annex/objects/Aa/Bb/MD5E-s72--0123"


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("sub-01/ses-1/func/sub-01_ses-1_space-T1w_bold.nii", None),
        ("sub-01/ses-3/func/sub-01_ses-3_space-T1w_bold.nii", None),  # it has no anatomy of its own
        ("sub-01/ses-2/func/sub-01_ses-2_space-T1w_bold.nii", "another session"),
        ("sub-02/ses-1/func/sub-02_ses-1_space-T1w_bold.nii", "another person"),
        ("sub-02/ses-1/func/sub-02_ses-1_hemi-L_space-fsnative_bold.func.gii", "another person"),
        ("sub-02/anat/sub-02_desc-aseg_dseg.nii", "another person"),
        ("freesurfer/sub-02/label/lh.aparc.annot", "another person"),
        ("100408/T1w/Results/rfMRI_REST1_LR/rfMRI_REST1_LR.nii", "another person"),
        ("sub-02/func/sub-02_task-rest_desc-preproc_bold.nii", "boldref space of sub-02"),
    ],
)
def test_an_own_space_has_an_owner(tmp_path, name, verdict):
    tree(tmp_path, [WHITE, "sub-01/ses-2/anat/sub-01_ses-2_desc-preproc_T1w.nii.gz"])
    arguments = Space.of(tmp_path / name), not name.endswith(".nii"), Space.of(tmp_path / WHITE)
    if verdict:
        with pytest.raises(InputError, match=verdict):
            check_space(*arguments)
    else:
        assert check_space(*arguments) is None


@pytest.fixture
def study(toy):
    for n, run in enumerate(toy.runs):
        run.unlink()
        save(toy.data / f"sub-{n}/func/sub-{n}_task-rest_{MNI}_desc-preproc_bold.nii", bold(n))
    toy.config |= {"data": {}, "denoise": "none"}
    return toy


def func(study, ending, n=0):
    return study.data / f"sub-{n}/func/sub-{n}_task-rest_{ending}"


@pytest.mark.parametrize("key", ["seed", "lesion", "atlas"])
def test_every_image_is_held_against_the_space(study, key):
    (study.folder / "box.mesh").rename(study.folder / f"{MNI}_box.mesh")
    study.config["mesh"]["file"] = f"{MNI}_box.mesh"
    values = np.zeros(SHAPE)
    values[2:4, 2:4, 2:4] = 1
    path = str(save(study.data / "sub-0/anat/sub-0_roi.nii", values))
    study.config |= {
        "seed": {"seeds": {"a": {"mask": path}}},
        "lesion": {"data": {"lesion": "*_roi.nii"}},
        "atlas": {"report": {"atlas": path}},
    }[key]
    assert "is in T1w space" in study.run("connect")


def test_a_scan_counts_once_however_it_was_reconstructed_or_processed(study):
    for rec in ("plain", "nordic"):
        save(func(study, f"rec-{rec}_run-2_{MNI}_desc-preproc_bold.nii"), bold(7))
    assert "Choose one with data.rec" in study.refusal("connect")
    assert len(study.maps("--set", "data.rec=nordic")) == 1
    save(study.data / f"xcp_d/sub-1/func/sub-1_task-rest_{MNI}_desc-denoised_bold.nii", bold(1))
    assert "versions of one scan" in study.refusal("connect", "--set", "data.bold='**/sub-1_*'")
    for prefix in ("w", "sw"):
        save(study.data / f"spm/{prefix}rsub-1_bold.nii", bold(1))
    assert "versions of one scan" in study.refusal("connect", "--set", "data.bold=spm/*")


def test_a_copy_under_another_name_is_pointed_out(study):
    assert "copies" not in study.run("connect")
    save(func(study, f"run-2_{MNI}_desc-preproc_bold.nii"), bold(3))
    assert "sub-0_task-rest_run-2 = sub-3_task-rest" in study.run("connect")


def test_runs_with_like_headers_are_no_copies(toy):
    for n in range(3):
        nib.Nifti1Pair(bold(n).astype(np.float32), AFFINE).to_filename(toy.data / f"r{n}.img")
    toy.config |= {"data": {"bold": "*.hdr"}, "denoise": "none"}
    assert "exact copies" not in toy.run("connect")


def test_a_sessions_dangling_link_is_not_an_absent_session(study):
    (study.data / "sub-0/ses-2").symlink_to("../../unmounted/ses-2")
    assert "Mend the link" in study.refusal("connect")


def test_a_garbled_first_frame_of_a_censor_file_is_not_dropped_in_silence(study):
    func(study, "tmask.txt").write_text("O\n" + "1\n" * FRAMES)
    study.config |= {"data": {"subject": 0}, "denoise": {"censor": "*tmask.txt"}}
    assert "'O', which is taken for a header" in study.run("connect")


def test_an_aborted_run_does_not_spoil_its_joined_map(study):
    study.config |= {"denoise": {"high_pass": None}, "data": {"join": "subject", "subject": 0}}
    write_columns(func(study, "desc-confounds_timeseries.tsv"), fmriprep_columns(0))
    alone = study.maps()
    save(func(study, f"run-2_{MNI}_desc-preproc_bold.nii"), bold(9, 30))
    write_columns(func(study, "run-2_desc-confounds_timeseries.tsv"), fmriprep_columns(1, 30))
    np.testing.assert_array_equal(study.maps(), alone)
    assert "too few degrees of freedom" in study.units()[1]["reason"]


def test_tables_and_censor_files_follow_frames_that_were_cut(study):
    columns = fmriprep_columns(0, FRAMES + 3)
    columns = {name: own for name, own in columns.items() if not name.startswith("non_steady")}
    columns |= {f"non_steady_state_outlier0{n}": np.eye(FRAMES + 3)[n] for n in range(3)}
    write_columns(func(study, "desc-confounds_timeseries.tsv"), columns)
    own, keep = np.cos(np.arange(FRAMES + 3) ** 2), np.arange(FRAMES + 3) % 7 != 5
    write_columns(func(study, "own.tsv"), {"breath": own})
    write_columns(func(study, "tmask.tsv"), {"keep": 1 * keep})
    study.config["data"] = {"subject": 0}
    study.config["denoise"] = {
        "confounds": "*own.tsv",
        "censor": "*tmask.tsv",
        "detrend": False,
        "high_pass": None,
    }
    expected = residual_map(at_nodes(bold(0)), [own[3:]], keep[3:])
    np.testing.assert_allclose(study.maps()[0], expected, atol=1e-4)


@pytest.mark.parametrize(("onsets", "shift"), [("acquisition", 8), ("image", 0)])
def test_events_follow_frames_that_were_cut(study, onsets, shift, no_figures):
    for n, later in enumerate((0, shift)):
        events = {"onset": np.array([10, 50, 80]) + later, "duration": [9] * 3}
        write_columns(func(study, "events.tsv", n), events)
    write_json(func(study, f"{MNI}_desc-preproc_bold.json", 1), {"DummyScans": 4})
    study.config |= {"data": {"subject": [0, 1]}, "fanova": {"onsets": onsets, "subjects": "fixed"}}
    study.run("fanova")
    design = np.array([float(row["event"]) for row in read_tsv(study.out / "fanova/design.tsv")])
    np.testing.assert_allclose(*np.split(design, 2), atol=0.02)


def test_signal_columns_stay_in_the_data(study):
    noise, signal = np.random.default_rng(0).normal(size=(2, FRAMES))
    write_columns(func(study, "ica.tsv"), {"ica_1": noise + signal, "signal__ica_2": signal})
    study.config["data"] = {"subject": 0}
    study.config["denoise"] = {"confounds": "*ica.tsv", "detrend": False, "high_pass": None}
    beyond = noise - np.polyval(np.polyfit(signal, noise, 1), signal)
    np.testing.assert_allclose(
        study.maps()[0], residual_map(at_nodes(bold(0)), [beyond]), atol=1e-4
    )


@pytest.mark.parametrize("tag", ["", "_hash-e083b4a2"])
def test_xcpds_outliers_with_further_columns(tmp_path, tag):
    moved, between = np.arange(9) == 2, np.arange(9) == 3
    columns = {"framewise_displacement": moved, "exact_5": ~moved, "denoising": moved | between}
    path = write_columns(
        tmp_path / "outliers.tsv", {k + tag: 1 * own for k, own in columns.items()}
    )
    np.testing.assert_array_equal(io.read_censor(path), ~(moved | between))


@pytest.mark.parametrize(
    ("ending", "sidecar", "denoising"),
    [
        ("desc-preproc", {"CpacProvenance": ["bold:nuisance_regression"]}, "C-PAC"),
        ("desc-nonaggrDenoised", {}, "ICA-AROMA"),
        ("", {}, "no confounds"),
    ],
)
def test_tools_are_known_by_their_own_names(toy, ending, sidecar, denoising):
    stem = "_".join(filter(None, ["sub-1/func/sub-1_task-rest_space-MNI", ending, "bold"]))
    save(toy.data / f"{stem}.nii", bold(0))
    write_json(toy.data / f"{stem}.json", sidecar)
    toy.config |= {"data": {}, "denoise": "none"}
    toy.run("connect")
    assert toy.units()[0]["denoising"] == denoising


@pytest.mark.parametrize(
    "name",
    ["dataset_description.json", "sub-0/func/sub-0_task-rest_desc-confounds_timeseries.json"],
)
def test_a_link_without_content_is_a_file_to_fetch(study, name):
    write_columns(func(study, "desc-confounds_timeseries.tsv"), fmriprep_columns(0))
    (study.data / name).symlink_to(UNFETCHED)
    assert "datalad get" in study.refusal("connect")


@pytest.mark.parametrize("data", [{}, {"bold": "*/func/*.nii"}])
def test_a_persons_folder_without_content_is_not_an_absent_person(study, data):
    study.config["data"] = data
    (study.data / "sub-8").mkdir()
    assert "folders are empty, so they are left out: sub-8" in study.run("check")
    (study.data / "sub-9").symlink_to("../unmounted/sub-9")
    assert "Mend the link" in study.refusal("connect")


def test_check_and_the_report_say_what_was_understood(study, no_figures):
    save(func(study, "space-T1w_desc-preproc_bold.nii"), bold(0))
    write_columns(func(study, "desc-confounds_timeseries.tsv"), fmriprep_columns(0))
    table = write_columns(
        study.folder / "t.tsv", {"participant_id": range(5), "age": [3, 1, 4, 5, 9]}
    )
    study.config["compare"] = {"table": str(table), "traits": "age", "splits": 0}
    said = study.run("check")
    study.run("compare")
    for text in (said, (study.out / "compare/report.html").read_text()):
        for fact in (
            "5 people, 5 runs",
            "fMRIPrep",
            "1 file of another space",
            "by participant_id",
        ):
            assert fact in text


IDS, SCORES = [f"A{n:02}" for n in range(12)], np.arange(12.0) % 5


def r2_by(folder, columns, code=0, **settings):
    write_columns(folder / "a/scores.tsv", {"unit": [f"sub-{n}" for n in IDS], "pc1": SCORES})
    write_columns(folder / "t.tsv", columns)
    asked = {"scores": "a/scores.tsv", "table": "t.tsv", "groups": "g", "permutations": 99}
    (folder / "c.yaml").write_text(yaml.safe_dump({"compare": asked | settings}))
    said = fcpca("compare", "-c", folder / "c.yaml", "-o", folder / "out", code=code).stderr
    return said if code else (float(read_tsv(folder / "out/compare/components.tsv")[0]["r2"]), said)


GROUPS = np.where(SCORES > 1, "témoin", "ill")
R2 = pytest.approx(np.corrcoef(SCORES, SCORES > 1)[0, 1] ** 2)


@pytest.mark.usefixtures("no_figures")
class TestRows:
    def test_bids_ids_win_and_rivals_of_one_rank_must_agree(self, tmp_path):
        others = {"subject_id": IDS[::-1], "id": IDS[::-1], "g": GROUPS}
        r2, said = r2_by(tmp_path, {"participant_id": IDS} | others)
        assert r2 == R2 and "subject_id differs from participant_id" in said
        assert "disagree" in r2_by(tmp_path, {"subject": IDS} | others, code=2)
        assert r2_by(tmp_path, {"subject": IDS} | others, id="subject")[0] == R2

    def test_punctuation_and_accents_do_not_count(self, tmp_path):
        groups = [unicodedata.normalize("NFD" if n % 2 else "NFC", g) for n, g in enumerate(GROUPS)]
        ids = [f"A_{name[1]}-{name[2]}" for name in IDS]
        assert r2_by(tmp_path, {"participant_id": ids, "g": groups})[0] == R2

    def test_an_excluded_unit_keeps_its_row_in_the_order(self, tmp_path):
        write_columns(tmp_path / "units.tsv", {"unit": ["gone", *(f"sub-{n}" for n in IDS)]})
        assert r2_by(tmp_path, {"g": ["ill", *GROUPS]}, by_row_order=True)[0] == R2

    def test_relatives_are_not_taken_as_unrelated_in_silence(self, tmp_path):
        table = {"participant_id": IDS, "g": GROUPS, "Family_ID": np.arange(12) // 2}
        assert "compare.blocks: Family_ID" in r2_by(tmp_path, table)[1]
        assert "as unrelated" not in r2_by(tmp_path, table, blocks="Family_ID")[1]
        assert "as unrelated" not in r2_by(tmp_path, table | {"Family_ID": [*range(10), "", ""]})[1]

    def test_a_hospitals_unit_is_no_id(self, tmp_path):
        assert r2_by(tmp_path, {"participant_id": IDS, "unit": ["ward"] * 12, "g": GROUPS})[0] == R2

    def test_ids_that_belie_the_order_are_pointed_out(self, tmp_path):
        for ids, is_said in ((IDS, False), (IDS[::-1], True)):
            said = r2_by(tmp_path, {"participant_id": ids, "g": GROUPS}, by_row_order=True)[1]
            assert ("in another order" in said) == is_said

    def test_an_unfetched_sidecar_is_asked_for(self, tmp_path):
        (tmp_path / "t.json").symlink_to(UNFETCHED)
        assert "datalad get" in r2_by(tmp_path, {"participant_id": IDS, "g": GROUPS}, code=2)


def people(*names):
    return [name.replace("#", n) for name in names for n in "123"]


BIDS = f"sub-#/func/sub-#_task-{{}}_{MNI}_desc-{{}}_bold.nii".format


@pytest.mark.parametrize(
    ("names", "frames", "count"),
    [
        (people("sub-#/beta_0001.nii", "sub-#/beta_0002.nii", "sub-#/con_0001.nii"), 1, 3),
        (people("s#_seed-a.nii", "s#_seed-b.nii"), 1, 2),
        (people("raw/s#.nii", "clean/s#.nii")[:-1], 60, 2),
        (people("s#.nii"), 8, 4),
        (people("s#.feat/stats/cope1.nii", "s#.feat/stats/cope2.nii"), 1, 2),
        (people("BETA_Subject00#_Source001.nii", "BETA_Subject00#_Source002.nii"), 1, 2),
        (people("sub-#/roi1/z.nii", "sub-#/roi2/z.nii"), 1, 2),
        (people("fwhm4/s#.nii", "fwhm8/s#.nii"), 1, 2),
        (people("sub-#/zmap/m.nii", "sub-#/rmap/m.nii"), 1, 3),
        (people("sub-#/rest_s4.nii", "sub-#/rest_s8.nii"), 60, 2),  # versions: never both
        (people("sub-#/gsr/rest.nii", "sub-#/nogsr/rest.nii"), 60, 3),  # or both, as for sessions
        (people(BIDS("rest", "optcom"), BIDS("rest", "optcomAccepted")), 60, 2),
        (people(BIDS("faces", "preproc"), BIDS("words", "preproc"))[:-1], 60, 2),
        (people(BIDS("rest_rec-a", "preproc"), BIDS("rest_rec-b", "preproc")), 60, 2),
    ],
)
def test_init_asks_and_each_of_its_lines_gives_a_config(tmp_path, names, frames, count):
    for name in names:
        save(tmp_path / name, bold(0, frames).squeeze())
    save(tmp_path / "mask.nii", np.ones(SHAPE))
    lines = fcpca("init", tmp_path, code=2).stderr.splitlines()[1:]
    sections = [str(yaml.safe_load(fcpca(*shlex.split(line)[1:]).stdout)["data"]) for line in lines]
    assert len(set(sections)) == count


@pytest.mark.parametrize(
    ("names", "are_runs"),
    [
        (people("sub-#/rest1.nii", "sub-#/rest2.nii"), True),
        (people("sub-#/rest_AP/f.nii", "sub-#/rest_PA/f.nii"), True),
        (people("s#/001/f.nii", "s#/002/f.nii"), True),
        (people("s#/day1/z.nii", "s#/day2/z.nii"), False),
        (people("sub-#_2019010#.nii", "sub-#_2020010#.nii"), False),
        (people("patients/sub-1#.nii", "controls/sub-2#.nii"), False),
        (people("beta_000#.nii"), False),
    ],
)
def test_people_and_occasions_are_no_alternatives(names, are_runs):
    assert alternatives(names, are_runs) == [names]


def test_init_takes_a_persons_sessions_as_units_and_writes_fanova_for_events(study):
    for n in range(5):
        write_columns(func(study, "events.tsv", n), {"onset": [5], "duration": [9]})
    assert "fanova" in yaml.safe_load(fcpca("init", study.data).stdout)
    for name in [*people("sub-#_ses-1_z.nii", "sub-#_ses-2_z.nii"), "mask.nii"]:
        save(study.folder / "maps" / name, np.ones(SHAPE))
    assert "for 6 files" in fcpca("init", study.folder / "maps").stdout
