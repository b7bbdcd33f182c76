"""Monte-Carlo p-values, and corrections for testing many things."""

import numpy as np

# A draw this close to the data, as a share, is the data again but for rounding. Statistics that
# are summed in single precision, as TFCE's are, need the wider margin.
TIE, SINGLE_PRECISION_TIE = 1e-6, 1e-5


def monte_carlo(observed: np.ndarray | float, draws: np.ndarray) -> np.ndarray:
    """The share of the (draws,) null statistics that reach each observed one. NaN stays NaN.

    The data count as one more draw, so that p is never 0 and the test is exact. If each draw is the
    largest statistic of many tests, the p-values are corrected for those tests (family-wise).
    """
    tie = SINGLE_PRECISION_TIE if draws.dtype == np.float32 else TIE
    smaller = np.searchsorted(np.sort(draws), observed - tie * np.abs(observed))
    return np.where(np.isnan(observed), np.nan, (1 + len(draws) - smaller) / (1 + len(draws)))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjustment of (K,) p-values."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def simes(p_values: np.ndarray) -> float:
    """Simes's rule, which holds its level for positively dependent tests such as these."""
    return float(np.min(np.sort(p_values) * len(p_values) / np.arange(1, len(p_values) + 1)))
