"""A tetrahedral mesh of the part of an image that lies above a threshold.

A cubic lattice is cut into tetrahedra, those mostly inside are kept, and the boundary nodes then
move onto the threshold's level surface as far as the cells' angles allow.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import ndimage, sparse

from fcpca.errors import InputError
from fcpca.fem import geometry
from fcpca.fem.locate import interpolation_matrix
from fcpca.fem.mesh import Mesh
from fcpca.fem.repair import Repaired, repair
from fcpca.fem.topology import outer_triangles, pieces, submesh
from fcpca.imaging.grid import Grid

MAX_LATTICE_POINTS = 30_000_000
MIN_DIHEDRAL_ANGLE = 15.0
SPECK = 0.002  # a piece with less than this share of the cells is dropped
SNAP_ROUNDS = 10
RELAXATION = 0.6
CELLS_PER_BATCH = 200_000

# A cube's central tetrahedron and four corners. Neighbouring cubes mirror it, so that faces match.
CUBE = np.array(
    [
        [(0, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)],
        [(1, 0, 0), (0, 0, 0), (1, 1, 0), (1, 0, 1)],
        [(0, 1, 0), (0, 0, 0), (1, 1, 0), (0, 1, 1)],
        [(0, 0, 1), (0, 0, 0), (1, 0, 1), (0, 1, 1)],
        [(1, 1, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1)],
    ]
)
# Barycentric points at which a cell is tested: its centre, and one towards each corner.
CELL_PROBES = np.vstack([np.full(4, 0.25), 0.14 + 0.44 * np.eye(4)])

Level = Callable[[np.ndarray], np.ndarray]
"""The image less the threshold, at (..., 3) world points."""


def mesh_from_image(values: np.ndarray, grid: Grid, spacing: float, threshold: float) -> Repaired:
    """Mesh where the flat `values` exceed `threshold`, with nodes about `spacing` mm apart."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    above = np.flatnonzero(values > threshold)
    if not len(above):
        raise InputError(
            f"no voxel is above the threshold {threshold:g}; the largest is {values.max():g}. "
            "Lower mesh.threshold."
        )
    image = values.reshape(grid.shape, order="F")

    def level(points: np.ndarray) -> np.ndarray:
        voxels = np.moveaxis(grid.to_voxels(points), -1, 0)
        sampled = ndimage.map_coordinates(image, voxels, float, order=1, mode="grid-constant")
        return sampled - threshold

    lattice = _lattice(level, np.asfortranarray(grid.centres(above)), grid, spacing)
    piece = pieces(lattice)[lattice.cells[:, 0]]
    sizes = np.bincount(piece)
    is_speck = sizes < min(SPECK * len(piece), sizes.max())
    mesh = _snap(repair(submesh(lattice, ~is_speck[piece])[0]).mesh, level, spacing)
    changes = [f"placed nodes {spacing:g} mm apart where the image is above {threshold:g}"]
    if is_speck.any():
        changes.append(f"dropped {sizes[is_speck].sum():,} cells in detached specks")
    return Repaired(mesh, np.arange(len(mesh.points)), changes)


