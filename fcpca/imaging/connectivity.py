"""Seed connectivity maps (Arnone et al., section 4.2)."""

from collections.abc import Sequence

import numpy as np

LARGEST_CORRELATION = 1 - 1e-7
NODES_PER_BATCH = 1024


def windows(n_frames: int, length: int, step: int) -> list[tuple[int, int]]:
    """The first and one past the last frame of each whole window."""
    return [(start, start + length) for start in range(0, n_frames - length + 1, step)]


def seed_maps(
    series: np.ndarray, rounding: np.ndarray, seeds: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fisher z of each node's correlation with each seed's mean series.

    `series` is (frames, nodes), NaN at unobserved nodes; a node that varies by no more than its
    `rounding` is constant, and counts as unobserved. `seeds` hold node numbers.
    Returns the (seeds, nodes) maps, each seed's observed share, and which nodes were observed.
    """
    n_frames, n_nodes = series.shape
    maps = np.full((len(seeds), n_nodes), np.nan, dtype=np.float32)
    if n_frames < 2:
        return maps, np.zeros(len(seeds)), np.zeros(n_nodes, dtype=bool)
    floor = rounding * np.sqrt(n_frames)

    signals, coverage = [], []
    for nodes in seeds:
        block, norms = _centred(series[:, nodes], floor[nodes])
        usable = np.isfinite(norms)
        signal, norm = _centred(
            block[:, usable].sum(axis=1, keepdims=True), floor[nodes][usable].sum()
        )
        signals.append(signal[:, 0] / norm)
        coverage.append(usable.mean())

    observed = np.empty(n_nodes, dtype=bool)
    for start in range(0, n_nodes, NODES_PER_BATCH):
        batch = slice(start, start + NODES_PER_BATCH)
        block, norms = _centred(series[:, batch], floor[batch])
        observed[batch] = np.isfinite(norms)
        # One product per seed, so that a seed's last digits don't depend on its companions.
        correlations = np.array([signal @ block for signal in signals]) / norms
        maps[:, batch] = np.arctanh(
            np.clip(correlations, -LARGEST_CORRELATION, LARGEST_CORRELATION)
        )
    return maps, np.array(coverage), observed


def _centred(series: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns less their means, and their norms, which are NaN where not above `floor`."""
    block = series.astype(np.float64)
    block -= block.mean(axis=0)
    norms = np.sqrt(np.einsum("ij,ij->j", block, block))
    return block, np.where(norms > floor, norms, np.nan)
