"""Checks of the arrays that the public functions are given."""

import numpy as np
from numpy.typing import ArrayLike

from fcpca.errors import InputError
from fcpca.fem.mesh import Mesh


def require_mesh(mesh: object) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError("mesh must be an fcpca.Mesh: make one with Mesh or read_mesh.")


def numbers(name: str, values: ArrayLike) -> np.ndarray:
    """Floats, with NaN for what a masked array hides. Large arrays are not copied."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        return np.asarray(
            np.ma.filled(array if array.dtype.kind == "f" else array.astype(float), np.nan)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers: {error}") from error


def matrix(name: str, values: ArrayLike, width: int | None = None) -> np.ndarray:
    """(rows, width) floats, in which NaN is allowed."""
    array = numbers(name, values)
    if array.ndim != 2 or width not in (None, array.shape[1]) or not array.size:
        raise InputError(
            f"{name} must have shape (rows, {'columns' if width is None else width}), not "
            f"{array.shape}."
        )
    if np.isinf(array).any():
        raise InputError(f"{name} must not hold infinite values. Mark a missing value with NaN.")
    return array


def finite_matrix(name: str, values: ArrayLike, width: int | None = None) -> np.ndarray:
    if not np.isfinite(numbers(name, values)).all():
        raise InputError(f"{name} must be finite: drop the rows that are not.")
    return matrix(name, values, width).astype(np.float64)


def positive_numbers(name: str, values: ArrayLike) -> list[float]:
    array = np.atleast_1d(numbers(name, values))
    if array.ndim != 1 or not len(array) or not (np.isfinite(array) & (array > 0)).all():
        raise InputError(f"{name} must be positive and finite, not {values!r}.")
    return [float(value) for value in array]
