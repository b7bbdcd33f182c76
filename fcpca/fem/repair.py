"""From cells as a file has them to a mesh that finite elements can use."""

from dataclasses import dataclass

import numpy as np

from fcpca.errors import InputError, listing
from fcpca.fem import geometry
from fcpca.fem.mesh import Mesh
from fcpca.fem.topology import sort_into_runs, submesh


@dataclass(frozen=True)
class Repaired:
    mesh: Mesh
    source_index: np.ndarray  # each node's number before the repair
    changes: list[str]  # what was done, in words


def repair(mesh: Mesh, labels: np.ndarray | None = None, label: int | None = None) -> Repaired:
    """Keep one label, drop flat and repeated cells and unused nodes, and orient tetrahedra.

    A whole surface keeps its unused nodes, so that data still map to it by vertex.
    """
    keep = _cells_with_label(mesh, labels, label)
    changes = [] if keep.all() else [f"kept label {label}: {keep.sum():,} of {len(keep):,} cells"]

    cells = mesh.cells[keep]
    corners = geometry.in_space(mesh.points)[cells]
    flat = geometry.is_degenerate(corners)
    order, is_first = sort_into_runs(cells)
    repeated = np.zeros(len(cells), dtype=bool)
    repeated[order[~is_first]] = True
    inverted = np.zeros(len(cells), dtype=bool)
    if mesh.dimension == 3:
        inverted = geometry.signed_volumes(corners) < 0
        cells[inverted] = cells[inverted][:, [0, 1, 3, 2]]
    if flat.all():
        raise InputError("every cell is flat. Check the node coordinates.")

    repaired = Mesh(mesh.points, cells[~flat & ~repeated])
    source_index = np.arange(len(mesh.points))
    if mesh.dimension == 3 or not keep.all():
        repaired, source_index = submesh(repaired)
    counts = {
        "dropped {:,} degenerate cells": flat.sum(),
        "dropped {:,} repeated cells": (repeated & ~flat).sum(),
        "dropped {:,} unused nodes": len(mesh.points) - len(source_index),
        "reoriented {:,} cells": (inverted & ~flat & ~repeated).sum(),
    }
    changes += [words.format(count) for words, count in counts.items() if count]
    return Repaired(repaired, source_index, changes)


def _cells_with_label(mesh: Mesh, labels: np.ndarray | None, label: int | None) -> np.ndarray:
    if labels is None:
        if label is not None:
            raise InputError(
                f"its cells have no labels, so label {label} is not there. Leave it out."
            )
        return np.ones(len(mesh.cells), dtype=bool)
    present, index = np.unique(labels, return_inverse=True)
    if label is None and len(present) == 1:
        return np.ones(len(labels), dtype=bool)
    if label is not None and label in present:
        return labels == label
    sizes = np.bincount(index, geometry.measures(geometry.corners_of(mesh)))
    measure = "volume" if mesh.dimension == 3 else "area"
    found = [
        f"{value:g} ({count:,} cells, {measure} {size:,.6g})"
        for value, count, size in zip(present, np.bincount(index), sizes, strict=True)
    ]
    problem = "it holds several labels" if label is None else f"it has no label {label}"
    raise InputError(
        f"{problem}. Set mesh.label to one of: {listing(found, 20)}. Grey matter is 4 in "
        "Brain2Mesh, 2 in SimNIBS, 3 in Colin27 and 5 in the MMC atlas."
    )
