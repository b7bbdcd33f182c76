"""Endpoints that are already on the spheres: SBCI's files, and tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fcpca.errors import InputError, about
from fcpca.fem.mesh import Mesh
from fcpca.io.files import reading
from fcpca.io.isolation import read_mat_variables
from fcpca.io.meshes.records import whole_numbers
from fcpca.io.npz import read_arrays
from fcpca.io.tables import read_table

LPS_TO_RAS = np.array([-1, -1, 1])
SIDES = {"0": 0, "l": 0, "lh": 0, "left": 0, "1": 1, "r": 1, "rh": 1, "right": 1}

Ends = tuple[np.ndarray, np.ndarray]
"""(q, 2) hemispheres, where any but 0 and 1 is off the cortex, and (q, 2, 3) RAS positions."""


def read_sbci_spheres(path: Path) -> Ends:
    """sphere_intersections.npz, whose coordinates are LPS."""
    with reading(path, "SBCI's sphere intersections"):
        arrays = read_arrays(path)
        sides = np.column_stack([arrays[f"surf_{end}"].ravel() for end in ("in", "out")])
        positions = np.stack([arrays[f"vtx_{end}"] for end in ("in", "out")], axis=1)
        if positions.shape != (len(sides), 2, 3):
            raise InputError(
                "its vtx_in and vtx_out are not coordinates. Give sphere_intersections.npz."
            )
        return sides, positions * LPS_TO_RAS


def read_sbci_triangles(path: Path, spheres: Sequence[Mesh]) -> Ends:
    """mesh_intersections_*.mat: barycentric points in the 1-based triangles of `spheres`."""
    names = [f"{kind}_{end}" for kind in ("surf", "vtx", "tri", "pt") for end in ("in", "out")]
    with reading(path, "SBCI's mesh intersections"):
        arrays = read_mat_variables(path, names)
        sides = np.column_stack([arrays[f"surf_{end}"].ravel() for end in ("in", "out")])
        positions = np.zeros((len(sides), 2, 3))
        for index, end in enumerate(("in", "out")):
            triangles, vertices = (
                whole_numbers(arrays[f"{kind}_{end}"].ravel()) - 1 for kind in ("tri", "vtx")
            )
            weights = (
                arrays[f"pt_{end}"]
                if len(arrays[f"pt_{end}"]) == len(sides)
                else arrays[f"pt_{end}"].T
            )
            for side, sphere in enumerate(spheres):
                own = sides[:, index] == side
                corners = sphere.cells[np.clip(triangles[own], 0, len(sphere.cells) - 1)]
                # Each end's vertex is a corner of its triangle, if these are the right spheres.
                if own.any() and (corners == vertices[own, None]).any(axis=1).mean() < 0.9:
                    raise InputError(
                        "its triangles are not those of continuous.sphere. Give SBCI's spheres of "
                        "the same resolution."
                    )
                positions[own, index] = np.einsum(
                    "ik,ikj->ij", weights[own], sphere.points[corners]
                )
        return sides, positions


def read_endpoint_table(path: Path) -> tuple[np.ndarray | None, np.ndarray]:
    """Columns x1 … z2: on the spheres given hemisphere1 and hemisphere2, else in world mm."""
    table = read_table(path, has_header=True)
    positions = table.numbers(
        [table.require(f"{axis}{end}") for end in "12" for axis in "xyz"]
    ).reshape(-1, 2, 3)
    with about(path):
        if not np.isfinite(positions).all():
            raise InputError("some coordinates are missing. Remove those rows.")
        if table.find("hemisphere1", "hemisphere2") is None:
            return None, positions
        words = [table.text(table.require(f"hemisphere{end}")) for end in "12"]
        sides = np.array(
            [
                [SIDES.get(word.lower().removesuffix(".0"), -1) for word in column]
                for column in words
            ]
        ).T
        if (sides < 0).any():
            raise InputError("a hemisphere must be left or right (or L, R, 0, 1).")
        return sides, positions
