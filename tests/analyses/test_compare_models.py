"""`compare.model` and the nodewise options, from maps on disk to the report."""

import numpy as np
import pytest

from fcpca import io
from tests.support.toy import SHAPE, VOXELS, read_tsv, save

PEOPLE = range(24)


@pytest.fixture
def trial(toy):
    """The odd people get a drug, after which one side of their map rises. Three drop out."""
    rng = np.random.default_rng(0)
    for person, session in np.ndindex(24, 2):
        if person > 2 or not session:
            effect = 2 * (person % 2) * session * (VOXELS[..., 0] > 5)
            values = 3 + effect + rng.normal(size=SHAPE)
            save(toy.data / f"sub-{person:02}_ses-{session + 1}.nii", values)
    arms, ages = ["placebo", "drug"] * 12, rng.normal(40, 9, 24)
    rows = [{"participant_id": f"sub-{n:02}", "Arm": arms[n], "age": ages[n]} for n in PEOPLE]
    io.write_table(toy.folder / "people.tsv", rows)
    toy.config = {"mesh": toy.config["mesh"], "data": {"maps": "sub-*.nii"}}
    toy.config["fpca"] = {"components": 2, "smoothing": "8 mm"}
    toy.config["compare"] = {"table": "people.tsv", "permutations": 199}
    toy.config["report"] = {"views": ["dorsal"], "slices": "none"}
    return toy


def results(toy, name, **settings):
    toy.config["compare"] |= settings
    toy.printed = toy.run("compare")
    return read_tsv(toy.out / "compare" / name)


@pytest.mark.exhaustive
def test_group_by_session_from_the_files_to_the_report(trial):
    asked = {"model": "arm * session + age", "covariates": "age", "reference": {"arm": "placebo"}}
    options = {"nodewise": True, "mean": True, "smoothing": "6 mm", "min_coverage": 0.9}
    tests = results(trial, "tests.tsv", **asked, **options)
    assert [(row["variable"], row["design"], row["independent_units"]) for row in tests] == [
        ("Arm", "between", "24 people"),
        ("session", "within", "21 people"),
        ("Arm:session", "within", "21 people"),
    ]
    assert (tests[2]["kind"], tests[2]["p_value"]) == ("interaction", "0.005")
    assert "session differs both between people and within them" in trial.printed

    peaks = read_tsv(trial.out / "compare/maps/peaks.tsv")
    assert {row["variable"] for row in peaks} >= {"mean", "Arm:session"}
    peak = next(row for row in peaks if row["variable"] == "Arm:session")
    assert peak["contrast"] == "(drug − placebo) × (2 − 1)"
    assert float(peak["x"]) > 5
    assert float(peak["effect"]) == pytest.approx(2, abs=0.8)
    assert (trial.out / "compare/figures/interaction1.png").exists()
    page = (trial.out / "compare/report.html").read_text()
    assert "The model was arm * session + age." in page
    assert "90% of the units had, after smoothing along the mesh by about 6 mm FWHM" in page
    assert "computing" not in trial.run("compare")


def test_a_baseline_and_a_contrast(trial):
    contrasts = {"gain": {"arm": {"drug": 1, "placebo": -1}}}
    asked = {"model": "arm", "baseline": {"session": 1}, "contrasts": contrasts}
    rows = [row for row in results(trial, "effects.tsv", **asked) if row["component"] == "pc1"]
    _, placebo, gain = rows
    assert float(gain["effect"]) == pytest.approx(-float(placebo["effect"]))
    assert "3 of 24 people lack the baseline or a later session" in trial.printed
    page = (trial.out / "compare/report.html").read_text()
    assert "The contrast gain was arm (drug: 1, placebo: -1)." in page


def test_the_mean_needs_no_table(trial):
    trial.config["compare"] = {"nodewise": True, "mean": True, "permutations": 99}
    (cluster,) = results(trial, "maps/clusters.tsv")
    assert (cluster["variable"], cluster["nodes"]) == ("mean", "210")


def test_the_tables_are_written_before_the_maps_are_tested(trial):
    for path, side in zip(sorted(trial.data.glob("sub-1[01]_ses-1.nii")), (1, -1), strict=True):
        save(path, np.where(side * VOXELS[..., 0] > -4, np.nan, 3 + VOXELS[..., 1] / 50))
    trial.config["data"]["min_overlap"] = 0.1
    trial.config["compare"] |= {"groups": "arm", "nodewise": True}
    assert "lower min_coverage" in trial.refusal("compare")
    assert len(read_tsv(trial.out / "compare/components.tsv")) == 2


def test_the_overall_test_is_withheld_where_one_group_made_the_model(trial):
    trial.config["data"]["maps"] = "sub-?[02468]*.nii"
    trial.config["compare"]["groups"] = "arm"
    trial.run(out=trial.folder / "controls")
    trial.config["data"]["maps"], trial.config["fpca"] = "sub-*.nii", {"model": "controls"}
    (row,) = results(trial, "tests.tsv")
    assert "22 of the 45 units are the model's own" in trial.printed
    assert row["p_value"] == "n/a"
    assert "fitted to some of these units" in row["withheld"]


def test_several_seeds_are_corrected_for(toy):
    rng = np.random.default_rng(0)
    for seed in "abc":
        scores = rng.normal(size=24) + (seed == "a") * 0.6 * (np.arange(24) % 2)
        (toy.out / seed).mkdir(parents=True)
        rows = [{"unit": f"sub-{n:02}", "pc1": scores[n]} for n in PEOPLE]
        io.write_table(toy.out / seed / "scores.tsv", rows)
    rows = [{"participant_id": f"sub-{n:02}", "arm": "xy"[n % 2]} for n in PEOPLE]
    io.write_table(toy.folder / "people.tsv", rows)
    toy.config = {"compare": {"table": "people.tsv", "model": "arm"}}
    first, *_ = rows = results(toy, "seeds.tsv")
    assert [row["seed"] for row in rows] == ["a", "b", "c"]
    assert float(first["p_fwe"]) == pytest.approx(3 * float(first["p_value"]), rel=0.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "arm * visit"}, "no column 'visit'"),
        ({"model": "__import__('os')"}, "compare.model"),
        ({"groups": "arm", "test": "arm"}, "only with model"),
        ({"groups": "arm", "mean": True}, "only with nodewise"),
        ({"groups": "arm", "nodewise": True, "smoothing": 6}, "as 6 mm"),
        ({"groups": "arm", "design": {"age": "within"}}, "age, which is not tested"),
    ],
)
def test_check_refuses_what_compare_would(trial, settings, message):
    trial.config["compare"] |= settings
    assert message in trial.refusal("check")