def _lattice(level: Level, centres: np.ndarray, grid: Grid, spacing: float) -> Mesh:
    """Tetrahedra mostly inside, given the (n, 3) `centres` of the voxels that are.

    The lattice passes through the origin, so it favours no side.
    """
    margin = grid.voxel_size.max()
    first = np.floor((centres.min(axis=0) - margin) / spacing)
    last = np.ceil((centres.max(axis=0) + margin) / spacing)
    if np.prod(last - first + 1) > MAX_LATTICE_POINTS:
        raise InputError(f"a spacing of {spacing:g} mm is too fine for it. Raise mesh.spacing.")
    shape = (last - first + 1).astype(int)
    points = (np.indices(shape).reshape(3, -1).T + first) * spacing
    # Interpolation carries a voxel's value only as far as its neighbours.
    is_near, is_touched = np.zeros((2, *(shape - 1)), dtype=bool)
    is_near[tuple((np.floor(centres / spacing) - first).astype(int).T)] = True
    reach = np.ceil(np.abs(grid.affine[:3, :3]).sum(axis=1) / spacing).astype(int)
    cubes = np.argwhere(ndimage.maximum_filter(is_near, 2 * reach + 1))
    for at in product((0.15, 0.85, 0.5), repeat=3):
        is_inside = level((cubes + first + at) * spacing) > 0
        is_touched[tuple(cubes[is_inside].T)], cubes = True, cubes[~is_inside]
    cubes = np.argwhere(is_touched)

    kept = [np.empty((0, 4), dtype=np.int64)]
    for start in range(0, len(cubes), CELLS_PER_BATCH // len(CUBE)):
        batch = cubes[start : start + CELLS_PER_BATCH // len(CUBE), None, None]
        corners = batch + (CUBE ^ ((batch + first.astype(int)) % 2))
        cells = np.ravel_multi_index(tuple(corners.reshape(-1, 3).T), shape).reshape(-1, 4)
        kept.append(cells[(level(CELL_PROBES @ points[cells]) > 0).mean(axis=1) > 0.5])
    if not sum(map(len, kept)):
        raise InputError(f"a spacing of {spacing:g} mm is too coarse for it. Lower mesh.spacing.")
    return submesh(Mesh(points, np.concatenate(kept)))[0]


def _snap(mesh: Mesh, level: Level, spacing: float) -> Mesh:
    """Even out the nodes and move the boundary's towards level 0, in ever shorter steps."""
    triangles = outer_triangles(mesh)
    boundary = np.unique(triangles)
    within, along = (
        _neighbour_means(mesh.cells, len(mesh.points)),
        _neighbour_means(triangles, len(mesh.points)),
    )
    points = mesh.points
    for progress in np.linspace(0, 1, SNAP_ROUNDS):
        relaxed = within @ points
        relaxed[boundary] = (along @ points)[boundary]
        moved = points + RELAXATION * (1 - progress) * (relaxed - points)
        moved[boundary] += _towards_level(
            level, moved[boundary], spacing, reach=spacing * (0.2 - 0.1 * progress)
        )
        points = _where_sound(mesh.cells, points, moved)
    return Mesh(points, mesh.cells)


def _neighbour_means(cells: np.ndarray, n_nodes: int) -> sparse.csr_array:
    """The matrix that averages, for each node, the centres of its cells."""
    incidence = interpolation_matrix(cells, np.ones(cells.shape), n_nodes)
    shared = incidence.T @ incidence
    return sparse.diags_array(1 / np.maximum(shared.sum(axis=1), 1)) @ shared


def _towards_level(level: Level, points: np.ndarray, spacing: float, reach: float) -> np.ndarray:
    """Newton's step from each point to level 0, no longer than `reach`."""
    nudges = 0.1 * spacing * np.eye(3)
    slope = (level(points[:, None] + nudges) - level(points[:, None] - nudges)) / (0.2 * spacing)
    steepness = np.maximum(np.linalg.norm(slope, axis=1), 1e-12)
    return -slope * (np.clip(level(points) / steepness, -reach, reach) / steepness)[:, None]


def _where_sound(cells: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """`after`, but for the nodes of cells that it would invert or sharpen, which stay."""
    changed = np.ones(len(after), dtype=bool)
    while changed.any():
        touched = cells[changed.take(cells.T).any(axis=0)]
        corners = after.take(touched, axis=0)
        sound = geometry.signed_volumes(corners) > 0
        with np.errstate(divide="ignore", invalid="ignore"):  # a flat cell has no angles
            sound &= geometry.smallest_angles(corners) >= MIN_DIHEDRAL_ANGLE
        changed[:] = False
        changed[touched[~sound]] = True
        changed &= (after != before).any(axis=1)
        after[changed] = before[changed]
    return after
