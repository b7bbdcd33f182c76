"""The peaks of a map on a mesh."""

import numpy as np

from fcpca.fem.mesh import Mesh

SEPARATION = 20.0  # mm
LEAST_HEIGHT = 0.3  # of the highest


def peak_nodes(mesh: Mesh, values: np.ndarray, count: int = 6) -> list[int]:
    """Well-separated local maxima of |values|, highest first."""
    height = np.abs(np.nan_to_num(values))
    around = np.zeros(len(height))
    np.maximum.at(around, mesh.cells, height[mesh.cells].max(axis=1, keepdims=True))
    candidates = np.flatnonzero((height >= around) & (height > LEAST_HEIGHT * height.max()))
    peaks: list[int] = []
    for node in candidates[np.argsort(-height[candidates], kind="stable")]:
        distances = np.linalg.norm(mesh.points[peaks] - mesh.points[node], axis=1)
        if len(peaks) < count and (distances >= SEPARATION).all():
            peaks.append(int(node))
    return peaks
