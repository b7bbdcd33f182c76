"""One person's anatomy through the command, on two tightly pleated sheets."""

import subprocess

import meshio
import nibabel as nib
import numpy as np
import pytest
import yaml
from scipy.spatial import KDTree

from fcpca import io
from fcpca.imaging.grid import Grid
from fcpca.imaging.labels import carry_labels
from tests.support.folds import HALF_FOLD, grid_around, pleated
from tests.support.toy import fcpca, read_scores

pytestmark = pytest.mark.usefixtures("no_figures")

WALL = 8.0
(LEFT, FLAT), (RIGHT, _) = (pleated(4, wall=WALL, shift=(x, 0, 0)) for x in (-30, 14))
IN_CORTEX = FLAT[:, 0] >= WALL
GRID = grid_around(np.vstack([LEFT.pial, RIGHT.pial]))
CENTRES = GRID.centres(np.arange(GRID.size))
SCORES = np.array([-2, -1.25, 0.5, 1.25, 1.5])
WAVE = np.sin(np.pi * FLAT[:, 0] / HALF_FOLD - 0.4)  # of opposite sign on facing banks
SHIFT = np.array([6.0, -4, 10])


class Person:
    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"
        self.mesh = {"white": ["lh.white", "rh.white"], "pial": ["lh.pial", "rh.pial"]}
        self.write_surfaces()

    def write_surfaces(self, shift=(0, 0, 0)):
        """FreeSurfer's files, in its own coordinates."""
        axes = {"xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0], "cras": [1, 2, 3]}
        info = {"head": [2, 0, 20], "valid": "1", "filename": "", "volume": [256] * 3}
        info |= {"voxelsize": [1] * 3, **axes}
        for side, hemisphere in {"lh": LEFT, "rh": RIGHT}.items():
            for name in ("white", "pial"):
                points = getattr(hemisphere, name) + shift - axes["cras"]
                path = self.folder / f"{side}.{name}"
                nib.freesurfer.write_geometry(path, points, hemisphere.triangles, "", info)

    def write_maps(self, pattern, name="maps.nii"):
        io.write_nifti(self.folder / name, np.float32(1 + np.outer(SCORES, pattern)), GRID)

    def run(self, command="export", code=0, mesh=(), **sections):
        config = {
            "mesh": self.mesh | dict(mesh),
            "data": {"maps": "maps*.nii"},
            "fpca": {"components": 1, "smoothing": 0.01},
        }
        (self.folder / "study.yaml").write_text(yaml.safe_dump(config | sections))
        arguments = self.folder, "-c", self.folder / "study.yaml", "-o", self.out, "-j", 1
        return fcpca(command, *arguments, code=code).stderr

    def on_vertices(self, side="L", seed="maps"):
        """The mean and the first component."""
        return nib.load(self.out / seed / f"components.{side}.func.gii").agg_data()


@pytest.fixture
def person(tmp_path):
    return Person(tmp_path)


def in_voxels(values):
    """Vertex values in the voxels, from the nearest vertex of each of 27 points within them."""
    tree = KDTree(np.vstack([LEFT.middle.points, RIGHT.middle.points]))
    within = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * 2 / 3
    return np.tile(values, 2)[tree.query(CENTRES[:, None] + within)[1]].mean(axis=1)


def likeness(a, b):
    known = np.isfinite(a) & np.isfinite(b)
    return abs(np.corrcoef(a[known], b[known])[0, 1])


@pytest.mark.slow
def test_heavy_smoothing_keeps_facing_banks_apart_on_every_vertex_and_in_the_ribbon(person):
    person.write_maps(pattern := in_voxels(WAVE))
    person.run(fpca={"components": 1, "smoothing": 30})
    for side in "LR":
        mean, component = person.on_vertices(side)
        assert np.array_equal(np.isfinite(component), IN_CORTEX)
        assert mean[IN_CORTEX] == pytest.approx(1, abs=1e-5)
        assert likeness(component, WAVE) > 0.95
    volume = nib.load(person.out / "maps/components.nii.gz").get_fdata().ravel(order="F")
    off_the_rim = ((FLAT > (WALL + 1, 0)) & (FLAT.max(axis=0) > FLAT)).all(axis=1)
    assert np.isfinite(GRID.nearest(volume, LEFT.middle.points[off_the_rim])).all()
    assert np.isnan(volume[np.abs(CENTRES[:, 0]) < 8]).all()
    assert likeness(volume, pattern) > 0.95


def test_voxels_without_data_carry_no_weight(person):
    maps = np.float32(1 + np.outer(SCORES, np.ones(GRID.size)))
    maps[:, np.random.default_rng(0).random(GRID.size) < 0.1] = np.nan
    maps[:, CENTRES[:, 1] > 20] = 0
    io.write_nifti(person.folder / "maps.nii", maps, GRID)
    person.run()
    mean, _ = person.on_vertices()
    assert mean[IN_CORTEX & (FLAT[:, 1] < 16)] == pytest.approx(1, abs=1e-5)
    assert np.isnan(mean[FLAT[:, 1] > 23]).all()


def test_data_on_the_input_vertices_are_averaged_without_their_gaps(person):
    gaps = np.random.default_rng(0).random((len(SCORES), len(WAVE))) < 0.05
    maps = np.where(gaps, 0, 5 + np.outer(SCORES, WAVE))
    for side in ("left", "right"):
        named = dict(zip("abcde", maps, strict=True))
        io.gifti.write_maps(person.folder / f"{side}.func.gii", named, side, "")
    person.run(data={"maps": {"left": "left.func.gii", "right": "right.func.gii"}})
    mean, component = person.on_vertices("R")
    assert mean[IN_CORTEX] == pytest.approx(5, abs=0.1)
    assert likeness(component, WAVE) > 0.99


def test_runs_give_the_correlation_that_was_planted(person):
    seed, other = np.sin(np.outer([3, 7], np.arange(40)) * 2 * np.pi / 40)
    for number, r in enumerate([0.3, 0.5, 0.7]):
        series = np.where(CENTRES[:, :1] < 0, seed, r * seed + np.sqrt(1 - r**2) * other)
        io.write_nifti(person.folder / f"run{number}.nii", np.float32(10 + series.T), GRID, 2.0)
    sphere = {"center": [-22, 12, 0], "radius": 4}
    person.run(data={"bold": "run*.nii"}, seeds={"s": sphere}, denoise="none")
    mean, _ = person.on_vertices("R", "s")
    assert mean[IN_CORTEX] == pytest.approx(np.arctanh([0.3, 0.5, 0.7]).mean(), abs=1e-3)


def write_segmentation(path, shift=(0, 0, 0)):
    """An 8 mm cube of left thalamus beside a ventricle, in 1 mm voxels stored right to left."""
    labels = np.zeros((20, 12, 12), dtype=np.int16)
    labels[2:10, 2:10, 2:10], labels[10:14] = 10, 4
    corner = CENTRES[np.linalg.norm(CENTRES - (4, 6, -4), axis=1).argmin()] + (0.5, -0.5, -0.5)
    affine = np.diag([-1.0, 1, 1, 1])
    affine[:3, 3] = corner + np.array([2, -2, -2]) + shift
    nib.save(nib.MGHImage(labels, affine), path)


@pytest.mark.slow
def test_a_transform_carries_surfaces_and_segmentation_to_the_runs(person, workbench):
    person.write_maps(in_voxels(WAVE) + CENTRES[:, 1] / 20)
    write_segmentation(person.folder / "aseg.mgz")
    person.run(mesh={"segmentation": "aseg.mgz"})
    volume = nib.load(person.out / "maps/components.nii.gz").get_fdata()
    scores = read_scores(person.out / "maps/scores.tsv")
    assert np.isfinite(volume.ravel(order="F")[np.abs(CENTRES[:, 0]) < 8]).sum() == 4**3
    assert "thalamus_left" in (person.out / "mesh.json").read_text()
    for path in [*person.out.glob("*.gii"), *(person.out / "maps").glob("*.[gn]ii*")]:
        subprocess.run([workbench, "-file-information", path], check=True, capture_output=True)

    person.write_surfaces(-SHIFT)
    write_segmentation(person.folder / "aseg.mgz", -SHIFT)
    name = "sub-1_from-MNI152NLin2009cAsym_to-T1w_mode-image_xfm.txt"
    (person.folder / name).write_text(
        "Transform: AffineTransform_double_3_3\nParameters: 1 0 0 0 1 0 0 0 1 -6 4 10\n"
        "FixedParameters: 0 0 0\n"
    )
    for transform in name, nib.affines.from_matvec(np.eye(3), SHIFT).tolist():
        person.run(mesh={"segmentation": "aseg.mgz", "transform": transform})
        carried = nib.load(person.out / "maps/components.nii.gz").get_fdata()
        assert (np.isnan(carried) == np.isnan(volume)).mean() > 0.999
        assert likeness(carried.ravel(), volume.ravel()) > 0.999
        assert read_scores(person.out / "maps/scores.tsv") == pytest.approx(scores, rel=0.01)

    (person.folder / "maps.nii").rename(person.folder / "maps_space-MNI152NLin6Asym.nii")
    assert "runs are in MNI152NLin6Asym" in person.run(code=2, mesh={"transform": name})
    assert "set mesh.transform" in person.run("mesh")


def test_the_spacing_suits_the_voxels_unless_it_is_given(person):
    def nodes(**mesh):
        person.run("mesh", mesh=mesh)
        return len(meshio.read(person.out / "mesh.vtu").points)

    person.write_maps(CENTRES[:, 1])
    at_2_mm = nodes()
    assert nodes(spacing=2.2) == at_2_mm
    coarse = grid_around(CENTRES, 3.0)
    io.write_nifti(person.folder / "maps.nii", np.ones(coarse.size, np.float32), coarse)
    assert nodes() == nodes(spacing=3.3) < 0.6 * at_2_mm


@pytest.mark.slow
def test_bad_anatomy_is_refused(person):
    person.write_maps(CENTRES[:, 1])
    for old, new in {"lh.white": "a", "rh.white": "b", "lh.pial": "c", "rh.pial": "d"}.items():
        (person.folder / new).write_bytes((person.folder / old).read_bytes())
    io.write_nifti(person.folder / "tissues.nii", np.arange(GRID.size, dtype=np.int16) % 3, GRID)
    io.write_nifti(person.folder / "blurred.nii", np.full(GRID.size, 10.5, np.float32), GRID)
    faults = {
        "it is the right hemisphere, given as the left": {"pial": ["rh.pial", "lh.pial"]},
        "seem to be swapped": {"white": ["b", "a"], "pial": ["d", "c"]},
        "they do not match": {"white": ["a", "b"], "pial": ["d", "c"]},
        "the same surface": {"pial": ["a", "b"]},
        "neither a GIFTI nor a FreeSurfer": {"white": ["maps.nii", "b"]},
        "does not lie on its brain": {"offset": [0, 200, 0]},
        "none of FreeSurfer's subcortical numbers": {"segmentation": "tissues.nii"},
        "not whole numbers": {"segmentation": "blurred.nii"},
        "mesh.spacing": {"spacing": 200},
        "mesh.transform": {"transform": np.zeros((4, 4)).tolist()},
    }
    for message, mesh in faults.items():
        assert message in person.run(code=2, mesh=mesh)


def test_labels_go_to_the_voxels_that_they_mostly_fill():
    source = Grid((30, 30, 30), np.eye(4))
    target = Grid((20, 20, 20), np.diag([2.0, 2, 2, 1]))
    radii = np.linalg.norm(source.centres(np.arange(source.size)) - 15, axis=1)
    labels = np.select([radii < 6, radii < 10], [7, 2])
    carried = carry_labels(labels, source, target, lambda points: 1.2 * points + 0.3)
    radii = np.linalg.norm(target.centres(np.arange(target.size)) - 18.3, axis=1) / 1.2
    is_clear = (np.abs(radii - 6) > 0.4) & (np.abs(radii - 10) > 0.4)
    assert np.array_equal(carried[is_clear], np.select([radii < 6, radii < 10], [7, 2])[is_clear])


@pytest.mark.exhaustive
def test_a_real_hemisphere_samples_its_own_coordinates(person, data):
    white, pial = (data / f"one-brain/{name}_lh.gii" for name in ("wm", "pia"))
    middle = (nib.load(white).agg_data()[0] + nib.load(pial).agg_data()[0]) / 2
    grid = grid_around(middle, 3.0)
    y = grid.centres(np.arange(grid.size))[:, 1]
    maps = np.float32(200 + y + np.outer(SCORES, np.sin(y / 20)))
    io.write_nifti(person.folder / "maps.nii", maps, grid)
    person.run(mesh={"white": str(white), "pial": str(pial)})
    mean, _ = person.on_vertices()
    assert 0.03 < np.isnan(mean).mean() < 0.05
    assert np.abs(middle[np.isnan(mean), 0]).mean() < 12  # the wall faces the midline
    assert np.nanmedian(np.abs(mean - 200 - middle[:, 1])) < 0.5
