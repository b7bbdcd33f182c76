import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.transform import Rotation

from fcpca import InputError, Mesh
from fcpca.fem.assembly import mass_matrix, node_spacing, penalty_operator, stiffness_matrix
from fcpca.fem.compound import Compound, FiniteVolumes, Sheet
from fcpca.fem.eigen import laplacian_eigenpairs
from fcpca.fem.solver import PenalisedSystem
from fcpca.fem.topology import edges, observed_part, pieces


def sheet(width, height, step, thickness=2.5):
    x, y = np.meshgrid(np.arange(0, width + step / 2, step), np.arange(0, height + step / 2, step))
    points = np.column_stack([x.ravel(), y.ravel()])
    row = x.shape[1]
    corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1, 1)
    cells = corner + np.array([[0, 1, row + 1], [0, row + 1, row]])
    return Sheet(Mesh(points, cells.reshape(-1, 3)), thickness)


def block(shape, axes):
    return FiniteVolumes((np.argwhere(np.ones(shape)) + 0.5) @ np.transpose(axes), axes)


def smoothed(mesh, length_scale, values):
    mass = mass_matrix(mesh)
    system = PenalisedSystem(sparse.eye_array(len(values)), penalty_operator(mesh), mass)
    return system.solve(length_scale**4 * len(values) / mass.sum(), values[None])[0]


@pytest.fixture(scope="module")
def overlapping():
    """A sheet and two blocks of other voxels, all 60 mm long and in one place."""
    fine, coarse = np.diag([1.0, 2, 3]), np.diag([2.0, 4, 4])
    return Compound.of([sheet(60, 60, 1.5), block((60, 2, 2), fine), block((30, 3, 1), coarse)])


def test_one_wave_is_damped_alike_in_every_part(overlapping):
    k, length_scale = 4 * np.pi / 60, 5.0
    wave = np.cos(k * overlapping.points[:, 0])
    field, part = smoothed(overlapping, length_scale, wave), overlapping.part_of_node
    gains = np.bincount(part, field * wave) / np.bincount(part, wave**2)
    assert gains == pytest.approx(1 / (1 + (k * length_scale) ** 4), rel=0.03)


def test_nothing_crosses_between_parts(overlapping):
    levels = np.array([1.0, -2, 5])[overlapping.part_of_node]
    assert smoothed(overlapping, 30, levels) == pytest.approx(levels)
    assert np.array_equal(pieces(overlapping), overlapping.part_of_node)


def test_a_sheet_counts_as_area_times_thickness():
    flat = sheet(10, 4, 1)
    wedge = Compound.of([Sheet(flat.mesh, 1 + flat.points[:, 0] / 5)])
    slope = wedge.points[:, 1]
    assert mass_matrix(wedge).sum() == pytest.approx(80)
    assert slope @ stiffness_matrix(wedge) @ slope == pytest.approx(80)


def test_oblique_voxels_have_the_eigenvalues_of_a_box():
    axes = Rotation.from_euler("xyz", [20, 30, 40], degrees=True).as_matrix() * [1, -2, 3]
    mesh = Compound.of([block((4, 3, 2), axes)])
    x, y, z = (
        (2 * np.sin(np.pi * np.arange(n) / (2 * n)) / h) ** 2 for n, h in [(4, 1), (3, 2), (2, 3)]
    )
    found = np.linalg.eigvalsh(stiffness_matrix(mesh).toarray()) / 6
    assert found == pytest.approx(np.sort(np.add.outer(np.add.outer(x, y), z).ravel()))
    assert mass_matrix(mesh).sum() == pytest.approx(24 * 6)
    assert node_spacing(mesh) == pytest.approx(6 ** (1 / 3))


def test_eigenfunctions_come_from_every_part(overlapping):
    values, functions = laplacian_eigenpairs(overlapping, 7, dirichlet=False)
    assert values == pytest.approx(np.repeat([0, (np.pi / 60) ** 2], [3, 4]), rel=0.01, abs=1e-9)
    assert functions @ mass_matrix(overlapping) @ functions.T == pytest.approx(np.eye(7), abs=1e-9)
    with pytest.raises(InputError, match="neumann"):
        laplacian_eigenpairs(overlapping, 7, dirichlet=True)


@given(st.integers(0, 1000), st.floats(0.05, 0.95))
def test_every_observed_node_is_kept_with_its_neighbours(seed, share):
    whole = Compound.of([sheet(5, 4, 1), block((3, 3, 2), np.eye(3)), sheet(1, 1, 1)])
    observed = np.random.default_rng(seed).random(len(whole.points)) < share
    observed[seed % len(observed)] = True
    part, nodes = observed_part(whole, observed)
    assert np.array_equal(part.points, whole.points[observed])
    expected = {tuple(pair) for pair in edges(whole) if observed[pair].all()}
    assert {tuple(pair) for pair in nodes[edges(part)]} == expected
    assert np.linalg.eigvalsh(mass_matrix(part).toarray())[0] > 0
    assert smoothed(part, 2, np.ones(len(nodes))) == pytest.approx(1)


def test_a_row_of_nodes_without_triangles_is_still_smoothed():
    whole = Compound.of([sheet(8, 2, 1)])
    row, _ = observed_part(whole, whole.points[:, 1] == 1)
    assert smoothed(row, 100, row.points[:, 0]) == pytest.approx(4, abs=1e-3)


def test_a_plain_mesh_has_edges_a_spacing_and_its_stiffness_as_penalty():
    mesh = sheet(6, 4, 2).mesh
    assert len(edges(mesh)) == len(mesh.points) + len(mesh.cells) - 1  # Euler
    assert node_spacing(mesh) == pytest.approx(np.sqrt(24 / 12))
    assert (penalty_operator(mesh) != stiffness_matrix(mesh)).nnz == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FiniteVolumes([[0, 0, 0], [0.5, 0, 0]], np.eye(3)), "grid"),
        (lambda: FiniteVolumes([[0, 0, 0], [0, 0, 0]], np.eye(3)), "distinct"),
        (lambda: sheet(1, 1, 1, thickness=-1), "positive"),
        (lambda: sheet(1, 1, 1, thickness=[1, 2]), "shape"),
        (lambda: Compound.of([]), "one or more"),
    ],
)
def test_bad_parts_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
