"""Censoring, detrending, filtering and regression as one matrix that acts along time.

The steps and their order are those of nilearn.signal.clean: censored frames are bridged by cubic
splines, signals and confounds are detrended and filtered alike, the bridged frames are dropped
again, and the confounds are regressed out. Censored frames at the ends are cut, not extrapolated.
"""

import numpy as np

from fcpca.denoising.nuisance import Nuisance
from fcpca.errors import InputError
from fcpca.imaging.denoised import Denoising

BUTTERWORTH_ORDER = 5
COLUMNS_PER_BATCH = 128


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
        matrix = butterworth(matrix, high_pass, low_pass, tr)
        band = 2 * tr * ((low_pass or 0.5 / tr) - (high_pass or 0))
    matrix = matrix[frames - frames[0]]
    matrix -= matrix.mean(axis=0)

    confounds = _orthonormal_basis(matrix, nuisance.regressors[frames])
    matrix -= confounds @ (confounds.T @ matrix)
    dof = max(band * len(frames) - confounds.shape[1] - 1 - detrend, 0)
    return Denoising(frames, matrix, dof, confounds.shape[1], bool(low_pass))


def _bridge(frames: np.ndarray) -> np.ndarray:
    """The (all, kept) matrix that fills the frames missing from 0 … frames[-1] by cubic splines."""
    if frames[-1] + 1 == len(frames):
        return np.eye(len(frames))
    from scipy.interpolate import make_interp_spline  # slow to import, and often not needed

    spline = make_interp_spline(frames, np.eye(len(frames)), k=min(3, len(frames) - 1))
    return spline(np.arange(frames[-1] + 1))


def _orthonormal_basis(matrix: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """A basis of the regressors after `matrix`, without those that it leaves as rounding error."""
    centred = regressors - regressors.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    varies = spread > 1e-12 * np.linalg.norm(regressors, axis=0)
    treated = matrix @ (centred[:, varies] / spread[varies])
    basis, strengths, _ = np.linalg.svd(treated, full_matrices=False)
    return basis[:, strengths > 1e-11]


def check_cutoffs(high_pass: float | None, low_pass: float | None, tr: float) -> None:
    """Raise unless the cut-offs, in Hz, lie below the Nyquist frequency of a TR in seconds."""
    highest = low_pass or high_pass or 0
    if highest >= 0.5 / tr:
        raise InputError(
            f"a cut-off of {highest:g} Hz is not below the {0.5 / tr:.3g} Hz that a TR of {tr:g} s "
            f"can show. Lower denoise.{'low' if low_pass else 'high'}_pass or set it to null."
        )


def butterworth(
    series: np.ndarray, high_pass: float | None, low_pass: float | None, tr: float
) -> np.ndarray:
    """Filter (frames, columns) forwards and backwards. Cut-offs are in Hz, and `tr` in seconds.

    It is scipy.signal.sosfiltfilt, which is slow to import.
    """
    check_cutoffs(high_pass, low_pass, tr)
    # SciPy's padding, shortened for runs that it would refuse.
    order = BUTTERWORTH_ORDER * (2 if high_pass and low_pass else 1)
    padding = min(3 * (order + 1), len(series) - 1)
    length = len(series) + 2 * padding
    size = -(-2 * length // 256) * 256  # long enough that the convolution does not wrap round
    response = np.fft.rfft(_impulse_response(length, high_pass, low_pass, tr), size)

    filtered = np.empty(series.shape)
    for start in range(0, series.shape[1], COLUMNS_PER_BATCH):
        batch = slice(start, start + COLUMNS_PER_BATCH)
        rows = np.pad(series[:, batch].T, [(0, 0), (padding,) * 2], "reflect", reflect_type="odd")
        for _ in ("forwards", "backwards"):
            # Each pass starts in the steady state of its first value.
            level = rows[:, :1]
            changes = np.fft.irfft(np.fft.rfft(rows - level, size) * response, size)[:, :length]
            rows = (changes if high_pass else changes + level)[:, ::-1]
        filtered[:, batch] = rows[:, padding : length - padding].T
    return filtered


def _impulse_response(
    length: int, high_pass: float | None, low_pass: float | None, tr: float
) -> np.ndarray:
    """The analogue filter as first-order sections, each made digital by the bilinear transform."""
    lower, upper = (np.tan(np.pi * tr * (cutoff or 0)) for cutoff in (high_pass, low_pass))
    unit_poles = 1j * np.exp(1j * np.pi * (np.arange(BUTTERWORTH_ORDER) + 0.5) / BUTTERWORTH_ORDER)
    sections: list[tuple[list[float], complex]] = []  # digital numerator and analogue pole
    for pole in unit_poles:
        if high_pass and low_pass:
            middle = (upper - lower) * pole / 2
            offset = np.sqrt(middle**2 - lower * upper)
            sections += [([upper - lower] * 2, middle + offset), ([1, -1], middle - offset)]
        else:
            sections.append(([1, -1], lower / pole) if high_pass else ([upper] * 2, upper * pole))
    response = np.ones(1)
    for numerator, pole in sections:
        decay = ((1 + pole) / (1 - pole)) ** np.arange(length) / (1 - pole)
        response = np.convolve(np.convolve(response, numerator), decay)[:length]
    return response.real
