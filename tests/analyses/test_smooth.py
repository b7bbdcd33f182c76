"""`fcpca smooth`."""

import runpy
import shutil
from pathlib import Path

import meshio
import nibabel as nib
import numpy as np
import pytest
import pyvista
from scipy import ndimage, stats

from benchmarks.levels.smooth import smooth_field
from benchmarks.shapes import horseshoe
from fcpca import Dirichlet, smooth, smooth_time
from tests.support.meshes import write_medit
from tests.support.toy import AFFINE, MESH, VOXELS, fcpca, read_tsv, save

ARTERY = Path(__file__).parents[2] / "configs/artery"
RNG = np.random.default_rng(0)
PLACES, AGE = RNG.uniform(-12, 12, (60, 3)), RNG.normal(size=60)
VALUES = np.sin(PLACES[:, 0] / 8) + 2 * AGE + RNG.normal(0, 0.1, 60)


def field(out):
    return meshio.read(out / "smooth/field.vtu").point_data["field"]


def with_table(toy, columns, **settings):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(
        toy.folder / "points.csv", rows, delimiter=",", header=",".join(columns), comments=""
    )
    toy.config = {"mesh": toy.config["mesh"], "smooth": {"table": "points.csv", **settings}}


@pytest.mark.exhaustive
def test_a_table_of_points_equals_the_function_and_is_cached(toy):
    columns = dict(zip("xyz", PLACES.T, strict=True)) | {"value": VALUES, "=age": AGE}
    with_table(
        toy,
        columns,
        covariates="=age",
        boundary=[{"type": "dirichlet", "nodes": [0, 1], "values": 2}],
    )
    toy.run("check")
    assert "could not" not in toy.run("smooth")
    expected = smooth(MESH, VALUES, locations=PLACES, covariates=AGE, boundary=Dirichlet([0, 1], 2))
    np.testing.assert_allclose(field(toy.out), expected.field, atol=1e-8)
    (row,) = read_tsv(toy.out / "smooth/coefficients.tsv")
    assert (float(row["beta"]), float(row["se"])) == pytest.approx(
        (*expected.beta, *expected.beta_se)
    )
    assert row["covariate"] == "'=age"
    assert {"report.html", "config.yaml", "provenance.json"} <= {
        p.name for p in (toy.out / "smooth").iterdir()
    }
    assert "computing" not in toy.run("smooth")
    with_table(toy, columns | {"value": 2 * VALUES}, **toy.config["smooth"])
    assert "smooth: computing" in toy.run("smooth")
    assert "Did you mean 'value'" in toy.refusal("check", "--set", "smooth.value=values")


def test_a_time_series_opens_as_a_paraview_collection(toy, no_figures):
    series, order = np.outer([1, 2, 4], VALUES), RNG.permutation(180)[:170]
    columns = dict(zip("xyz", np.tile(PLACES.T, 3), strict=True)) | {
        "t": np.repeat([0, 1.5, 2], 60),
        "value": series.ravel(),
    }
    with_table(
        toy,
        {name: column[order] for name, column in columns.items()},
        time="t",
        smoothing=10,
        time_smoothing=0.1,
    )
    toy.run("smooth")
    series.ravel()[np.setdiff1d(np.arange(180), order)] = np.nan
    expected = smooth_time(MESH, series, [0, 1.5, 2], "separable", 10, 0.1, locations=PLACES)
    reader = pyvista.get_reader(toy.out / "smooth/field.pvd")
    assert reader.time_values == [0, 1.5, 2]
    reader.set_active_time_value(1.5)
    np.testing.assert_allclose(reader.read()[0]["field"], expected.field[1], atol=1e-8)
    fitted = [float(row["fitted"]) for row in read_tsv(toy.out / "smooth/fitted.tsv")]
    np.testing.assert_allclose(fitted, expected.fitted.ravel()[order], atol=1e-7)


