"""`fcpca continuous`."""

import shutil

import meshio
import nibabel as nib
import numpy as np
import pytest

from fcpca import ContinuousPCA, io
from fcpca.analyses.continuous.ends import read_sphere
from fcpca.analyses.continuous.page import methods
from fcpca.analyses.continuous.records import BasisSummary
from fcpca.analyses.continuous.settings import ContinuousSettings
from tests.support.toy import read_scores, read_tsv
from tests.support.tracts import SETTINGS, as_endpoint_study, write_tractogram

SIDES = ("left", "right")
WHITE, SPHERES = (
    np.vstack([io.templates.fsaverage5(kind, side)[0] for side in SIDES])
    for kind in ("white", "sphere")
)


@pytest.mark.exhaustive
def test_the_command_equals_the_class_and_a_saved_basis_embeds_new_subjects(toy, no_figures):
    subjects = as_endpoint_study(toy, 6)
    toy.run("continuous", "--unit", "sub-02")
    assert not (toy.out / "continuous").exists()
    toy.run("check")
    assert "5 of 6 runs to compute" in toy.run("continuous")
    expected = ContinuousPCA(3, SETTINGS["n_basis"], SETTINGS["bandwidth"]).fit(subjects)
    scores = read_scores(toy.out / "continuous/scores.tsv")
    np.testing.assert_allclose(scores, expected.scores_, atol=1e-6)
    right = nib.load(toy.out / "continuous/basis.R.func.gii").agg_data()
    np.testing.assert_allclose(right, expected.evaluate(1, SPHERES[10242:] / 100), atol=1e-2)
    assert "0 of 6 runs" in toy.run("continuous", "--set", "continuous.components=2")
    toy.run("continuous")

    shutil.copy(toy.out / "continuous/basis.npz", toy.folder)
    toy.config = {"data": {"streamlines": "sub-04*"}, "continuous": {"basis": "basis.npz"}}
    toy.run("continuous", out=toy.folder / "new")
    np.testing.assert_allclose(
        read_scores(toy.folder / "new/continuous/scores.tsv"), scores[4:5], atol=1e-8
    )


def test_a_bundle_leads_from_its_region_to_its_other_end(toy, no_figures):
    rng, places = np.random.default_rng(0), [(-40, -20, 55), (15, -92, 5)]
    near = [np.argsort(np.linalg.norm(WHITE - place, axis=1))[:20] for place in places]
    shift = np.array([30.0, 0, 0])  # the subjects' own space
    for n in range(3):
        ends = np.stack([WHITE[rng.choice(nodes, 100)] for nodes in near], axis=1)
        ends[:25, 0] = 0, -70, -45  # in the cerebellum
        folder = toy.data / f"sub-{n}"
        folder.mkdir()
        write_tractogram(folder / "t.tck", list(ends + shift))
        for side, name in zip(SIDES, ("lh", "rh"), strict=True):
            for kind, offset in (("white", shift), ("sphere", 0)):
                points, cells = io.templates.fsaverage5(kind, side)
                io.gifti.write_surface(
                    folder / f"{name}.{kind}.surf.gii", points + offset, cells, side
                )
    surfaces = {kind: [f"lh.{kind}*", f"rh.{kind}*"] for kind in ("white", "sphere")}
    region = {"center": list(places[0]), "radius": 10}
    toy.config = {
        "data": {"streamlines": "*/t.tck"},
        "continuous": SETTINGS | surfaces | {"n_basis": 100, "components": 1, "region": region},
    }
    toy.run("continuous")
    assert {row["share_kept"] for row in read_tsv(toy.out / "continuous/units.tsv")} == {"0.75"}
    mean = meshio.read(toy.out / "continuous/mean_connectivity.vtu").point_data["mean"]
    assert np.linalg.norm(WHITE[mean.argmax()] - places[1]) < 25


@pytest.mark.parametrize(
    "move", [lambda p: p + np.array([90, 126, 72]), lambda p: p / 1000], ids=["voxels", "metres"]
)
def test_a_tractogram_in_another_space_is_refused(toy, move):
    write_tractogram(
        toy.data / "t.tck", list(move(np.random.default_rng(0).choice(WHITE, (500, 2))))
    )
    toy.config = {"data": {"streamlines": "t.tck"}, "continuous": SETTINGS}
    assert "t.tck: it seems to be in another space" in toy.refusal("continuous")


def weighted_study(toy):
    """Three subjects' ends on fsaverage5, and whole-number weights. Some ends miss the cortex."""
    rng = np.random.default_rng(0)
    toy.config = {"data": {"streamlines": "sub-*/t.*"}, "continuous": SETTINGS | {"components": 1}}
    for n in range(3):
        (toy.data / f"sub-{n}").mkdir(exist_ok=True)
        ends = rng.choice(WHITE, (60, 2)).astype("f4")
        ends[::7, 0] = 0, -70, -45
        yield toy.data / f"sub-{n}", ends, rng.integers(4, size=60)


