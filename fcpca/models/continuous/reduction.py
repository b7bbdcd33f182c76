"""From a subject's endpoints to the M × M matrix G, all that the fit needs of them (section 5.2).

Endpoints are binned on a grid into a sparse count matrix C. With T holding each spline's integral
against the kernel at each grid point, G = Tᵀ C T: the estimate on grid × grid is never formed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fcpca.arguments import checked, numbers
from fcpca.errors import InputError
from fcpca.fem import geometry
from fcpca.fem.sphere import Sphere, spread_points
from fcpca.models.continuous.kernel import KernelTable
from fcpca.models.continuous.splines import Splines, on_two_spheres

SMALLEST_BANDWIDTH = 5e-4  # the kernel must be wider than the quadrature's spacing
GRID_AT_PAPERS_BANDWIDTH, PAPERS_BANDWIDTH = 2562, 0.005
COARSEST_DEFAULT_GRID = 642
DENSE_SHARE = 0.04  # of the counts' entries; past it, dense products are quicker
PROBES = 48  # per hemisphere
GRID_POINTS_PER_BATCH, STREAMLINES_PER_BATCH = 256, 500_000


@dataclass(frozen=True)
class Endpoints:
    """One subject's q streamlines."""

    hemisphere: np.ndarray  # (q, 2): 0 left, 1 right
    position: np.ndarray  # (q, 2, 3) on the unit sphere
    weight: np.ndarray  # (q,): how many streamlines each stands for

    @classmethod
    def checked(
        cls, hemisphere: ArrayLike, position: ArrayLike, weight: ArrayLike | None = None
    ) -> "Endpoints":
        """From a caller's arrays. Without weights each streamline counts once."""
        sides, places = checked_places(hemisphere, position)
        if not sides.size:
            raise InputError("it has no streamlines.")
        if sides.shape[1:] != (2,):
            raise InputError(f"hemisphere must be (streamlines, 2), not {sides.shape}.")
        weights = (
            np.ones(len(sides)) if weight is None else checked("weight", weight, (len(sides),))
        )
        if weights.min() < 0 or not weights.any():
            raise InputError("the streamlines' weights must be 0 or more, and not all 0.")
        return cls(sides, places, weights.astype(float))

    def __len__(self) -> int:
        return len(self.hemisphere)

    def __getitem__(self, which: slice | np.ndarray) -> "Endpoints":
        return Endpoints(self.hemisphere[which], self.position[which], self.weight[which])

    def ends(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The hemispheres and positions of the first ends, and then of the second."""
        return ((self.hemisphere[:, end], self.position[:, end]) for end in (0, 1))


def checked_places(hemisphere: ArrayLike, position: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Hemispheres (0 or 1) of any shape, and positions of that shape × 3 on the unit sphere."""
    sides, places = numbers("hemisphere", hemisphere), numbers("position", position)
    if not sides.ndim and places.ndim:
        sides = np.full(places.shape[:-1], sides)
    if places.shape != (*sides.shape, 3):
        raise InputError(
            f"position must have hemisphere's shape and a last axis of 3; found {places.shape} and "
            f"{sides.shape}."
        )
    if not ((sides == 0) | (sides == 1)).all():
        raise InputError("hemisphere must be 0 for left or 1 for right.")
    radii = np.sqrt(np.einsum("...i,...i", places, places, dtype=float))
    if not (np.abs(radii - 1) < 0.02).all():
        raise InputError(
            "positions must lie on the unit sphere. Divide them by the sphere's radius."
        )
    return sides.astype(np.int8), places / radii[..., None]


@dataclass(frozen=True)
class Reduced:
    """One subject, on the splines."""

    matrix: np.ndarray  # G, (M, M), in the splines' orthonormal coordinates
    sketch: np.ndarray  # its squares sum, on average, to the squared norm of what the splines miss


class Reducer:
    """`bandwidth` is the heat kernel's h, or None for the barycentric estimate of section S4.3."""

    def __init__(
        self, splines: Splines, bandwidth: float | None, n_grid: int | None, normalise: bool
    ) -> None:
        self.splines, self.bandwidth, self.normalise = splines, bandwidth, normalise
        if bandwidth is not None and not SMALLEST_BANDWIDTH <= bandwidth <= 10:
            raise InputError(
                f"bandwidth must be between {SMALLEST_BANDWIDTH} and 10, not {bandwidth!r}."
            )
        needed = GRID_AT_PAPERS_BANDWIDTH * PAPERS_BANDWIDTH / (bandwidth or PAPERS_BANDWIDTH)
        self.n_grid = n_grid or round(max(needed, COARSEST_DEFAULT_GRID))
        if self.n_grid < (max(needed / 6, 12) if bandwidth else 12):
            raise InputError(
                f"A grid of {n_grid} points is too coarse for this bandwidth. Use {needed:.0f}, or "
                "leave it out."
            )

    def __call__(self, endpoints: Endpoints) -> Reduced:
        counts = sparse.csr_array((2 * self.n_grid,) * 2)
        for start in range(0, len(endpoints), STREAMLINES_PER_BATCH):
            batch = endpoints[start : start + STREAMLINES_PER_BATCH]
            first, second = (
                on_two_spheres([self._grid] * 2, *end, sum_to_one=True) for end in batch.ends()
            )
            counts += first.T @ (sparse.diags_array(batch.weight) @ second)
        halves = slice(0, self.n_grid), slice(self.n_grid, None)
        tests = [integrals for integrals, _ in self._tests]
        both = np.block(
            [
                [tests[a].T @ _product(counts[halves[a], halves[b]], tests[b]) for b in (0, 1)]
                for a in (0, 1)
            ]
        )
        both = (both + both.T) / (2 * endpoints.weight.sum() if self.normalise else 2)  # equation 2

        is_spline = np.tile(np.arange(len(both) // 2) < self.splines.size // 2, 2)
        matrix = both[np.ix_(is_spline, is_spline)]
        seen = sparse.block_diag([probes for _, probes in self._tests]).toarray()
        missed = both[np.ix_(~is_spline, ~is_spline)] - seen.T @ matrix @ seen
        np.fill_diagonal(missed, 0)  # a probe with itself estimates a trace, not a norm
        is_same_side = np.kron(np.eye(2), np.ones((PROBES, PROBES)))
        return Reduced(matrix, missed / np.sqrt(PROBES * (PROBES - is_same_side)))

    @cached_property
    def _grid(self) -> Sphere:
        return Sphere(spread_points(self.n_grid))

    @cached_property
    def _tests(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each side: T for its splines and some white noise, and that noise in the splines."""
        splines, areas, half = self.splines, self.splines.quadrature.areas, self.splines.size // 2
        rng = np.random.default_rng(0)
        noise = [
            rng.choice([-1, 1], (len(areas), PROBES)) * np.sqrt(areas)[:, None] for _ in range(2)
        ]
        weighted = [sparse.diags_array(areas) @ values for values in splines.on_quadrature]
        blocks = [
            [
                np.hstack([(kernel @ weighted[side]).toarray(), kernel @ noise[side]])
                for side in (0, 1)
            ]
            for kernel in self._kernels()
        ]
        tests = []
        for side, parts in enumerate(zip(*blocks, strict=True)):
            own = slice(side * half, (side + 1) * half)
            integrals, to_coefficients = np.vstack(parts), splines.to_coefficients[own, own]
            integrals[:, :half] = integrals[:, :half] @ to_coefficients
            tests.append(
                (integrals, to_coefficients.T @ (splines.on_quadrature[side].T @ noise[side]))
            )
        return tests

    def _kernels(self) -> Iterator[sparse.csr_array]:
        """Rows of the (grid, quadrature) matrix of unit masses centred on the grid's points."""
        grid, quadrature = self._grid, self.splines.quadrature
        if self.bandwidth is None:
            hats = grid.splines_at(quadrature.mesh.points, sum_to_one=True).T.tocsr()
            masses = hats @ quadrature.areas
            if not masses.all():
                raise InputError(
                    f"A grid of {self.n_grid} points is too fine for the barycentric estimate."
                )
            yield sparse.diags_array(1 / masses) @ hats
            return
        # Binning blurs like a heat kernel of this bandwidth, so that much less is left to apply.
        corners = geometry.corners_of(grid.mesh)
        blur = (
            np.average(
                (geometry.edge_lengths(corners) ** 2).mean(axis=0),
                weights=geometry.measures(corners),
            )
            / 16
        )
        kernel = KernelTable(quadrature.mesh.points, self.bandwidth - blur)
        for start in range(0, self.n_grid, GRID_POINTS_PER_BATCH):
            yield kernel(grid.mesh.points[start : start + GRID_POINTS_PER_BATCH])


def _product(counts: sparse.csr_array, columns: np.ndarray) -> np.ndarray:
    if counts.nnz < DENSE_SHARE * len(columns) ** 2:
        return counts @ columns
    starts = range(0, len(columns), GRID_POINTS_PER_BATCH)
    return np.vstack([counts[at : at + GRID_POINTS_PER_BATCH].toarray() @ columns for at in starts])
