"""A node for each region: the atlas, the tables that people save, and the maps."""

import gzip

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from nilearn.maskers import NiftiLabelsMasker

from fcpca import InputError, domains, imaging, io
from fcpca.domains.region_columns import match_regions
from fcpca.io.region_tables import RegionTable
from tests.support.regions import (
    AFFINE,
    LABELS,
    NAMES,
    numpy_maps,
    region_study,
    series,
    write_table,
)
from tests.support.toy import fcpca, read_tsv, save

SERIES = series(0)
FRAME, SHUFFLE = pd.DataFrame(SERIES, columns=NAMES), np.random.default_rng(0).permutation(27)


@pytest.fixture
def study(tmp_path):
    return region_study(tmp_path)


@pytest.fixture(scope="module")
def parcels(tmp_path_factory):
    folder = region_study(tmp_path_factory.mktemp("atlas"), 0).folder
    return domains.atlas_domain([folder / "atlas.nii.gz"], folder / "names.txt", None).parcels


def test_cubes_have_the_masses_and_links_of_finite_volumes(parcels):
    mesh = domains.Domain([parcels]).mesh
    np.testing.assert_allclose(mesh.mass.diagonal(), 4 * 4 * 6)
    assert len(mesh.edges) == 54
    # From the first cube along x, y and z: the shared face over the step.
    links = -mesh.stiffness.toarray()[0, [9, 3, 1]]
    np.testing.assert_allclose(links, [24 / 4, 24 / 4, 16 / 6])


def ptseries(path):
    places = nib.cifti2.BrainModelAxis.from_surface(np.arange(27), 27, "cortex_left")
    axis = nib.cifti2.ParcelsAxis.from_brain_models([(NAMES[n], places[[n]]) for n in SHUFFLE])
    nib.Cifti2Image(SERIES[:, SHUFFLE], (nib.cifti2.SeriesAxis(0, 2, 80), axis)).to_filename(path)


def numbered(start, order=slice(None)):
    return pd.DataFrame(SERIES, columns=np.arange(27) + start).iloc[:, order]


