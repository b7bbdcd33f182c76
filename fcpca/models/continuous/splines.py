"""Linear splines on two spheres (section S2), and their orthonormal coordinates."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from fcpca.fem.assembly import stiffness_matrix
from fcpca.fem.sphere import Sphere, spread_points

QUADRATURE_POINTS, POINTS_PER_SPLINE = 20_000, 48
ANCHORS = 12  # vertices that pruning spares, so that the triangles always cover the sphere


def spline_vertices(count: int, support: np.ndarray | None = None) -> np.ndarray:
    """(count, 3) vertices: equispaced, or pruned towards the (n, 3) `support` (section S2.3)."""
    if support is None:
        return spread_points(count)
    tree = KDTree(support)
    spacing = np.sqrt(4 * np.pi / count)
    covered = np.mean(tree.query(spread_points(20 * count))[0] < spacing / 2)
    # Just dense enough that what is pruned lies off the support: more would leave holes in it.
    candidates = spread_points(int(count / max(covered, 0.02)))
    distances = tree.query(candidates)[0]
    distances[KDTree(candidates).query(spread_points(ANCHORS))[1]] = -1
    return candidates[np.sort(np.argsort(distances, kind="stable")[:count])]


class Splines:
    """M splines: the left sphere's, then the right's.

    With J = L Lᵀ their L² products, a function with spline coefficients c has the orthonormal
    coordinates Lᵀc. Those play the part of the paper's D Vᵀ c.
    """

    def __init__(self, vertices: Sequence[np.ndarray] | np.ndarray) -> None:
        self.vertices = np.array(vertices)  # (2, M / 2, 3)
        self.spheres = [Sphere(points) for points in vertices]
        self.size = 2 * self.vertices.shape[1]

    @property
    def quadrature(self) -> Sphere:
        return _even_sphere(max(QUADRATURE_POINTS, POINTS_PER_SPLINE * self.size // 2))

    @cached_property
    def on_quadrature(self) -> list[sparse.csr_array]:
        return [sphere.splines_at(self.quadrature.mesh.points) for sphere in self.spheres]

    @cached_property
    def root(self) -> np.ndarray:
        """L."""
        products = [
            (values.T * self.quadrature.areas @ values).toarray() for values in self.on_quadrature
        ]
        return np.linalg.cholesky(linalg.block_diag(*products))

    @cached_property
    def to_coefficients(self) -> np.ndarray:
        """L⁻ᵀ."""
        return linalg.solve_triangular(self.root, np.eye(self.size), lower=True).T

    @cached_property
    def roughness(self) -> np.ndarray:
        """∫ ‖∇ξ‖² in orthonormal coordinates, on the planar triangles (section S2.2)."""
        stiffness = sparse.block_diag([stiffness_matrix(sphere.mesh) for sphere in self.spheres])
        return self.to_coefficients.T @ (stiffness @ self.to_coefficients)

    def at(self, hemisphere: np.ndarray, position: np.ndarray) -> sparse.csr_array:
        """(points, M) values, given each point's side (0 or 1) and (points, 3) position."""
        return on_two_spheres(self.spheres, hemisphere, position)


def on_two_spheres(
    spheres: Sequence[Sphere],
    hemisphere: np.ndarray,
    position: np.ndarray,
    sum_to_one: bool = False,
) -> sparse.csr_array:
    blocks = [
        sphere.splines_at(position[hemisphere == side], sum_to_one)
        for side, sphere in enumerate(spheres)
    ]
    by_side = np.argsort(hemisphere, kind="stable")
    rows = np.empty_like(by_side)
    rows[by_side] = np.arange(len(rows))
    return sparse.block_diag(blocks, format="csr")[rows]


@lru_cache(maxsize=2)
def _even_sphere(count: int) -> Sphere:
    return Sphere(spread_points(count))
