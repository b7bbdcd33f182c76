"""Trilinear sampling of volumes at mesh nodes, one frame at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from fcpca.imaging.grid import Grid

# A node is unobserved when less than this share of its trilinear weight falls on usable voxels.
LEAST_WEIGHT = 0.25


@dataclass(frozen=True)
class Sampled:
    series: np.ndarray  # (frames, nodes) float32, NaN at unobserved nodes
    first: np.ndarray  # the first and last frames, flat, to judge the alignment by
    last: np.ndarray


class VolumeSampler:
    """Samples frames on `grid` at (nodes, 3) world points, within a flat boolean `mask`."""

    def __init__(self, grid: Grid, points: np.ndarray, mask: np.ndarray | None = None) -> None:
        place = grid.to_voxels(points)
        base = np.floor(place)
        voxels, weights = np.empty((len(points), 8), np.int64), np.empty((len(points), 8))
        for corner, step in enumerate(product((0, 1), repeat=3)):
            voxels[:, corner], inside = grid.flatten(base + step)
            weights[:, corner] = inside * (1 - np.abs(place - base - step)).prod(axis=1)
        used = weights > 1e-9 if mask is None else (weights > 1e-9) & mask[voxels]
        self._voxels, columns = np.unique(voxels[used], return_inverse=True)
        self._weights = sparse.csr_array(
            (
                weights[used],
                columns.astype(np.int32),
                np.r_[0, used.sum(axis=1).cumsum()].astype(np.int32),
            ),
            shape=(len(points), len(self._voxels)),
        )

    def run(self, frames: Callable[[], Iterable[np.ndarray]], n_frames: int) -> Sampled:
        """Sample a time series. `frames` starts a pass over its flat frames.

        A voxel that is zero throughout or ever not finite carries no weight in any frame, since
        weights that changed over time would put steps into the series.
        """
        series = np.empty((n_frames, self._weights.shape[0]), dtype=np.float32)
        weights, finite = self._weights, np.ones(len(self._voxels), dtype=bool)
        must_read = True
        while must_read:
            must_read, nonzero = False, np.zeros(len(self._voxels), dtype=bool)
            for index, frame in enumerate(frames()):
                values = frame.take(self._voxels)
                nonzero |= values != 0
                if not np.isfinite(values).all() and (finite & ~np.isfinite(values)).any():
                    finite &= np.isfinite(values)
                    weights = sparse.csr_array(self._weights * finite)
                    weights.eliminate_zeros()
                    must_read = index > 0  # earlier frames have used those voxels
                series[index] = weights @ values
                if index == 0:
                    first = frame.copy()
        series *= self._normaliser(finite & nonzero)
        return Sampled(series, first, frame)

    def map(self, frame: np.ndarray) -> Sampled:
        """Sample one flat map, in which zero and NaN both mean that there is no data."""
        return self.run(lambda: [frame], 1)

    def _normaliser(self, usable: np.ndarray) -> np.ndarray:
        left = self._weights @ usable.astype(float)
        # The margin keeps nodes that sit exactly at the limit from depending on rounding.
        return 1 / np.where(left >= LEAST_WEIGHT - 1e-6, left, np.nan)


def blank_unobserved(series: np.ndarray) -> np.ndarray:
    """Set to NaN, in place, the vertices of (frames, vertices) data that a voxel's rule drops."""
    series[:, ~np.isfinite(series).all(axis=0) | ~series.any(axis=0)] = np.nan
    return series
