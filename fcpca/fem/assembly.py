"""The matrices of linear finite elements (Arnone et al., section 2.1)."""

import numpy as np
from scipy import sparse

from fcpca.errors import InputError
from fcpca.fem import geometry
from fcpca.fem.mesh import Mesh


def mass_matrix(mesh: Mesh) -> sparse.csr_array:
    """R0[i, j] = ∫ ψi ψj."""
    k = mesh.dimension + 1
    unit_cell = (1 + np.eye(k)) / (k * (k + 1))
    return _scatter(mesh, geometry.measures(geometry.corners_of(mesh))[:, None, None] * unit_cell)


def stiffness_matrix(mesh: Mesh) -> sparse.csr_array:
    """R1[i, j] = ∫ ∇ψi · ∇ψj: the Laplacian (Laplace–Beltrami on a surface) with zero flux."""
    corners = geometry.corners_of(mesh)
    flat = geometry.is_degenerate(corners)
    if flat.any():
        raise InputError(
            f"{flat.sum()} of the mesh's cells have no area or volume. Remove them, or load the "
            "mesh with fcpca.read_mesh, which does."
        )
    gradients = geometry.basis_gradients(corners)
    return _scatter(mesh, geometry.measures(corners)[:, None, None] * (gradients @ gradients.mT))


def _scatter(mesh: Mesh, local: np.ndarray) -> sparse.csr_array:
    """Sum (cells, k, k) element matrices into a (nodes, nodes) matrix."""
    cells = mesh.cells.astype(np.int32)
    rows = np.broadcast_to(cells[:, :, None], local.shape).ravel()
    columns = np.broadcast_to(cells[:, None, :], local.shape).ravel()
    return sparse.csr_array((local.ravel(), (rows, columns)), shape=(len(mesh.points),) * 2)
