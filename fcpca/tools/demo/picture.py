"""The demo's picture: the truth, Gaussian smoothing and fcpca, side by side on the cortex."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fcpca.fem.mesh import Mesh
from fcpca.imaging.sheets import inflate
from fcpca.imaging.thinning import thin
from fcpca.report.views import Frame, View, surface_view
from fcpca.tools.demo.truth import Truth

PIXEL = 0.3  # mm
LIMIT = 2.5  # of the colour scale, in the mode's standard deviations
ERROR_LIMIT = 1.0


def draw_comparison(path: Path, truth: Truth, component: np.ndarray) -> None:
    """A PNG of the weakest mode and its two estimates, of which `component` is fcpca's."""
    left = Mesh(truth.left_points, truth.left_triangles)
    coarse = thin(left, 3.0)
    smooth, depth = (coarse.interpolation @ values for values in inflate(coarse.mesh))
    folded, inflated = (
        surface_view("", Frame.around(points, "left", PIXEL), points, left.cells)
        for points in (left.points, smooth)
    )
    estimates = np.array([truth.modes[-1], truth.gaussian[-1], component])
    match = truth.correlations(estimates)[-1]
    maps = np.full((3, 2 * len(left.points)), np.nan)
    maps[:, truth.vertices] = estimates * (np.sign(match) / np.nanstd(estimates, axis=1))[:, None]
    maps = maps[:, : len(left.points)]
    titles = [
        "The truth\nthe weakest of three planted modes",
        f"Gaussian smoothing, then PCA\nbest width, {truth.fwhms[-1]} mm: r = {abs(match[1]):.2f}",
        f"fcpca\nwidth chosen from the data: r = {abs(match[2]):.2f}",
    ]

    with style.context("default"):
        figure = Figure(figsize=(9, 6.2), layout="constrained")
        axes = figure.subplots(3, 3)
        for column, title, values in zip(axes.T, titles, maps, strict=True):
            column[0].set_title(title, size=11)
            _show(column[0], folded, values / LIMIT / 2 + 0.5, "RdBu_r")
            _show(column[1], inflated, values / LIMIT / 2 + 0.5, "RdBu_r")
        _show(axes[2, 0], inflated, np.where(depth > 0, 0.55, 0.15), "Greys")
        for ax, values in zip(axes[2, 1:], maps[1:], strict=True):
            _show(ax, inflated, ((values - maps[0]) / ERROR_LIMIT) ** 2, "Purples")
        for ax, label in zip(
            axes[:, 0], ["Folded", "Inflated", "Sulci; squared error"], strict=True
        ):
            ax.text(0, 0.5, label, transform=ax.transAxes, rotation=90, ha="right", va="center")
        figure.savefig(path, dpi=150)


def _show(ax: Axes, view: View, shares: np.ndarray, colours: str) -> None:
    """`shares` are (vertices,) places on the colour scale, from 0 to 1."""
    canvas = view.paint(colormaps[colours].with_extremes(bad="0.62")(view.values(shares))[:, :3])
    ax.imshow(view.frame.picture(canvas), origin="lower", interpolation="hanning")
    ax.set_axis_off()
