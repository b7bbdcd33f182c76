"""Eigenfunctions of the Laplacian."""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from fcpca.errors import InputError
from fcpca.fem.assembly import mass_matrix, stiffness_matrix
from fcpca.fem.mesh import Mesh
from fcpca.fem.topology import boundary_facets

DENSE_UP_TO = 1000


def free_nodes(mesh: Mesh, dirichlet: bool) -> np.ndarray:
    nodes = np.unique(mesh.cells)
    return np.setdiff1d(nodes, boundary_facets(mesh)) if dirichlet else nodes


def laplacian_eigenpairs(mesh: Mesh, count: int, dirichlet: bool) -> tuple[np.ndarray, np.ndarray]:
    """The `count` smallest eigenvalues of −Δ, and their (count, nodes) L²-orthonormal functions.

    They vanish on the boundary if `dirichlet`, and else have zero flux there.
    """
    free = free_nodes(mesh, dirichlet)
    if count > len(free):
        raise InputError(
            f"The mesh has only {len(free)} {'interior ' * dirichlet}nodes, too few for {count} "
            "eigenfunctions. Use a smaller truncation, a finer mesh or another basis."
        )
    stiffness, mass = (matrix(mesh)[free][:, free] for matrix in (stiffness_matrix, mass_matrix))
    if len(free) <= max(DENSE_UP_TO, 3 * count):
        values, vectors = linalg.eigh(
            stiffness.toarray(), mass.toarray(), subset_by_index=[0, count - 1]
        )
    else:
        shift = -1 / np.sum(np.ptp(mesh.points, axis=0) ** 2)  # just below the spectrum
        shifted = (stiffness - shift * mass).tocsc()
        factor = splu(
            shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        start = np.random.default_rng(0).normal(size=len(free))
        inverse = LinearOperator(shifted.shape, factor.solve)
        values, vectors = eigsh(stiffness, count, mass, sigma=shift, OPinv=inverse, v0=start)
    functions = np.zeros((count, len(mesh.points)))
    functions[:, free] = vectors.T[np.argsort(values)]
    return np.sort(values), functions
