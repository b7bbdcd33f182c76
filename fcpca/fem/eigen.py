"""Eigenfunctions of the Laplacian."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from fcpca.errors import InputError
from fcpca.fem.assembly import mass_matrix, stiffness_matrix
from fcpca.fem.compound import AnyMesh, Compound
from fcpca.fem.topology import boundary_facets, pieces

DENSE_UP_TO = 1000


def free_nodes(mesh: AnyMesh, dirichlet: bool) -> np.ndarray:
    """The numbers of the nodes at which the eigenfunctions are not zero by definition."""
    if isinstance(mesh, Compound):
        if dirichlet:
            raise InputError(
                "A domain of several structures has no one boundary for a dirichlet condition. "
                "Use neumann."
            )
        return np.arange(len(mesh.points))
    nodes = np.unique(mesh.cells)
    return np.setdiff1d(nodes, boundary_facets(mesh)) if dirichlet else nodes


def laplacian_eigenpairs(
    mesh: AnyMesh, count: int, dirichlet: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` smallest eigenvalues of −Δ, and their (count, nodes) L²-orthonormal functions.

    They vanish on the boundary if `dirichlet`, and else have zero flux there.
    """
    free = free_nodes(mesh, dirichlet)
    if count > len(free):
        nodes = "interior nodes" if dirichlet else "nodes"
        raise InputError(
            f"The mesh has only {len(free)} {nodes}, too few for {count} "
            "eigenfunctions. Use a smaller truncation, a finer mesh or another basis."
        )
    stiffness, mass = stiffness_matrix(mesh), mass_matrix(mesh)
    shift = -1 / np.sum(np.ptp(mesh.points, axis=0) ** 2)  # just below the spectrum
    # A compound's pieces all have the eigenvalue 0, and Lanczos's method can miss such repeats.
    piece = pieces(mesh) if isinstance(mesh, Compound) else np.zeros(len(free))
    found = []
    for number in np.unique(piece):
        nodes = free[piece == number]
        values, vectors = _smallest(stiffness[nodes][:, nodes], mass[nodes][:, nodes], count, shift)
        found += [(value, nodes, vector) for value, vector in zip(values, vectors.T, strict=True)]
    found = sorted(found, key=lambda pair: pair[0])[:count]
    functions = np.zeros((count, len(mesh.points)))
    for function, (_, nodes, vector) in zip(functions, found, strict=True):
        function[nodes] = vector
    return np.array([value for value, _, _ in found]), functions


def _smallest(
    stiffness: sparse.csr_array, mass: sparse.csr_array, count: int, shift: float
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` eigenvalues, and their vectors as columns."""
    size = mass.shape[0]
    if size <= max(DENSE_UP_TO, 3 * count):
        last = min(count, size) - 1
        return linalg.eigh(stiffness.toarray(), mass.toarray(), subset_by_index=[0, last])
    shifted = (stiffness - shift * mass).tocsc()
    factor = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    start = np.random.default_rng(0).normal(size=size)
    inverse = LinearOperator(shifted.shape, factor.solve)
    return eigsh(stiffness, count, mass, sigma=shift, OPinv=inverse, v0=start)
