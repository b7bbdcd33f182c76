"""The whole fit: centre, choose λ, extract the modes, test them, and account for the variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from fcpca.errors import InputError
from fcpca.fem.smoother import Smoother
from fcpca.fem.topology import on_mesh
from fcpca.models.fpca.cost import require_memory
from fcpca.models.fpca.leading import DirectMode, IterativeMode, is_direct
from fcpca.models.fpca.modes import deflate_all, extract_modes
from fcpca.models.fpca.reliability import Evidence, Examiner
from fcpca.models.fpca.replicates import Replicates
from fcpca.models.fpca.residual import Residual, observed_mean
from fcpca.models.fpca.selection import Choice, choose_smoothing
from fcpca.models.fpca.smoothers import Smoothers
from fcpca.models.resampling import Resampling
from fcpca.widths import Width

# A spread below this share of the maps' size is the rounding error of their mean.
IDENTICAL = 1e-13


@dataclass(frozen=True)
class Decomposition:
    """A fitted model of m maps of n values by K components on a mesh of N nodes."""

    mean: np.ndarray  # (n,), NaN where no unit has data
    components: np.ndarray  # (K, N), NaN outside the observed part of the mesh
    values: np.ndarray  # (K, n): the components at the data's locations
    penalties: np.ndarray  # (K,): λ ∫ (Δf)². Of joint components, (K, K): λ ∫ Δf Δg
    scores: np.ndarray  # (m, K)
    variance: np.ndarray  # (K,)
    ratio: np.ndarray  # (K,)
    edf: np.ndarray  # (K,)
    length_scale: np.ndarray  # (K,), in the mesh's unit
    stability: np.ndarray  # (K, splits)
    choices: list[Choice]
    evidence: list[Evidence]
    has_gaps: bool  # whether some unit lacks a value that the fit would have used

    @property
    def smoothing(self) -> np.ndarray:
        return np.array([choice.smoothing for choice in self.choices])

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(choice.warning for choice in self.choices if choice.warning))

    def transform(self, maps: np.ndarray) -> np.ndarray:
        """(units, K) scores of (units, n) maps."""
        columns = np.flatnonzero(np.isfinite(self.values[0]))
        residual = centre(maps, self.mean, columns)
        return deflate_all(residual, self.values[:, columns], self.penalties).scores[:, 1:]


# The solver and the residual have threads of their own, and idle BLAS threads spin in their way.
@threadpool_limits.wrap(1, "blas")
def decompose(
    smoothers: Smoothers,
    maps: np.ndarray,
    n_components: int,
    smoothing: str | Sequence[float | Width],
    resampling: Resampling,
    grid: Sequence[float | Width] | None = None,
    stability_splits: int = 0,
    random_state: int = 0,
    replicates: Replicates | None = None,
) -> Decomposition:
    """Smooth PCA of (units, n) maps with NaN in their gaps. They may be float32 and mapped.

    `smoothing` is "shared", "cv", "gcv", one λ or width, or one per component. With `replicates`,
    each component is tested.
    """
    if n_components >= len(maps):
        raise InputError(
            f"{n_components} components need at least {n_components + 1} units, and there are "
            f"{len(maps)} (n_samples = {len(maps)}). Ask for fewer components, or add units."
        )
    require_memory(smoothers.mesh, len(maps), n_components, isinstance(smoothing, str))
    mean = observed_mean(maps)
    if np.isnan(mean).all():
        raise InputError("The maps hold no data: every value is NaN.")
    part = smoothers.observing(np.isfinite(mean))
    smoother, centred = part.smoother, centre(maps, mean, part.columns)
    total = float(centred.squared_norms().sum())
    if np.sqrt(total / np.prod(centred.shape)) <= IDENTICAL * np.nanmax(np.abs(mean)):
        raise InputError("All units have the same map, so there is no variation to decompose.")

    if isinstance(smoothing, str):
        tried = None if grid is None else [smoother.weight_of(amount) for amount in grid]
        choices = choose_smoothing(
            smoother, centred, n_components, smoothing, tried, resampling, random_state
        )
    else:
        given = [smoother.weight_of(amount) for amount in smoothing]
        choices = [Choice(float(value)) for value in np.broadcast_to(given, n_components)]
    smoothings = [choice.smoothing for choice in choices]

    is_few = is_direct(*centred.shape, n_components)
    leading = DirectMode(smoother, smoothings) if is_few else IterativeMode(smoother, len(maps))
    splits = resampling.halves(stability_splits, random_state)
    examine = replicates and Examiner(replicates, smoother, centred, n_components, random_state)
    modes, evidence, edf = [], [], {}
    is_joint = smoothing == "shared"
    extracted = extract_modes(smoother, centred, total, smoothings, splits, leading, is_joint)
    for value, mode in zip(smoothings, extracted, strict=True):
        modes.append(mode)
        # Now, while this λ's factorisation is at hand.
        evidence.append(examine(value, mode.residual) if examine else Evidence())
        if value not in edf:
            edf[value] = smoother.edf(value, random_state)

    fields, residual = np.array([mode.field for mode in modes]), modes[-1].residual
    penalties, order = np.array([mode.penalty for mode in modes]), np.arange(n_components)
    if is_joint:
        penalties, values = smoothings[0] * smoother.roughness(fields), smoother.evaluate(fields)
        scores = deflate_all(centred, values, penalties).scores[:, 1:]
        order = linalg.qr(scores, mode="r", pivoting=True)[1]  # by the variance that each adds
        fields, penalties = fields[order], penalties[np.ix_(order, order)]
        residual = deflate_all(centred, values[order], penalties)
    variance, ratio = explained_variance(smoother, fields, residual)
    return Decomposition(
        mean=mean,
        components=on_mesh(fields, part.nodes, len(smoothers.mesh.points)),
        values=residual.patterns[1:],
        penalties=penalties,
        scores=np.ascontiguousarray(residual.scores[:, 1:]),
        variance=variance,
        ratio=ratio,
        edf=np.array([edf[value] for value in smoothings]),
        length_scale=np.array([smoother.length_scale(value) for value in smoothings]),
        stability=np.array([modes[k].stability for k in order]),
        choices=choices,
        evidence=[evidence[k] for k in order],
        has_gaps=centred.has_gaps,
    )


def centre(maps: np.ndarray, mean: np.ndarray, columns: np.ndarray) -> Residual:
    """The `columns` of (units, n) maps less the (n,) `mean`. Each unit must have some data."""
    centred = Residual.about(maps, mean, columns)
    if centred.has_gaps:
        has_data = np.concatenate([band.any(axis=1) for band in centred.observed_bands()])
        if not has_data.all():
            raise InputError(
                f"Unit {has_data.argmin()} (0-based) has no data on the mesh. Leave it out."
            )
    return centred


def explained_variance(
    smoother: Smoother, fields: np.ndarray, residual: Residual
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's variance, and its share of the total, given the maps' last residual.

    Scores can be correlated, so a component is credited only with what the earlier ones lack:
    diag(R)² / m from the QR of the (m, components) scores. The total is trace(Z R0 Zᵀ) / m.
    Scattered data have no L² norm, so their shares are measured at the locations instead.
    """
    scores, m = residual.scores[:, 1:], residual.shape[0]
    variance = np.diag(np.linalg.qr(scores, mode="r")) ** 2 / m
    metric = smoother.mass if smoother.basis is None else sparse.eye_array(smoother.n_data)
    values = smoother.evaluate(fields)
    weighted = values @ metric
    overlaps = weighted @ values.T
    fitted = np.sum(scores.T @ scores * overlaps) + 2 * np.sum(
        scores * residual.project(weighted).T
    )
    total = fitted / m + _mean_square(metric, residual)
    return variance, variance * np.diag(overlaps) / total


def _mean_square(metric: sparse.sparray, residual: Residual) -> float:
    """Σ metric[i, k] · mean(r_i r_k), each mean over the units that observe both i and k."""
    pairs = sparse.triu(metric, format="coo")
    counts = _shared_units(residual, pairs) if residual.has_gaps else residual.shape[0]
    pairs.data = np.where(pairs.row == pairs.col, 1, 2) * pairs.data / np.maximum(counts, 1)
    weights = pairs.tocsr()
    by_node = (np.ascontiguousarray(band.T) for band in residual.bands())
    return sum(float(np.vdot(band, weights @ band)) for band in by_node)


def _shared_units(residual: Residual, pairs: sparse.coo_array) -> np.ndarray:
    """How many units observe both ends of each pair."""
    counts = np.zeros(pairs.nnz, dtype=int)
    for band in residual.observed_bands():
        bits = np.left_shift(1, np.arange(len(band), dtype=np.uint32))
        seen = np.einsum("i,ij->j", bits, band)  # a word for each node, with a bit for each unit
        counts += np.bitwise_count(seen[pairs.row] & seen[pairs.col])
    return counts
