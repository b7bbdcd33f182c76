"""Checks of the arguments that the public functions are given.

Every array passes `checked`, or `unmasked` if it holds labels. Each check raises an InputError
that names the argument.
"""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fcpca.errors import InputError
from fcpca.widths import Width

Shape = tuple[int | str, ...]
"""A size for each axis. A word, such as "units", stands for any size but 0."""


def checked(name: str, values: Any, *shapes: Shape, missing: bool = False) -> np.ndarray:
    """Finite floats of one of the `shapes`, or of any shape if none is given.

    With `missing`, NaN and masked entries are allowed, and come back as NaN. Arrays of float32
    and float64 are not copied. Anything else raises an InputError that names the argument.
    """
    array = numbers(name, values)
    if shapes and not any(_fits(array.shape, shape) for shape in shapes):
        wanted = " or ".join(str(shape).replace("'", "") for shape in shapes)
        raise InputError(f"{name} must have shape {wanted}, not {array.shape}.")
    if missing and np.isinf(array).any():
        raise InputError(f"{name} must not hold infinite values. Mark a missing value with NaN.")
    if not missing and not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, with no NaN, infinite or masked entry.")
    return array


def numbers(name: str, values: Any) -> np.ndarray:
    """Floats of any shape and value, with NaN for what a mask hides, also in a list of arrays."""
    try:
        return _floats(values)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be real numbers: {error}") from error


def unmasked(name: str, values: Any) -> np.ndarray:
    """Labels, node numbers or a mask, as an array of their own type. None may be masked."""
    if _holds_mask(values):
        raise InputError(f"{name} must have no masked entry.")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must have rows of one length.") from error
    if array.dtype.kind == "c":
        raise InputError(f"{name} must not be complex.")
    return array


def matrix(name: str, values: ArrayLike, width: int | None = None) -> np.ndarray:
    """(rows, width) floats, with NaN for a missing value."""
    return checked(name, values, ("rows", "columns" if width is None else width), missing=True)


def finite_matrix(name: str, values: ArrayLike, width: int | None = None) -> np.ndarray:
    """A (rows, width) float64 copy, in which nothing is missing."""
    return checked(name, values, ("rows", "columns" if width is None else width)).astype(np.float64)


def positive_numbers(name: str, values: ArrayLike) -> list[float]:
    """One number or several, each finite and above 0."""
    array = np.atleast_1d(numbers(name, values))
    if array.ndim != 1 or not len(array) or not (np.isfinite(array) & (array > 0)).all():
        raise InputError(f"{name} must be positive and finite, not {values!r}.")
    return [float(value) for value in array]


def amounts_of_smoothing(name: str, values: Any) -> list[float | Width]:
    """One amount or several, each a λ or a width such as "8 mm"."""
    items = list(values) if isinstance(values, list | tuple) else [values]
    if not any(isinstance(item, str) for item in items):
        return [*positive_numbers(name, values)]
    amounts: list[float | Width] = []
    for item in items:
        if not isinstance(item, str):
            amounts += positive_numbers(name, item)
        elif width := Width.read(item):
            amounts.append(width)
        else:
            raise InputError(f"{name} takes numbers, or widths such as '8 mm', not {item!r}.")
    return amounts


def whole_number(name: str, value: object, least: int = 0) -> int:
    """A count or a seed. True and 2.0 are refused, as they are likely slips."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    return int(value)


def _floats(values: Any) -> np.ndarray:
    if sparse.issparse(values):
        raise TypeError("a sparse matrix is not supported. Use its toarray().")
    if isinstance(values, list | tuple) and _holds_mask(values):
        return np.array([_floats(item) for item in values])
    array = np.asanyarray(values)
    if array.dtype.kind == "c":
        raise TypeError("Complex data not supported.")  # scikit-learn's words
    if array.dtype.kind in "mMV":
        raise TypeError(f"they have the type {array.dtype}.")
    is_float = array.dtype in (np.float32, np.float64)
    return np.asarray(np.ma.filled(array if is_float else array.astype(float), np.nan))


def _holds_mask(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(map(_holds_mask, values))
    return isinstance(values, np.ma.MaskedArray) and bool(np.ma.is_masked(values))


def _fits(found: tuple[int, ...], shape: Shape) -> bool:
    return len(found) == len(shape) and all(
        size > 0 if isinstance(wanted, str) else size == wanted
        for size, wanted in zip(found, shape, strict=True)
    )
