"""Every exported file, read back by other people's tools."""

import json
import subprocess

import meshio
import nibabel as nib
import numpy as np
import pytest
import pyvista
from nilearn import plotting

from fcpca import Mesh, SmoothPCA, io
from tests.support.meshes import sphere
from tests.support.toy import AFFINE, FRAMES, MESH, SHAPE, VOXELS, read_tsv, save

HALF = 0.5493  # atanh(0.5)
SIDES = {"left": sphere(60, 7, (-9, 0, 0)), "right": sphere(70, 7, (9, 0, 0))}
ODD_NAME = "=a&<b>\"c'\td"


def known_series(run, is_seed, is_varied):
    """Series whose correlation with the seed's is 1 in it, 0.5 elsewhere, or differs by run."""
    rng = np.random.default_rng(run)
    draws = rng.normal(size=(FRAMES, 2))
    seed, other = np.linalg.qr(draws - draws.mean(axis=0))[0].T
    r = np.select([is_seed, is_varied], [1, rng.uniform(-0.5, 0.5, is_seed.shape)], 0.5)[..., None]
    return 10 + r * seed + np.sqrt(1 - r**2) * other


def gifti_maps(path):
    return {array.meta["Name"]: array.data for array in nib.load(path).darrays}


def wb(workbench, *arguments):
    result = subprocess.run(
        [workbench, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    assert "WARNING" not in result.stderr
    return " ".join(result.stdout.split())


@pytest.fixture
def volume_study(toy):
    for number, run in enumerate(toy.runs):
        save(run, known_series(number, VOXELS[..., 0] < -8, VOXELS[..., 0] > 11))
    toy.config |= {"denoise": "none"}
    toy.config["seeds"] = {name: {"center": [-17, 0, 0], "radius": 4} for name in ("a", ODD_NAME)}
    toy.run()
    return toy


@pytest.fixture(params=["gifti", "mgh", "cifti"])
def surface_study(toy, request):
    vertex = np.arange(130)
    for side, mesh in SIDES.items():
        io.gifti.write_surface(toy.folder / f"{side}.surf.gii", mesh.points, mesh.cells, side)
    for number in range(5):
        series = known_series(number, vertex < 5, vertex > 100).astype("f4")
        series[59] = 0  # a medial wall
        if request.param == "cifti":
            left = nib.cifti2.BrainModelAxis.from_surface(np.arange(59), 60, "CortexLeft")
            right = nib.cifti2.BrainModelAxis.from_surface(np.arange(70), 70, "CortexRight")
            axes = nib.cifti2.SeriesAxis(0, 2, FRAMES), right + left
            nib.Cifti2Image(np.vstack([series[60:], series[:59]]).T, axes).to_filename(
                toy.data / f"{number}.dtseries.nii"
            )
        for name, part in [("lh", series[:60]), ("rh", series[60:])]:
            nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(f) for f in part.T]).to_filename(
                toy.data / f"{name}.{number}.func.gii"
            )
            nib.MGHImage(part[:, None, None], np.eye(4)).to_filename(
                toy.data / f"{name}.{number}.mgh"
            )
    io.gifti.write_maps(toy.folder / "seed.func.gii", {"seed": np.arange(60) < 5}, "left", "")
    ending = {"gifti": "gii", "mgh": "mgh"}.get(request.param)
    toy.config |= {
        "mesh": {"file": ["left.surf.gii", "right.surf.gii"]},
        "data": {
            "bold": {"left": f"lh.*.{ending}", "right": f"rh.*.{ending}"}
            if ending
            else "*.dtseries.nii"
        },
        "denoise": "none",
        "seeds": {"a": {"mask": "seed.func.gii"}},
    }
    toy.run()
    return toy


@pytest.mark.parametrize("seed", ["a", ODD_NAME])
def test_a_volume_in_every_format(volume_study, seed):
    folder = volume_study.out / seed
    maps, middle = np.load(folder / "maps.npy"), np.abs(MESH.points[:, 0]) < 6.1
    assert (maps.dtype, maps.shape) == (np.float32, (5, len(MESH.points)))
    np.testing.assert_allclose(maps[:, middle], HALF, atol=1e-4)
    pca = SmoothPCA(MESH, 2, 1.0).fit(maps)
    expected = dict(zip(["mean", "pc1", "pc2"], [pca.mean_, *pca.components_], strict=True))

    for arrays in (
        meshio.read(folder / "components.vtu").point_data,
        pyvista.read(folder / "components.vtu").point_data,
    ):
        assert list(arrays) == list(expected)
        np.testing.assert_allclose(
            [arrays[name] for name in expected], list(expected.values()), atol=1e-9
        )
    mesh = pyvista.read(volume_study.out / "mesh.vtu")
    np.testing.assert_array_equal(mesh.points, MESH.points[mesh["source_index"]])
    assert mesh.volume == pytest.approx(np.ptp(MESH.points, axis=0).prod())

    boundary = nib.load(volume_study.out / "mesh.surf.gii").agg_data("pointset")
    nodes = np.linalg.norm(boundary[:, None] - MESH.points, axis=2).argmin(axis=1)
    for name, values in gifti_maps(folder / "components.func.gii").items():
        np.testing.assert_allclose(values, expected[name][nodes], atol=1e-6)
    assert nib.load(folder / "components.func.gii").meta["Description"] == seed

    components, mean = nib.load(folder / "components.nii.gz"), nib.load(folder / "mean.nii.gz")
    assert (components.shape, mean.shape) == ((*SHAPE, 2), SHAPE)
    np.testing.assert_array_equal(components.affine, AFFINE)
    probed = pyvista.PolyData(VOXELS.reshape(-1, 3)).sample(pyvista.read(folder / "components.vtu"))
    inside = np.where(probed["vtkValidPointMask"], 1, np.nan)
    np.testing.assert_allclose(
        components.get_fdata()[..., 1].ravel(), probed["pc2"] * inside, atol=1e-6
    )
    assert mean.get_fdata()[6, 5, 5] == pytest.approx(HALF, abs=1e-4)
    assert plotting.find_xyz_cut_coords(mean, activation_threshold=3)[0] < -8  # at the seed

    scores = [[float(row["pc1"]), float(row["pc2"])] for row in read_tsv(folder / "scores.tsv")]
    np.testing.assert_allclose(scores, pca.scores_, rtol=1e-7)
    variance = read_tsv(folder / "variance.tsv")
    np.testing.assert_allclose(
        [float(row["cumulative_ratio"]) for row in variance], pca.explained_variance_ratio_.cumsum()
    )
    assert json.loads((folder / "components.json").read_text())["Seed"]["name"] == seed
    assert volume_study.units()[0][f"included_{seed}"] == "true"
    assert (
        json.loads((volume_study.out / "dataset_description.json").read_text())["DatasetType"]
        == "derivative"
    )


