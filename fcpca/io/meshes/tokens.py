"""Runs of numbers in text mesh formats, whatever their line breaks."""

import warnings

import numpy as np

from fcpca.errors import InputError


def parse_numbers(text: bytes | str, dtype: type = float) -> np.ndarray:
    if not text.strip():
        return np.empty(0, dtype)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # older NumPy only warns, and stops at the first bad token
        return np.fromstring(text, dtype=dtype, sep=" ")


def as_rows(values: np.ndarray, count: float, width: int, what: str) -> np.ndarray:
    """(count, width), if that is exactly how many values there are."""
    if count * width != len(values):
        raise InputError(
            f"it announces {count:,.0f} {what} but holds {len(values) / width:,.10g}. It is "
            "damaged or cut short: export it again."
        )
    return values.reshape(-1, width)
