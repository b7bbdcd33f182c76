"""A simulated resting-state study whose connectivity varies between runs in known ways."""

import numpy as np
from scipy import ndimage

from fcpca.imaging.confounds import MOTION
from fcpca.imaging.grid import Grid

VOXEL_SIZE = 5.0
NOISE_FWHM = 6.0
BUMP_SIGMA = 13.0
SEED_CENTER, SEED_RADIUS = (0.0, -52.0, 26.0), 8.0

# Networks as (x, y, z, height) bumps in MNI mm. All but the last mode are mirrored.
DEFAULT_MODE = [(0, -52, 26, 0.5), (0, 52, 4, 0.25), (46, -66, 32, 0.4), (60, -14, -18, 0.25)]
PLANTED_MODES: list[list[tuple[float, ...]]] = [
    [(0, 50, 12, 0.5), (24, 30, 44, 0.6), (40, 16, 0, -0.8)],  # frontal against insular
    [(0, -88, 6, 0.5), (28, -88, 4, 0.5), (42, -22, 54, -0.9)],  # visual against motor
    [(-46, 26, 20, 1), (-56, -42, 6, 1), (46, 26, 20, -1), (56, -42, 6, -1)],  # left against right
]
SCORE_SDS = np.array([0.30, 0.22, 0.12])


class SimulatedStudy:
    """Runs on a coarse MNI grid, within a brain given as flat booleans on `brain_grid`."""

    tr = 2.0
    n_frames = 150
    n_unsteady = 2

    def __init__(self, brain: np.ndarray, brain_grid: Grid, n_runs: int, random_state: int) -> None:
        affine = np.diag([VOXEL_SIZE] * 3 + [1.0])
        affine[:3, 3] = (-80, -115, -75)
        self.grid = Grid((33, 40, 34), affine)
        centres = self.grid.centres(np.arange(self.grid.size))
        inside = brain_grid.nearest(brain, centres).reshape(self.grid.shape, order="F")
        self.mask = ndimage.binary_dilation(inside).ravel(order="F")
        self._centres = centres[self.mask]
        self._rng = np.random.default_rng(random_state)
        # Exactly uncorrelated scores, so that each planted mode is a principal component.
        draws = self._rng.normal(size=(n_runs, len(SCORE_SDS)))
        self.scores = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(n_runs) * SCORE_SDS

    @staticmethod
    def modes(points: np.ndarray) -> np.ndarray:
        """The planted modes of Fisher z at (n, 3) world points: (3, n)."""
        *mirrored, lateral = PLANTED_MODES
        return np.array([*(_mirrored(points, bumps) for bumps in mirrored), _sum(points, lateral)])

    def run(self, index: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """A run's (frames, voxels) int16 image and its confounds, under fMRIPrep's names."""
        rng, frames, n = self._rng, self.n_frames, len(self._centres)
        z = _mirrored(self._centres, DEFAULT_MODE) + self.scores[index] @ self.modes(self._centres)
        # Signal sinh(z) times as strong as the noise correlates with itself at tanh(z).
        signal = np.outer(rng.normal(size=frames), np.sinh(z)) + self._smooth_noise()

        steps = rng.normal(size=(frames, 6)) * np.repeat([0.02, 0.0004], 3) * rng.uniform(0.6, 2)
        confounds = dict(zip(MOTION, steps.cumsum(axis=0).T, strict=True))
        confounds["framewise_displacement"] = np.r_[
            np.nan, np.abs(steps[1:]) @ np.repeat([1, 50], 3)
        ]
        confounds["csf"], confounds["white_matter"] = rng.normal(size=(2, frames))
        signal += np.outer(confounds["trans_y"], self._centres[:, 1] / 8)
        signal += np.outer(confounds["csf"] + np.linspace(0, 3, frames), np.full(n, 0.7))
        for frame in range(self.n_unsteady):
            signal[frame] += 20 / (frame + 1)
            confounds[f"non_steady_state_outlier{frame:02}"] = np.eye(frames)[frame]

        image = np.zeros((frames, self.grid.size), dtype=np.int16)
        baseline = 1000 - 0.04 * ((self._centres - self._centres.mean(axis=0)) ** 2).sum(axis=1)
        image[:, self.mask] = np.rint(baseline + 10 * signal)
        return image, confounds

    def _smooth_noise(self) -> np.ndarray:
        sigma = NOISE_FWHM / np.sqrt(8 * np.log(2)) / VOXEL_SIZE
        white = self._rng.standard_normal((self.n_frames, *self.grid.shape[::-1]), dtype=np.float32)
        noise = ndimage.gaussian_filter(white, sigma, axes=(1, 2, 3)).reshape(self.n_frames, -1)
        return noise[:, self.mask] / noise.std()


def _sum(points: np.ndarray, bumps: list) -> np.ndarray:
    table = np.array(bumps, dtype=float)
    squared = ((points[:, None] - table[:, :3]) ** 2).sum(axis=2)
    return np.exp(-squared / (2 * BUMP_SIGMA**2)) @ table[:, 3]


def _mirrored(points: np.ndarray, bumps: list) -> np.ndarray:
    return _sum(points, bumps) + _sum(points * (-1, 1, 1), bumps)
