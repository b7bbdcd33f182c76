"""Point location: the nearest place on a mesh to each of some scattered points."""

from itertools import chain, combinations

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fcpca.arguments import numbers
from fcpca.errors import InputError, warn
from fcpca.fem import geometry
from fcpca.fem.mesh import Mesh

POINTS_PER_BATCH = 2000


def locate_on(
    mesh: Mesh, locations: np.ndarray, snap: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each of the (n, d) locations' cell, and its barycentric weights there.

    Locations farther than `snap` from the mesh are refused. By default a plane or a volume must
    hold its points, and those within a tenth of a surface's extent are projected on it.
    """
    cells, weights, distances = nearest_places(mesh, locations)
    edge = np.median(geometry.edge_lengths(geometry.corners_of(mesh)))
    is_projected = snap is None and mesh.dimension < mesh.points.shape[1]
    extent = np.ptp(mesh.points, axis=0).max()
    reach = max(edge, extent / 10) if is_projected else max(checked_snap(snap), 1e-4 * edge)
    refuse_outside(distances, reach)
    if is_projected and (far := int((distances > edge).sum())):
        warn(f"{far} locations are projected on the surface from up to {distances.max():.3g} away.")
    return cells, weights


def checked_snap(snap: float | None) -> float:
    """The distance that locations may move onto a mesh: 0 if none is given."""
    distance = numbers("snap", 0 if snap is None else snap)
    if distance.shape or not distance >= 0:
        raise InputError(f"snap must be a distance of 0 or more, not {snap!r}.")
    return float(distance)


def refuse_outside(distances: np.ndarray, reach: float | np.ndarray) -> None:
    """Raise if any location's distance from the mesh is beyond its reach."""
    if outside := int((distances > reach).sum()):
        raise InputError(
            f"{outside} of {len(distances)} locations lie outside the mesh, by up to "
            f"{distances.max():.3g}. Check their units and frame, drop them, or allow that "
            "distance with snap."
        )


def nearest_places(mesh: Mesh, locations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cell and barycentric weights of the place nearest each location, and its distance."""
    corners = mesh.points[mesh.cells]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    tree = KDTree(centres)
    cells = tree.query(locations)[1]
    weights, distances = _nearest_in_cells(corners[cells], locations)

    # The cell with the nearest centre bounds the distance; a nearer cell must reach within it.
    unsettled = np.flatnonzero(distances > 1e-13 * radii[cells])
    for start in range(0, len(unsettled), POINTS_PER_BATCH):
        batch = unsettled[start : start + POINTS_PER_BATCH]
        near = tree.query_ball_point(locations[batch], 1.001 * (distances[batch] + radii.max()))
        point = np.repeat(batch, [len(found) for found in near])
        cell = np.fromiter(chain.from_iterable(near), dtype=np.int64)
        gap = np.linalg.norm(locations[point] - centres[cell], axis=1) - radii[cell]
        point, cell = point[gap <= distances[point]], cell[gap <= distances[point]]
        weight, distance = _nearest_in_cells(corners[cell], locations[point])
        order = np.lexsort((distance, point))
        settled, first = np.unique(point[order], return_index=True)
        best = order[first]
        cells[settled], weights[settled] = cell[best], weight[best]
        distances[settled] = distance[best]
    return cells, weights, distances


def interpolation_matrix(nodes: np.ndarray, weights: np.ndarray, n_nodes: int) -> sparse.csr_array:
    """Row i has weights[i] in the columns nodes[i]. Zeros are left out, so they spread no NaN."""
    rows = np.repeat(np.arange(len(nodes)), nodes.shape[1])
    matrix = sparse.csr_array((weights.ravel(), (rows, nodes.ravel())), shape=(len(nodes), n_nodes))
    matrix.eliminate_zeros()
    return matrix


def _nearest_in_cells(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric weights of the place in cell i nearest to points[i], and the distance to it.

    That place is the projection on one of the cell's vertices, edges, faces or on the cell itself.
    """
    n, k, _ = corners.shape
    weights, distances = np.zeros((n, k)), np.full(n, np.inf)
    for face in chain.from_iterable(combinations(range(k), size) for size in range(1, k + 1)):
        origin = corners[:, face[0]]
        edges = corners[:, face[1:]] - origin[:, None]
        steps = np.linalg.solve(edges @ edges.mT, edges @ (points - origin)[..., None])
        distance = np.linalg.norm(origin + (steps * edges).sum(axis=1) - points, axis=1)
        weight = np.zeros((n, k))
        weight[:, face] = np.column_stack([1 - steps.sum(axis=(1, 2)), steps[..., 0]])
        better = (weight >= 0).all(axis=1) & (distance < distances)
        weights[better], distances[better] = weight[better], distance[better]
    return weights, distances