def test_a_map_is_smoothed_without_crossing_a_sulcus(toy, no_figures):
    mesh, _ = horseshoe((39, 4, 4))
    mesh.points[:] = mesh.points * (9, 20, 30) - (10, 0, 12)
    write_medit(toy.folder / "box.mesh", mesh)
    clean = np.where(VOXELS[..., 1] > 0, 3.0, 1.0) * (VOXELS[..., 1] != 0)
    save(toy.data / "map.nii", clean * RNG.normal(1, 0.1, clean.shape))
    toy.config = {
        "mesh": toy.config["mesh"],
        "data": {"maps": "map.nii"},
        "smooth": {"smoothing": "15 mm"},
    }
    toy.run("smooth")
    assert "a Gaussian of 15 mm FWHM" in (toy.out / "smooth/report.html").read_text()
    image = nib.load(toy.out / "smooth/field.nii.gz")
    np.testing.assert_array_equal(image.affine, AFFINE)
    banks = (np.abs(VOXELS[..., 1]) == 4) & (VOXELS[..., 0] > 5) & np.isfinite(image.get_fdata())
    assert banks.sum() > 20
    assert (
        np.abs(image.get_fdata() - clean)[banks].max()
        < 0.2
        < np.abs(ndimage.gaussian_filter(clean, 1) - clean)[banks].mean()
    )


def test_in_the_artery_the_pde_beats_the_laplacian(tmp_path, no_figures):
    example, errors = runpy.run_path(ARTERY / "simulate.py"), []
    truth = example["velocity"](example["section"]()[0])
    folder = shutil.copytree(ARTERY, tmp_path / "artery")
    for seed in range(3):  # first the files as they ship
        for options in ([], ["--set", "smooth.pde=null"]):
            result = fcpca("smooth", "-c", folder / "artery.yaml", "-o", tmp_path, *options)
            assert "warning" not in result.stderr
            errors.append(np.sqrt(np.mean((field(tmp_path) - truth) ** 2)))
        example["write_inputs"](folder, seed + 1)
    assert (np.array(errors[::2]) < 0.8 * np.array(errors[1::2])).all(), errors


def test_the_methods_and_the_table_name_the_test_that_ran(toy, no_figures):
    places = np.argwhere(np.ones((6, 6, 5))) * 5.0 - [12, 12, 10]
    x, noise = (smooth_field(np.random.default_rng(seed), places, 4) for seed in (1, 2))
    with_table(toy, dict(zip("xyz", places.T, strict=True)) | {"value": noise, "w": x})
    toy.config["smooth"] |= {"covariates": "w", "smoothing": 1e4}
    for option, errors, words in [
        ("auto", "robust", "that allow for correlated noise"),
        ("independent", "independent", "that assume independent noise."),
    ]:
        toy.run("smooth", "--set", f"smooth.noise={option}")
        (row,) = read_tsv(toy.out / "smooth/coefficients.tsv")
        t, dof = float(row["beta"]) / float(row["se"]), float(row["dof"])
        assert float(row["p_value"]) == pytest.approx(2 * stats.t.sf(abs(t), dof), rel=1e-4)
        text = (toy.out / "smooth/report.html").read_text()
        assert row["errors"] == errors
        assert words in text and f"({round(dof, 1):g} degrees of freedom)" in text


@pytest.mark.parametrize("covariates", [["w"], ["w", "age"]])
def test_the_methods_name_whites_errors_where_they_were_used(toy, no_figures, covariates):
    places = np.argwhere(np.ones((6, 6, 5))) * 5.0 - [12, 12, 10]
    x, age, noise = np.random.default_rng(3).normal(size=(3, 180))
    x[[0, 2]] = 60, 55
    columns = dict(zip("xyz", places.T, strict=True)) | {"value": noise, "w": x, "age": age}
    with_table(toy, columns, covariates=covariates, smoothing=1e9, noise="correlated")
    toy.run("smooth")
    text = (toy.out / "smooth/report.html").read_text()
    assert "HC3" in text
    assert ("cosine transforms" in text) == ("For w they only" in text) == ("age" in covariates)