@pytest.mark.slow
def test_weights_count_as_repeats_wherever_they_are_kept(toy, no_figures):
    def scores(*options):
        log = toy.run("continuous", *options)
        return read_scores(toy.out / "continuous/scores.tsv"), log

    for folder, ends, weights in weighted_study(toy):
        write_tractogram(folder / "repeated.tck", list(np.repeat(ends, weights, axis=0)))
        write_tractogram(folder / "t.trx", list(ends), SIFT2_weights=weights[:, None])
        write_tractogram(folder / "plain.tck", list(ends))
    expected, _ = scores("--set", "data.streamlines=*/repeated.tck")
    np.testing.assert_allclose(scores()[0], expected, atol=1e-6)

    for folder, _, weights in weighted_study(toy):
        np.savetxt(folder / "sift.txt", weights[None], header="command_history: tcksift2 a 1")
    toy.config["data"]["streamlines"] = "*/plain.tck"
    assert "weights, which are not used" in scores()[1]
    toy.config["continuous"]["weights"] = "sift.txt"
    np.testing.assert_allclose(scores()[0], expected, atol=1e-6)
    (folder / "sift.txt").write_text("1 2 3")
    assert "60 streamlines, and sift.txt has 3 weights" in toy.refusal("continuous")


def test_subjects_with_and_without_weights_are_not_mixed(toy):
    for n, (folder, ends, weights) in enumerate(weighted_study(toy)):
        write_tractogram(folder / "t.trk", list(ends), **{"weight": weights[:, None]} if n else {})
    assert "but not those of sub-0" in toy.refusal("continuous")


@pytest.mark.filterwarnings("ignore:.*taken as LPS")
@pytest.mark.parametrize("stored", [(1, 1, 1), (-1, -1, 1)], ids=["RAS", "LPS"])
def test_a_vtk_sphere_is_turned_only_if_it_lies_against_its_white_surface(tmp_path, stored):
    points, cells = io.templates.fsaverage5("sphere", "left")
    meshio.write(
        path := tmp_path / "lh.sphere.vtk", meshio.Mesh(points * stored, {"triangle": cells})
    )
    found, told = (read_sphere(path, axes, WHITE[:10242]).points for axes in (None, "ras"))
    np.testing.assert_allclose(found, points / 100, atol=0.01)
    np.testing.assert_allclose(told, points * stored / 100, atol=0.01)


@pytest.mark.exhaustive
def test_the_command_chooses_the_splines_that_the_class_does(toy, no_figures):
    subjects = as_endpoint_study(toy, 3)
    toy.config["continuous"] |= {"n_basis": 0.7, "bandwidth": 0.05, "components": 1}
    toy.run("continuous")
    (summary,) = read_tsv(toy.out / "continuous/summary.tsv")
    assert int(summary["splines"]) == 2 * ContinuousPCA(1, 0.7, 0.05).fit(subjects).n_basis_
    assert float(summary["spline_variance_ratio"]) >= 0.7


@pytest.mark.exhaustive
def test_a_real_tractogram_in_parts(data, toy, monkeypatch):
    monkeypatch.setattr("fcpca.analyses.continuous.page.MOST_MAPS", 1)
    lines = nib.streamlines.load(data / "tracts/stroke.trk").streamlines
    for n, extension in enumerate([".trk", ".tck", ".trx"] * 2):
        write_tractogram(toy.data / f"sub-{n}{extension}", lines[n::6])
    toy.config = {"data": {"streamlines": "sub-*"}, "continuous": {"components": 3}}
    assert "could not" not in toy.run("continuous")
    for row in read_tsv(toy.out / "continuous/units.tsv"):
        assert 0.35 < float(row["share_kept"]) < 0.5
    assert read_scores(toy.out / "continuous/scores.tsv").shape == (6, 3)
    assert 0.5 < float(read_tsv(toy.out / "continuous/summary.tsv")[0]["spline_variance_ratio"]) < 1


@pytest.mark.slow
@pytest.mark.parametrize("choice", [{"bandwidth": "cv"}, {"n_basis": 0.7, "bandwidth": 0.05}])
@pytest.mark.exhaustive
def test_a_bad_run_that_may_be_left_out_takes_no_part_in_the_choices(toy, no_figures, choice):
    as_endpoint_study(toy, 4)
    (toy.data / "sub-01_ends.txt").write_text("not endpoints\n")
    toy.config["continuous"] |= choice | {"components": 1}
    assert "sub-01_ends.txt" in toy.refusal("continuous")

    def results(exclude):
        toy.config["exclude"] = exclude
        toy.run("continuous")
        return [read_tsv(toy.out / f"continuous/{name}.tsv") for name in ("summary", "scores")]

    assert results({"bad_runs": True}) == results({"units": ["sub-01"]})
    toy.config["exclude"] = {"units": [f"sub-0{n}" for n in range(4)]}
    assert "Choosing the" in toy.refusal("continuous")


def test_the_methods_name_only_the_choices_that_were_made():
    summary = BasisSummary(
        subjects=9,
        splines=820,
        bandwidth=0.01,
        n_grid=1281,
        normalise=True,
        roughness=0,
        spline_variance_ratio=0.996,
    )
    settings = ContinuousSettings(bandwidth="cv", n_basis=0.995)
    learnt, saved = (
        methods(settings.model_copy(update={"basis": basis}), summary, False)
        for basis in (None, "basis.npz")
    )
    assert "0.01 by cross-validation" in learnt
    assert "to keep 99.5%" in learnt
    assert "cross-validation" not in saved
