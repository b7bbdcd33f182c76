"""The heat kernel on the sphere (section 3.2)."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

TABLE_SIZE = 8192
REACH = 5.5  # standard deviations; beyond, the kernel is under 3e-7 of its peak


def heat_kernel(cosines: np.ndarray, bandwidth: float) -> np.ndarray:
    """κh = Σ (2l + 1) / 4π · exp(−l (l + 1) h) · Pl(x · y)."""
    degrees = np.arange(int(np.sqrt(36 / bandwidth)) + 2)
    coefficients = (2 * degrees + 1) / (4 * np.pi) * np.exp(-degrees * (degrees + 1) * bandwidth)
    return np.polynomial.legendre.legval(cosines, coefficients)


class KernelTable:
    """κh from any points to some fixed unit vectors, by table look-up within its reach."""

    def __init__(self, targets: np.ndarray, bandwidth: float) -> None:
        self._tree = KDTree(targets)
        self._reach = 2 * np.sin(min(REACH * np.sqrt(2 * bandwidth), np.pi) / 2)  # as a chord
        self._values = heat_kernel(1 - np.linspace(0, self._reach, TABLE_SIZE) ** 2 / 2, bandwidth)

    def __call__(self, points: np.ndarray) -> sparse.csr_array:
        """(points, targets)."""
        pairs = KDTree(points).sparse_distance_matrix(
            self._tree, self._reach + 1e-9, output_type="ndarray"
        )
        place = np.minimum(pairs["v"] / self._reach, 1 - 1e-12) * (TABLE_SIZE - 1)
        below = place.astype(np.int64)
        values = self._values[below] + (place - below) * np.diff(self._values)[below]
        return sparse.csr_array(
            (values, (pairs["i"], pairs["j"])), shape=(len(points), self._tree.n)
        )
