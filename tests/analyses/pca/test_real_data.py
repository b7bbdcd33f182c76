"""The main job on published data."""

import shutil

import meshio
import nibabel as nib
import numpy as np
import pytest
import yaml
from scipy import ndimage

from benchmarks import held_out
from tests.support.toy import fcpca, read_tsv


@pytest.fixture
def study(tmp_path):
    def run(folder, config, command="export", name="out"):
        (tmp_path / "study.yaml").write_text(
            config if isinstance(config, str) else yaml.safe_dump(config)
        )
        fcpca(command, folder, "-c", tmp_path / "study.yaml", "-o", tmp_path / name, "-j", 1)
        return tmp_path / name

    return run


@pytest.mark.exhaustive
def test_the_default_mode_network_on_fsaverage5(data, brainspace, study):
    annot = data / "atlases/lh.aparc_mics.annot"
    out = study(
        brainspace / "preprocessing",
        {
            "mesh": {"template": "fsaverage5"},
            "data": {
                "bold": {"left": "*.lh.mgz", "right": "*.rh.mgz"},
                "window": {"length": 40, "step": 40},
            },
            "denoise": "none",
            "seeds": {
                "isthmus": {"atlas": str(annot), "hemisphere": "left", "region": "isthmuscingulate"}
            },
        },
        "run",
    )
    assert len(read_tsv(out / "isthmus/scores.tsv")) == 16
    mean, pc1, *_ = nib.load(out / "isthmus/components.L.func.gii").agg_data()
    labels, _, names = nib.freesurfer.read_annot(annot)
    z = {
        name.decode(): np.nanmean(mean[labels == n])
        for n, name in enumerate(names)
        if n and (labels == n).any()
    }
    elsewhere = max(z[name] for name in ("precentral", "postcentral", "insula", "supramarginal"))
    assert (
        min(z[name] for name in ("precuneus", "medialorbitofrontal", "rostralanteriorcingulate"))
        > elsewhere + 0.15
    )
    series = nib.load(next((brainspace / "preprocessing").glob("*.lh.mgz"))).get_fdata()[:, 0, 0]
    np.testing.assert_array_equal(np.isnan(pc1), np.ptp(series, axis=1) == 0)
    assert np.isnan(pc1).sum() > 800
    assert "isthmuscingulate in lh.aparc_mics.annot" in (out / "report.html").read_text()


@pytest.mark.exhaustive
def test_the_papers_seed_on_the_brain2mesh_mesh(data, aal, study):
    seed = {"atlas": str(aal), "labels": str(aal.with_suffix(".txt")), "region": "Frontal_Sup_L"}
    out = study(
        data / "whole-brain-8mm",
        {
            "mesh": {"file": str(data / "brain2mesh/gm_mni.mat"), "label": 4},
            "data": {"bold": "bold.nii.gz", "window": {"length": 15, "step": 5}},
            "denoise": {"high_pass": None},
            "seeds": {"lsfg": seed},
            "fpca": {"smoothing": 10},
        },
    )
    result = meshio.read(out / "lsfg/components.vtu")
    strongest = result.points[np.argsort(np.nan_to_num(result.point_data["mean"]))[-100:]]
    x, y, z = np.median(strongest, axis=0)
    assert x < 0 < min(y, z)  # left, frontal and superior
    assert len(read_tsv(out / "lsfg/scores.tsv")) == 7


@pytest.mark.exhaustive
def test_emotion_maps_whole_and_with_a_slab_missing_from_each(data, study, tmp_path):
    config = {
        "mesh": {"file": str(data / "brain2mesh/gm_mni.mat")},
        "data": {"maps": "con_*"},
        "fpca": {"components": 2},
    }
    whole = study(data / "emotion-maps", config)
    (tmp_path / "slabs").mkdir()
    for number, path in enumerate(sorted((data / "emotion-maps").glob("*.hdr"))):
        image = nib.load(path)
        values = image.get_fdata(dtype="f4")[..., 0]
        if number == 0:
            points = meshio.read(whole / "mesh.vtu").points
            voxels = nib.affines.apply_affine(np.linalg.inv(image.affine), points).T
            expected = ndimage.map_coordinates(values, voxels, order=1, cval=np.nan)
            found = np.load(whole / "maps/maps.npy")[0]
            np.testing.assert_allclose(
                found[np.isfinite(expected)], expected[np.isfinite(expected)], atol=1e-5
            )
        values[:, 5 + 7 * number % 38 :][:, :9] = np.nan
        nib.Nifti1Image(values, image.affine).to_filename(tmp_path / "slabs" / f"{path.stem}.nii")
    config["fpca"]["smoothing"] = [
        float(row["smoothing"]) for row in read_tsv(whole / "maps/variance.tsv")
    ]
    slabs = study(tmp_path / "slabs", config, name="blanked")

    first, second = (
        meshio.read(out / "maps/components.vtu").point_data["pc1"] for out in (whole, slabs)
    )
    assert 0.03 < np.isnan(first).mean() < 0.06
    assert np.isnan(np.load(slabs / "maps/maps.npy")).mean() > 0.15
    assert np.nansum(first * second) / np.sqrt(np.nansum(first**2) * np.nansum(second**2)) > 0.95
    scores = [
        [float(row["pc1"]) for row in read_tsv(out / "maps/scores.tsv")] for out in (whole, slabs)
    ]
    assert np.corrcoef(scores)[0, 1] > 0.95


