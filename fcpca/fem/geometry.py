"""Sizes and shapes of cells. `corners` is always (cells, nodes per cell, coordinates)."""

from itertools import combinations

import numpy as np

from fcpca.fem.mesh import Mesh

# A cell whose measure is below this share of (longest edge)^dimension is flat to rounding.
FLATNESS = 1e-12


def corners_of(mesh: Mesh) -> np.ndarray:
    """Corner coordinates in space; a planar mesh lies at z = 0."""
    return in_space(mesh.points)[mesh.cells]


def in_space(points: np.ndarray) -> np.ndarray:
    """(N, 2) or (N, 3) points as (N, 3)."""
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def apply_affine(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(..., 3) points through a 4 × 4 affine."""
    return points @ affine[:3, :3].T + affine[:3, 3]


def normals(corners: np.ndarray) -> np.ndarray:
    """Normal of each cell's first three corners, as long as twice their triangle's area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def signed_volumes(corners: np.ndarray) -> np.ndarray:
    """Volume of each tetrahedron, negative where it is left-handed."""
    return np.einsum("ij,ij->i", normals(corners), corners[:, 3] - corners[:, 0]) / 6


def measures(corners: np.ndarray) -> np.ndarray:
    """Length of each edge, area of each triangle, or volume of each tetrahedron."""
    if corners.shape[1] == 2:
        return edge_lengths(corners)[0]
    if corners.shape[1] == 4:
        return np.abs(signed_volumes(corners))
    return np.linalg.norm(normals(corners), axis=1) / 2


def edge_lengths(corners: np.ndarray) -> np.ndarray:
    """(edges per cell, cells)."""
    pairs = combinations(range(corners.shape[1]), 2)
    return np.array([np.linalg.norm(corners[:, a] - corners[:, b], axis=1) for a, b in pairs])


def is_degenerate(corners: np.ndarray) -> np.ndarray:
    """Which cells have no area or volume."""
    longest = edge_lengths(corners).max(axis=0)
    return measures(corners) <= FLATNESS * longest ** (corners.shape[1] - 1)


def basis_gradients(corners: np.ndarray) -> np.ndarray:
    """∇ψ of each corner's linear basis function, tangential on triangles; shaped as `corners`."""
    edges = corners[:, 1:] - corners[:, :1]
    first, second = edges[:, 0], edges[:, 1]
    normal = np.cross(first, second)
    # A triangle's normal stands in for the third edge, so one dual basis serves both kinds.
    third = edges[:, 2] if edges.shape[1] == 3 else normal
    dual = np.stack([np.cross(second, third), np.cross(third, first), normal], axis=1)
    dual = dual[:, : edges.shape[1]] / np.einsum("ij,ij->i", normal, third)[:, None, None]
    return np.concatenate([-dual.sum(axis=1, keepdims=True), dual], axis=1)


def smallest_angles(corners: np.ndarray) -> np.ndarray:
    """Smallest dihedral angle of each tetrahedron, or angle of each triangle, in degrees."""
    inward = basis_gradients(corners)
    inward /= np.linalg.norm(inward, axis=2, keepdims=True)
    pairs = combinations(range(corners.shape[1]), 2)
    cosines = [-np.einsum("ij,ij->i", inward[:, a], inward[:, b]) for a, b in pairs]
    return np.degrees(np.arccos(np.clip(np.max(cosines, axis=0), -1, 1)))
