"""Sums and means of the rows that share a label."""

import numpy as np
from scipy import sparse


def numbered(labels: np.ndarray) -> np.ndarray:
    """Numbers from 0. Whole numbers keep their order; other labels go by first appearance."""
    _, first, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return numbers if labels.dtype.kind in "iu" else np.argsort(np.argsort(first))[numbers]


def pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A number for each combination of two (n,) labels."""
    return numbered(numbered(first) * len(second) + numbered(second))


def sum_matrix(labels: np.ndarray) -> sparse.csr_array:
    """(labels, n): adds up the rows that have each label."""
    numbers = numbered(labels)
    starts = np.r_[0, np.bincount(numbers).cumsum()]
    return sparse.csr_array((np.ones(len(numbers)), np.argsort(numbers, kind="stable"), starts))


def mean_matrix(labels: np.ndarray) -> sparse.csr_array:
    """(labels, n): averages the rows that have each label."""
    means = sum_matrix(labels)
    counts = np.diff(means.indptr)
    means.data /= np.repeat(counts, counts)
    return means


def centred(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(n, …) values less the mean of those with the same label."""
    return values - (mean_matrix(labels) @ values)[numbered(labels)]


def changes(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(n,): whether each value differs from the first with the same label."""
    _, first, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return values != values[first][numbers]


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """(n,): a number for each distinct one of the (n, q) rows."""
    padded = np.column_stack([np.zeros(len(rows)), rows])  # q may be 0
    return np.unique(padded, axis=0, return_inverse=True)[1].ravel()
