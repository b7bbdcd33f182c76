"""fpca.model: scoring units on an earlier output folder's components."""

import json
import zipfile
from pathlib import Path

import meshio
import numpy as np
import pytest
import yaml

from benchmarks.shapes import box
from fcpca import SmoothPCA
from tests.release import studies
from tests.support.meshes import dense_matrices, write_medit
from tests.support.toy import AFFINE, MESH, VOXELS, bold, fcpca, read_scores, read_tsv, save


def replicate(toy, code=0):
    toy.config["fpca"] = {"model": "out"}
    return toy.run("export", code=code, out=toy.folder / "new")


def ratios(folder):
    return [float(row["ratio"]) for row in read_tsv(folder / "variance.tsv")]


@pytest.mark.parametrize("smoothing", [1.0, "shared"])
@pytest.mark.parametrize("gaps", [False, True])
def test_a_models_own_units_get_its_scores(toy, gaps, smoothing):
    toy.config["fpca"]["smoothing"] = smoothing
    if gaps:
        save(toy.runs[0], np.where(VOXELS[..., :1] > 8, np.nan, bold(1)))
    toy.run()
    replicate(toy)
    then, now = toy.out / "a", toy.folder / "new/a"
    np.testing.assert_allclose(
        read_scores(now / "scores.tsv"), read_scores(then / "scores.tsv"), rtol=1e-6
    )
    assert ratios(now) == pytest.approx(ratios(then), rel=1e-6)


def test_new_units_are_scored_and_their_variance_is_accounted_for(toy):
    toy.run()
    pca = SmoothPCA(MESH, 2, 1.0).fit(np.load(toy.out / "a/maps.npy"))
    for n in range(9):
        save(toy.data / f"new{n}/bold.nii", bold(20 + n))
    toy.config["data"]["bold"] = "new*/bold.nii"
    assert "of the variance" in replicate(toy)

    new = toy.folder / "new/a"
    maps, scores = np.load(new / "maps.npy").astype(float), read_scores(new / "scores.tsv")
    np.testing.assert_allclose(scores, pca.transform(maps), rtol=1e-6)
    centred = maps - maps.mean(axis=0)
    total = np.trace(centred @ dense_matrices(MESH)[0] @ centred.T) / len(maps)
    assert ratios(new)[0] == pytest.approx(scores[:, 0].var() / total, rel=1e-6)
    stored = meshio.read(new / "components.vtu").point_data
    np.testing.assert_allclose(stored["pc2"], pca.components_[1], atol=1e-9)
    assert json.loads((new / "components.json").read_text())["Model"] == "out"


def test_one_new_unit_is_scored(toy):
    toy.run()
    toy.config["data"]["bold"] = "run2/bold.nii"
    replicate(toy)
    now, then = toy.folder / "new/a", toy.out / "a"
    np.testing.assert_allclose(
        read_scores(now / "scores.tsv"), read_scores(then / "scores.tsv")[1:2], rtol=1e-6
    )
    assert read_tsv(now / "variance.tsv")[0]["ratio"] == "n/a"


def test_a_mismatch_is_refused_by_name(toy):
    mask = save(toy.folder / "mask.nii", VOXELS[..., 0] < -8, AFFINE)
    toy.config["seeds"]["b"] = {"mask": "mask.nii"}
    toy.run()
    toy.config["fpca"] = {"model": "out"}
    assert "own output folder" in toy.refusal()

    toy.config["seeds"]["a"]["radius"] = 9
    assert "seeds.a.radius differs: it was 8.0 there" in replicate(toy, 2)
    toy.config["seeds"]["c"] = toy.config["seeds"].pop("a")
    assert "none for c" in replicate(toy, 2)
    del toy.config["seeds"]["c"]
    save(mask, VOXELS[..., 0] > 8, AFFINE)
    assert "seeds.b.mask differs" in replicate(toy, 2)
    save(mask, VOXELS[..., 0] < -8, AFFINE)
    write_medit(toy.folder / "box.mesh", box((7, 6, 5), (-17, -15, -13), (17, 15, 13)))
    assert "nodes lie up to 0.866 mm" in replicate(toy, 2)


@pytest.mark.slow
def test_a_folder_of_the_first_format_is_a_model(tmp_path):
    with zipfile.ZipFile(Path(studies.__file__).parent / "v1/volume_out.zip") as archive:
        archive.extractall(tmp_path / "then")
    config, _ = studies.volume(tmp_path, np.random.RandomState(0))
    config["fpca"] = {"model": "then"}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config))
    for command in ("fit", "compare"):
        fcpca(command, tmp_path, "-c", tmp_path / "study.yaml", "-o", tmp_path / "now", "--jobs", 1)
    now, then = (read_scores(tmp_path / name / "a/scores.tsv") for name in ("now", "then"))
    np.testing.assert_allclose(now, then, atol=1e-5 * np.abs(then).max())


def test_a_component_of_noise_is_reliable_in_new_people_but_not_replicated(toy):
    rng = np.random.default_rng(1)
    for cohort, person in np.ndindex(2, 20):
        own = rng.normal() * VOXELS[..., 0] / 10 + rng.normal(size=VOXELS.shape[:3])
        for session in (1, 2):
            values = 9 + own + 0.3 * rng.normal(size=own.shape)
            save(toy.data / f"cohort{cohort}/sub-{person}_ses-{session}.nii", values)
    toy.config = {"mesh": toy.config["mesh"], "data": {"maps": "cohort0/*.nii"}}
    toy.config["fpca"] = {"components": 2, "smoothing": "shared"}
    toy.run()
    toy.config["data"]["maps"] = "cohort1/*.nii"
    assert "don't replicate component 2" in replicate(toy)
    sidecar = json.loads((toy.folder / "new/maps/components.json").read_text())
    assert sidecar["Verdicts"] == ["reliable", "not replicated"]
    assert sidecar["ReplicationPValues"][0] == 0.005
    assert float(read_tsv(toy.folder / "new/maps/variance.tsv")[1]["reliability"]) > 0.7
