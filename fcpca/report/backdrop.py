"""The grey images that lie under slices."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fcpca import io
from fcpca.errors import collecting_warnings
from fcpca.imaging.grid import Grid
from fcpca.io.layouts.bids import Run

DARK, BRIGHT = 0.08, 0.66  # the brightest grey stays well below the palest colour of a map


@dataclass(frozen=True)
class Backdrop:
    """An anatomical image."""

    greys: np.ndarray  # on the grid, from 0 to 1
    grid: Grid

    @classmethod
    def of(cls, values: np.ndarray, grid: Grid) -> "Backdrop":
        """From flat voxel values of any scale."""
        values = np.nan_to_num(values, posinf=0, neginf=0)
        some = values[:: len(values) // 200_000 + 1]
        low = min(0, np.percentile(some, 1))
        high = np.percentile(some[some != 0], 99) if some.any() else 1
        greys = np.clip((values - low) / (high - low or 1), 0, 1, dtype=np.float32)
        return cls(greys.reshape(grid.shape, order="F"), grid)

    @classmethod
    def of_run(cls, run: Run, holds_maps: bool) -> "Backdrop":
        """A run's mean image, or its standard deviation if it is demeaned; or the maps' extent."""
        with collecting_warnings():  # sampling has given them
            scan = io.open_scan(run.files)
        assert isinstance(scan, io.VolumeScan)
        mean, square = np.zeros((2, scan.grid.size))
        for frame in scan.frames():
            values = np.nan_to_num(frame.astype(float), copy=False, posinf=0, neginf=0)
            mean += values / scan.n_frames
            square += values**2 / scan.n_frames
        if holds_maps:
            # Mostly where there are any data: the size of a contrast outlines nothing.
            sizes = cls.of(square**0.125, scan.grid).greys
            return cls(np.where(sizes > 0, 0.35 + 0.25 * sizes, 0), scan.grid)
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        return cls.of(mean if mean.sum() > spread.sum() else spread, scan.grid)

    def at(self, pixels: Grid) -> np.ndarray:
        """The grey of each flat pixel."""
        to_voxels = np.linalg.inv(self.grid.affine) @ pixels.affine
        greys = ndimage.affine_transform(
            self.greys, to_voxels, output_shape=pixels.shape, order=1, mode="grid-constant"
        )
        return DARK + (BRIGHT - DARK) * greys.ravel(order="F")
