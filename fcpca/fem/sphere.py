"""Delaunay triangulations of the unit sphere, with fast point location."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, KDTree

from fcpca.fem.locate import interpolation_matrix
from fcpca.fem.mesh import Mesh

POINTS_PER_BATCH = 200_000


def spread_points(count: int) -> np.ndarray:
    """(count, 3) nearly equispaced points: the Fibonacci lattice."""
    z = 1 - (2 * np.arange(count) + 1) / count
    longitude = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radius = np.sqrt(1 - z**2)
    return np.column_stack([radius * np.cos(longitude), radius * np.sin(longitude), z])


class Sphere:
    """The triangulation of (n, 3) unit vectors that lie in no common hemisphere."""

    def __init__(self, points: np.ndarray) -> None:
        hull = ConvexHull(points)
        self.mesh, self._neighbours = Mesh(points, hull.simplices), hull.neighbors
        self._inverses = np.linalg.inv(points[hull.simplices])

    @cached_property
    def areas(self) -> np.ndarray:
        """Each node's third of the spherical triangles around it. They sum to 4π."""
        a, b, c = np.moveaxis(self.mesh.points[self.mesh.cells], 1, 0)
        volume = np.abs(np.sum(np.cross(a, b) * c, axis=1))
        excess = 2 * np.arctan2(volume, 1 + np.sum(a * b + b * c + c * a, axis=1))
        return np.bincount(self.mesh.cells.ravel(), np.repeat(excess / 3, 3), len(self.mesh.points))

    def splines_at(self, points: np.ndarray, sum_to_one: bool = False) -> sparse.csr_array:
        """(points, nodes) linear spherical splines: the b with Σ b v = p in p's triangle."""
        cells, weights = np.empty(len(points), np.int64), np.empty((len(points), 3))
        for start in range(0, len(points), POINTS_PER_BATCH):
            batch = slice(start, start + POINTS_PER_BATCH)
            cells[batch], weights[batch] = self._walk(
                points[batch], self._starts[self._bin(points[batch])]
            )
        if sum_to_one:
            weights /= weights.sum(axis=1, keepdims=True)
        return interpolation_matrix(
            self.mesh.cells[cells], np.maximum(weights, 0), len(self.mesh.points)
        )

    def _walk(self, points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Step across the edge that a point is beyond. On a Delaunay mesh that always arrives."""
        weights, moving = np.empty((len(points), 3)), np.arange(len(points))
        while len(moving):
            found = weights[moving] = np.einsum(
                "ij,ijk->ik", points[moving], self._inverses[cells[moving]]
            )
            worst = found.argmin(axis=1)
            is_beyond = found[np.arange(len(found)), worst] < -1e-10
            moving = moving[is_beyond]
            cells[moving] = self._neighbours[cells[moving], worst[is_beyond]]
        return cells, weights

    @property
    def _side(self) -> int:
        return 2 * int(np.sqrt(len(self.mesh.cells)))

    def _bin(self, points: np.ndarray) -> np.ndarray:
        """Equal-area bins of height and longitude."""
        place = np.array(
            [(points[:, 2] + 1) / 2, np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi) + 0.5]
        )
        row, column = np.clip((place * self._side).astype(np.int64), 0, self._side - 1)
        return row * self._side + column

    @cached_property
    def _starts(self) -> np.ndarray:
        """A cell near each bin's centre."""
        z, turn = 2 * (np.indices((self._side,) * 2).reshape(2, -1) + 0.5) / self._side - 1
        centres = np.column_stack(
            [np.sqrt(1 - z**2) * np.cos(np.pi * turn), np.sqrt(1 - z**2) * np.sin(np.pi * turn), z]
        )
        return KDTree(self.mesh.points[self.mesh.cells].mean(axis=1)).query(centres)[1]
