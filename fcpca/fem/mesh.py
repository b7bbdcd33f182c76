"""One mesh type for planes, surfaces and volumes."""

import numpy as np
from numpy.typing import ArrayLike

from fcpca.arguments import numbers, unmasked
from fcpca.errors import InputError


class Mesh:
    """Triangles in the plane or in space, or tetrahedra.

    Parameters
    ----------
    points : (N, 2) or (N, 3)
        Node coordinates; world millimetres for a brain. A node need not belong to a cell.
    cells : (M, 3) or (M, 4)
        0-based node numbers of each triangle or tetrahedron.

    Both are copied.
    """

    def __init__(self, points: ArrayLike, cells: ArrayLike) -> None:
        self.points = _checked_points(points)
        self.cells = _checked_cells(cells, self.points)

    def __repr__(self) -> str:
        kind = "tetrahedra" if self.dimension == 3 else "triangles"
        return f"Mesh({len(self.points):,} nodes, {len(self.cells):,} {kind})"

    @property
    def dimension(self) -> int:
        """2 for planes and surfaces, 3 for volumes."""
        return int(self.cells.shape[1]) - 1

    @property
    def edges(self) -> np.ndarray:
        """(E, 2): each pair of nodes that share a cell, once, the lower number first."""
        ordered = np.sort(self.cells, axis=1)
        low, high = (ordered[:, ends] for ends in np.triu_indices(self.dimension + 1, 1))
        keys = np.sort(low * len(self.points) + high, axis=None)
        keys = keys[np.r_[True, keys[1:] != keys[:-1]]]  # many times quicker than np.unique
        return np.column_stack(np.divmod(keys, len(self.points)))


def _checked_points(points: ArrayLike) -> np.ndarray:
    array = np.array(numbers("points", points), dtype=np.float64, order="C")
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise InputError(f"points must have shape (N, 2) or (N, 3), not {array.shape}.")
    # Squared volumes must stay finite too.
    invalid = ~(np.abs(array) < 1e30).all(axis=1)
    if invalid.any():
        raise InputError(f"node {invalid.argmax()} (0-based) has a coordinate that is not finite.")
    return array


def _checked_cells(cells: ArrayLike, points: np.ndarray) -> np.ndarray:
    array = unmasked("cells", cells)
    if array.ndim != 2 or array.shape[1] not in (3, 4) or not len(array):
        raise InputError(f"cells must have shape (M, 3) or (M, 4) with M > 0, not {array.shape}.")
    if array.shape[1] > points.shape[1] + 1:
        raise InputError("cells with four nodes are tetrahedra, which need 3D points.")
    if array.dtype.kind not in "iuf" or (
        array.dtype.kind == "f" and (array != array.round()).any()
    ):
        raise InputError("cells must hold whole node numbers.")
    if array.min() < 0 or array.max() >= len(points):
        raise InputError(
            f"cells refer to nodes {array.min():.0f} to {array.max():.0f}, but the nodes are "
            f"0 to {len(points) - 1}. Node numbers are 0-based."
        )
    return np.array(array, dtype=np.int64, order="C")
