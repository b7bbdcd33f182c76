"""Smoothing in millimetres: the FWHM of a Gaussian that smooths about as much as some λ."""

import math
import re
from dataclasses import dataclass
from typing import Self

# Waves of 2π length scales are halved; a Gaussian does that at this FWHM, in length scales.
FWHM_PER_LENGTH_SCALE = 4 * math.log(2)


@dataclass(frozen=True)
class Width:
    """A full width at half maximum. A mesh's unit of length is taken to be the millimetre."""

    fwhm: float

    @classmethod
    def read(cls, text: str) -> Self | None:
        """The width in text such as "8 mm" or "7,5mm", or None if it is no positive width."""
        found = re.fullmatch(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?|\d+,\d\d?)\s*mm\s*", text.lower())
        fwhm = float(found[1].replace(",", ".")) if found else 0
        return cls(fwhm) if 1e-9 < fwhm < 1e9 else None

    @classmethod
    def of(cls, length_scale: float) -> Self:
        return cls(FWHM_PER_LENGTH_SCALE * length_scale)

    @property
    def length_scale(self) -> float:
        return self.fwhm / FWHM_PER_LENGTH_SCALE

    def rounded(self) -> Self:
        """To two digits, for advice."""
        return type(self)(float(f"{self.fwhm:.2g}"))

    def __str__(self) -> str:
        return f"{self.fwhm:.15g} mm"
