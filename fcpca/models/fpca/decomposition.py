"""The whole fit: centre, choose λ, extract the modes, and account for the variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fcpca.errors import InputError
from fcpca.models.fpca.domain import Domains
from fcpca.models.fpca.modes import extract_modes, score_and_deflate
from fcpca.models.fpca.selection import Choice, choose_smoothing
from fcpca.models.fpca.variance import explained_variance
from fcpca.models.resampling import Resampling

# A spread below this share of the maps' size is the rounding error of their mean.
IDENTICAL = 1e-13


@dataclass(frozen=True)
class Decomposition:
    """A fitted model of m maps of n values by K components on a mesh of N nodes."""

    mean: np.ndarray  # (n,), NaN where no unit has data
    components: np.ndarray  # (K, N), NaN outside the domain
    values: np.ndarray  # (K, n): the components at the data's locations
    penalties: np.ndarray  # (K,): λ ∫ (Δf)²
    scores: np.ndarray  # (m, K)
    variance: np.ndarray  # (K,)
    ratio: np.ndarray  # (K,)
    edf: np.ndarray  # (K,)
    length_scale: np.ndarray  # (K,), in the mesh's unit
    stability: np.ndarray  # (K, splits)
    choices: list[Choice]

    @property
    def smoothing(self) -> np.ndarray:
        return np.array([choice.smoothing for choice in self.choices])

    @property
    def warnings(self) -> list[str]:
        return [choice.warning for choice in self.choices if choice.warning]

    def transform(self, maps: np.ndarray) -> np.ndarray:
        """(units, K) scores of (units, n) maps."""
        columns = np.flatnonzero(np.isfinite(self.values[0]))
        residual, observed = _centred(maps, self.mean, columns)
        steps = zip(self.values[:, columns], self.penalties, strict=True)
        return np.column_stack([score_and_deflate(residual, observed, *step) for step in steps])


def decompose(
    domains: Domains,
    maps: np.ndarray,
    n_components: int,
    smoothing: str | Sequence[float],
    resampling: Resampling,
    grid: Sequence[float] | None = None,
    stability_splits: int = 0,
    random_state: int = 0,
) -> Decomposition:
    """Smooth PCA of (units, n) maps with NaN in their gaps.

    `smoothing` is "cv", "gcv" or one λ per component.
    """
    if n_components >= len(maps):
        raise InputError(
            f"{n_components} components need at least {n_components + 1} units, and there are "
            f"{len(maps)}. Ask for fewer components, or add units."
        )
    mean = observed_mean(maps)
    if np.isnan(mean).all():
        raise InputError("The maps hold no data: every value is NaN.")
    domain = domains.of(np.isfinite(mean))
    smoother = domain.smoother
    residual, observed = _centred(maps, mean, domain.columns)
    if np.ptp(residual) <= IDENTICAL * np.nanmax(np.abs(mean)):
        raise InputError("All units have the same map, so there is no variation to decompose.")

    if isinstance(smoothing, str):
        choices = choose_smoothing(
            smoother, residual, n_components, smoothing, grid, resampling, random_state
        )
    else:
        choices = [Choice(float(value)) for value in smoothing]
    smoothings = [choice.smoothing for choice in choices]

    halves = resampling.halves(stability_splits, random_state)
    modes, edf = [], {}
    extracted = extract_modes(smoother, residual, observed, smoothings, halves)
    for value, mode in zip(smoothings, extracted, strict=True):
        modes.append(mode)
        if value not in edf:  # now, while its factorisation is at hand
            edf[value] = smoother.edf(value, random_state)

    fields = np.array([mode.field for mode in modes])
    scores = np.column_stack([mode.scores for mode in modes])
    variance, ratio = explained_variance(smoother, fields, scores, residual, observed)
    return Decomposition(
        mean=mean,
        components=_spread(fields, domain.nodes, len(domains.mesh.points)),
        values=_spread(smoother.evaluate(fields), domain.columns, maps.shape[1]),
        penalties=np.array([mode.penalty for mode in modes]),
        scores=scores,
        variance=variance,
        ratio=ratio,
        edf=np.array([edf[value] for value in smoothings]),
        length_scale=np.array([smoother.length_scale(value) for value in smoothings]),
        stability=np.array([mode.stability for mode in modes]),
        choices=choices,
    )


def observed_mean(maps: np.ndarray) -> np.ndarray:
    """The mean of each column over the units that have it, or NaN."""
    observed = ~np.isnan(maps)
    counts = observed.sum(axis=0)
    return maps.sum(axis=0, where=observed, dtype=np.float64) / np.where(counts, counts, np.nan)


def _centred(
    maps: np.ndarray, mean: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Centred columns with zeros in their gaps, and 1.0 where observed (None if everywhere)."""
    residual = np.ascontiguousarray(maps.take(columns, axis=1), dtype=np.float64)
    residual -= mean[columns]
    gaps = np.isnan(residual)
    if not gaps.any():
        return residual, None
    if gaps.all(axis=1).any():
        raise InputError(
            f"Unit {gaps.all(axis=1).argmax()} (0-based) has no data on the mesh. Leave it out."
        )
    residual[gaps] = 0
    return residual, (~gaps).astype(np.float64)


def _spread(rows: np.ndarray, columns: np.ndarray, width: int) -> np.ndarray:
    full = np.full((len(rows), width), np.nan)
    full[:, columns] = rows
    return full
