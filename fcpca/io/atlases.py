"""Atlases and masks, as volumes or on surfaces, and the tables that name their regions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from nibabel.freesurfer import read_annot

from fcpca.errors import InputError, about
from fcpca.imaging.grid import Grid
from fcpca.io import cifti, gifti
from fcpca.io.files import hemisphere_in_name, reading, split_name
from fcpca.io.images import check_size, read_volume
from fcpca.io.scans import SurfaceScan, open_scan
from fcpca.io.tables import Table, is_missing, is_number, read_table

NUMBER_COLUMNS = ("index", "id", "value", "number", "no", "label_id", "roi", "roi label", "label")
NAME_COLUMNS = ("name", "label_name", "region", "roi name", "label", "abbreviation")


@dataclass(frozen=True)
class Atlas:
    """Flat voxel values on `grid`, or else one value per vertex for each side."""

    values: dict[str | None, np.ndarray]
    grid: Grid | None = None
    names: dict[int, list[str]] = field(default_factory=dict)

    @property
    def present(self) -> np.ndarray:
        """The values that occur."""
        values = np.unique(np.concatenate(list(self.values.values())))
        return values[np.isfinite(values)]

    def at_nodes(
        self, points: np.ndarray, parts: Mapping[str | None, int], side: str | None
    ) -> np.ndarray:
        """The value at each node, NaN where there is none.

        `parts` gives the vertex count of each side of a surface mesh, and is empty for a volume.
        `side`, if given, limits the atlas to that hemisphere.
        """
        stated = next(iter(self.values)) if len(self.values) == 1 else None
        if side and stated and side != stated:
            raise InputError(f"it is the {stated} hemisphere's, but hemisphere says {side}.")
        side = side or stated
        if self.grid is not None:
            values = self.grid.nearest(self.values[None], points)
            return np.where(on_side(parts, side, len(points)), values, np.nan)
        if not parts:
            raise InputError("it is on a surface, and the mesh is a volume. Use a volume image.")
        if side is None and len(parts) > len(self.values):
            raise InputError("it does not say which hemisphere it is. Set hemisphere.")
        if side and side not in parts and None not in parts:
            raise InputError(f"it is the {side} hemisphere's, which the mesh lacks.")
        return np.concatenate([self._on_part(name, count, side) for name, count in parts.items()])

    def _on_part(self, part: str | None, count: int, side: str | None) -> np.ndarray:
        if side and part not in (side, None):
            return np.full(count, np.nan)
        if len(self.values) > 1 and not (part or side):
            raise InputError("it holds both hemispheres, and the mesh is one. Set hemisphere.")
        values = (
            self.values[part or side] if len(self.values) > 1 else next(iter(self.values.values()))
        )
        if len(values) != count:
            raise InputError(
                f"it has {len(values):,} vertices where the mesh has {count:,}. Use the version "
                "made for this surface."
            )
        return values


def on_side(parts: Mapping[str | None, int], side: str | None, n_nodes: int) -> np.ndarray:
    """Which nodes are in this hemisphere; all of them if `side` is None."""
    if side is None or None in parts:
        return np.ones(n_nodes, dtype=bool)
    if side not in parts:
        raise InputError(f"the mesh has no {side} surface. Leave hemisphere out.")
    return np.repeat([name == side for name in parts], list(parts.values()))


def read_atlas(path: Path, labels: Path | None = None) -> Atlas:
    """An atlas or mask. The table `labels` names its regions, in place of names that it holds."""
    extension = split_name(path)[1]
    if extension == ".annot":
        atlas = _annot(path)
    elif extension.endswith(".gii"):
        image = gifti.load(path)
        names = {
            int(label.key): [label.label]
            for label in image.labeltable.labels
            if getattr(label, "label", None)
        }
        values = _only_map(gifti.vertex_data(image, path), path)
        atlas = Atlas({gifti.hemisphere(image, path): values}, names=names)
    elif extension == ".dlabel.nii":
        cortex = cifti.read_cortex(path)
        with reading(path, "CIFTI labels"):
            names = {int(key): [name] for key, (name, _) in cortex.rows.label[0].items()}
        atlas = Atlas({k: _only_map(v, path) for k, v in cortex.values.items()}, names=names)
    elif isinstance(scan := open_scan([path]), SurfaceScan):
        atlas = Atlas({side: _only_map(values, path) for side, values in scan.values.items()})
    else:
        values, grid = read_volume(path)
        atlas = Atlas({None: values}, grid)
    # Labels stored as scaled integers come back a hair off their whole values.
    mended = {
        side: np.where(np.abs(values - np.round(values)) < 1e-3, np.round(values), values)
        for side, values in atlas.values.items()
    }
    return Atlas(mended, atlas.grid, atlas.names if labels is None else read_labels(labels))


def read_labels(path: Path) -> dict[int, list[str]]:
    """Each region's names by number: from headed columns, or the first number and the text."""
    table = read_table(path)
    with about(path):
        numeric = [
            column for column in range(table.width)
            if all(is_number(cell) or is_missing(cell) for cell in table.text(column))
        ]  # fmt: skip
        textual = [column for column in range(table.width) if column not in numeric]
        if not numeric or not textual:
            raise InputError("it needs a column of region numbers and a column of names.")
        numbers = table.numbers(_headed(table, NUMBER_COLUMNS, numeric)[:1] or numeric[:1])[:, 0]
        if (numbers != numbers.round()).any() or len(set(numbers)) < len(numbers):
            raise InputError(
                "its region numbers must be whole and distinct. Head their column 'index'."
            )
        columns = _headed(table, NAME_COLUMNS, textual) or textual
        return {
            int(number): [row[column] for column in columns]
            for number, row in zip(numbers, table.rows, strict=True)
        }


def _headed(table: Table, names: tuple[str, ...], among: list[int]) -> list[int]:
    return [
        column for name in names if (column := table.find(name)) is not None and column in among
    ]


def _only_map(values: np.ndarray, path: Path) -> np.ndarray:
    if len(values) != 1:
        raise InputError(f"{path}: it holds {len(values)} maps where one is needed. Extract it.")
    return values[0]


def _annot(path: Path) -> Atlas:
    """Regions are numbered by their row in the colour table."""
    with reading(path, "a FreeSurfer annotation"):
        table_start = 8 * (1 + int(np.fromfile(path, ">u4", 1)[0]))
        check_size(path, table_start)
        # nibabel allocates the rows that the table claims: first in old files, second in new ones.
        old, new = np.fromfile(path, ">i4", 2, offset=table_start).tolist()
        check_size(path, old if old > 0 else new)
        codes, colours, names = read_annot(path, orig_ids=True)
        if len(colours) != len(names):
            raise InputError(
                "its colour table has gaps. Convert it to .label.gii with mris_convert."
            )
        row_of = {code: row for row, code in enumerate(colours[:, 4])}
        values = np.array([row_of.get(code, np.nan) for code in codes], dtype=float)
        named = {row: [name.decode(errors="replace")] for row, name in enumerate(names)}
        return Atlas({hemisphere_in_name(path): values}, names=named)