SAVED = {
    "names.csv": (lambda p: FRAME.iloc[:, SHUFFLE].to_csv(p, index=False), "name"),
    "index.csv": (lambda p: FRAME.to_csv(p), "name"),
    "german.csv": (lambda p: FRAME.to_csv(p, sep=";", decimal=",", index=False), "name"),
    "time.tsv": (
        lambda p: FRAME.set_index(pd.Index(np.arange(80) * 0.8, name="t")).to_csv(p, sep="\t"),
        "name",
    ),
    "rows.tsv": (lambda p: FRAME.T.iloc[SHUFFLE].to_csv(p, sep="\t", header=False), "name"),
    "rows_and_frames.csv": (lambda p: FRAME.T.iloc[SHUFFLE].to_csv(p), "name"),
    "rows_and_title.csv": (lambda p: FRAME.T.rename_axis("region").to_csv(p), "name"),
    "rows_and_volumes.csv": (lambda p: FRAME.T.iloc[SHUFFLE].add_prefix("vol").to_csv(p), "name"),
    "gaps_in_the_index.csv": (lambda p: FRAME.set_index(np.arange(80) ** 2).to_csv(p), "name"),
    "background.csv": (lambda p: FRAME.assign(Background=1).to_csv(p, index=False), "name"),
    "r.txt": (
        lambda p: FRAME.set_index(np.arange(80) + 1).to_csv(p, sep=" ", index_label=False),
        "name",
    ),
    "numpy.txt": (
        lambda p: np.savetxt(p, SERIES[:, SHUFFLE], header=" ".join(np.array(NAMES)[SHUFFLE])),
        "name",
    ),
    "numbers.tsv": (lambda p: numbered(1, SHUFFLE).to_csv(p, sep="\t", index=False), "number"),
    "v.csv": (lambda p: numbered(1).add_prefix("V").to_csv(p, index=False), "number"),
    "from_zero.csv": (lambda p: numbered(0).to_csv(p), "order"),
    "bare.txt.gz": (lambda p: np.savetxt(p, SERIES), "order"),
    "bare_rows.1D": (lambda p: np.savetxt(p, SERIES.T), "order"),
    "array.npy": (lambda p: np.save(p, SERIES.T), "order"),
    "run.ptseries.nii": (ptseries, "name"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_as_people_save_it(name, parcels, tmp_path):
    write, matching = SAVED[name]
    write(tmp_path / name)
    found = match_regions(io.read_region_table(tmp_path / name), parcels)
    np.testing.assert_allclose(found.by_side[None], SERIES, rtol=1e-6)
    assert found.matching == matching


@settings(max_examples=25, derandomize=True)
@given(order=st.permutations(range(27)), frames=st.integers(1, 40), flip=st.booleans())
def test_named_regions_may_come_in_any_order_and_either_way(parcels, order, frames, flip):
    values, names = SERIES[:frames, order], [NAMES[n].upper() for n in order]
    table = RegionTable(values.T, names, []) if flip else RegionTable(values, [], names)
    np.testing.assert_allclose(match_regions(table, parcels).by_side[None], SERIES[:frames], 1e-6)


@pytest.mark.parametrize(
    ("values", "names", "words"),
    [
        (SERIES[:, :25], NAMES[:25], "80 rows and 25 columns.* 27 regions"),
        (np.tile(SERIES, 2), [], "80 rows and 54 columns.* 27 regions"),
        (SERIES[:27], [], "square, with 27 rows and 27 columns"),
        (np.corrcoef(SERIES.T), NAMES, "connectivity matrix"),
        (SERIES, [NAMES[1], NAMES[0], *NAMES[2:-1], "Insula"], "cannot all be matched.*Insula"),
        (SERIES, [NAMES[0], *NAMES[:-1]], "twice"),
    ],
)
def test_a_table_that_could_mean_something_else_is_refused(parcels, values, names, words):
    with pytest.raises(InputError, match=words):
        match_regions(RegionTable(values, [], names), parcels)


@pytest.mark.parametrize("kind", ["correlation", "log"])
def test_both_kinds_of_map_equal_numpys(study, kind):
    study.config["connectivity"] = kind
    expected = [numpy_maps(series(n), kind == "log")[4] for n in range(6)]
    np.testing.assert_allclose(study.maps(), expected, atol=1e-4)


@pytest.mark.parametrize("frames", [20, 80])
@pytest.mark.parametrize("log", [False, True])
def test_all_seeds_at_once_equal_numpys_and_each_seeds_halves(frames, log):
    values, plan = SERIES[:frames], imaging.Denoising(np.arange(frames), None, frames - 1)
    found = imaging.region_factors(values, plan, [(0, frames)], log)
    maps = imaging.maps_from_factors(found.maps[0, 0], np.arange(27))
    np.testing.assert_allclose(maps, numpy_maps(values, log), atol=1e-4)
    if not log:
        alone = imaging.seed_maps(values, plan, [(np.array([0]), np.ones(1))], [(0, frames)])
        halves = imaging.maps_from_factors(found.halves[0], np.array([0]))
        np.testing.assert_allclose(halves[:, 0, 0, 1:], alone.halves[0, :, 0, 1:], atol=1e-4)


@pytest.mark.filterwarnings("ignore:After resampling")
@pytest.mark.parametrize("voxel", [None, 1.3])
def test_dense_runs_are_averaged_as_nilearn_does(study, voxel):
    affine = nib.affines.from_matvec(voxel * np.eye(3), [-6.1, -6.1, -8.25]) if voxel else AFFINE
    shape = (10, 10, 14) if voxel else LABELS.shape
    run = save(
        study.data / "run.nii", np.random.default_rng(0).normal(9, size=(*shape, 40)), affine
    )
    study.config["data"] = {"bold": "run.nii"}
    padded = nib.affines.from_matvec(AFFINE[:3, :3], AFFINE[:3, 3] - [4, 4, 6])
    atlas = save(study.folder / "atlas.nii.gz", np.pad(LABELS, 2), padded)
    means = NiftiLabelsMasker(str(atlas), standardize=None).fit_transform(str(run))
    np.testing.assert_allclose(study.maps()[0], numpy_maps(means)[4], atol=1e-4)


@pytest.mark.parametrize("kind", ["correlation", "log"])
def test_an_empty_or_constant_region_is_missing_and_an_empty_frame_is_censored(study, kind):
    values = series(0)
    values[:, 7], values[:, 8], values[10] = 3, np.nan, np.nan
    write_table(study.runs[0], values)
    study.config["connectivity"] = kind
    found = study.maps()[0]
    rest = numpy_maps(np.delete(np.delete(values, [7, 8], 1), 10, 0), kind == "log")
    assert np.isnan(found[[7, 8]]).all()
    np.testing.assert_allclose(np.delete(found, [7, 8]), rest[4], atol=1e-4)


def test_a_shuffled_table_and_unequal_runs_draw_warnings(study):
    study.config["connectivity"] = "log"
    assert "warning" not in study.run("connect")
    np.savetxt(study.runs[0], series(0, 60)[:, SHUFFLE])
    said = study.run("connect")
    assert "sub-00: Neighbouring regions correlate no better" in said
    assert "60 to 80 frames" in said


def test_results_come_as_a_table_and_painted_on_the_atlas(study, no_figures):
    study.config["seeds"]["b"] = {"center": [0, 0, 0], "radius": 2.5}
    assert f"seed b: {NAMES[13]}" in study.run("run")
    rows = read_tsv(study.out / "a/components.tsv")
    assert [row["region"] for row in rows] == NAMES
    pc1 = np.array([row["pc1"].replace("n/a", "nan") for row in rows], dtype=float)
    image = nib.load(study.out / "a/components.nii.gz")
    np.testing.assert_allclose(image.get_fdata()[..., 0], pc1[LABELS - 1], rtol=1e-6)
    assert "matched to the atlas by name" in (study.out / "report.html").read_text()


def test_ready_made_maps_of_regions_serve_fit_and_smooth(study, no_figures):
    for n, path in enumerate(study.runs):
        pd.DataFrame({"region": NAMES, "alff": series(n)[0]}).iloc[SHUFFLE].to_csv(
            path, index=False
        )
    study.config |= {"data": {"maps": "sub-*"}, "seeds": None}
    np.testing.assert_allclose(study.maps(seed="maps"), [series(n)[0] for n in range(6)], 1e-6)
    study.config |= {"data": {"maps": study.runs[0].name}, "smooth": {"smoothing": "5 mm"}}
    study.run("smooth")
    assert len(read_tsv(study.out / "smooth/field.tsv")) == 27


def test_a_table_on_a_dense_mesh_and_a_region_without_an_atlas_name_the_key(study):
    study.config["mesh"] = {"file": "box.mesh"}
    assert "mesh.atlas" in study.refusal()
    study.config["seeds"] = {"a": {"center": [-11, 0, 0], "radius": 8}}
    assert "mesh.atlas" in study.refusal()
    study.config["connectivity"] = "log"
    assert "connectivity: log needs" in study.refusal()


def test_hemispheres_that_share_numbers_and_names_stay_apart(data):
    files = [data / f"atlases/{side}.aparc_mics.annot" for side in ("rh", "lh")]
    parcels = domains.atlas_domain(files, None, None).parcels
    assert parcels.titles[[0, 35]].tolist() == ["lh_bankssts", "rh_bankssts"]
    assert (parcels.points[:35, 0] < 0).all() and (parcels.points[35:, 0] > 0).all()
    assert ((parcels.cells < 35).sum(axis=1) != 1).all()
    names = [name.replace("lh_", "ctx-lh-").replace("rh_", "R_") for name in parcels.titles[::-1]]
    found = match_regions(RegionTable(np.cos(np.arange(70.0))[None], [], names), parcels)
    np.testing.assert_allclose(found.by_side[None][0], np.cos(np.arange(70.0))[::-1], 1e-6)


@pytest.mark.exhaustive
def test_a_dlabel_with_its_subcortex_averages_a_cifti_run(data, study):
    dense = io.cifti.read_dense(data / "fslr32k/91282_Greyordinates.dscalar.nii")
    io.cifti.write_maps(study.folder / "axis.dscalar.nii", {"a": dense.matrix[0]}, dense.models)
    axis = nib.load(study.folder / "axis.dscalar.nii").header.get_axis(1)
    keys = np.unique(axis.name, return_inverse=True)[1] + 1
    table = {n: (str(name), (0, 0, 0, 1)) for n, name in enumerate(["???", *np.unique(axis.name)])}
    atlas = nib.Cifti2Image(keys[None].astype("f4"), (nib.cifti2.LabelAxis(["a"], [table]), axis))
    atlas.to_filename(study.folder / "atlas.dlabel.nii")
    values = np.random.default_rng(0).normal(size=(30, len(axis))).astype("f4")
    run = nib.Cifti2Image(values, (nib.cifti2.SeriesAxis(0, 2, 30), axis))
    run.to_filename(study.data / "run.dtseries.nii")
    study.config |= {"mesh": {"atlas": "atlas.dlabel.nii"}, "data": {"bold": "run.*"}}
    study.config["seeds"] = {"a": {"region": 1}}
    means = pd.DataFrame(values.T).groupby(keys).mean().to_numpy().T
    np.testing.assert_allclose(study.maps()[0], numpy_maps(means)[0], atol=1e-4)


def test_the_published_file_with_19_more_regions_is_refused_until_it_is_cut(data, tmp_path):
    files = sorted((data / "psychosis").glob("*.label.gii"))
    parcels = domains.atlas_domain(files, None, None).parcels
    published = data / "psychosis/as-published_sub-001_ses-1.txt.gz"
    with pytest.raises(InputError, match=r"419 rows.* 400 regions"):
        match_regions(io.read_region_table(published), parcels)
    (tmp_path / "cut.txt").write_bytes(
        b"\n".join(gzip.decompress(published.read_bytes()).split(b"\n")[:400])
    )
    tables = tmp_path / "cut.txt", data / "psychosis/sub-001_ses-1_task-rest_timeseries.tsv.gz"
    cut, rounded = (match_regions(io.read_region_table(p), parcels).by_side[None] for p in tables)
    np.testing.assert_allclose(np.corrcoef(cut.T), np.corrcoef(rounded.T), atol=0.01)


def test_init_asks_for_the_atlas_and_finds_xcpds(study):
    assert "--atlas FILE" in fcpca("init", study.data, code=2).stderr
    config = yaml.safe_load(
        fcpca("init", study.data, "--atlas", study.folder / "atlas.nii.gz").stdout
    )
    assert config["data"] == {"bold": "sub-*_timeseries.tsv"}

    root = study.folder / "xcp_d"
    save(root / "atlases/atlas-Toy/atlas-Toy_space-MNI152NLin6Asym_dseg.nii.gz", LABELS, AFFINE)
    labels = pd.DataFrame({"index": np.arange(27) + 1, "label": NAMES})
    labels.to_csv(root / "atlases/atlas-Toy/atlas-Toy_dseg.tsv", sep="\t", index=False)
    for n in range(5):
        (func := root / f"sub-{n}/func").mkdir(parents=True)
        stem = f"sub-{n}_task-rest"
        write_table(
            func / f"{stem}_space-MNI152NLin6Asym_seg-Toy_stat-mean_timeseries.tsv", series(n)
        )
        write_table(func / f"{stem}_outliers.tsv", np.arange(80) < 9, ["framewise_displacement"])
    study.data, study.config = root, yaml.safe_load(fcpca("init", root).stdout)
    study.config["seeds"] = {"a": {"region": NAMES[4]}}
    np.testing.assert_allclose(study.maps()[0], numpy_maps(series(0)[9:])[4], atol=1e-4)
