"""The noise in time: AR(1) as in the paper, or any smooth spectrum.

The cosine coefficients of a stationary run are nearly independent, so their variances, the
spectrum, describe noise of any colour: slow drifts over white noise, breathing, or a filter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg, sparse, special

# Finer towards ±1, where the likelihood changes fastest.
GRID = np.sin(np.linspace(-1, 1, 121) * np.arcsin(0.99))
MIXTURE_STEPS = 30  # of expectation–maximisation

BANDS = 32  # even in the square root of the frequency, since designs are slow
STEPS = 6
STIFFNESSES = np.geomspace(1e-1, 1e7, 17)
FILTERED_OUT = 0.01  # of the mean power; what is left there has leaked from other frequencies
SERIES_TO_CORRELATE = 256

CORNERS = np.geomspace(0.006, 0.6, 7)  # as shares of the Nyquist frequency
GAINS = np.exp(np.sinh(np.linspace(-2.4, 2.4, 25)))  # finest near 1, and up to 240
SERIES_TO_LEARN_FROM = 1500
OPEN_MIND = 2.0  # the weight of a flat prior on the shelves, in series
# AR(1) is rejected if a band or a run is this many standard errors off, and not by a trifle.
MISFIT, TRIFLE = 3.3, 0.03
OCTAVES = 2.0 ** np.arange(-6, 0)


class Autoregression:
    """A (frames, p) design of any rank, and which frames follow on from the one before them.

    It does generalised least squares for many series and many values of ρ at once. The precision
    of an AR(1) series with unit innovations is Λ⁻¹ = I − ρ A + ρ² B: A links successive frames of a
    run, and B is diagonal. Every quantity is therefore a quadratic in ρ.
    """

    def __init__(self, design: np.ndarray, follows: np.ndarray) -> None:
        norms = np.linalg.norm(design, axis=0)
        self.span = linalg.orth(design / np.where(norms, norms, 1), rcond=1e-9)
        self.dof = len(design) - self.span.shape[1]
        links = sparse.diags_array([follows[1:].astype(float)] * 2, offsets=[1, -1])
        self._parts = [
            sparse.eye_array(len(design)),
            -links,
            sparse.diags_array(links.sum(axis=1) - 1),
        ]
        self._n_runs = 1 + np.count_nonzero(~follows[1:])
        self._applied = np.array([part @ self.span for part in self._parts])
        self._information = self.span.T @ self._applied

    def residuals(self, series: np.ndarray) -> np.ndarray:
        """Of ordinary least squares."""
        return series - self.span @ (self.span.T @ series)

    def information(self, rho: np.ndarray | float) -> np.ndarray:
        """XᵀΛ⁻¹X for the orthonormal `span`."""
        return _quadratic(rho, self._information)

    def estimator(self, rho: float) -> np.ndarray:
        """The (p, frames) matrix (XᵀΛ⁻¹X)⁻¹ XᵀΛ⁻¹ for the orthonormal `span`."""
        return np.linalg.solve(self.information(rho), _quadratic(rho, self._applied).T)

    def precision(self, rho: float) -> np.ndarray:
        """Λ⁻¹ in LAPACK's (2, frames) band storage: the diagonal above the main one, then that."""
        return np.array(
            [np.r_[0, rho * self._parts[1].diagonal(1)], 1 + rho**2 * self._parts[2].diagonal()]
        )

    def profile(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each ρ of the grid: (grid, p, k) estimates and (grid, k) residual sums of squares."""
        residuals = self.residuals(series)  # spares the sums from cancellation
        moments = _quadratic(GRID, self._applied.mT @ residuals)
        corrections = np.linalg.solve(self.information(GRID), moments)
        squares = _quadratic(
            GRID, np.array([np.sum(residuals * (part @ residuals), axis=0) for part in self._parts])
        )
        return self.span.T @ series + corrections, squares - np.sum(moments * corrections, axis=1)

    def log_likelihood(self, squares: np.ndarray) -> np.ndarray:
        """(grid, k) restricted log-likelihoods.

        Unlike residual autocorrelations, they allow for the design.
        """
        determinants = (
            self._n_runs * np.log1p(-(GRID**2)) - np.linalg.slogdet(self.information(GRID))[1]
        )
        return (
            determinants[:, None] - self.dof * np.log(np.maximum(squares, np.finfo(float).tiny))
        ) / 2

    def pooled_rho(self, gram: np.ndarray) -> float:
        """The ρ that many series share, from their (frames, frames) sum of outer products."""
        gram = self.residuals(self.residuals(gram).T)
        crossed = self._applied.mT[:, None] @ (gram @ self._applied)[None]
        powers = GRID[:, None] ** np.arange(3)
        explained = np.linalg.solve(
            self.information(GRID),
            np.einsum("ga,gb,abij->gij", powers, powers, crossed, optimize=True),
        )
        squares = powers @ [part.multiply(gram).sum() for part in self._parts] - np.trace(
            explained, axis1=1, axis2=2
        )
        curve = self.log_likelihood(squares[:, None])[:, 0]
        peak = int(np.clip(curve.argmax(), 1, len(GRID) - 2))
        a, b, _ = np.polyfit(GRID[peak - 1 : peak + 2], curve[peak - 1 : peak + 2], 2)
        return float(np.clip(-b / (2 * a) if a < 0 else GRID[curve.argmax()], GRID[0], GRID[-1]))

    def shrunken_rhos(self, series: np.ndarray) -> np.ndarray:
        """Each series' ρ, as its posterior mean under a prior that is learnt from them all."""
        likelihood = self.log_likelihood(self.profile(series)[1])
        likelihood = np.exp(likelihood - likelihood.max(axis=0))
        prior = np.gradient(GRID)
        for _ in range(MIXTURE_STEPS):
            posterior = prior[:, None] * likelihood
            posterior /= posterior.sum(axis=0)
            prior = posterior.mean(axis=1) + 1e-12
        return GRID @ posterior


def _quadratic(rho: np.ndarray | float, coefficients: np.ndarray) -> np.ndarray:
    return np.tensordot(np.power.outer(rho, np.arange(3)), coefficients, axes=1)


class Cosines:
    """The orthonormal cosine transform of each run. `follows` is False at a run's first frame."""

    def __init__(self, follows: np.ndarray) -> None:
        self._starts = np.flatnonzero(~follows)
        self.run = np.cumsum(~follows) - 1
        position = np.arange(len(follows)) - self._starts[self.run]
        self.frequency = position / np.bincount(self.run)[self.run]  # 1 is the Nyquist frequency

    def __call__(self, series: np.ndarray) -> np.ndarray:
        """(k, frames) series to their (k, frames) coefficients."""
        runs = np.split(series, self._starts[1:], axis=1)
        return np.hstack([fft.dct(run, norm="ortho") for run in runs])


class Whitening:
    """Least squares on cosine coefficients, each divided by its standard deviation.

    `design` is (frames, p) in cosine coefficients. An infinite variance leaves a coefficient out.
    """

    def __init__(self, design: np.ndarray, variances: np.ndarray) -> None:
        self.variances, self.weights = variances, variances**-0.5
        left, strengths, right = np.linalg.svd(design * self.weights[:, None], full_matrices=False)
        kept = strengths > 1e-9 * strengths[0]
        self.span = left[:, kept]
        self.estimator = (right[kept].T / strengths[kept]) @ self.span.T  # (p, frames)
        free = (self.weights > 0) - np.sum(self.span**2, axis=1)
        self.free = np.where(free > 1e-6, free, 0)  # each coefficient's degrees of freedom
        self.dof = np.count_nonzero(self.weights) - self.span.shape[1]

    def residuals(self, whitened: np.ndarray) -> np.ndarray:
        """What the design leaves of (k, frames) whitened coefficients."""
        return whitened - whitened @ self.span @ self.span.T

    def expected_power(self, spectra: np.ndarray) -> np.ndarray:
        """The residuals' variances, given (g, frames) variances of the whitened coefficients."""
        return np.where(self.free > 0, spectra @ self._leakage, 1)

    @cached_property
    def _leakage(self) -> np.ndarray:
        return (np.diag((self.weights > 0).astype(float)) - self.span @ self.span.T) ** 2


@dataclass(frozen=True)
class SharedSpectrum:
    """The whitening that suits some series on average."""

    whitening: Whitening
    n_independent: float  # the number of independent series that they are worth
    band: np.ndarray  # (frames,): each coefficient's band of frequencies
    covariance: np.ndarray  # (bands, bands): of the estimated log spectrum

    def doubt(self, weights: np.ndarray) -> float:
        """The variance of the log of an estimate's standard error², due to the spectrum's shape.

        `weights` (r, frames) make the estimate from the whitened coefficients.
        """
        own, rest = (
            np.bincount(self.band, shares / shares.sum(), BANDS)
            for shares in (np.sum(unit_rows(weights) ** 2, axis=0), self.whitening.free)
        )
        # Twice the variance: a spectrum that is smoothed is also biased, by about as much.
        return float(2 * (own - rest) @ self.covariance @ (own - rest))


def shared_spectrum(cosines: Cosines, design: np.ndarray, series: np.ndarray) -> SharedSpectrum:
    """One smooth spectrum, and a variance for each run, by restricted likelihood.

    `design` is (frames, p) and `series` (k, frames), both in cosine coefficients.
    """
    place = BANDS * np.sqrt(cosines.frequency)
    band, n_runs = place.astype(int), cosines.run[-1] + 1
    curvature = np.diff(np.eye(BANDS), 2, axis=0)
    roughness = curvature.T @ curvature + 1e-6 * (np.eye(BANDS) - 1 / BANDS)
    spread = np.eye(n_runs) - 1 / n_runs
    by_band, by_run = np.zeros(BANDS), np.zeros(n_runs)
    variances = np.ones(len(design))
    for _ in range(STEPS):
        fit = Whitening(design, variances)
        residuals = unit_rows(fit.residuals(series * fit.weights))
        n_independent = _independent_series(residuals, fit.dof)
        power, dof = (
            np.mean(residuals**2, axis=0) * fit.dof * n_independent,
            fit.free * n_independent,
        )
        by_band, covariance = _smoothed_update(by_band, band, power, dof, roughness)
        if n_runs > 1:
            by_run = _smoothed_update(by_run, cosines.run, power, dof, spread)[0]
        shape = np.exp(np.interp(place, np.arange(BANDS) + 0.5, by_band - by_band.max()).clip(-20))
        variances = shape * np.exp(by_run)[cosines.run]
    is_signal = shape > FILTERED_OUT * np.average(shape, weights=fit.free)
    if np.count_nonzero(is_signal) > 2 * design.shape[1] + 8:
        variances = np.where(is_signal, variances, np.inf)
    return SharedSpectrum(Whitening(design, variances), n_independent, band, covariance)


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Each row at length 1. A row of zeros stays so."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return rows / np.where(lengths > 0, lengths, 1)[:, None]


def _independent_series(residuals: np.ndarray, dof: int) -> float:
    """From the mean squared correlation of unit rows, less what chance gives."""
    some = residuals[:: -(-len(residuals) // SERIES_TO_CORRELATE)]
    if len(some) < 2:
        return 1.0
    between = (np.sum((some @ some.T) ** 2) - len(some)) / (len(some) * (len(some) - 1))
    shared = np.clip((between - 1 / dof) / (1 - 1 / dof), 0, 1)
    return float(len(residuals) / (1 + (len(residuals) - 1) * shared))


def _smoothed_update(
    logs: np.ndarray, group: np.ndarray, power: np.ndarray, dof: np.ndarray, penalty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's log variance, corrected by its whitened χ² `power` and then smoothed.

    Returns the posterior mean and covariance, averaged over the penalty's weight.
    """
    power, dof = (np.bincount(group, values, len(logs)) for values in (power, dof))
    half = np.maximum(dof, 0.5) / 2
    weights = (dof > 0.5) / special.polygamma(1, half)
    if not weights.any():
        return logs, np.zeros_like(penalty)
    target = logs + np.log(np.maximum(power / 2, 1e-12 * half)) - special.digamma(half)
    systems = np.diag(weights) + STIFFNESSES[:, None, None] * penalty
    covariances = np.linalg.inv(systems)
    fits = covariances @ (weights * target)
    deviances = (
        (target - fits) @ (weights * target)
        + np.linalg.slogdet(systems)[1]
        - (len(logs) - 1) * np.log(STIFFNESSES)
    )
    posterior = special.softmax(-deviances / 2)
    mean = posterior @ fits
    between = (fits - mean).T * posterior @ (fits - mean)
    return mean, np.tensordot(posterior, covariances, axes=1) + between


@dataclass(frozen=True)
class Whitened:
    """k series after whitening."""

    corrections: np.ndarray  # (k, p): from ordinary to generalised least squares
    residuals: np.ndarray  # (k, frames)
    precisions: np.ndarray  # (k, shelves): 1 / σ² if the series has that shelf
    posterior: np.ndarray  # (k, shelves)


class Noise:
    """Learnt from the (k, frames) least-squares residuals of an orthonormal (frames, p) design.

    All series are whitened by their shared spectrum. Each may then have more or less slow noise
    than the rest: its spectrum is the shared one times a shelf, which has one level below a corner
    frequency and another above. AR(1) plus white noise is such a shelf. Which shelves are likely is
    learnt from all the series, and the doubt that is left about a series' own lowers its degrees of
    freedom.
    """

    def __init__(self, span: np.ndarray, follows: np.ndarray, residuals: np.ndarray) -> None:
        self._cosines = Cosines(follows)
        sample = self._cosines(residuals[:: -(-len(residuals) // SERIES_TO_LEARN_FROM)])
        sample = sample[sample.any(axis=1)]
        self._shared = shared_spectrum(self._cosines, self._cosines(span.T).T, sample)
        self.whitening = self._shared.whitening
        self._sample = unit_rows(self.whitening.residuals(sample * self.whitening.weights))

        height = np.sin(np.pi / 2 * self._cosines.frequency) ** 2
        corner, root = np.sin(np.pi / 2 * CORNERS[:, None, None]) ** 2, np.sqrt(GAINS[:, None])
        self._shelves = ((height + corner * root) / (height + corner / root)).reshape(-1, len(span))
        self._expected = self.whitening.expected_power(self._shelves)
        self._prior = self._learn_prior(self._likelihood(self._sample, self._expected)[0])

    def whiten(self, residuals: np.ndarray) -> Whitened:
        """Prepare (k, frames) least-squares residuals for any number of tests."""
        whitened = self._cosines(residuals) * self.whitening.weights
        left = self.whitening.residuals(whitened)
        likelihood, precisions = self._likelihood(left, self._expected)
        likelihood *= self._prior
        likelihood /= likelihood.sum(axis=1, keepdims=True)
        return Whitened(whitened @ self.whitening.estimator.T, left, precisions, likelihood)

    def test(
        self, series: Whitened, contrast: np.ndarray, gaps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Equation 20's statistic, its p-value, and the (k, r) gaps after whitening.

        `gaps` are the (r, p) contrast's least-squares estimates, less their null values.
        """
        gaps = gaps + series.corrections @ contrast.T
        weights = contrast @ self.whitening.estimator
        inverses = np.linalg.inv((weights * self._shelves[:, None]) @ weights.T)
        products = (gaps[:, :, None] * gaps[:, None]).reshape(len(gaps), -1)
        by_shelf = products @ inverses.reshape(len(inverses), -1).T * series.precisions
        weighted = series.posterior * by_shelf
        statistics = weighted.sum(axis=1)
        # Satterthwaite's degrees of freedom, from the posterior's first two moments.
        spread = np.einsum("kg,kg->k", weighted, by_shelf) / np.maximum(statistics**2, 1e-300)
        dof = 2 / (
            (1 + 2 / self.whitening.dof) * np.maximum(spread, 1) - 1 + self._shared.doubt(weights)
        )
        return statistics, special.fdtrc(len(contrast), dof, statistics / len(contrast)), gaps

    def is_ar1(self) -> bool:
        """Whether AR(1), with a ρ for each series and one variance for all runs, fits the noise."""
        fit, frequency = self.whitening, self._cosines.frequency
        spectra = 1 / (1 + GRID[:, None] ** 2 - 2 * GRID[:, None] * np.cos(np.pi * frequency))
        expected = fit.expected_power(spectra / fit.variances)
        likelihood, precisions = self._likelihood(self._sample, expected)
        best = likelihood.argmax(axis=1)
        scaled = self._sample**2 / expected[best] * precisions[np.arange(len(best)), best, None]
        for group in (np.searchsorted(OCTAVES, frequency), self._cosines.run):
            power, dof = (np.bincount(group, fit.free * x) for x in (scaled.mean(axis=0), 1))
            power, dof = power[dof > 1], dof[dof > 1]
            # The cube root of χ² / dof is close to normal.
            variance = (2 / (dof * self._shared.n_independent) + TRIFLE**2) / 9
            if (np.abs(np.cbrt(power / dof) - 1 + variance) > MISFIT * np.sqrt(variance)).any():
                return False
        return True

    def _likelihood(
        self, residuals: np.ndarray, expected: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(k, g) Whittle likelihoods of the residuals' g expected spectra, and 1 / σ² with each."""
        free, dof = self.whitening.free, self.whitening.dof
        squares = residuals**2 @ (free / expected).T
        precisions = dof / np.where(squares > 0, squares, 1)
        logs = dof / 2 * np.log(precisions) - np.log(expected) @ free / 2
        logs -= logs.max(axis=1, keepdims=True)
        return np.exp(np.maximum(logs, -100)), precisions

    def _learn_prior(self, likelihood: np.ndarray) -> np.ndarray:
        """The shelves' frequencies among the series, by expectation–maximisation."""
        flat = np.full(likelihood.shape[1], 1 / likelihood.shape[1])
        prior, doubt = flat, OPEN_MIND / (OPEN_MIND + self._shared.n_independent)
        for _ in range(MIXTURE_STEPS):
            seen = prior * (1 / (likelihood @ prior) @ likelihood) / len(likelihood)
            prior = (1 - doubt) * seen + doubt * flat
        return prior
