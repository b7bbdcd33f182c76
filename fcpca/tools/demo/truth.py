"""What the demo planted, and how near fcpca and Gaussian smoothing come to it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from fcpca.domains.domain import Domain
from fcpca.errors import warn
from fcpca.imaging.cortex import Hemisphere
from fcpca.imaging.grid import Grid
from fcpca.imaging.ribbon import Ribbon, scale_rows
from fcpca.imaging.sheets import vertex_areas
from fcpca.io.files import reading
from fcpca.tools.demo.simulation import FWHM_PER_SIGMA, SimulatedStudy

FILE_NAME = "truth.npz"
GAUSSIAN_FWHMS = (4, 5, 6, 7, 8, 10, 12)  # mm
NEAR = 5.0  # mm


@dataclass(frozen=True)
class Truth:
    """Maps lie on the cortex: the `vertices` of the left and then the right hemisphere."""

    vertices: np.ndarray
    points: np.ndarray  # (cortex, 3) MNI mm
    areas: np.ndarray
    modes: np.ndarray  # (modes, cortex)
    gaussian: np.ndarray  # (modes, cortex): the best that any of the widths made of each mode
    fwhms: np.ndarray  # (modes,): those widths
    left_points: np.ndarray  # the whole left mid-thickness surface, to draw on
    left_triangles: np.ndarray

    @classmethod
    def of(
        cls, study: SimulatedStudy, voxel_maps: np.ndarray, vertices: np.ndarray, left: Hemisphere
    ) -> Truth:
        """Gaussian smoothing gets the width and the mask that suit each mode best."""
        middle, n_modes = study.cortex.middle, len(study.modes)
        areas, grey = vertex_areas(middle), study.ribbon.shares.sum(axis=0)
        tried = np.vstack(
            [
                gaussian_pca(voxel_maps, study.grid, study.ribbon, weights, fwhm, n_modes)
                for fwhm in GAUSSIAN_FWHMS
                for weights in (grey, grey > 0.25)
            ]
        )
        best = np.abs(_correlations(study.modes, tried, areas)).argmax(axis=1)
        fwhms = np.array(GAUSSIAN_FWHMS)[best * len(GAUSSIAN_FWHMS) // len(tried)]
        drawn = left.middle.points, left.triangles
        return cls(vertices, middle.points, areas, study.modes, tried[best], fwhms, *drawn)

    @classmethod
    def load(cls, folder: Path) -> Truth | None:
        """The truth of a simulated folder. Release 0.1 kept none."""
        if not (path := folder / FILE_NAME).exists():
            warn(f"{folder} has no {FILE_NAME} to compare with. Run the demo in a new folder.")
            return None
        with reading(path, "the demo's truth"), np.load(path) as arrays:
            return cls(**arrays)

    def save(self, folder: Path) -> None:
        """Write it beside the simulated runs."""
        np.savez(folder / FILE_NAME, **vars(self))

    def on_cortex(self, domain: Domain, fields: np.ndarray) -> np.ndarray:
        """(fields, cortex) from (fields, nodes). Another domain gives its nearest node's values."""
        if list(domain.sides.values()) == [len(self.left_points)] * 2:
            sides = [(own, nodes) for own, nodes in domain if own.n_vertices]
            rows = [np.hstack([own.to_vertices(f[nodes]) for own, nodes in sides]) for f in fields]
            return np.array(rows)[:, self.vertices]
        distance, nearest = KDTree(domain.points).query(self.points)
        return np.where(distance < NEAR, fields[:, nearest], np.nan)

    def correlations(self, fields: np.ndarray) -> np.ndarray:
        """(modes, fields) over the cortex's area, where the (fields, cortex) have values."""
        return _correlations(self.modes, fields, self.areas)


def _correlations(modes: np.ndarray, fields: np.ndarray, areas: np.ndarray) -> np.ndarray:
    known = np.isfinite(fields).all(axis=0)
    covariance = np.cov(modes[:, known], fields[:, known], aweights=areas[known])
    spread = np.sqrt(covariance.diagonal())
    return (covariance / np.outer(spread, spread))[: len(modes), len(modes) :]


def gaussian_pca(
    maps: np.ndarray, grid: Grid, ribbon: Ribbon, grey: np.ndarray, fwhm: float, n_components: int
) -> np.ndarray:
    """(components, ribbon's nodes) from (units, flat voxels) maps, smoothed to `fwhm` mm.

    Voxels count by their flat weights in `grey`: a mask, or their partial volumes.
    """
    grey = grey.astype(np.float32)
    voxels, sigma = np.flatnonzero(grey), (fwhm / FWHM_PER_SIGMA / grid.voxel_size)[::-1]

    def blur(flat: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(flat.reshape(grid.shape[::-1]), sigma).ravel()[voxels]

    smoothed = np.array([blur(row * grey) for row in maps]) / blur(grey)
    smoothed -= smoothed.mean(axis=0)
    scores = np.linalg.eigh((smoothed * grey[voxels]) @ smoothed.T)[1][:, ::-1][:, :n_components]
    return scores.T @ smoothed @ scale_rows(ribbon.shares[:, voxels]).T
