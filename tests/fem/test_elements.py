import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh
from scipy.optimize import nnls

from benchmarks.shapes import box
from fcpca import InputError, Mesh
from fcpca.fem import geometry, topology
from fcpca.fem.assembly import mass_matrix, stiffness_matrix
from fcpca.fem.locate import nearest_places
from fcpca.fem.repair import repair
from tests.support.meshes import dense_matrices, sphere

MESHES = {"plane": box((5, 4)), "surface": sphere(40), "volume": box((4, 3, 3))}


@pytest.mark.parametrize("kind", MESHES)
def test_matrices_equal_the_dense_formulas(kind):
    mesh = MESHES[kind]
    mesh = Mesh(
        mesh.points + np.random.default_rng(0).normal(0, 0.03, mesh.points.shape), mesh.cells
    )
    mass, stiffness = dense_matrices(mesh)
    np.testing.assert_allclose(mass_matrix(mesh).toarray(), mass, atol=1e-14)
    np.testing.assert_allclose(stiffness_matrix(mesh).toarray(), stiffness, atol=1e-13)


@pytest.mark.parametrize(
    ("coarse", "fine", "exact"),
    [
        (box((7, 7)), box((13, 13)), np.pi**2),
        (box((5, 5, 5)), box((9, 9, 9)), np.pi**2),
        (sphere(100), sphere(400), 2.0),
    ],
)
def test_the_first_eigenvalue_converges_at_second_order(coarse, fine, exact):
    errors = [
        eigh(stiffness_matrix(mesh).toarray(), mass_matrix(mesh).toarray(), eigvals_only=True)[1]
        - exact
        for mesh in (coarse, fine)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("kind", MESHES)
@given(seed=st.integers(0, 1000))
def test_location_finds_the_nearest_place(kind, seed):
    mesh = MESHES[kind]
    locations = np.random.default_rng(seed).uniform(-0.3, 1.3, (4, mesh.points.shape[1]))
    cells, weights, distances = nearest_places(mesh, locations)
    places = np.einsum("ik,ikd->id", weights, mesh.points[mesh.cells[cells]])
    np.testing.assert_allclose(np.linalg.norm(places - locations, axis=1), distances, atol=1e-12)
    for point, distance in zip(locations, distances, strict=True):
        # A heavy row makes the non-negative weights sum to one.
        fits = [
            nnls(np.vstack([c.T, np.full(len(c), 1e5)]), np.r_[point, 1e5])[1]
            for c in mesh.points[mesh.cells]
        ]
        assert distance == pytest.approx(min(fits), abs=1e-6)


def test_a_cube_has_a_closed_boundary_that_faces_outwards():
    surface, _ = topology.outer_surface(repair(box((4, 4, 4))).mesh)
    corners = geometry.corners_of(surface)
    assert geometry.measures(corners).sum() == pytest.approx(6)
    assert np.linalg.det(corners).sum() / 6 == pytest.approx(1)


def test_the_dihedral_angle_of_a_regular_tetrahedron():
    corners = np.array([[[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]])
    assert geometry.smallest_angles(corners)[0] == pytest.approx(np.degrees(np.arccos(1 / 3)))


def test_repair_says_what_it_did():
    cube = box((2, 2, 2))
    points = np.vstack([[9, 9, 9], cube.points])
    cells = np.vstack([cube.cells, cube.cells[0, ::-1], [0, 1, 2, 3]]) + 1
    repaired = repair(Mesh(points, cells))
    assert repaired.changes == [
        "dropped 1 degenerate cells", "dropped 1 repeated cells", "dropped 1 unused nodes",
        "reoriented 3 cells",
    ]  # fmt: skip
    np.testing.assert_array_equal(repaired.source_index, np.arange(1, 9))
    np.testing.assert_allclose(geometry.signed_volumes(geometry.corners_of(repaired.mesh)), 1 / 6)


@pytest.mark.parametrize(
    ("points", "cells", "words"),
    [
        (np.eye(3), [[1, 2, 3]], "0-based"),
        (np.eye(3), [[-1, 0, 1]], "0-based"),
        (np.eye(3), [[0, 1, 1.5]], "whole"),
        (np.eye(3) * np.nan, [[0, 1, 2]], "not finite"),
        (np.zeros((3, 5)), [[0, 1, 2]], "shape"),
        (np.zeros((4, 2)), [[0, 1, 2, 3]], "3D points"),
        (np.eye(3), np.empty((0, 3)), "M > 0"),
    ],
)
def test_bad_meshes_are_refused(points, cells, words):
    with pytest.raises(InputError, match=words):
        Mesh(points, cells)
