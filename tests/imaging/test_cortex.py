import subprocess

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from fcpca import InputError, Mesh, io
from fcpca.fem import geometry, topology
from fcpca.imaging.cortex import Hemisphere, cortex_triangles, pair_surfaces
from fcpca.imaging.grid import Grid
from fcpca.imaging.ribbon import ribbon_on_grid
from fcpca.imaging.sheets import inflate, vertex_areas
from fcpca.imaging.thinning import thin
from tests.support.folds import HALF_FOLD, THICKNESS, WIDTH, grid_around, pleated, shell


def fsaverage(surface, side="left"):
    return Mesh(*io.templates.fsaverage5(surface, side))


@given(st.floats(1.5, 5))
def test_thinning_joins_no_banks_even_when_they_are_nearer_than_the_spacing(spacing):
    hemisphere, flat = pleated()
    thinned = thin(hemisphere.middle, spacing)
    nodes = flat[thinned.vertex_of_node]
    # Across a sulcus it is 3.2 mm through space, and up to 29 mm along the sheet.
    assert geometry.edge_lengths(nodes[thinned.mesh.cells]).max() < 2.6 * spacing
    vertex, node = thinned.interpolation.nonzero()
    assert np.linalg.norm(flat[vertex] - nodes[node], axis=1).max() < 2.6 * spacing
    assert len(np.unique(topology.pieces(thinned.mesh))) == 1
    assert np.allclose(thinned.interpolation.sum(axis=1), 1)
    assert np.array_equal(thinned.node_of_vertex[thinned.vertex_of_node], np.arange(len(nodes)))


def test_a_thinned_sphere_is_closed_and_regular_and_interpolates_linearly():
    sphere = shell()[0]
    thinned = thin(sphere, 3.5)
    corners = geometry.corners_of(thinned.mesh)
    assert len(corners) == 2 * len(thinned.mesh.points) - 4
    assert np.median(geometry.edge_lengths(corners)) == pytest.approx(3.5, rel=0.15)
    assert geometry.smallest_angles(corners).min() > 20
    assert np.abs(thinned.interpolation @ thinned.mesh.points - sphere.points).max() < 0.3


def test_a_coarse_surface_is_kept_and_too_large_a_spacing_is_refused():
    sphere = shell()[0]
    assert thin(sphere, 1.5).mesh is sphere
    with pytest.raises(InputError, match="smaller"):
        thin(sphere, 100)


