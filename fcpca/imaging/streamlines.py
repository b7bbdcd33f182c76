"""Snapping streamline ends to the white surfaces, and carrying them over to the spheres."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from fcpca.errors import InputError
from fcpca.fem import geometry
from fcpca.fem.mesh import Mesh
from fcpca.imaging.alignment import span_text, within_reach

SAMPLE_SPACING = 1.0  # mm between the places that an end can snap to
# Ends in the cerebellum and brainstem lie beyond the cortex's reach, and a few others do.
LEAST_INSIDE, MARGIN = 0.75, 10.0
LEAST_EXTENT = 0.1  # of the cortex's


def unit_sphere(points: np.ndarray) -> np.ndarray:
    """The vertices of a spherical surface, centred and of radius 1."""
    # The least-squares centre: FreeSurfer's spheres carry their volume's offset.
    centre = np.linalg.lstsq(
        np.column_stack([2 * points, np.ones(len(points))]), np.sum(points**2, axis=1)
    )[0][:3]
    radii = np.linalg.norm(points - centre, axis=1, keepdims=True)
    if np.ptp(radii) > 0.05 * radii.mean():
        raise InputError("it is not a sphere. Give the registered sphere, such as lh.sphere.reg.")
    return (points - centre) / radii


def is_turned(sphere: np.ndarray, folded: np.ndarray) -> bool:
    """Whether a sphere's x and y run against those of the folded surface with the same vertices.

    Inflating and registering keep a hemisphere roughly upright, so one of the two is then LPS.
    """
    return bool(np.vdot(sphere[:, :2], (folded - folded.mean(axis=0))[:, :2]) < 0)


class WhiteSurfaces:
    """The [left, right] white surfaces in world mm, and their vertices on the unit sphere."""

    def __init__(self, white: Sequence[Mesh], spheres: Sequence[np.ndarray]) -> None:
        places, on_sphere = [], []
        for mesh, sphere in zip(white, spheres, strict=True):
            if len(sphere) != len(mesh.points):
                raise InputError(
                    f"a white surface has {len(mesh.points):,} vertices, and its sphere "
                    f"{len(sphere):,}."
                )
            steps = int(
                np.clip(
                    np.median(geometry.edge_lengths(geometry.corners_of(mesh))) / SAMPLE_SPACING
                    + 0.5,
                    1,
                    8,
                )
            )
            # The centres of a triangle's upright sub-triangles.
            weights = (
                np.array(
                    [(a, b, steps - 1 - a - b) for a in range(steps) for b in range(steps - a)]
                )
                + 1 / 3
            )
            places.append((weights / steps @ mesh.points[mesh.cells]).reshape(-1, 3))
            on_sphere.append((weights @ sphere[mesh.cells]).reshape(-1, 3))
        self._n_left, self._tree = len(places[0]), KDTree(np.vstack(places))
        self._on_sphere = np.vstack(on_sphere)
        self._on_sphere /= np.linalg.norm(self._on_sphere, axis=1, keepdims=True)

    def snap(
        self, ends: np.ndarray, distance: float, min_kept: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which (q, 2, 3) streamlines reach with both ends; their hemispheres and sphere places."""
        nearest = self._tree.query(ends, distance_upper_bound=distance)[1]
        reaches = (nearest < self._tree.n).all(axis=1)
        kept = nearest[reaches]
        sample, cortex = ends[:: len(ends) // 20_000 + 1].reshape(-1, 3), self._tree.data[::20]
        inside = within_reach(sample, cortex, MARGIN).mean()
        is_tiny = (
            len(ends) > 100
            and np.ptp(sample, axis=0).max() < LEAST_EXTENT * np.ptp(cortex, axis=0).max()
        )
        if inside < LEAST_INSIDE or is_tiny or len(kept) < max(min_kept * len(ends), 1):
            raise InputError(
                "it seems to be in another space than the white surfaces: "
                f"{len(kept) / len(ends):.0%} of its streamlines end within {distance:g} mm of "
                f"them, and {inside:.0%} of the ends are in or near them. The ends span "
                f"{span_text(sample)} and the surfaces {span_text(cortex)} mm. Give the subject's "
                "own continuous.white and sphere; or see continuous.snap and min_kept."
            )
        return reaches, (kept >= self._n_left).astype(np.int8), self._on_sphere[kept]
