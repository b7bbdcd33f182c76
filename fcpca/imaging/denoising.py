"""Censoring, detrending, filtering and regression as one matrix that acts along time.

The steps and their order are those of nilearn.signal.clean: censored frames are bridged by cubic
splines, signals and confounds are detrended and filtered alike, the bridged frames are dropped
again, and the confounds are regressed out. Censored frames at the ends are cut, not extrapolated.
"""

from dataclasses import dataclass

import numpy as np

from fcpca.errors import InputError
from fcpca.imaging.confounds import Nuisance

BUTTERWORTH_ORDER = 5
NODES_PER_BATCH = 512
# What is left of a series is rounding error below this share of its magnitude (float32 samples).
ROUNDING = 2e-7


@dataclass(frozen=True)
class Denoising:
    frames: np.ndarray  # numbers of the kept frames
    matrix: np.ndarray | None  # (kept, kept); None leaves the kept frames as they are
    dof: float  # frames' worth of freedom that is left


def plan_denoising(
    nuisance: Nuisance,
    detrend: bool,
    high_pass: float | None,
    low_pass: float | None,
    tr: float | None,
) -> Denoising:
    """Cut-offs are in Hz, and `tr`, which only a filter needs, in seconds."""
    frames = np.flatnonzero(nuisance.keep)
    filters = bool(high_pass or low_pass)
    if len(frames) < 3 or not (detrend or filters or nuisance.regressors.size):
        return Denoising(frames, None, max(len(frames) - 1, 0))

    matrix, band = _bridge(frames - frames[0]), 1.0
    if detrend:
        trend = np.linalg.qr(np.vander(np.linspace(-1, 1, len(matrix)), 2))[0]
        matrix -= trend @ (trend.T @ matrix)
    if filters:
        assert tr is not None
        check_cutoffs(high_pass, low_pass, tr)
        matrix = _butterworth(matrix, high_pass, low_pass, tr)
        band = 2 * tr * ((low_pass or 0.5 / tr) - (high_pass or 0))
    matrix = matrix[frames - frames[0]]
    matrix -= matrix.mean(axis=0)

    confounds = _orthonormal_basis(matrix, nuisance.regressors[frames])
    matrix -= confounds @ (confounds.T @ matrix)
    return Denoising(frames, matrix, max(band * len(frames) - confounds.shape[1] - 1 - detrend, 0))


def check_cutoffs(high_pass: float | None, low_pass: float | None, tr: float) -> None:
    highest = low_pass or high_pass or 0
    if highest >= 0.5 / tr:
        raise InputError(
            f"a cut-off of {highest:g} Hz is not below the {0.5 / tr:.3g} Hz that a TR of {tr:g} s "
            f"can show. Lower denoise.{'low' if low_pass else 'high'}_pass or set it to null."
        )


def denoise(series: np.ndarray, plan: Denoising) -> tuple[np.ndarray, np.ndarray]:
    """(kept frames, nodes) float32 from (frames, nodes), and each node's rounding error."""
    cleaned = np.empty((len(plan.frames), series.shape[1]), dtype=np.float32)
    rounding = np.zeros(series.shape[1])
    for start in range(0, series.shape[1] if len(plan.frames) else 0, NODES_PER_BATCH):
        nodes = slice(start, start + NODES_PER_BATCH)
        block = series[plan.frames, nodes]
        rounding[nodes] = ROUNDING * np.abs(block).mean(axis=0)
        centred = block - block.mean(axis=0, dtype=np.float64)
        cleaned[:, nodes] = centred if plan.matrix is None else plan.matrix @ centred
    return cleaned, rounding


def _bridge(frames: np.ndarray) -> np.ndarray:
    """The (all, kept) matrix that fills the frames missing from 0 … frames[-1] by cubic splines."""
    if frames[-1] + 1 == len(frames):
        return np.eye(len(frames))
    from scipy.interpolate import CubicSpline  # slow to import, and often not needed

    return CubicSpline(frames, np.eye(len(frames)))(np.arange(frames[-1] + 1))


def _butterworth(
    columns: np.ndarray, high_pass: float | None, low_pass: float | None, tr: float
) -> np.ndarray:
    from scipy import signal  # slow to import

    cutoffs = [cutoff for cutoff in (high_pass, low_pass) if cutoff]
    kind = "bandpass" if len(cutoffs) == 2 else "highpass" if high_pass else "lowpass"
    sections = signal.butter(BUTTERWORTH_ORDER, np.squeeze(cutoffs), kind, output="sos", fs=1 / tr)
    # SciPy's own padding, shortened for runs that it would refuse.
    padding = min(3 * (BUTTERWORTH_ORDER * len(cutoffs) + 1), len(columns) - 1)
    return signal.sosfiltfilt(sections, columns, axis=0, padlen=padding)


def _orthonormal_basis(matrix: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """A basis of the regressors after `matrix`, without those that it leaves as rounding error."""
    centred = regressors - regressors.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    varies = spread > 1e-12 * np.linalg.norm(regressors, axis=0)
    treated = matrix @ (centred[:, varies] / spread[varies])
    basis, strengths, _ = np.linalg.svd(treated, full_matrices=False)
    return basis[:, strengths > 1e-11]
