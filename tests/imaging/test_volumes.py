import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.shapes import box
from fcpca import InputError, Mesh, imaging, io
from fcpca.fem import geometry, topology
from fcpca.imaging import Grid, VolumeSampler

SHAPE = (6, 7, 5)


def oblique(rng):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec(rng.normal(size=3)).as_matrix() * (-0.5, 0.8, 2)
    affine[:3, 3] = rng.normal(0, 30, 3)
    return Grid(SHAPE, affine)


def sample(volumes, places, mask=None):
    frames = [volume.ravel(order="F") for volume in volumes]
    flat_mask = None if mask is None else mask.ravel(order="F")
    sampler = VolumeSampler(Grid(SHAPE, np.eye(4)), np.array(places, float), flat_mask)
    return sampler.run(lambda: frames, len(frames)).series


@given(st.integers(0, 1000))
def test_sampling_is_trilinear_through_any_affine(seed):
    rng = np.random.default_rng(seed)
    grid, volume = oblique(rng), rng.normal(size=SHAPE)
    voxels = rng.random((20, 3)) * (np.array(SHAPE) - 1)
    found = VolumeSampler(grid, geometry.apply_affine(grid.affine, voxels)).map(
        volume.ravel(order="F")
    )
    np.testing.assert_allclose(
        found.series[0], ndimage.map_coordinates(volume, voxels.T, order=1), atol=1e-6
    )


@pytest.mark.parametrize("fault", ["masked", "always zero", "NaN once"])
def test_an_unusable_voxel_carries_no_weight(fault):
    volumes, mask = (
        np.ones((3, *SHAPE)) * np.array([5, 6, 7])[:, None, None, None],
        np.ones(SHAPE, bool),
    )
    volumes[:, 3] = 0 if fault == "always zero" else 1000
    mask[3] = fault != "masked"
    if fault == "NaN once":
        volumes[2, 3] = np.nan
    series = sample(volumes, [(2.5, 2, 2), (2.9, 2, 2), (-0.4, 2, 2), (-2, 2, 2)], mask)
    np.testing.assert_allclose(series, np.outer([5, 6, 7], [1, np.nan, 1, np.nan]), rtol=1e-6)


def test_a_zero_in_one_frame_is_data():
    volumes = np.full((2, *SHAPE), 4.0)
    volumes[0, 3] = 0
    np.testing.assert_allclose(sample(volumes, [(2.5, 2, 2)])[:, 0], [2, 4])


@given(st.integers(0, 1000))
def test_voxels_in_a_mesh_get_its_linear_field(seed):
    grid = oblique(np.random.default_rng(seed))
    cube = box((3, 3, 3), (0.5, 0.5, -3), (3.5, 4.2, 2.5))
    mesh = Mesh(geometry.apply_affine(grid.affine, cube.points), cube.cells)
    voxels, interpolate = imaging.voxel_interpolator(mesh, grid)
    assert len(voxels) == 3 * 4 * 3
    np.testing.assert_allclose(interpolate @ mesh.points, grid.centres(voxels), atol=1e-4)


def test_the_mesh_of_a_ball():
    grid = Grid((40, 40, 40), np.diag([-1.0, 1, 1, 1]))
    radii = np.linalg.norm(grid.centres(np.arange(grid.size)) - (-20, 20, 20), axis=1)
    mesh = imaging.mesh_from_image(1 - radii / 30, grid, 3.0, 0.5).mesh
    assert geometry.signed_volumes(geometry.corners_of(mesh)).sum() == pytest.approx(
        4 / 3 * np.pi * 15**3, rel=0.04
    )
    surface, _ = topology.outer_surface(mesh)
    assert (
        len(surface.cells) == 2 * len(surface.points) - 4
    )  # one closed surface: the cells conform
    for spacing, words in [(200, "too coarse"), (1e-3, "too fine")]:
        with pytest.raises(InputError, match=words):
            imaging.mesh_from_image(1 - radii / 30, grid, spacing, 0.5)


def test_the_template_mesh_follows_the_grey_matter():
    grey, grid = io.templates.mni152("gm")
    mesh = imaging.mesh_from_image(grey, grid, 3.4, 0.5).mesh
    voxels, _ = imaging.voxel_interpolator(mesh, grid)
    assert 40_000 < len(mesh.points) < 50_000
    assert 2 * (grey[voxels] > 0.5).sum() / (len(voxels) + (grey > 0.5).sum()) >= 0.92
    assert geometry.smallest_angles(geometry.corners_of(mesh)).min() >= 10


@pytest.mark.parametrize(
    ("name", "shape"),
    [("white", None), ("pial", None), ("infl", "inflated"), ("sphere", "spherical")],
)
def test_unfolded_surfaces_are_known_by_their_shape(name, shape):
    assert imaging.unfolded_shape(Mesh(*io.templates.fsaverage5(name, "left"))) == shape


@pytest.mark.filterwarnings("ignore:overflow")
def test_the_largest_float_as_a_fill_value_is_read_once():
    frames = iter([[np.full(27, np.finfo("f4").max)] * 2])  # a second pass would find none
    points = 2 * np.random.default_rng(0).random((200, 3))
    sampled = VolumeSampler(Grid((3, 3, 3), np.eye(4)), points).run(lambda: next(frames), 2)
    assert (sampled.series > 1e38).all()
