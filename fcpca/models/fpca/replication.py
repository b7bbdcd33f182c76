"""Do a model's components catch more of a new cohort's variance than arbitrary patterns do?

People differ everywhere, so their scores on any pattern repeat, also on one that was fitted to
noise. Smooth patterns catch more than rough ones, so each component meets random patterns that
have its own energy in each octave of wavelengths, and that are largest where the maps vary most.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from fcpca.fem.smoother import Smoother
from fcpca.models.fpca.replicates import Pairs
from fcpca.models.fpca.residual import Residual
from fcpca.models.fpca.selection import FINEST_SCALE
from fcpca.models.p_values import monte_carlo

PATTERNS = 199
STEPS = 30
# The patterns can't imitate every feature that all noise shares, such as its shape at the mesh's
# edge. A large cohort would detect that, so a component has to beat them by this factor.
MARGIN = 1.2


def replication_test(
    smoother: Smoother,
    fields: np.ndarray,
    spread: np.ndarray,
    caught: Callable[[np.ndarray], np.ndarray],
    random_state: int,
) -> list[float]:
    """A p-value for each of the (K, nodes) components, beyond the span of the earlier ones.

    `spread` is the (nodes,) deviation of what they leave of the maps. `caught` takes (k, nodes)
    patterns of unit norm to the (k,) variances along them.
    """
    basis = np.linalg.qr(fields.T)[0].T.astype(np.float32)
    noise = np.random.default_rng(random_state).normal(size=(PATTERNS, fields.shape[1]))
    noise *= spread / spread.max()
    smoothings = _octaves(smoother)
    bands = _bands(smoother, smoothings, np.vstack([basis, noise]))
    own_bands, noise_bands = bands[:, : len(basis)], bands[:, len(basis) :]
    spectrum = _Spectrum(noise_bands, smoothings)
    p_values = []
    for k, own in enumerate(basis):
        patterns = np.zeros((PATTERNS, len(own)), np.float32)
        for norm, band in zip(spectrum.norms_like(own_bands[:, k]), noise_bands, strict=True):
            patterns += norm * _unit(band - band @ basis[:k].T @ basis[:k])
        variances = caught(np.vstack([own, _unit(patterns)]))
        p_values.append(float(monte_carlo(variances[0] / MARGIN, variances[1:])))
    return p_values


def variance_along(maps: Residual, patterns: np.ndarray) -> np.ndarray:
    """The centred maps' sum of squares along each pattern."""
    return np.sum(maps.project(patterns) ** 2, axis=1)


def covariance_along(sides: list[Residual], pairs: Pairs, patterns: np.ndarray) -> np.ndarray:
    """The part of it that repeats between the two measurements, which noise does not raise."""
    scores = [side.project(patterns).T for side in sides]
    first, second = pairs.first @ scores[0], pairs.second @ scores[-1]
    return np.sum((first - first.mean(axis=0)) * second, axis=0)


def _octaves(smoother: Smoother) -> list[float]:
    """λ whose length scales double, up to that of a wave twice as long as the mesh."""
    extent = np.linalg.norm(np.ptp(smoother.mesh.points, axis=0))
    finest = FINEST_SCALE * smoother.spacing
    count = max(int(np.ceil(np.log2(extent / np.pi / finest))), 1)
    return [smoother.smoothing_at(finest * 2**step) for step in range(count)]


def _bands(smoother: Smoother, smoothings: list[float], rows: np.ndarray) -> np.ndarray:
    """(octaves, *shape) parts that add up to the rows, from the roughest to the smoothest."""
    bands = np.empty((len(smoothings) + 1, *rows.shape), np.float32)
    bands[0] = rows
    for number, smoothing in enumerate(smoothings):
        bands[number + 1] = smoother.fitted(smoothing, rows)
        bands[number] -= bands[number + 1]
    return bands


class _Spectrum:
    """How the mesh's waves are spread over the roughnesses p, from white noise's octaves.

    The octaves overlap. Noise that was simply given a component's norm in each would be rougher
    than the component, and too easy to beat.
    """

    def __init__(self, noise_bands: np.ndarray, smoothings: list[float]) -> None:
        p = np.geomspace(1e-3 / smoothings[-1], 1e3 / smoothings[0], 100)
        passed = 1 / (1 + np.outer([0, *smoothings], p))
        self._responses = -np.diff(passed, axis=0, append=0)  # (octaves, p)
        flat = noise_bands.reshape(len(passed), -1)
        products = (flat @ flat.T).astype(float) / noise_bands.shape[1]
        self._norms = np.sqrt(products.diagonal())
        scaled = self._responses / self._norms[:, None]
        design = (scaled[:, None] * scaled).reshape(-1, len(p))
        self._waves = nnls(design, (products / np.outer(self._norms, self._norms)).ravel())[0]

    def norms_like(self, bands: np.ndarray) -> np.ndarray:
        """The norms of the noise's octaves, such that their sum has octaves like these."""
        wanted = np.linalg.norm(bands, axis=1)
        gains = wanted / self._norms
        for _ in range(STEPS):
            energies = self._responses**2 @ (self._waves * (gains @ self._responses) ** 2)
            gains *= wanted / np.sqrt(energies)
        return gains * self._norms


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
