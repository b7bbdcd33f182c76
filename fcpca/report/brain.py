"""Figures of maps on the brain, and of the domain on its data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fcpca import io
from fcpca.domains.domain import Domain
from fcpca.domains.surface import Surface
from fcpca.errors import collecting_warnings
from fcpca.io.layouts.bids import Run, parse_entities
from fcpca.report.backdrop import Backdrop
from fcpca.report.colours import Scale, threshold_value
from fcpca.report.colours import colour_limit as colour_limit
from fcpca.report.outside import Shell, outside_views, shells_of
from fcpca.report.panels import Row, brain_figure
from fcpca.report.slices import Slicer, outline_views
from fcpca.report.style import Cut, Style
from fcpca.report.views import View

GREEN, ORANGE = np.array([0.1, 0.62, 0.35]), np.array([1, 0.45, 0.1])
MOST_VIEWS, MOST_SLICES = 6, 7  # in a row
STRIP_WIDTH = 4.6  # inches
IN_BRAIN, LEAST_LENGTH = 0.9, 50  # a share of the places; and mm from front to back


class BrainPainter:
    """Draws (nodes,) maps. `run`, one of the data's volumes, tells what space they are in."""

    def __init__(self, domain: Domain, style: Style | None = None, run: Run | None = None) -> None:
        self.domain, self.style, self._run = domain, style or Style(), run
        self.is_flat = not np.ptp(domain.dense.points[:, 2])
        space = parse_entities(run.files[0]).get("space", "") if run else ""
        self._in_mni = self.style.in_mni or space.startswith("MNI152")
        if domain.parcels and not self._in_mni:
            self._in_mni = _fills_mni(domain.dense.points)
        self._images: dict[tuple[str, bool], Backdrop] = {}

    def map_figure(
        self,
        values: np.ndarray,
        label: str,
        limit: float | None = None,
        slices: bool = True,
        thresholded: bool = False,
        peaks: np.ndarray | None = None,
        marked: Sequence[int] = (),
    ) -> Figure:
        """The map from outside and in slices, over a colour bar whose unit `label` names.

        Without `slices`, they are still drawn if the domain has an inside.
        `thresholded` applies the style's threshold. The slices pass through the highest of the
        (nodes,) `peaks`, if any is above 0. The `marked` nodes are green.
        """
        threshold = threshold_value(self.style.threshold, values) if thresholded else 0
        scale = Scale.of(values, self.style.colormap, limit, threshold)
        is_marked = 1.0 * np.isin(np.arange(len(values)), marked)

        def colour(view: View) -> np.ndarray:
            colours = scale(view.values(values))
            return (
                np.where(view.values(is_marked)[:, None] > 0.4, GREEN, colours)
                if marked
                else colours
            )

        return brain_figure(self._rows(colour, self._cuts(slices, peaks)), scale, label)

    def strip_figure(self, values: np.ndarray, label: str) -> Figure:
        """One row of `map_figure`, to stand beside a sentence."""
        scale = Scale.of(values, self.style.colormap, colour_limit(values))
        cuts = [] if self._views else self._cuts(True)
        row = self._rows(lambda view: scale(view.values(values)), cuts)[0]
        return brain_figure([row], scale, label, STRIP_WIDTH)

    def series_figure(self, maps: Mapping[str, np.ndarray], label: str) -> Figure:
        """Several maps under their titles, on one colour scale."""
        scale, rows = Scale.of(np.array(list(maps.values())), self.style.colormap), []
        for title, values in maps.items():
            rows += self._rows(lambda v, own=values: scale(v.values(own)), self._cuts(False), title)
        return brain_figure(rows, scale, label)

    def significance_figure(
        self, values: np.ndarray, p_fwe: np.ndarray, label: str, alpha: float = 0.05
    ) -> Figure:
        """A statistic where its corrected p is at most `alpha`, with slices through its peaks."""
        found = (p_fwe <= alpha) & np.isfinite(values)
        shown = np.where(found, values, np.nan)
        limit = colour_limit(shown if found.any() else values)
        scale = Scale.of(shown, self.style.colormap, limit if (values < 0).any() else None)
        cuts = self._cuts(True, np.where(found, np.abs(values), 0))
        rows = self._rows(lambda view: scale(view.values(shown)), cuts)
        return brain_figure(rows, scale, f"{label},\nwhere corrected p ≤ {alpha:g}")

    def seed_figure(self, nodes: np.ndarray) -> Figure:
        """These nodes in green, from outside and in three planes through them."""
        inside = np.zeros(len(self.domain.points))
        inside[nodes] = 1
        places = np.flatnonzero(self.domain.painted(inside) > 0)
        cuts = self._slicer.cuts_at(places) if self._can_slice else []
        return brain_figure(
            self._rows(lambda v: np.where(v.values(inside)[:, None] > 0.4, GREEN, np.nan), cuts)
        )

    def alignment_figure(self, run: Run, holds_maps: bool) -> Figure:
        """The domain's outline over a run's mean image, or over the extent of a file's maps."""
        views = outline_views(self.domain.dense, self._image(run, holds_maps))
        return brain_figure([Row(views, [ORANGE] * len(views))])

    def _rows(
        self, colour: Callable[..., np.ndarray], cuts: Sequence[Cut], label: str = ""
    ) -> list[Row]:
        slices = [self._of_nodes(self._slicer(cut)) for cut in cuts]
        groups = _wrapped(self._views, MOST_VIEWS) + _wrapped(slices, MOST_SLICES)
        return [
            Row(views, [colour(view) for view in views], label * (views is groups[0]))
            for views in groups
        ]

    def _cuts(self, wanted: bool, peaks: np.ndarray | None = None) -> Sequence[Cut]:
        is_hollow = all(isinstance(part, Surface) for part in self.domain.dense.structures)
        if not self._can_slice or (is_hollow and not wanted):
            return []
        if peaks is not None and self.style.slices is None:
            return self._slicer.cuts_through(self.domain.painted(peaks)) or self._cuts(wanted)
        if self.style.slices is None or not (self.style.slices or self._views):
            return self._slicer.spread_cuts(all_axes=not self._views)
        return self.style.slices

    @property
    def _can_slice(self) -> bool:
        return not (self.is_flat or self.domain.unfolded)

    @cached_property
    def shells(self) -> list[Shell]:
        """The surfaces on which maps are shown from outside."""
        return shells_of(self.domain.dense, self._in_mni)

    @cached_property
    def _views(self) -> list[View]:
        views = outside_views(self.domain.dense, self.shells, self.style.views)
        return list(map(self._of_nodes, views))

    def _of_nodes(self, view: View) -> View:
        """A view of an atlas's voxels or vertices, as one of its regions."""
        if not (parcels := self.domain.parcels):
            return view
        own = parcels.painting if view.from_nodes is None else view.from_nodes @ parcels.painting
        return replace(view, from_nodes=own)

    @cached_property
    def _slicer(self) -> Slicer:
        choice, backdrop = self.style.background, None
        if isinstance(choice, Path):
            with collecting_warnings():
                backdrop = Backdrop.of(*io.read_volume(choice))
        elif choice != "none" and self._in_mni:
            backdrop = Backdrop.of(*io.templates.mni152("t1"))
        elif choice != "none" and self._run and self.style.has_runs:
            backdrop = self._image(self._run, holds_maps=False)
        return Slicer(self.domain.dense, backdrop)

    def _image(self, run: Run, holds_maps: bool) -> Backdrop:
        if (key := (run.id, holds_maps)) not in self._images:
            self._images[key] = Backdrop.of_run(run, holds_maps)
        return self._images[key]


def _fills_mni(points: np.ndarray) -> bool:
    """Whether an atlas's (n, 3) places lie in the template's brain, and are of a human's size."""
    brain, grid = io.templates.mni152("t1")
    inside = np.mean(grid.nearest(brain, points) > 0)
    return bool(inside > IN_BRAIN and np.ptp(points[:, 1]) > LEAST_LENGTH)


def _wrapped(views: Sequence[View], most: int) -> list[Sequence[View]]:
    """Rows of about equal length."""
    length = -(-len(views) // -(-len(views) // most)) if views else 1
    return [views[start : start + length] for start in range(0, len(views), length)]
