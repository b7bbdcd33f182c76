"""Sizes and shapes of cells. `corners` is always (cells, nodes per cell, coordinates)."""

from itertools import combinations

import numpy as np

from fcpca.fem.mesh import Mesh

# A cell whose measure is below this share of (longest edge)^dimension is flat to rounding.
FLATNESS = 1e-12
CACHED_CELLS = 4096  # whose arrays stay in the processor's cache


def corners_of(mesh: Mesh) -> np.ndarray:
    """Corner coordinates in space; a planar mesh lies at z = 0."""
    # In Fortran order, NumPy's loops run along the cells, and are several times quicker.
    return in_space(mesh.points).T.take(mesh.cells.T, axis=1).T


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
    # With the cells along the last axis, NumPy's loops are long, and several times quicker.
    first, second, *rest = np.subtract(corners.T[:, 1:], corners.T[:, :1], order="C").swapaxes(0, 1)
    normal = _cross(first, second)
    # A triangle's normal stands in for the third edge, so one dual basis serves both kinds.
    third = rest[0] if rest else normal
    dual = np.array([_cross(second, third), _cross(third, first), normal][: 2 + len(rest)])
    dual /= (normal * third).sum(axis=0)
    return np.concatenate([-dual.sum(axis=0, keepdims=True), dual]).transpose(2, 0, 1)


def smallest_angles(corners: np.ndarray) -> np.ndarray:
    """Smallest dihedral angle of each tetrahedron, or angle of each triangle, in degrees."""
    cosines = []
    for batch in np.array_split(corners, len(corners) // CACHED_CELLS + 1):
        inward = basis_gradients(batch).transpose(1, 2, 0)
        inward /= np.sqrt((inward**2).sum(axis=1, keepdims=True))
        cosines.append(np.max([-(a * b).sum(axis=0) for a, b in combinations(inward, 2)], axis=0))
    return np.degrees(np.arccos(np.clip(np.concatenate(cosines), -1, 1)))


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))])
