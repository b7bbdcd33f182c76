"""Ordinary PCA of the same maps, to show what the smoothing changes."""

import numpy as np

from fcpca.fem.assembly import mass_matrix
from fcpca.fem.mesh import Mesh
from fcpca.models.fpca.decomposition import observed_mean


def plain_components(mesh: Mesh, maps: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Leading components of (units, nodes) maps with the mean in their gaps.

    They have the shape, domain, unit L² norm and signs of the (K, nodes) `smooth` components.
    """
    inside = np.isfinite(smooth[0])
    centred = np.nan_to_num(maps - observed_mean(maps), copy=False)
    centred *= inside
    scores = np.linalg.eigh(centred @ centred.T)[1][:, ::-1][:, : len(smooth)]
    fields = scores.T @ centred
    mass = mass_matrix(Mesh(mesh.points, mesh.cells[inside[mesh.cells].all(axis=1)]))
    norms = np.sqrt(np.einsum("ij,ij->i", fields @ mass, fields))
    fields /= np.copysign(np.where(norms, norms, 1), np.nansum(fields * smooth, axis=1))[:, None]
    return np.where(inside, fields, np.nan)
