"""Which lattice points lie in which cells: voxels in tetrahedra, or pixels in triangles."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fcpca.fem.locate import interpolation_matrix
from fcpca.fem.mesh import Mesh
from fcpca.imaging.grid import Grid

CANDIDATES_PER_BATCH = 500_000
SLACK = 1e-6


def rasterise(
    corners: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every pair of a lattice point and a cell that covers it.

    `corners` is (cells, d + 1, d) in lattice units. Returns each pair's flat point number (first
    axis fastest), its cell, and its (d + 1) barycentric weights.
    """
    low = np.clip(np.ceil(corners.min(axis=1) - SLACK), 0, shape).astype(np.int64)
    high = np.clip(np.floor(corners.max(axis=1) + SLACK) + 1, 0, shape).astype(np.int64)
    edges = corners[:, 1:] - corners[:, :1]
    cells = np.flatnonzero((high > low).all(axis=1))
    cells = cells[np.abs(np.linalg.det(edges[cells])) > 1e-12]
    found = [(np.empty(0, int), np.empty(0, int), np.empty((0, corners.shape[1])))]
    for batch, member, place in _box_points(cells, low, high):
        # A weight is affine in the place. Most candidates fail an early one, and skip the rest.
        slopes = np.linalg.inv(edges[batch]).mT
        slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
        offsets = np.eye(corners.shape[1])[0] - np.einsum("ijk,ik->ij", slopes, corners[batch, 0])
        for corner in range(corners.shape[1]):
            weight = np.einsum("ij,ij->i", place, slopes[member, corner]) + offsets[member, corner]
            inside = np.flatnonzero(weight >= -SLACK)
            member, place = member[inside], place[inside]
        weights = np.einsum("ijk,ik->ij", slopes[member], place) + offsets[member]
        flat = np.ravel_multi_index(tuple(place.T), shape, order="F")
        found.append((flat, batch[member], weights))
    flat, cell, weights = (np.concatenate(part) for part in zip(*found, strict=True))
    return flat, cell, weights


def voxel_interpolator(mesh: Mesh, grid: Grid) -> tuple[np.ndarray, sparse.csr_array]:
    """The flat voxels whose centres are in a volume mesh, and the (voxels, nodes) interpolation."""
    flat, cell, weights = rasterise(grid.to_voxels(mesh.points)[mesh.cells], grid.shape)
    voxels, first = np.unique(flat, return_index=True)
    weights = np.where(weights[first] > SLACK, weights[first], 0)
    weights /= weights.sum(axis=1, keepdims=True)
    return voxels, interpolation_matrix(mesh.cells[cell[first]], weights, len(mesh.points))


def _box_points(
    cells: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Batches of cells, with the lattice points in their bounding boxes and whose each one is."""
    work = (high - low)[cells].prod(axis=1).cumsum() // CANDIDATES_PER_BATCH
    for batch in np.split(cells, np.flatnonzero(np.diff(work)) + 1):
        sides = high[batch] - low[batch]
        counts = sides.prod(axis=1)
        member = np.repeat(np.arange(len(batch)), counts)
        rank = np.arange(len(member)) - (counts.cumsum() - counts)[member]
        place = low[batch][member]
        for axis in range(place.shape[1]):
            rank, step = np.divmod(rank, sides[member, axis])
            place[:, axis] += step
        yield batch, member, place
