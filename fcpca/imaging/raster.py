"""Which lattice points lie in which cells: voxels in tetrahedra, or pixels in triangles."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fcpca.fem.locate import interpolation_matrix
from fcpca.fem.mesh import Mesh
from fcpca.imaging.grid import Grid

LINES_PER_BATCH = 100_000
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
    for batch, member, line in _box_points(cells, low[:, 1:], high[:, 1:]):
        slopes = np.linalg.inv(edges[batch]).mT
        slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
        offsets = np.eye(corners.shape[1])[0] - np.einsum("ijk,ik->ij", slopes, corners[batch, 0])
        # Along a line of the first axis each weight is start + rate · x, and bounds x on one side.
        start = np.einsum("ijk,ik->ij", slopes[member, :, 1:], line) + offsets[member]
        rate = np.where(slopes[..., 0], slopes[..., 0], 1e-30)[member]
        bound = (-SLACK - start) / rate
        first = np.ceil(np.where(rate > 0, bound, 0).max(axis=1).clip(0, shape[0])).astype(int)
        last = np.floor(np.where(rate < 0, bound, np.inf).min(axis=1).clip(-1, shape[0] - 1))
        owner, rank = _ranks(np.maximum(last.astype(int) - first + 1, 0))
        x = first[owner] + rank
        flat = x + shape[0] * np.ravel_multi_index(tuple(line.T), shape[1:], order="F")[owner]
        found.append((flat, batch[member[owner]], start[owner] + rate[owner] * x[:, None]))
    flat, cell, weights = (np.concatenate(part) for part in zip(*found, strict=True))
    return flat, cell, weights


def voxel_interpolator(mesh: Mesh, grid: Grid) -> tuple[np.ndarray, sparse.csr_array]:
    """The flat voxels whose centres are in a volume mesh, and the (voxels, nodes) interpolation."""
    places = grid.to_voxels(mesh.points)
    # Most cells lie to one side of a slice. A node has a bit for each face that it is beyond.
    beyond = np.packbits(np.c_[places < -SLACK, places > np.add(grid.shape, SLACK - 1)], axis=1)
    cells = mesh.cells[np.bitwise_and.reduce(beyond.take(mesh.cells.T)) == 0]
    flat, cell, weights = rasterise(places[cells], grid.shape)
    voxels, first = np.unique(flat, return_index=True)
    weights = np.where(weights[first] > SLACK, weights[first], 0)
    weights /= weights.sum(axis=1, keepdims=True)
    return voxels, interpolation_matrix(cells[cell[first]], weights, len(mesh.points))


def _box_points(
    cells: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Batches of cells, with the lattice points in their bounding boxes and whose each one is."""
    work = (high - low)[cells].prod(axis=1).cumsum() // LINES_PER_BATCH
    for batch in np.split(cells, np.flatnonzero(np.diff(work)) + 1):
        sides = high[batch] - low[batch]
        member, rank = _ranks(sides.prod(axis=1))
        place = low[batch][member]
        for axis in range(place.shape[1]):
            rank, step = np.divmod(rank, sides[member, axis])
            place[:, axis] += step
        yield batch, member, place


def _ranks(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes, each item's group and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (counts.cumsum() - counts)[group]