def test_hemispheres_in_every_format(surface_study):
    folder = surface_study.out / "a"
    arrays = meshio.read(folder / "components.vtu").point_data
    np.testing.assert_allclose(arrays["mean"][np.r_[5:59, 60:101]], HALF, atol=1e-4)
    assert np.flatnonzero(np.isnan(arrays["pc1"])).tolist() == [59]
    left, right = (gifti_maps(folder / f"components.{side}.func.gii") for side in "LR")
    cifti = nib.load(folder / "components.dscalar.nii")
    assert list(cifti.header.get_axis(0).name) == ["mean", "pc1", "pc2"]
    for name, row in zip(arrays, cifti.get_fdata(), strict=True):
        np.testing.assert_allclose(np.r_[left[name], right[name]], arrays[name], rtol=1e-6)
        np.testing.assert_allclose(row, arrays[name], rtol=1e-6)
    points, triangles = nib.load(surface_study.out / "mesh.R.surf.gii").agg_data()
    np.testing.assert_allclose(points, SIDES["right"].points, atol=1e-6)
    np.testing.assert_array_equal(triangles, SIDES["right"].cells)


@pytest.mark.parametrize("surface_study", ["cifti"], indirect=True)
def test_workbench_opens_hemispheres(surface_study, workbench, tmp_path):
    out = surface_study.out
    for letter, structure in [("L", "CortexLeft"), ("R", "CortexRight")]:
        for path in (out / f"mesh.{letter}.surf.gii", out / f"a/components.{letter}.func.gii"):
            assert f"Structure: {structure}" in wb(workbench, "-file-information", path)
    cifti, metric = out / "a/components.dscalar.nii", out / "a/components.R.func.gii"
    assert "CIFTI - Dense Scalar" in wb(workbench, "-file-information", cifti)
    wb(
        workbench,
        "-cifti-separate",
        cifti,
        "COLUMN",
        "-metric",
        "CORTEX_RIGHT",
        tmp_path / "r.func.gii",
    )
    np.testing.assert_array_equal(
        nib.load(tmp_path / "r.func.gii").agg_data(), nib.load(metric).agg_data()
    )
    assert float(
        wb(workbench, "-metric-stats", metric, "-reduce", "MAX", "-column", "mean")
    ) == pytest.approx(HALF, abs=1e-4)


def test_workbench_opens_a_volumes_boundary(volume_study, workbench):
    assert "Normal Vectors Correct: true" in wb(
        workbench, "-file-information", volume_study.out / "mesh.surf.gii"
    )
    metric = volume_study.out / ODD_NAME / "components.func.gii"
    found = wb(workbench, "-metric-stats", metric, "-reduce", "MAX", "-column", "pc1")
    assert float(found) == pytest.approx(gifti_maps(metric)["pc1"].max(), rel=1e-5)


@pytest.mark.parametrize("surface_study", ["gifti"], indirect=True)
def test_surface_data_that_do_not_fit_are_refused(surface_study):
    assert "is the right hemisphere, given as the left" in surface_study.refusal(
        "sample", "--set", "data.bold={left: rh.0.mgh, right: lh.0.mgh}"
    )
    assert "the mesh is a volume" in surface_study.refusal("sample", "--set", "mesh.file=box.mesh")
    io.gifti.write_surface(
        surface_study.folder / "left.surf.gii", SIDES["right"].points, SIDES["right"].cells, "left"
    )
    assert "60 vertices where the mesh has 70" in surface_study.refusal("sample")


def test_a_surface_samples_volumes(toy):
    io.gifti.write_surface(
        toy.folder / "s.surf.gii", SIDES["left"].points, SIDES["left"].cells, "left"
    )
    save(toy.data / "y.nii", 50 + VOXELS[..., 1])
    toy.config = {"mesh": {"file": "s.surf.gii"}, "data": {"maps": "y.nii"}}
    np.testing.assert_allclose(toy.maps(seed="maps")[0], 50 + SIDES["left"].points[:, 1], atol=1e-4)


def test_array_names_stay_text_in_vtu(tmp_path):
    io.write_vtu(tmp_path / "a.vtu", Mesh(np.eye(3), [[0, 1, 2]]), {ODD_NAME + "é": np.arange(3.0)})
    assert list(meshio.read(tmp_path / "a.vtu").point_data) == [ODD_NAME + "é"]
