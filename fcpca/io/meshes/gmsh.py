"""Gmsh. Version 2.2 is read here, for the layouts of iso2mesh and SimNIBS; 4.1 goes to meshio."""

import re
from pathlib import Path

import numpy as np

from fcpca.errors import InputError
from fcpca.io.files import read_bytes
from fcpca.io.isolation import read_isolated
from fcpca.io.meshes.records import Block, RawMesh, from_blocks, renumber, whole_numbers
from fcpca.io.meshes.tokens import as_rows, parse_numbers

ELEMENT_TYPES = {
    1: ("line", 2),
    2: ("triangle", 3),
    3: ("quad", 4),
    4: ("tetra", 4),
    5: ("hexahedron", 8),
    6: ("wedge", 6),
    7: ("pyramid", 5),
    8: ("line3", 3),
    9: ("triangle6", 6),
    11: ("tetra10", 10),
    15: ("vertex", 1),
}
MAX_TAGS = 64


def read_gmsh(path: Path) -> RawMesh:
    content = read_bytes(path)
    header = re.search(rb"\$MeshFormat\s+(\d)\S*\s+([01])\s+\d+[ \r]*\n", content[:10_000])
    if header is None:
        return read_isolated("ansys", path)
    if not re.search(
        rb"\$End(Elements|\w+Data|Periodic|\w+Scheme|\w+Names|Comments?)\s*$", content[-200:]
    ):
        raise EOFError("its last section does not end")
    if header[1] != b"2":
        return read_isolated("gmsh", path)

    (n_nodes, nodes), (n_elements, elements) = (
        _section(content, b"Nodes"),
        _section(content, b"Elements"),
    )
    is_binary = header[2] == b"1"
    if is_binary:
        order = "<" if content[header.end()] == 1 else ">"
        record = np.dtype([("id", order + "i4"), ("xyz", order + "f8", 3)])
        table = as_rows(
            np.frombuffer(nodes, record, len(nodes) // record.itemsize), n_nodes, 1, "nodes"
        )[:, 0]
        ids, points = table["id"].astype(np.int64), table["xyz"]
        stream = np.frombuffer(elements, order + "i4", len(elements) // 4)
    else:
        table = as_rows(parse_numbers(nodes), n_nodes, 4, "nodes")
        ids, points = whole_numbers(table[:, 0]), table[:, 1:]
        stream = parse_numbers(elements, np.int64)
    return from_blocks(points, _blocks(stream, n_elements, ids, is_binary))


def _section(content: bytes, name: bytes) -> tuple[int, bytes]:
    """The count that opens a section, and what follows it."""
    start = re.search(rb"\$" + name + rb"\s+(\d+)[ \r]*\n", content)
    end = content.find(b"$End" + name, start.end()) if start else -1
    if start is None or end < 0:
        raise EOFError(f"it has no whole ${name.decode()} section")
    return int(start[1]), content[start.end() : end]


def _blocks(stream: np.ndarray, count: int, node_ids: np.ndarray, is_binary: bool) -> list[Block]:
    """Group the element records by type.

    A text record is (id, type, number of tags, tags, nodes). A binary block is (type, records,
    number of tags) and then records of (id, tags, nodes); SimNIBS may write a block per element.
    """
    runs: dict[tuple[int, int], list[np.ndarray]] = {}
    at = found = 0
    while at < len(stream):
        a, b, n_tags = map(int, stream[at : at + 3])
        code, n_records = (a, b) if is_binary else (b, 1)
        if code not in ELEMENT_TYPES or not 0 <= n_tags <= MAX_TAGS or n_records < 0:
            raise InputError(f"it holds elements of type {code}, not triangles or tetrahedra.")
        payload = n_tags + ELEMENT_TYPES[code][1]
        if n_records == 1:
            width = 3 + is_binary + payload
            n_records = _run_length(stream[at:], width, slice(0 if is_binary else 1, 3))
        else:
            at, width = at + 3, 1 + payload
        rows = as_rows(stream[at : at + n_records * width], n_records, width, "elements in a block")
        runs.setdefault((code, n_tags), []).append(rows[:, -payload:])
        at, found = at + rows.size, found + n_records
    if found != count:
        raise InputError(f"it announces {count:,} elements but holds {found:,}. It is damaged.")

    blocks: list[Block] = []
    for (code, n_tags), parts in runs.items():
        rows = np.concatenate(parts)
        # The physical tag, or the elementary one where no physical groups were made.
        labels = rows[:, int(n_tags > 1 and not rows[:, 0].any())] if n_tags else None
        blocks.append((ELEMENT_TYPES[code][0], renumber(node_ids, rows[:, n_tags:]), labels))
    return blocks


def _run_length(stream: np.ndarray, width: int, heading: slice) -> int:
    """How many records of `width` share the first one's heading, looking ever further ahead."""
    available, look = max(len(stream) // width, 1), 16
    while len(stream) >= width:
        rows = stream[: min(look, available) * width].reshape(-1, width)
        differs = (rows[:, heading] != rows[0, heading]).any(axis=1)
        if differs.any():
            return int(differs.argmax())
        if look >= available:
            break
        look *= 8
    return available
