"""Medit's text format, with each count on its keyword's line (as iso2mesh has it) or the next."""

import re
from pathlib import Path

import numpy as np

from fcpca.io.files import read_text
from fcpca.io.meshes.records import Block, RawMesh, from_blocks, renumber, whole_numbers
from fcpca.io.meshes.tokens import as_rows, parse_numbers

SECTIONS = {
    "triangles": ("triangle", 3),
    "quadrilaterals": ("quad", 4),
    "tetrahedra": ("tetra", 4),
    "tetrahedrap2": ("tetra10", 10),
    "hexahedra": ("hexahedron", 8),
    "prisms": ("wedge", 6),
    "pyramids": ("pyramid", 5),
}


def read_medit(path: Path) -> RawMesh:
    text = re.sub(r"#.*", "", read_text(path))
    _, *parts = re.split(r"(?<!\S)([A-Za-z]{3}\w*)", text)
    sections = dict(zip(map(str.lower, parts[::2]), parts[1::2], strict=True))
    # Without its End, a file cut between two sections would pass for a whole one.
    if "end" not in sections and not ("tetrahedra" in sections and text.endswith("\n")):
        raise EOFError("it has no End")

    def rows(name: str, width: int) -> np.ndarray:
        values = parse_numbers(sections[name])
        return as_rows(values[1:], values[0], width + 1, name)

    points = rows("vertices", int(sections["dimension"]))[:, :-1]
    blocks: list[Block] = []
    for name, (kind, width) in SECTIONS.items():
        if name in sections:
            table = whole_numbers(rows(name, width))
            blocks.append((kind, renumber(np.arange(len(points)) + 1, table[:, :-1]), table[:, -1]))
    return from_blocks(points, blocks)