@pytest.mark.slow
@given(st.integers(0, 100), st.sampled_from([(1, 1, 1), (3, 3, 3), (-1.5, 2, 4)]))
def test_partial_volumes_are_those_of_a_shell_on_any_grid(seed, voxel):
    white, pial = shell()
    affine = np.eye(4)
    affine[:3, :3] = Rotation.random(random_state=seed).as_matrix() * voxel
    shape = np.ceil(52 / np.abs(voxel)).astype(int)
    affine[:3, 3] = -affine[:3, :3] @ (shape - 1) / 2
    grid = Grid(tuple(shape), affine)
    ribbon = ribbon_on_grid(white.points, pial.points, white.cells, grid)
    found = ribbon.shares.sum(axis=0)
    assert found.sum() * abs(np.prod(voxel)) == pytest.approx(4.1888 * (23**3 - 20**3), rel=0.005)

    some = np.arange(0, grid.size, grid.size // 500)
    within = (np.indices((8, 8, 8)).reshape(3, -1).T - 3.5) / 8 @ affine[:3, :3].T
    radii = np.linalg.norm(grid.centres(some)[:, None] + within, axis=2)
    exact = ((radii > 20) & (radii < 23)).mean(axis=1)
    assert np.abs(found[some] - exact).max() < 0.2
    assert np.abs(found[some] - exact)[exact > 0].mean() < 0.05


def test_every_grey_voxel_counts_however_coarse_the_nodes():
    hemisphere, _ = pleated()
    grid, thinned = grid_around(hemisphere.pial, 1.0), thin(hemisphere.middle, 4)
    ribbon = ribbon_on_grid(*vars(hemisphere).values(), grid, thinned.interpolation)
    assert ribbon.shares.sum() == pytest.approx(6 * HALF_FOLD * WIDTH * THICKNESS, rel=0.02)
    voxels, weights = ribbon.filling()
    assert np.array_equal(np.flatnonzero(ribbon.sampling().sum(axis=0)), voxels)
    assert np.allclose(ribbon.sampling().sum(axis=1), 1)
    assert np.allclose(weights.sum(axis=1), 1)
    hit = grid.flatten(np.rint(grid.to_voxels(hemisphere.middle.points)))[0]
    assert np.isin(hit, voxels).mean() > 0.99


def test_a_node_has_only_the_weight_that_is_on_the_grid():
    white, pial = shell()
    whole = grid_around(pial.points)
    half = Grid((*whole.shape[:2], 15), whole.affine)  # ends at z = 1
    weight = ribbon_on_grid(white.points, pial.points, white.cells, half).sampling().sum(axis=1)
    z = white.points[:, 2]
    assert np.allclose(weight[z < -1], 1)
    assert not weight[z > 3].any()
    assert weight[abs(z - 1) < 0.3].mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.exhaustive
def test_the_ribbon_average_is_workbenchs(tmp_path, workbench):
    white, pial = fsaverage("white"), fsaverage("pial")
    grid = grid_around(pial.points, 3.0)
    volume = np.sin(grid.centres(np.arange(grid.size)) / 4).sum(axis=1)
    io.write_nifti(tmp_path / "v.nii", volume.astype(np.float32), grid)
    for name, mesh in {"w": white, "p": pial}.items():
        io.gifti.write_surface(tmp_path / f"{name}.surf.gii", mesh.points, mesh.cells, "left")
    command = "v.nii w.surf.gii out.func.gii -ribbon-constrained w.surf.gii p.surf.gii"
    subprocess.run(
        [workbench, "-volume-to-surface-mapping", *command.split()], cwd=tmp_path, check=True
    )
    ours = ribbon_on_grid(white.points, pial.points, white.cells, grid).sampling() @ volume
    thick = np.linalg.norm(pial.points - white.points, axis=1) > 1.5
    assert (
        np.corrcoef(ours[thick], nib.load(tmp_path / "out.func.gii").agg_data()[thick])[0, 1]
        > 0.995
    )


def test_the_medial_wall_goes_with_its_islands_and_a_small_thin_spot_stays():
    hemisphere, flat = pleated(wall=10)
    pial = hemisphere.pial.copy()
    island, spot = (np.linalg.norm(flat - (along, 12), axis=1) < 0.7 for along in (5, 40))
    assert island.any() and spot.any()
    pial[island] += (-2, 0, 0)
    pial[spot] = hemisphere.white[spot]
    is_cortex = cortex_triangles(Hemisphere(hemisphere.white, pial, hemisphere.triangles))
    assert np.array_equal(is_cortex, (flat[hemisphere.triangles, 0] >= 10).all(axis=1))
    assert cortex_triangles(pleated()[0]).all()


def test_surfaces_that_are_not_one_cortex_are_refused():
    white, pial = fsaverage("white"), fsaverage("pial")
    faults = {
        "10,242 and 2,562 vertices": (white, shell()[1]),
        "triangles differ": (white, Mesh(pial.points, (pial.cells + 1) % 10242)),
        "the same surface": (white, white),
        "mm apart": (white, Mesh(fsaverage("pial", "right").points, pial.cells)),
        "same space": (white, Mesh(pial.points + np.array([0, 4, 0]), pial.cells)),
        "Exchange": (pial, white),
    }
    for message, pair in faults.items():
        with pytest.raises(InputError, match=message):
            pair_surfaces(*pair)
    mirrored = [Mesh(mesh.points * (-1, 1, 1), mesh.cells) for mesh in (white, pial)]
    assert np.median(pair_surfaces(*mirrored).thickness) == pytest.approx(2.5, abs=0.3)


@pytest.mark.slow
def test_inflation_smooths_the_folds_and_its_depth_is_freesurfers():
    from nilearn.datasets import load_fsaverage_data

    folded = fsaverage("midthickness")
    points, depth = inflate(folded)
    assert vertex_areas(Mesh(points, folded.cells)).sum() < 0.6 * vertex_areas(folded).sum()
    sulc = load_fsaverage_data("fsaverage5", data_type="sulcal").data.parts["left"]
    assert np.corrcoef(depth, sulc)[0, 1] > 0.8
