"""From a map's values to colours, and the bar that explains them."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

LEVELS = 255  # odd, so that zero has a colour of its own
HIDDEN = 0.75  # the grey of the thresholded part of a colour bar


def colour_limit(values: np.ndarray) -> float:
    """The end of a symmetric colour scale, which a few extreme nodes do not stretch."""
    heights = np.abs(values[np.isfinite(values)])
    limit = np.percentile(heights, 99.7) or heights.max() if len(heights) else 0
    return float(f"{limit or 1:.2g}")


def threshold_value(threshold: float | str, values: np.ndarray) -> float:
    """A value as it is, or a percentile such as "90%" of the sizes of `values`."""
    if not isinstance(threshold, str):
        return threshold
    heights = np.abs(values[np.isfinite(values)])
    return float(f"{np.percentile(heights, float(threshold[:-1])):.2g}") if len(heights) else 0


def signed(value: float) -> str:
    """A number with a true minus sign."""
    return f"{value + 0:g}".replace("-", "−")


@dataclass(frozen=True)
class Scale:
    """Colours from `low` to `high`. Values nearer to zero than `threshold` get none."""

    palette: np.ndarray  # (LEVELS, 3), from 0 to 1
    low: float
    high: float
    threshold: float = 0

    @classmethod
    def of(
        cls, values: np.ndarray, colormap: str, limit: float | None = None, threshold: float = 0
    ) -> "Scale":
        """Symmetric about zero; from zero if no value is negative and no `limit` is shared."""
        colours = colormaps[colormap]
        is_positive = limit is None and not (values < 0).any()
        first, middle, last = colours([0.0, 0.5, 1.0])[:, :3].sum(axis=1)
        diverges = (middle - first) * (last - middle) < 0
        palette = colours(np.linspace(0.5 * (is_positive and diverges), 1, LEVELS))[:, :3]
        high = max(limit or colour_limit(values), float(f"{1.2 * threshold:.2g}"))
        return cls(palette, 0 if is_positive else -high, high, threshold)

    def levels(self, values: np.ndarray) -> np.ndarray:
        """Each value's row of the palette."""
        shares = (np.nan_to_num(values) - self.low) / (self.high - self.low)
        return np.rint(shares.clip(0, 1) * (LEVELS - 1)).astype(np.uint8)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(n, 3) colours, NaN under the threshold and where the value is."""
        rows = np.where(np.abs(values) >= self.threshold, self.levels(values), LEVELS)
        return np.vstack([self.palette, [np.nan] * 3]).take(rows, axis=0)

    def draw(self, ax: Axes, label: str) -> None:
        """A horizontal colour bar, with `label` on its left."""
        colours = np.nan_to_num(self(np.linspace(self.low, self.high, 4 * LEVELS)), nan=HIDDEN)
        ax.imshow(colours[None], aspect="auto", extent=(self.low, self.high, 0, 1))
        # A threshold gets ticks where they leave room for their neighbours' labels.
        has_room = 0.2 < self.threshold / self.high < 0.8
        inner = [-self.threshold, self.threshold] if has_room else [0]
        ticks = sorted({self.low, self.high, *(at for at in inner if at >= self.low)})
        ax.set_xticks(ticks, map(signed, ticks), size=7)
        ax.set_yticks([])
        ax.tick_params(length=2, width=0.5, pad=2)
        beside = {"va": "center", "transform": ax.transAxes, "parse_math": False}
        ax.text(-0.06, 0.5, label, beside, ha="right")
        if self.threshold:
            ax.text(1.06, 0.5, f"|value| < {self.threshold:g} is hidden", beside, size=7)
