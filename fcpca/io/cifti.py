"""The cortex of dense CIFTI files."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.cifti2 import BrainModelAxis, Cifti2Image, ScalarAxis, SeriesAxis

from fcpca.errors import InputError
from fcpca.io.files import reading
from fcpca.io.images import check_size

STRUCTURES = {"left": "CIFTI_STRUCTURE_CORTEX_LEFT", "right": "CIFTI_STRUCTURE_CORTEX_RIGHT"}


@dataclass(frozen=True)
class Cortex:
    values: dict[str | None, np.ndarray]  # (rows, vertices) by side; NaN at omitted vertices
    rows: Any  # nibabel's axis for the rows

    @property
    def tr(self) -> float | None:
        is_timed = isinstance(self.rows, SeriesAxis) and self.rows.unit == "SECOND"
        return float(self.rows.step) if is_timed and self.rows.step > 0 else None


def read_cortex(path: Path, headers_only: bool = False) -> Cortex:
    """With `headers_only`, the values have their shape and are all NaN."""
    with reading(path, "CIFTI"):
        image: Any = nibabel.load(path, mmap=False)
        if not isinstance(image, Cifti2Image):
            raise InputError("it is not a CIFTI-2 file.")
        stored = image.dataobj
        check_size(path, stored.offset + prod(stored.shape) * stored.dtype.itemsize)
        columns = image.header.get_axis(1)
        if (
            not isinstance(columns, BrainModelAxis)
            or not columns.nvertices.keys() & STRUCTURES.values()
        ):
            raise InputError(
                "it holds no cortical vertices. Give a dense file, not a parcellated one."
            )
        values: dict[str | None, np.ndarray] = {}
        for side, structure in STRUCTURES.items():
            if structure in columns.nvertices:
                shape = (stored.shape[0], columns.nvertices[structure])
                if shape[1] > 2_000_000:
                    raise InputError(f"it claims {shape[1]:,} vertices. It is damaged.")
                values[side] = np.broadcast_to(np.float32(np.nan), shape)
        if not headers_only:
            for structure, where, part in columns.iter_structures():
                for side in STRUCTURES:
                    if structure == STRUCTURES[side]:
                        values[side] = values[side].copy()
                        values[side][:, part.vertex] = stored[:, where]
        return Cortex(values, image.header.get_axis(0))


def write_maps(path: Path, maps: Mapping[str, np.ndarray], sides: Mapping[str, int]) -> None:
    """Maps over every vertex of the hemispheres, whose vertex counts `sides` gives in order."""
    first, *others = (
        BrainModelAxis.from_surface(np.arange(count), count, STRUCTURES[side])
        for side, count in sides.items()
    )
    axes = ScalarAxis(list(maps)), sum(others, first)
    image = Cifti2Image(np.array(list(maps.values()), dtype=np.float32), axes)
    image.nifti_header.set_intent("ConnDenseScalar", name="ConnDenseScalar")
    image.to_filename(path)
