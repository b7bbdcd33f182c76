"""Rank-one fits to a subset of the units, from the units × units matrix G = Z Sλ Zᵀ alone."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import eigsh

DENSE_UP_TO = 250


def leading_eigenvector(matrix: np.ndarray) -> np.ndarray:
    """Unit eigenvector of a symmetric matrix's largest eigenvalue."""
    n = len(matrix)
    if n <= DENSE_UP_TO or not matrix.any():
        return linalg.eigh(matrix, subset_by_index=[n - 1, n - 1])[1][:, 0]
    start = np.random.default_rng(0).normal(size=n)
    return eigsh(matrix, k=1, which="LA", v0=start, tol=1e-13)[1][:, 0]


def subset_scores(
    gram: np.ndarray, units: np.ndarray, earlier: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """Scores s of the mode f = Sλ Zᵀ s that is fitted to `units` alone; zero for the others.

    The subset is centred on its own mean, and the `earlier` scores of the subset are taken out.
    """
    centre = np.full(len(units), len(units) ** -0.5)
    removed = np.column_stack([centre, *(scores[units] for scores in earlier)])
    block = gram[np.ix_(units, units)]
    block -= removed @ (removed.T @ block)
    block -= (block @ removed) @ removed.T
    scores = np.zeros(len(gram))
    scores[units] = leading_eigenvector(block)
    return scores
