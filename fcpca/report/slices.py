"""Slices through a domain, over an anatomical image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse

from fcpca.domains.cortex import Cortex
from fcpca.domains.domain import Domain
from fcpca.domains.structure import Structure
from fcpca.domains.surface import Surface
from fcpca.report.backdrop import DARK, Backdrop
from fcpca.report.colours import signed
from fcpca.report.style import Cut
from fcpca.report.views import Frame, View, ribbon_view

PIXELS = 360  # along the longest side
CAMERA_ACROSS = ("right", "back", "top")  # the camera that looks along x, y and z
HEIGHTS = (0.16, 0.3, 0.46, 0.6, 0.74, 0.88)  # of the default slices, as shares of the whole
MARGIN = 0.06  # of the extent
CORTEX = 3.0  # mm: how wide a surface is drawn
SILHOUETTE = 0.4  # the domain's grey, without an image


class Slicer:
    """Cuts the structures that fill a volume; or the surfaces, if there are no others."""

    def __init__(self, domain: Domain, backdrop: Backdrop | None) -> None:
        self._backdrop, self._n_nodes = backdrop, len(domain.points)
        self._parts = [
            (part, nodes) for part, nodes in domain if not isinstance(part, Surface)
        ] or [*domain]
        self.nodes = np.r_[tuple(nodes for _, nodes in self._parts)]  # those that slices can show
        self._points = np.asfortranarray(domain.points[self.nodes])  # quicker to find extents in
        self._extent = np.quantile(self._points, [0.005, 0.995], axis=0)
        self._views: dict[Cut, View] = {}

    def __call__(self, cut: Cut) -> View:
        """The view of one slice, which is kept for the next map."""
        if cut not in self._views:
            frame = frame_across(self._points, cut, PIXELS)
            pixels, weights = [], []
            for part, nodes in self._parts:
                own, matrix = _section(part, frame)
                pixels.append(own)
                shifted = matrix.data, matrix.indices + nodes.start, matrix.indptr
                weights.append(sparse.csr_array(shifted, shape=(len(own), self._n_nodes)))
            view = View(title_of(cut), frame, np.concatenate(pixels), sparse.vstack(weights, "csr"))
            if self._backdrop:
                behind = self._backdrop.at(frame.grid)
            else:
                behind = np.full(frame.grid.size, DARK)
                behind[view.pixels] = SILHOUETTE
            self._views[cut] = replace(view, plain=behind[view.pixels], behind=behind)
        return self._views[cut]

    def spread_cuts(self, all_axes: bool = False) -> list[Cut]:
        """Axial slices from the bottom to the top, and if asked sagittal and coronal ones."""
        shares = [(2, share) for share in HEIGHTS]
        shares += [(axis, share) for axis in (0, 1) for share in (0.25, 0.5, 0.75)] * all_axes
        low, high = self._extent
        return _distinct([(a, low[a] + s * (high - low)[a]) for a, s in shares], self._points)

    def cuts_through(self, weights: np.ndarray) -> list[Cut]:
        """Axial slices through the highest of (nodes,) weights in each band of their extent."""
        own = weights[self.nodes]
        heights, own = self._points[own > 0, 2], own[own > 0]
        if not len(own):
            return []
        bands = np.digitize(heights, np.linspace(heights.min(), heights.max(), 7)[1:-1])
        peaks = [np.where(bands == band, own, 0).argmax() for band in np.unique(bands)]
        return _distinct([(2, heights[peak]) for peak in peaks], self._points)

    def cuts_at(self, nodes: np.ndarray) -> list[Cut]:
        """The three planes through the middle of these nodes, if slices can show any of them."""
        own = self._points[np.isin(self.nodes, nodes)]
        if not len(own):
            return []
        centre = own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()]
        return _distinct(list(enumerate(centre)), self._points)


def frame_across(points: np.ndarray, cut: Cut, pixels: int) -> Frame:
    """The slice's frame. Its margin shows the anatomy that lies around the (n, 3) points."""
    (axis, place), extent = cut, np.ptp(points, axis=0).max()
    box = np.array([points.min(axis=0) - MARGIN * extent, points.max(axis=0) + MARGIN * extent])
    return Frame.around(box, CAMERA_ACROSS[axis], extent / pixels, np.full(3, place))


def title_of(cut: Cut) -> str:
    """Such as "z = −12"."""
    return f"{'xyz'[cut[0]]} = {signed(cut[1])}"


def outline_views(domain: Domain, backdrop: Backdrop, pixels: int = 700) -> list[View]:
    """The edge of every structure in four slices of the image, or in one for a plane."""
    low, extent = domain.points.min(axis=0), np.ptp(domain.points, axis=0)
    shares = [(0, 0.4), (1, 0.5), (2, 0.45), (2, 0.7)] if extent[2] else [(2, 0)]
    views = []
    for cut in _distinct([(a, low[a] + share * extent[a]) for a, share in shares], domain.points):
        frame = frame_across(domain.points, cut, pixels)
        edge = np.unique(np.concatenate([_outline(part, frame) for part in domain.structures]))
        nothing = sparse.csr_array((len(edge), len(domain.points)))
        views.append(View(title_of(cut), frame, edge, nothing, behind=backdrop.at(frame.grid)))
    return views


def _distinct(cuts: Sequence[Cut], points: np.ndarray) -> list[Cut]:
    """Rounded for their titles: to whole mm in a human brain, and more finely in a small domain."""
    digits = max(0, int(np.ceil(np.log10(30 / (np.ptp(points, axis=0).max() or 1)))))
    low, high = points.min(axis=0), points.max(axis=0)
    rounded = [(axis, round(float(at), digits), float(at)) for axis, at in cuts]
    # Rounding must not carry a slice off a thin domain.
    kept = [(a, near if low[a] <= near <= high[a] else at) for a, near, at in rounded]
    return list(dict.fromkeys(kept))


def _section(part: Structure, frame: Frame) -> tuple[np.ndarray, sparse.csr_array]:
    if isinstance(part, Surface):
        width = np.clip(CORTEX / frame.grid.voxel_size[0], 2, 8)
        band = ribbon_view("", frame, part.points, part.cells, width)
        return band.pixels, band.interpolate
    filled = part.to_voxels(frame.grid)
    assert filled is not None
    return filled[0], sparse.csr_array(filled[1])


def _outline(part: Structure, frame: Frame) -> np.ndarray:
    if isinstance(part, Cortex):
        lines = [ribbon_view("", frame, own, part.triangles, 2) for own in (part.white, part.pial)]
        return np.concatenate([line.pixels for line in lines])
    if isinstance(part, Surface):
        return ribbon_view("", frame, part.points, part.cells, width=2).pixels
    inside = np.zeros(frame.grid.size, bool)
    inside[_section(part, frame)[0]] = True
    picture = frame.picture(inside)
    return np.flatnonzero(picture & ~ndimage.binary_erosion(picture, iterations=2))
