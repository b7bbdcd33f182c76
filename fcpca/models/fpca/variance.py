"""How much of the maps' variation the components explain."""

import numpy as np
from scipy import sparse

from fcpca.fem.smoother import Smoother

ENTRIES_PER_BATCH = 1_000_000


def explained_variance(
    smoother: Smoother,
    fields: np.ndarray,
    scores: np.ndarray,
    residual: np.ndarray,
    observed: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's variance, and its share of the total.

    Scores can be correlated, so a component is credited only with what the earlier ones lack:
    diag(R)² / m from the QR of the (m, components) scores. The total is trace(Z R0 Zᵀ) / m.
    Scattered data have no L² norm, so their shares are measured at the locations instead.
    """
    m = len(scores)
    variance = np.diag(np.linalg.qr(scores, mode="r")) ** 2 / m
    metric = smoother.mass if smoother.basis is None else sparse.eye_array(smoother.n_data)
    values = smoother.evaluate(fields)
    weighted = values @ metric
    overlaps = weighted @ values.T
    fitted = np.sum(scores.T @ scores * overlaps) + 2 * np.sum(scores * (residual @ weighted.T))
    total = fitted / m + _mean_square(metric, residual, observed)
    return variance, variance * np.diag(overlaps) / total


def _mean_square(metric: sparse.sparray, rows: np.ndarray, observed: np.ndarray | None) -> float:
    """Σ metric[i, k] · mean(r_i r_k), each mean over the units that observe both i and k."""
    if observed is None:
        return sum(float(row @ (metric @ row)) for row in rows) / len(rows)
    pairs = sparse.triu(metric, format="coo")
    weights = np.where(pairs.row == pairs.col, 1, 2) * pairs.data
    by_node, seen = np.ascontiguousarray(rows.T), np.packbits(observed.T > 0, axis=1)
    total, batch = 0.0, max(1, ENTRIES_PER_BATCH // len(rows))
    for start in range(0, len(weights), batch):
        i, k = pairs.row[start : start + batch], pairs.col[start : start + batch]
        counts = np.bitwise_count(seen[i] & seen[k]).sum(axis=1)
        means = np.einsum("ij,ij->i", by_node[i], by_node[k]) / np.maximum(counts, 1)
        total += weights[start : start + batch] @ means
    return float(total)
