"""The formats that meshio reads."""

from pathlib import Path

import meshio
import numpy as np

from fcpca.errors import InputError, listing
from fcpca.io.meshes.records import Block, RawMesh, from_blocks

LABEL_ARRAYS = (
    "gmsh:physical", "gmsh:geometrical", "medit:ref", "tetgen:ref", "label", "labels", "tissue",
    "region", "material", "materialid", "mat_id", "tag", "tags", "cell_tags", "cellentityids",
)  # fmt: skip
TEXT_WITHOUT_END_MARK = (".off", ".obj", ".vtk", ".ply")


def read_with_meshio(path: Path, file_format: str | None) -> RawMesh:
    require_final_newline(path)
    try:
        mesh = meshio.read(path, file_format)
    except SystemExit as error:
        raise ValueError("meshio refuses it") from error
    name = label_array(
        {
            name: np.concatenate([np.ravel(part) for part in parts])
            for name, parts in mesh.cell_data.items()
        }
    )
    labels = mesh.cell_data[name] if name else [None] * len(mesh.cells)
    blocks: list[Block] = [
        (block.type, block.data, None if values is None else np.ravel(values))
        for block, values in zip(mesh.cells, labels, strict=True)
    ]
    return from_blocks(mesh.points, blocks)


def label_array(arrays: dict[str, np.ndarray]) -> str | None:
    """The cell array of tissue labels: one with a usual name, or the only whole-numbered."""
    by_lower = {name.lower(): name for name in arrays}
    usual = [by_lower[name] for name in LABEL_ARRAYS if name in by_lower]
    if usual:
        return next((name for name in usual if arrays[name].any()), usual[0])
    whole = [
        name
        for name, values in arrays.items()
        if values.dtype.kind in "iu" and len(np.unique(values)) <= 256 and ":group" not in name
    ]
    if len(whole) > 1 and any(np.ptp(arrays[name]) for name in whole):
        raise InputError(
            f"any of {listing(whole)} could be its labels. Name the right one 'label'."
        )
    return whole[0] if whole else None


def require_final_newline(path: Path) -> None:
    """In these formats a cut within the last number would go unnoticed."""
    if path.suffix.lower() in TEXT_WITHOUT_END_MARK:
        with path.open("rb") as file:
            is_binary = b"binary" in file.read(500).lower()
            file.seek(-1, 2)
            if not is_binary and not file.read().isspace():
                raise EOFError("its last line does not end")
