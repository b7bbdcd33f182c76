"""TetGen's pair of .node and .ele files."""

import re
from pathlib import Path

import numpy as np

from fcpca.io.files import read_text, reading, sibling
from fcpca.io.meshes.records import RawMesh, from_blocks, renumber, whole_numbers
from fcpca.io.meshes.tokens import as_rows, parse_numbers

KINDS = {3: "triangle", 4: "tetra", 6: "triangle6", 10: "tetra10"}


def read_tetgen(path: Path) -> RawMesh:
    nodes, dimension = _table(sibling(path, ".node"), "nodes")
    elements, corners = _table(sibling(path, ".ele"), "elements")
    cells = renumber(whole_numbers(nodes[:, 0]), whole_numbers(elements[:, 1 : 1 + corners]))
    labels = elements[:, 1 + corners] if elements.shape[1] > 1 + corners else None
    return from_blocks(nodes[:, 1 : 1 + dimension], [(KINDS[corners], cells, labels)])


def _table(path: Path, what: str) -> tuple[np.ndarray, int]:
    """The rows, and the header's second number. Its later numbers count extra columns."""
    with reading(path, "TetGen output"):
        text = read_text(path)
        if "#" not in text.rpartition("\n")[2] and not text[-1].isspace():
            raise EOFError("its last line does not end")
        header, _, body = re.sub(r"#.*", "", text).lstrip().partition("\n")
        count, size, *extras = map(int, header.split())
        return as_rows(parse_numbers(body), count, 1 + size + sum(extras), what), size
