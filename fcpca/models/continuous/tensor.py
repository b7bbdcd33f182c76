"""The subjects' symmetric matrices, stored as their triangles."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.linalg import get_blas_funcs

from fcpca import machine

# Past this, single precision halves the memory and the time of every pass.
DOUBLE_PRECISION_BYTES = 400e6
COLUMNS_PER_BATCH = 20_000


class Tensor:
    """N matrices Gi of size M × M, centred on their `mean`."""

    def __init__(self, matrices: Iterable[np.ndarray], count: int, size: int) -> None:
        self.size, self._lower = size, np.tril_indices(size)
        entries = count * len(self._lower[0])
        dtype = np.dtype(np.float64 if 8 * entries <= DOUBLE_PRECISION_BYTES else np.float32)
        work = f"Holding {count} subjects on {size} splines"
        machine.require_memory(entries * dtype.itemsize, work, "lower n_basis")
        self._rows = np.empty((count, len(self._lower[0])), dtype)
        first = None
        for row, matrix in zip(self._rows, matrices, strict=True):
            first = matrix if first is None else first
            # Differences keep their digits in single precision.
            row[:] = (matrix - first)[self._lower]
        shift = self._rows.mean(axis=0, dtype=np.float64)
        self._rows -= shift.astype(dtype)
        self.mean = first + self._unpacked(shift)
        self._twice_off_diagonal = np.where(self._lower[0] == self._lower[1], 1, 2).astype(dtype)

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def gram(self) -> np.ndarray:
        """⟨Gi, Gj⟩."""
        gram = np.zeros((len(self),) * 2)
        for start in range(0, self._rows.shape[1], COLUMNS_PER_BATCH):
            columns = slice(start, start + COLUMNS_PER_BATCH)
            block = self._rows[:, columns] * np.sqrt(
                self._twice_off_diagonal[columns], dtype=np.float64
            )
            gram += block @ block.T
        return gram

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Σ wi Gi."""
        return self._unpacked(weights.astype(self._rows.dtype) @ self._rows)

    def forms(self, vector: np.ndarray) -> np.ndarray:
        """cᵀ Gi c."""
        outer = np.outer(vector, vector)[self._lower].astype(self._rows.dtype)
        return (self._rows @ (outer * self._twice_off_diagonal)).astype(np.float64)

    def products(self, vector: np.ndarray) -> np.ndarray:
        """Gi c, as (N, M). BLAS's packed upper triangle by columns is our lower one by rows."""
        multiply = get_blas_funcs("spmv", dtype=self._rows.dtype)
        return np.array(
            [multiply(self.size, 1.0, row, vector) for row in self._rows], dtype=np.float64
        )

    def _unpacked(self, packed: np.ndarray) -> np.ndarray:
        matrix = np.empty((self.size, self.size))
        matrix[self._lower] = matrix.T[self._lower] = packed
        return matrix
