"""Atlases and masks, as volumes or on surfaces."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fcpca.errors import InputError, warn
from fcpca.imaging.grid import Grid
from fcpca.io import freesurfer, gifti
from fcpca.io.files import hemisphere_in_name, split_name
from fcpca.io.label_lists.names import Names
from fcpca.io.label_lists.read import read_labels
from fcpca.io.scans import CiftiScan, SurfaceScan, open_scan


@dataclass(frozen=True)
class Atlas:
    """Flat voxel values on `grid`, or else one value per vertex for each side."""

    values: dict[str | None, np.ndarray]
    grid: Grid | None = None
    names: Names = field(default_factory=dict)
    # A FreeSurfer label does not know its surface's size, so its values end at its last vertex.
    # It does know where its vertices lie: (vertices in rising order, 3) mm.
    label_places: np.ndarray | None = None
    voxels: tuple[np.ndarray, Grid] | None = None  # a CIFTI file's, flat and 0 elsewhere

    @property
    def present(self) -> np.ndarray:
        """The values that occur."""
        values = np.unique(np.concatenate([*self.values.values(), *(self.voxels or ())[:1]]))
        return values[np.isfinite(values)]

    def at_vertices(
        self, points: np.ndarray, parts: Mapping[str | None, int], side: str | None
    ) -> np.ndarray:
        """A surface atlas's value at each of the (vertices, 3) points, NaN where there is none.

        `parts` gives the vertex count of each side of a surface mesh, and is empty for a volume.
        `side`, if given, limits the atlas to that hemisphere.
        """
        stated = next(iter(self.values)) if len(self.values) == 1 else None
        if side and stated and side != stated:
            raise InputError(f"it is the {stated} hemisphere's, but hemisphere says {side}.")
        side = side or stated
        if not parts:
            raise InputError("it is on a surface, and the mesh is a volume. Use a volume image.")
        if side is None and len(parts) > len(self.values):
            raise InputError("it does not say which hemisphere it is. Set hemisphere.")
        if side and side not in parts and None not in parts:
            raise InputError(f"it is the {side} hemisphere's, which the mesh lacks.")
        values = np.concatenate([self._on_part(name, count, side) for name, count in parts.items()])
        if self.label_places is not None:
            _warn_if_scattered(points[values > 0], self.label_places)
        return values

    def _on_part(self, part: str | None, count: int, side: str | None) -> np.ndarray:
        if side and part not in (side, None):
            return np.full(count, np.nan)
        if len(self.values) > 1 and not (part or side):
            raise InputError("it holds both hemispheres, and the mesh is one. Set hemisphere.")
        values = (
            self.values[part or side] if len(self.values) > 1 else next(iter(self.values.values()))
        )
        if self.label_places is not None and len(values) < count:
            return np.pad(values, (0, count - len(values)))
        if len(values) != count:
            raise InputError(
                f"it has {len(values):,} vertices where the mesh has {count:,}. Use the version "
                "made for this surface."
            )
        return values


def read_atlas(path: Path, labels: Path | None = None, volume: int | None = None) -> Atlas:
    """An atlas or mask. The list `labels` names its regions, in place of names that it holds."""
    atlas = read_map(path, volume)
    atlas = replace(atlas, values={side: _rounded(each) for side, each in atlas.values.items()})
    return atlas if labels is None else replace(atlas, names=read_labels(labels, atlas.present))


def read_map(path: Path, volume: int | None = None) -> Atlas:
    """One map with its values as they are stored. `volume` picks one of several, from 0."""
    extension = split_name(path)[1]
    if extension == ".annot":
        _chosen(path, volume, 1)
        values, names = freesurfer.read_annot(path)
        return Atlas({hemisphere_in_name(path): values}, names=names)
    if extension == ".label":
        _chosen(path, volume, 1)
        vertices, places = freesurfer.read_label(path)
        return Atlas(
            {hemisphere_in_name(path): np.bincount(vertices).clip(max=1).astype(float)},
            names={1: [split_name(path)[0]]},
            label_places=places[np.unique(vertices, return_index=True)[1]],
        )
    if extension.endswith(".gii"):
        image = gifti.load(path)
        maps, table = gifti.vertex_data(image, path), image.labeltable.labels
        return Atlas(
            {gifti.hemisphere(image, path): maps[_chosen(path, volume, len(maps))]},
            names={int(row.key): [row.label] for row in table if getattr(row, "label", None)},
        )
    scan = open_scan([path])
    row = _chosen(path, volume, scan.n_frames)
    if isinstance(scan, CiftiScan):
        dense = replace(scan.dense, matrix=scan.dense.matrix[row : row + 1])
        names = {key: [name] for key, name in dense.labels[row].items()} if dense.labels else {}
        atlas = Atlas({side: maps[0] for side, maps in dense.values.items()}, names=names)
        if own := dense.voxels:
            flat = np.bincount(own.numbers, np.nan_to_num(own.values[0]), own.grid.size)
            return replace(atlas, voxels=(flat, own.grid))
        return atlas
    if isinstance(scan, SurfaceScan):
        return Atlas({side: maps[row] for side, maps in scan.values.items()})
    # Read to the end, where a compressed file has its checksum.
    (values,) = (frame for index, frame in enumerate(scan.frames()) if index == row)
    return Atlas({None: np.where(np.isfinite(values), values, 0)}, scan.grid)


def _chosen(path: Path, volume: int | None, count: int) -> int:
    if volume is None and count > 1:
        raise InputError(
            f"{path}: it holds {count} maps where one is needed. Extract it, or choose it with "
            "the seed's key volume, which counts from 0."
        )
    if not 0 <= (volume or 0) < count:
        raise InputError(f"{path}: it has no volume {volume}. They count from 0 to {count - 1}.")
    return volume or 0


def _rounded(values: np.ndarray) -> np.ndarray:
    """Labels stored as scaled integers come back a hair off their whole values."""
    return np.where(np.abs(values - np.round(values)) < 1e-3, np.round(values), values)


def _warn_if_scattered(points: np.ndarray, places: np.ndarray) -> None:
    """Vertex numbers of another surface pick points from all over this one."""
    on_mesh, in_label = (np.sqrt(each.var(axis=0).sum()) for each in (points, places))
    if in_label and on_mesh > 2 * in_label + 5:  # an inflated or pial surface spreads them a little
        warn(
            f"The label's vertices spread over {on_mesh:.0f} mm on the mesh, and over "
            f"{in_label:.0f} mm by its own coordinates. If it was drawn on another surface, carry "
            "it over with mri_label2label."
        )
