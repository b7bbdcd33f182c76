"""Each subject's endpoints on the two unit spheres, cached."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from fcpca import fem, imaging, io, models
from fcpca.analyses.continuous.settings import ContinuousSettings
from fcpca.analyses.continuous.weights import has_unused_weights, streamline_weights, weights_file
from fcpca.engine.cache import Entry, Result
from fcpca.errors import InputError, about, warn
from fcpca.io.endpoints import Streamlines
from fcpca.io.files import split_name
from fcpca.io.layouts import globs
from fcpca.io.layouts.bids import Run
from fcpca.records import Record
from fcpca.study.study import Study

VERSION = 3
ENDS = "ends.npz"
FEW_KEPT = 0.3
SIDES = ("left", "right")


class EndsRecord(Record):
    """How many of a subject's streamlines have both ends on the cortex."""

    streamlines: int
    kept: int
    share_kept: float
    weights: str | None  # their name, if the streamlines have any


def surfaces_of(
    run: Run, settings: ContinuousSettings
) -> tuple[tuple[Path, ...], tuple[Path, ...]]:
    """The subject's white surfaces and spheres, each a pair or empty."""
    white, sphere = (
        tuple(
            globs.table_beside(run, pattern, f"continuous.{key}")
            for pattern in getattr(settings, key) or []
        )
        for key in ("white", "sphere")
    )
    return white, sphere


def load_ends(result: Result) -> models.Endpoints:
    """The endpoints that an EndsJob cached."""
    return models.Endpoints.checked(**result.arrays(ENDS))


def read_sphere(path: Path, axes: str | None, folded: np.ndarray | None) -> fem.Mesh:
    """On the unit sphere, in RAS. `folded` has its vertices in the head, unless it is SBCI's.

    VTK records no axes. SBCI's are LPS, and any other is judged by the folded surface.
    """
    mesh = io.import_mesh([path], None, None, None).mesh
    with about(path):
        points = imaging.streamlines.unit_sphere(fem.geometry.in_space(mesh.points))
    is_lps = axes == "lps"
    if axes is None and split_name(path)[1] == ".vtk":
        if folded is None:
            is_lps = True
        elif len(folded) == len(points) and imaging.streamlines.is_turned(points, folded):
            is_lps = True
            warn(
                f"{path.name} is taken as LPS, since it lies back to front against the folded "
                "surface. Set continuous.sphere_axes to confirm or overrule that."
            )
    return fem.Mesh(points * (io.endpoints.LPS_TO_RAS if is_lps else 1), mesh.cells)


@dataclass(frozen=True)
class EndsJob:
    """Reads one subject's streamlines, and moves their ends to the spheres."""

    entry: Entry[EndsRecord]
    file: Path
    white: tuple[Path, ...]
    sphere: tuple[Path, ...]
    weights: Path | None
    has_unused_weights: bool
    settings: ContinuousSettings

    @classmethod
    def plan(cls, study: Study, settings: ContinuousSettings, run: Run) -> EndsJob:
        """The job for one subject."""
        white, sphere = surfaces_of(run, settings)
        weights = weights_file(run, settings.weights)
        has_unused = has_unused_weights(run, settings.weights)
        entry = study.cache.entry(
            "ends",
            VERSION,
            EndsRecord,
            content=[study.fingerprint(*paths) for paths in (run.files, white, sphere)],
            formats=[split_name(path)[1] for path in (*run.files, *white, *sphere)],
            weights=[study.settings_key(weights), has_unused],
            settings=study.settings_key(settings, {"snap", "min_kept", "weights", "sphere_axes"}),
        )
        return cls(entry, run.files[0], white, sphere, weights, has_unused, settings)

    def __call__(self) -> Result[EndsRecord]:
        return self.entry.ensure(self._build)

    def _build(self, folder: Path) -> EndsRecord:
        found, settings = self._read(), self.settings
        count = len(found.positions)
        with about(self.file):
            weights, name = streamline_weights(
                found, settings.weights, self.weights, self.has_unused_weights
            )
            if found.sides is None:
                cortex = _cortex(self.white, self.sphere, settings.sphere_axes)
                kept, sides, positions = cortex.snap(
                    found.positions, settings.snap, settings.min_kept
                )
            else:
                kept = np.logical_and(*np.isin(found.sides, (0, 1)).T)
                sides, positions = found.sides[kept], found.positions[kept]
                if kept.any():
                    positions = positions / np.median(np.linalg.norm(positions, axis=2))
            ends = models.Endpoints.checked(sides, positions, weights[kept])
        if len(ends) < FEW_KEPT * count:
            warn(
                f"Under {FEW_KEPT:.0%} of the streamlines have both ends on the cortex. Check the "
                "alignment."
            )
        position = ends.position.astype(np.float32)
        np.savez(folder / ENDS, hemisphere=ends.hemisphere, position=position, weight=ends.weight)
        return EndsRecord(
            streamlines=count, kept=len(ends), share_kept=len(ends) / count, weights=name
        )

    def _read(self) -> Streamlines:
        extension = split_name(self.file)[1]
        if extension in io.tractograms.EXTENSIONS:
            return io.tractograms.read_ends(self.file)
        if extension == ".npz":
            return io.endpoints.read_sbci_spheres(self.file)
        if extension != ".mat":
            return io.endpoints.read_endpoint_table(self.file)
        if not self.sphere:
            raise InputError(
                f"{self.file}: it indexes the triangles of SBCI's spheres. Give those as "
                "continuous.sphere."
            )
        spheres = [read_sphere(path, self.settings.sphere_axes, None) for path in self.sphere]
        return io.endpoints.read_sbci_triangles(self.file, spheres)


def _cortex(
    white: tuple[Path, ...], sphere: tuple[Path, ...], axes: str | None
) -> imaging.streamlines.WhiteSurfaces:
    if not white and sphere:
        raise InputError("continuous.sphere needs continuous.white, to snap the ends to.")
    if not white:
        return _fsaverage5()
    surfaces = [io.import_mesh([path], None, None, None) for path in white]
    for path, surface, side in zip(white, surfaces, SIDES, strict=True):
        if surface.unfolded or not surface.parts.keys() & {side, None}:
            raise InputError(
                f"{path} is not a {side} white surface. Give continuous.white as [left, right]."
            )
    meshes = [surface.mesh for surface in surfaces]
    spheres = [
        read_sphere(path, axes, m.points).points for path, m in zip(sphere, meshes, strict=True)
    ]
    return imaging.streamlines.WhiteSurfaces(meshes, spheres)


@lru_cache(maxsize=1)
def _fsaverage5() -> imaging.streamlines.WhiteSurfaces:
    white = [fem.Mesh(*io.templates.fsaverage5("white", side)) for side in SIDES]
    return imaging.streamlines.WhiteSurfaces(white, [template_sphere(side) for side in SIDES])


def template_sphere(side: str) -> np.ndarray:
    """(vertices, 3): fsaverage5's vertices on the unit sphere."""
    return imaging.streamlines.unit_sphere(io.templates.fsaverage5("sphere", side)[0])
