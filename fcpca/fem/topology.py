"""How cells join: sub-meshes, connected pieces and boundaries."""

from typing import overload

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fcpca.errors import InputError
from fcpca.fem.compound import AnyMesh, Compound
from fcpca.fem.mesh import Mesh

# Counter-clockwise seen from outside a right-handed tetrahedron.
TETRAHEDRON_FACES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])
TRIANGLE_EDGES = np.array([[1, 2], [2, 0], [0, 1]])


def submesh(mesh: Mesh, keep: np.ndarray | slice = slice(None)) -> tuple[Mesh, np.ndarray]:
    """The kept cells on just the nodes that they use, and those nodes' numbers in `mesh`."""
    cells = mesh.cells[keep]
    used = np.zeros(len(mesh.points), dtype=bool)
    used[cells] = True
    return Mesh(mesh.points[used], (used.cumsum() - 1)[cells]), np.flatnonzero(used)


@overload
def observed_part(mesh: Mesh, observed: np.ndarray) -> tuple[Mesh, np.ndarray]: ...
@overload
def observed_part(mesh: Compound, observed: np.ndarray) -> tuple[Compound, np.ndarray]: ...
def observed_part(mesh: AnyMesh, observed: np.ndarray) -> tuple[AnyMesh, np.ndarray]:
    """The part of the mesh with data, given a (nodes,) mask; and its nodes' numbers in `mesh`.

    A plain mesh keeps the cells whose nodes are all `observed`. A compound keeps every such node.
    """
    if isinstance(mesh, Compound):
        if not observed.any():
            raise InputError("No node of the mesh has data. Check that the data lie on it.")
        return mesh.restricted(observed), np.flatnonzero(observed)
    complete = observed[mesh.cells].all(axis=1)
    if not complete.any():
        raise InputError(
            "No cell of the mesh has data at all of its nodes. Check that the data lie on it."
        )
    return submesh(mesh, complete)


def edges(mesh: AnyMesh) -> np.ndarray:
    """(E, 2): each pair of neighbouring nodes, once, the lower number first. Do not change it."""
    return mesh.edges


def pieces(mesh: AnyMesh) -> np.ndarray:
    """The number of the connected piece that each node is in."""
    if isinstance(mesh, Compound):
        first, second = mesh.edges.T
    else:  # a star in each cell joins as much as all its edges, and needs no sorting
        first, second = np.repeat(mesh.cells[:, 0], mesh.dimension), mesh.cells[:, 1:].ravel()
    links = (np.ones(len(first), dtype=bool), (first, second))
    graph = sparse.coo_array(links, shape=(len(mesh.points),) * 2)
    return connected_components(graph, directed=False)[1]


def sort_into_runs(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order that puts rows of the same nodes together, and where in it each new run starts."""
    ordered = np.sort(rows, axis=1)
    if (size := int(ordered.max(initial=0)) + 1) ** rows.shape[1] < 2**63:  # one key sorts sooner
        ordered = ordered @ size ** np.arange(rows.shape[1])[:, None]
    order = np.lexsort(ordered.T)
    ordered = ordered[order]
    return order, np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]


def boundary_facets(mesh: Mesh) -> np.ndarray:
    """Node numbers of the edges, or in a volume the faces, that belong to one cell only."""
    sides = TETRAHEDRON_FACES if mesh.dimension == 3 else TRIANGLE_EDGES
    facets = mesh.cells[:, sides].reshape(-1, mesh.dimension)
    order, starts = sort_into_runs(facets)
    unshared = starts & np.r_[starts[1:], True]
    return facets[np.sort(order[unshared])]


def outer_triangles(mesh: Mesh) -> np.ndarray:
    """(F, 3) node numbers: a surface's own cells, or the boundary of right-handed tetrahedra."""
    return mesh.cells if mesh.dimension == 2 else boundary_facets(mesh)


def outer_surface(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """A surface as it is, or a volume's boundary; and its nodes' numbers in `mesh`."""
    if mesh.dimension == 2:
        return mesh, np.arange(len(mesh.points))
    return submesh(Mesh(mesh.points, outer_triangles(mesh)))


def on_mesh(values: np.ndarray, nodes: np.ndarray, n_nodes: int) -> np.ndarray:
    """(…, n_nodes) maps with `values` at the nodes of a part, and NaN elsewhere."""
    whole = np.full((*values.shape[:-1], n_nodes), np.nan)
    whole[..., nodes] = values
    return whole