def test_zeros_are_data_in_counts_and_in_covariate_images(toy, no_figures):
    region = (VOXELS[..., 0] > 8) & (VOXELS[..., 1] > 0)
    save(toy.data / "region.nii", region)
    save(toy.data / "counts.nii", np.random.default_rng(0).poisson(np.where(region, 3, 0.3)))
    settings = {"family": "poisson", "covariates": "region.nii", "smoothing": 1e9}
    toy.config = {"mesh": toy.config["mesh"], "data": {"maps": "counts.nii"}, "smooth": settings}
    assert "warning" not in toy.run("smooth")
    assert int(read_tsv(toy.out / "smooth/summary.tsv")[0]["observations"]) == len(MESH.points)
    assert np.exp(field(toy.out)) == pytest.approx(0.3, rel=0.25)
    assert float(read_tsv(toy.out / "smooth/coefficients.tsv")[0]["beta"]) == pytest.approx(
        2.3, 0.2
    )


def test_totals_over_intervals_and_the_covariance_at_points(toy, no_figures):
    regions, intervals = np.arange(len(MESH.cells)) // 120, np.array([[0, 2], [2, 3], [3, 7]])
    totals = np.random.default_rng(0).normal(size=(3, 6))
    np.savetxt(toy.folder / "regions.tsv", regions + 1, "%d")
    np.savetxt(toy.folder / "at.tsv", PLACES[:2], delimiter="\t", header="x\ty\tz", comments="")
    start, end = np.repeat(intervals[::-1], 6, axis=0).T
    with_table(
        toy,
        {"area": np.tile(np.arange(6) + 1, 3), "a": start, "b": end, "value": totals[::-1].ravel()},
        region="area", regions="regions.tsv", areal="integral", time="a", time_end="b",
        smoothing=1e9, time_smoothing=10, points="at.tsv",
    )  # fmt: skip
    toy.run("smooth")
    options = {"regions": regions, "areal": "integral"}
    expected = smooth_time(MESH, totals, intervals, "separable", 1e9, 10, **options)
    rows = read_tsv(toy.out / "smooth/points.tsv")
    assert [float(row["time"]) for row in rows] == [1, 1, 2.5, 2.5, 5, 5]
    found = [float(row["field"]) for row in rows]
    assert found == pytest.approx(expected.predict(PLACES[:2]).ravel(), rel=1e-5)
    covariance = np.loadtxt(toy.out / "smooth/covariance.tsv", skiprows=1)
    assert covariance == pytest.approx(expected.predict_covariance(PLACES[:2]), rel=1e-5)


@pytest.mark.slow
def test_grayordinates_take_maps_covariates_and_intervals(toy, no_figures):
    inside = np.zeros((2, 9, 5, 5), dtype=bool)
    inside[0, :4], inside[1, 4:] = True, True
    left, right = (
        nib.cifti2.BrainModelAxis.from_mask(mask, f"thalamus_{side}", np.diag([2.0, 2, 2, 1]))
        for mask, side in zip(inside, ("left", "right"), strict=True)
    )
    rng, level = np.random.default_rng(0), np.repeat([1.0, 5.0], [100, 125])
    x = rng.integers(2, size=(1, 225))
    for name, maps in [("x", x), ("maps", level + 2 * x + rng.normal(0, 0.1, (3, 225)))]:
        axes = nib.cifti2.ScalarAxis(list("abc")[: len(maps)]), left + right
        nib.Cifti2Image(maps.astype(np.float32), axes).to_filename(toy.data / f"{name}.dscalar.nii")
    settings = {"covariates": "x.dscalar.nii", "smoothing": 1e3, "time_smoothing": 1}
    toy.config = {
        "mesh": {"template": "grayordinates"},
        "data": {"maps": "maps.dscalar.nii"},
        "smooth": settings | {"times": [[0, 1], [1, 2], [2, 4]]},
    }
    toy.run("smooth")
    fields = nib.load(toy.out / "smooth/field.dscalar.nii").get_fdata()
    assert fields == pytest.approx(np.tile(level, (3, 1)), abs=0.06)
    assert "order 2" in toy.refusal("smooth", "--set", "smooth.order=2")


def test_a_column_cannot_serve_twice(toy):
    toy.config = {"mesh": toy.config["mesh"], "smooth": {"table": "points.tsv"}}
    assert "a column twice" in toy.refusal("smooth", "--set", "smooth.coordinates=[x, x, z]")
    assert "is the response" in toy.refusal("smooth", "--set", "smooth.covariates=value")
