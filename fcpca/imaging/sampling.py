"""Sampling of volumes at mesh nodes, one frame at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from fcpca.imaging.grid import Grid

# A node is unobserved when less than this share of its weight falls on usable voxels.
LEAST_WEIGHT = 0.25


@dataclass(frozen=True)
class Sampled:
    series: np.ndarray  # (frames, nodes) float32, NaN at unobserved nodes
    first: np.ndarray  # the first and last frames with data, flat, to judge the alignment by
    last: np.ndarray


def trilinear_weights(grid: Grid, points: np.ndarray) -> sparse.csr_array:
    """(points, flat voxels) for (points, 3) world mm. A row sums to its share within the grid."""
    place = grid.to_voxels(points)
    base = np.floor(place)
    voxels, weights = np.empty((len(points), 8), np.int32), np.empty((len(points), 8))
    for corner, step in enumerate(product((0, 1), repeat=3)):
        voxels[:, corner], inside = grid.flatten(base + step)
        weights[:, corner] = inside * (1 - np.abs(place - base - step)).prod(axis=1)
    used = weights > 1e-9
    starts = np.r_[0, used.sum(axis=1).cumsum()].astype(np.int32)
    return sparse.csr_array((weights[used], voxels[used], starts), shape=(len(points), grid.size))


class VolumeSampler:
    """Samples frames on `grid` at (nodes, 3) world points, within a flat boolean `mask`.

    The (nodes, flat voxels) `weights` are trilinear by default. With `zero_is_data`, a voxel that
    is zero throughout keeps its weight.
    """

    def __init__(
        self,
        grid: Grid,
        points: np.ndarray,
        mask: np.ndarray | None = None,
        weights: sparse.csr_array | None = None,
        zero_is_data: bool = False,
    ) -> None:
        self._grid, self._points, self._zero_is_data = grid, points, zero_is_data
        rows = trilinear_weights(grid, points) if weights is None else weights
        kept = rows.data.astype(np.float32) * (1 if mask is None else mask[rows.indices])
        places = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
        self._weights = sparse.csr_array((kept, *places), shape=rows.shape)
        self._weights.eliminate_zeros()

    def run(self, frames: Callable[[], Iterable[np.ndarray]], n_frames: int) -> Sampled:
        """Sample a time series. `frames` starts a pass over its flat frames.

        A voxel that is zero throughout or ever not finite carries no weight in any frame, since
        weights that changed over time would put steps into the series.
        """
        series = np.empty((n_frames, self._weights.shape[0]), dtype=np.float32)
        order = np.arange(len(self._points))
        if n_frames > 1:  # in the voxels' order, rows walk a frame once instead of jumping about
            voxels = self._grid.flatten(np.floor(self._grid.to_voxels(self._points)))[0]
            order = np.argsort(voxels, kind="stable")
        weights, row_of_node, must_read = self._weights[order], np.argsort(order), True
        while must_read:
            must_read, always_zero = False, np.arange(weights.nnz)
            ends: list[np.ndarray] = []
            for index, frame in enumerate(frames()):
                values = weights @ frame
                # A sum of finite voxels can overflow too, and then reading again would never end.
                if (
                    not np.isfinite(values).all()
                    and (bad := ~np.isfinite(frame[weights.indices])).any()
                ):
                    weights.data[bad] = 0
                    weights.eliminate_zeros()
                    values, always_zero = weights @ frame, np.arange(weights.nnz)
                    must_read = index > 0  # earlier frames have used those voxels
                always_zero = always_zero[frame[weights.indices[always_zero]] == 0]
                series[index] = values.take(row_of_node)
                if values.any():  # AFNI's censored frames show no brain
                    ends = [*ends[:1], frame]
        if not self._zero_is_data:
            weights.data[always_zero] = 0
        left = weights.sum(axis=1, dtype=np.float64)[row_of_node]
        # The margin keeps nodes that sit exactly at the limit from depending on rounding.
        series /= np.where(left >= LEAST_WEIGHT - 1e-6, left, np.nan).astype(np.float32)
        return Sampled(series, ends[0] if ends else frame, ends[-1] if ends else frame)

    def map(self, frame: np.ndarray) -> Sampled:
        """Sample one flat map, in which NaN, and by default zero, means that there are no data."""
        return self.run(lambda: [frame], 1)


def blank_unobserved(series: np.ndarray, zero_is_data: bool = False) -> np.ndarray:
    """Set to NaN, in place, the vertices of (frames, vertices) data that a voxel's rule drops."""
    series[:, ~np.isfinite(series).all(axis=0) | ~(zero_is_data | series.any(axis=0))] = np.nan
    return series
