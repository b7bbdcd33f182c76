"""Laying painted views out in rows, on a figure as wide as a journal's page."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Bbox

from fcpca.report.backdrop import DARK
from fcpca.report.bitmap import Bitmap
from fcpca.report.colours import Scale
from fcpca.report.views import View

# In inches.
WIDTH, TITLE, ROW_LABEL, FOOTER, GAP = 7.2, 0.2, 0.2, 0.42, 0.04
TALLEST_VIEW, TALLEST_SLICE = 3.2, 1.9


@dataclass(frozen=True)
class Row:
    """Views side by side. NaN colours leave a view's own grey."""

    views: Sequence[View]
    colours: Sequence[np.ndarray]  # for each view, (pixels, 3) from 0 to 1
    label: str = ""

    @property
    def is_dark(self) -> bool:
        """Whether it holds slices, which stand on a dark ground."""
        return self.views[0].behind is not None

    def sizes(self, width: float) -> np.ndarray:
        """(views, 2) widths and heights in inches, on one scale, in a figure of this width."""
        grids = [view.frame.grid for view in self.views]
        shapes = np.array([grid.shape[:2] * grid.voxel_size[:2] for grid in grids])
        tallest = (TALLEST_SLICE if self.is_dark else TALLEST_VIEW) * (width / WIDTH) ** 2
        room = width - GAP * (len(grids) + 1)
        return shapes * min(room / shapes[:, 0].sum(), tallest / shapes[:, 1].max())


def brain_figure(
    rows: Sequence[Row], scale: Scale | None = None, label: str = "", width: float = WIDTH
) -> Figure:
    """The rows from the top down, over the colour bar if there is a scale."""
    heights = [TITLE + ROW_LABEL * bool(row.label) + row.sizes(width)[:, 1].max() for row in rows]
    total = sum(heights) + (FOOTER if scale else 0.03)
    figure = Figure(figsize=(width, total))
    # One pair of axes, in inches, is much quicker to draw than a pair for each view.
    sheet = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, total))
    sheet.set_axis_off()
    for row, bottom, height in zip(rows, total - np.cumsum(heights), heights, strict=True):
        sizes = row.sizes(width)
        steps, tall = sizes[:, 0] + GAP, sizes[:, 1].max()
        lefts = (width - steps.sum() + GAP) / 2 + steps.cumsum() - steps
        if row.label:
            sheet.text(GAP, bottom + height - 0.06, row.label, va="top", weight="bold")
        for view, colours, left, size in zip(row.views, row.colours, lefts, sizes, strict=True):
            _show(sheet, view, colours, Bbox.from_bounds(left, bottom, size[0], tall), size[1])
    if scale:
        scale.draw(figure.add_axes((0.37, 0.22 / total, 0.26, 0.09 / total)), label)
    return figure


def _show(sheet: Axes, view: View, colours: np.ndarray, box: Bbox, height: float) -> None:
    """The view, `height` inches tall, in the middle of its box, with its title and letters."""
    look: dict = {"color": "0.2"}
    if view.behind is not None:
        dark: dict = {"facecolor": str(DARK), "linewidth": 0}
        sheet.add_artist(Rectangle((box.x0, box.y0), box.width, box.height, zorder=-1, **dark))
        look = {"color": "white", "bbox": dark | {"pad": 1}}
    low = box.y0 + (box.height - height) / 2
    picture = view.frame.picture(view.paint(colours))
    sheet.add_artist(Bitmap(picture, Bbox.from_bounds(box.x0, low, box.width, height)))
    sheet.text(box.x0 + box.width / 2, box.y1 + 0.02, view.title, ha="center", va="bottom", size=7)
    places = (box.x0 + 0.04, "left"), (box.x1 - 0.04, "right")
    for letter, (x, align) in zip(view.frame.ends, places, strict=False):
        sheet.text(x, box.y1 - 0.04, letter, ha=align, va="top", weight="bold", **look)
