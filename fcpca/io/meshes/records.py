"""A mesh as a file has it, and as the pipeline keeps it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from fcpca.errors import InputError, listing
from fcpca.fem.mesh import Mesh

# Second-order cells list their corners first.
CORNERS = {"tetra": 4, "tetra10": 4, "triangle": 3, "triangle6": 3}
IGNORED = ("vertex", "line")
SURFACE_CELLS = ("quad", "polygon", "triangle")


@dataclass(frozen=True)
class RawMesh:
    points: np.ndarray
    cells: np.ndarray  # 0-based corners
    labels: np.ndarray | None = None
    side: str | None = None  # "left" or "right"
    unfolded: str | None = None  # such as "inflated", if the file says so
    changes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class BrainMesh:
    """A repaired mesh in world mm, and where it came from."""

    mesh: Mesh
    source_index: np.ndarray
    parts: dict[str | None, int]  # vertices of each side of a surface, in order; empty for a volume
    unfolded: str | None  # why the coordinates are no place in the head, if so
    changes: list[str]

    def sides(self) -> Iterator[tuple[str | None, slice]]:
        start = 0
        for side, count in self.parts.items():
            yield side, slice(start, start + count)
            start += count


Block = tuple[str, np.ndarray, np.ndarray | None]
"""Cells of one type, by meshio's name; their 0-based nodes; their labels."""


def from_blocks(points: np.ndarray, blocks: list[Block]) -> RawMesh:
    """The tetrahedra if there are any, and else the triangles."""
    kinds = {kind for kind, cells, _ in blocks if len(cells) and not kind.startswith(IGNORED)}
    solid = {kind for kind in kinds if not kind.startswith(SURFACE_CELLS)}
    wanted = solid or kinds
    if not wanted:
        raise InputError("it holds no tetrahedra or triangles. Did the mesher fail?")
    if wanted - CORNERS.keys():
        raise InputError(
            f"it holds {listing(sorted(wanted - CORNERS.keys()))} cells. Split them into "
            "tetrahedra or triangles."
        )
    kept = [block for block in blocks if block[0] in wanted and len(block[1])]
    cells = np.concatenate([cells[:, : CORNERS[kind]] for kind, cells, _ in kept])
    labels = [labels for _, _, labels in kept if labels is not None]
    changes = (
        ["kept the corners of second-order cells"] if wanted & {"tetra10", "triangle6"} else []
    )
    return RawMesh(
        points, cells, np.concatenate(labels) if len(labels) == len(kept) else None, changes=changes
    )


def from_matrices(
    nodes: np.ndarray,
    elements: np.ndarray,
    labels: np.ndarray | None = None,
    index_base: int | None = 1,
    corners: int | None = None,
) -> RawMesh:
    """A mesh from iso2mesh-style matrices, whose rows may end in a label.

    An `index_base` of None is inferred, where the node numbers leave no doubt.
    """
    if elements.ndim != 2 or not elements.size:
        raise InputError("its element list is empty. Did the mesher (TetGen) fail?")
    if nodes.ndim != 2 or nodes.shape[1] not in (2, 3, 4):
        raise InputError(f"its nodes have shape {nodes.shape}, not (N, 3).")
    if nodes.shape[1] == 4 and (nodes[:, 3] != nodes[:, 3].round()).any():
        raise InputError("its nodes have four columns, and the last is no label. Keep x, y and z.")
    width = elements.shape[1]
    count = corners or {3: 3, 4: 4, 5: 4, 10: 10, 11: 10}.get(width)
    if count is None or width < count:
        raise InputError(
            f"its elements have {width} columns, not 3 or 4 nodes and perhaps a label."
        )
    if corners is None and width == 4 and (nodes.shape[1] == 2 or _ends_in_labels(elements)):
        count = 3
    if labels is None and width > count:
        labels = elements[:, count]
    cells = whole_numbers(elements[:, :count])
    base = _infer_base(cells, len(nodes)) if index_base is None else index_base
    if cells.min() < base or cells.max() >= len(nodes) + base:
        raise InputError(
            f"its elements refer to nodes {cells.min()} to {cells.max()}, but the nodes are {base} "
            f"to {len(nodes) + base - 1}. It may be cut short; else check mesh.index_base."
        )
    kind = {3: "triangle", 4: "tetra", 10: "tetra10"}[count]
    return from_blocks(nodes[:, :3], [(kind, cells - base, labels)])


def whole_numbers(values: np.ndarray) -> np.ndarray:
    if (
        values.dtype.kind not in "iu"
        and not ((np.abs(values) < 2**53) & (values == values.round())).all()
    ):
        raise InputError(
            "its elements hold node numbers that are not whole. Are nodes and elements swapped?"
        )
    return values.astype(np.int64)


def renumber(node_ids: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """0-based rows, for formats in which each node carries its own number."""
    order = np.argsort(node_ids)
    ordered = node_ids[order]
    if (ordered[1:] == ordered[:-1]).any():
        raise InputError("two of its nodes have the same number. It is damaged.")
    is_consecutive = ordered[-1] - ordered[0] == len(ordered) - 1
    places = cells - ordered[0] if is_consecutive else np.searchsorted(ordered, cells)
    places = np.clip(places, 0, len(ordered) - 1)
    if (ordered[places] != cells).any():
        raise InputError(
            f"an element refers to node {cells[ordered[places] != cells][0]}, which it lacks."
        )
    return order[places]


def first_named(arrays: Mapping[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray | None:
    by_lower = {name.lower(): values for name, values in arrays.items()}
    return next((by_lower[name] for name in names if name in by_lower), None)


def _ends_in_labels(elements: np.ndarray) -> bool:
    """A fourth column of labels has far fewer values than a column of nodes."""
    return 8 * len(np.unique(elements[:, 3])) <= min(
        len(np.unique(elements[:, i])) for i in range(3)
    )


def _infer_base(cells: np.ndarray, n_nodes: int) -> int:
    if cells.min() <= 0 or cells.max() >= n_nodes:
        return int(cells.min() > 0)
    raise InputError(
        "its elements use neither node 0 nor the last node, so they could be 0- or 1-based. "
        "Set mesh.index_base."
    )
