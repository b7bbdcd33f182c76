"""Binary JData (draft 2 and later, little-endian): the encoding of .bmsh files."""

from math import prod
from typing import Any

import numpy as np

NUMBERS = {
    "i": "i1", "U": "u1", "B": "u1", "I": "<i2", "u": "<u2", "l": "<i4", "m": "<u4",
    "L": "<i8", "M": "<u8", "h": "<f2", "d": "<f4", "D": "<f8",
}  # fmt: skip
CONSTANTS = {"Z": None, "T": True, "F": False}
MAX_DEPTH = 32


def decode(content: bytes) -> Any:
    """Dicts, lists and scalars as in JSON; typed arrays become NumPy arrays."""
    return _Decoder(content).value(depth=0)


class _Decoder:
    def __init__(self, content: bytes) -> None:
        self._content, self._at = memoryview(content), 0

    def value(self, depth: int, marker: str | None = None) -> Any:
        if depth > MAX_DEPTH:
            raise ValueError("it is nested too deeply")
        marker = marker or self._marker()
        if marker in NUMBERS:
            return self._numbers(marker, 1)[0].item()
        if marker in CONSTANTS:
            return CONSTANTS[marker]
        if marker in "CSH":
            return self._text(1 if marker == "C" else self._length())
        if marker in "[{":
            return self._container(depth + 1, closing="]" if marker == "[" else "}")
        raise ValueError(f"unknown marker {marker!r} at byte {self._at}")

    def _container(self, depth: int, closing: str) -> Any:
        kind = self._marker() if self._skip("$") else None
        if kind is not None and kind not in NUMBERS and kind != "C":
            raise ValueError(f"a container of type {kind!r}")
        shape, by_column = self._shape(depth) if self._skip("#") else (None, False)
        if kind in NUMBERS and shape is not None and closing == "]":
            return np.reshape(self._numbers(kind, prod(shape)), shape, "F" if by_column else "C")
        keys: list[str] = []
        values: list[Any] = []
        while not self._skip(closing) if shape is None else len(values) < prod(shape):
            if closing == "}":
                keys.append(self._text(self._length()))
            values.append(self.value(depth, kind))
        return dict(zip(keys, values, strict=True)) if closing == "}" else values

    def _shape(self, depth: int) -> tuple[list[int], bool]:
        """A count, a list of dimensions, or such a list wrapped in another for column order."""
        dimensions = np.array(self.value(depth))
        if dimensions.dtype.kind not in "iu" or (dimensions < 0).any():
            raise ValueError("a container has an impossible size")
        return [int(length) for length in dimensions.ravel()], dimensions.ndim == 2

    def _length(self) -> int:
        return int(self._numbers(self._marker(), 1)[0])

    def _marker(self) -> str:
        while (marker := chr(self._take(1)[0])) == "N":  # a no-op
            pass
        return marker

    def _skip(self, marker: str) -> bool:
        found = self._content[self._at : self._at + 1] == marker.encode()
        self._at += found
        return found

    def _text(self, length: int) -> str:
        return str(self._take(length), "utf-8", "replace")

    def _numbers(self, marker: str, count: int) -> np.ndarray:
        dtype = np.dtype(NUMBERS[marker])
        return np.frombuffer(self._take(count * dtype.itemsize), dtype)

    def _take(self, size: int) -> memoryview:
        if not 0 <= size <= len(self._content) - self._at:
            raise EOFError(f"it claims {size:,} bytes past byte {self._at:,}")
        self._at += size
        return self._content[self._at - size : self._at]
