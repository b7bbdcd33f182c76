"""Telling a cortex as it lies in the head from one that has been unfolded."""

import numpy as np

from fcpca.fem import geometry
from fcpca.fem.mesh import Mesh

CORTEX_VERTICES = 10_000
# Area relative to a ball of the same volume: about 2.7 for a folded hemisphere, 1.3 when inflated.
LEAST_FOLDING = 1.6


def unfolded_shape(mesh: Mesh) -> str | None:
    """ "spherical" or "inflated" if a surface is one of those, whose coordinates are no place."""
    if mesh.dimension == 3 or mesh.points.shape[1] == 2:
        return None
    radii = np.linalg.norm(mesh.points, axis=1)
    if any(np.allclose(radii, radius, rtol=0.02) for radius in (1, 100)):
        return "spherical"
    is_closed = len(mesh.cells) == 2 * len(mesh.points) - 4
    if is_closed and len(mesh.points) >= CORTEX_VERTICES:
        corners = geometry.corners_of(mesh)
        volume = np.sum(geometry.normals(corners) * corners[:, 0]) / 6
        if geometry.measures(corners).sum() < LEAST_FOLDING * np.cbrt(36 * np.pi * volume**2):
            return "inflated"
    return None