def test_haxby_on_a_mesh_of_its_own_mask(data, study):
    haxby = data / "haxby"
    config = {
        "mesh": {"image": str(haxby / "brain.nii.gz"), "spacing": 12},
        "data": {"bold": "run*/bold_25mm.nii.gz"},
        "denoise": {"confounds": "bold_moest.txt"},
        "seeds": {"vt": {"mask": str(haxby / "vt.nii.gz")}},
    }
    out = study(haxby, config)
    units = read_tsv(out / "units.tsv")
    assert [(row["frames_used"], row["included"]) for row in units] == [("121", "true")] * 12
    assert float(units[0]["dof"]) == pytest.approx(121 * (1 - 0.008 / 0.2) - 6 - 2)
    mean, seed = (
        nib.load(out / "vt/mean.nii.gz").get_fdata(),
        nib.load(haxby / "vt.nii.gz").get_fdata() > 0,
    )
    assert np.nanmean(mean[seed]) > np.nanmean(mean[~seed]) + 0.2


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["haxby", "whole-brain-8mm", "emotion-maps", "preprocessing"])
def test_init_writes_a_config_that_runs(data, brainspace, study, tmp_path, name):
    folder = (brainspace if name == "preprocessing" else data) / name
    if name == "emotion-maps":  # fewer maps, for speed
        folder = shutil.copytree(
            folder, tmp_path / "few", ignore=shutil.ignore_patterns("con_008100[123]*")
        )
    config = fcpca("init", folder).stdout
    units = read_tsv(study(folder, config, "connect") / "units.tsv")
    assert (
        sum(row["included"] == "true" for row in units)
        > yaml.safe_load(config)["fpca"]["components"]
    )


def test_an_fslr_atlas_seeds_fslr_surfaces(data, brainspace, study, tmp_path):
    path = data / "atlases/schaefer-100_conte69_rh.label.gii"
    atlas = nib.load(path)
    inside, rng = atlas.agg_data() == atlas.agg_data().max(), np.random.default_rng(0)
    for side in ("lh", "rh"):
        series = rng.normal(size=(32492, 1, 1, 20)) + (side == "rh") * 9 * inside[
            :, None, None, None
        ] * rng.normal(size=20)
        nib.MGHImage(series.astype("f4"), np.eye(4)).to_filename(tmp_path / f"{side}.mgh")
    config = {
        "mesh": {
            "file": [str(brainspace / f"surfaces/conte69_32k_{side}.gii") for side in ("lh", "rh")]
        },
        "data": {"bold": {"left": "lh.mgh", "right": "rh.mgh"}},
        "denoise": "none",
        "seeds": {"s": {"atlas": str(path), "region": int(atlas.agg_data().max())}},
    }
    (z,) = np.load(study(tmp_path, config, "connect") / "s/maps.npy")
    np.testing.assert_array_equal(z > 1.6, np.r_[np.zeros(32492, bool), inside])


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("folder", "maps", "left_out"),
    [
        ("ageing", "sub0*.nii.gz", None),
        ("emotion-maps", "con_*", ["con_00810016"]),
        ("cobre", "*seed-dmn_r.nii.gz", None),
    ],
)
def test_shared_gives_one_answer_whatever_the_seed(data, study, folder, maps, left_out):
    config = {"mesh": {"template": "mni152"}, "data": {"maps": maps}}
    config["exclude"] = {"units": left_out} if left_out else {}
    found = []
    for seed in (0, 1):
        config["fpca"] = {"smoothing": "shared", "random_state": seed}
        out = study(data / folder, config)
        found.append(nib.load(out / "maps/components.nii.gz").get_fdata())
    np.testing.assert_array_equal(*found)
    (scale,) = {float(row["length_scale"]) for row in read_tsv(out / "maps/variance.tsv")}
    assert 4 * np.log(2) * scale < 25


@pytest.mark.exhaustive
def test_shared_catches_more_of_new_patients_than_plain_pca(data):
    cohorts = list(held_out.psychosis())[::4]
    for count, least in ((3, 0.98), (10, 1)):
        plain = held_out.share(cohorts, held_out.gaussian_pca, count, 0)
        assert held_out.share(cohorts, held_out.smooth_pca, count, "shared") > least * plain
