"""Wald tests and intervals, from an estimated covariance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fcpca.arguments import checked
from fcpca.errors import InputError


@dataclass(frozen=True)
class Covariance:
    """Of r contrasts of β: the (r, r) matrix and its degrees of freedom. NaN if withheld."""

    matrix: np.ndarray
    dof: float
    is_robust: bool  # the whole matrix was estimated, and not only its scale
    is_whites: bool = False  # it allows for unequal variances, but not for correlation

    def test(self, gap: np.ndarray) -> tuple[float, float]:
        """The statistic and p-value of the contrasts' (r,) distances from their null values."""
        if not (self.matrix.diagonal() > 0).all():  # withheld, or an exact fit without noise
            return np.nan, np.nan
        statistic, r = float(gap @ np.linalg.solve(self.matrix, gap)), len(gap)
        if np.isinf(self.dof):
            return statistic, float(special.chdtrc(r, statistic))
        left = self.dof - (r - 1) * self.is_robust  # Hotelling's T²
        return statistic, float(special.fdtrc(r, left, statistic / r * left / self.dof))


def quantile(level: float, dof: ArrayLike) -> np.ndarray:
    """Of Student's t, for a two-sided interval. Infinite degrees of freedom give the normal's."""
    if not 0 < checked("level", level, ()) < 1:
        raise InputError(f"level must be between 0 and 1, not {level!r}.")
    share = (1 + level) / 2
    return np.where(np.isinf(dof), special.ndtri(share), special.stdtrit(dof, share))
