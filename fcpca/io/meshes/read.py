"""Reading any mesh: pick the format's reader, move to world mm, and repair."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fcpca.errors import InputError, about, listing
from fcpca.fem.geometry import apply_affine, in_space
from fcpca.fem.mesh import Mesh
from fcpca.fem.repair import repair
from fcpca.imaging.surfaces import unfolded_shape
from fcpca.io.files import FilePath, hemisphere_in_name, reading, split_name
from fcpca.io.images import open_image
from fcpca.io.isolation import read_isolated
from fcpca.io.meshes.gmsh import read_gmsh
from fcpca.io.meshes.jmesh import read_jmesh
from fcpca.io.meshes.medit import read_medit
from fcpca.io.meshes.node_tables import read_node_tables
from fcpca.io.meshes.records import BrainMesh, RawMesh
from fcpca.io.meshes.surfaces import FREESURFER_MAGIC, read_freesurfer_surface, read_gifti_surface
from fcpca.io.meshes.tetgen import read_tetgen

READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_gmsh,
    ".mesh": read_medit,
    ".node": read_tetgen,
    ".ele": read_tetgen,
    ".jmsh": read_jmesh,
    ".bmsh": read_jmesh,
    ".gii": read_gifti_surface,
    ".npz": lambda path: read_isolated("npz", path),
    ".vtp": lambda path: read_isolated("vtk", path),
}
TABLES = (".csv", ".tsv", ".txt", ".dat")
IMAGES = (".nii", ".hdr", ".img", ".mgz", ".mgh")
BRAIN2MESH_ORIGIN = 0.5  # the coordinate of the first voxel's centre


def read_mesh(
    path: FilePath | Sequence[FilePath],
    label: int | None = None,
    reference: FilePath | None = None,
    *,
    affine: ArrayLike | None = None,
    index_base: int | None = None,
) -> Mesh:
    """Read a tetrahedral or triangle mesh, without degenerate cells and consistently oriented.

    Parameters
    ----------
    path
        A mesh file; or [left, right] surfaces; or [nodes, elements] tables.
    label
        The tissue to keep. Required when the file holds several.
    reference
        The image in whose voxel units the nodes are, as Brain2Mesh leaves them: the centre of
        0-based voxel i is at i + 0.5. The result is then in that image's world mm.
    affine : (4, 4)
        Instead of `reference`, the transform from the file's coordinates to world mm.
    index_base
        0 or 1: the first node's number in tables (inferred by default) and .mat files (1).

    Volumes lose their unused nodes. Surfaces keep every vertex, in the file's order.
    """
    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [Path(item) for item in path]
    if reference is not None and affine is not None:
        raise InputError("Give reference or affine, not both.")
    if reference is not None:
        affine = voxel_affine(Path(reference))
    return import_mesh(paths, label, affine, index_base).mesh


def voxel_affine(reference: Path, origin: float | None = None) -> np.ndarray:
    """To world mm from the image's voxel units, whose first voxel's centre is at `origin`."""
    shift = np.eye(4)
    shift[:3, 3] = -(BRAIN2MESH_ORIGIN if origin is None else origin)
    return open_image(reference).grid.affine @ shift


def import_mesh(
    paths: Sequence[Path], label: int | None, affine: ArrayLike | None, index_base: int | None
) -> BrainMesh:
    if len(paths) not in (1, 2):
        raise InputError(f"A mesh is one file or two, not {len(paths)}: {listing(paths)}.")
    matrix = None if affine is None else _checked_affine(affine)
    if len(paths) == 2 and all(split_name(path)[1] in TABLES for path in paths):
        return _prepare(read_node_tables(paths, index_base), paths[1], label, matrix)
    parts = [_prepare(_read_file(path, index_base), path, label, matrix) for path in paths]
    with about(listing(paths)):
        return parts[0] if len(parts) == 1 else join_hemispheres(*parts)


def join_hemispheres(first: BrainMesh, second: BrainMesh) -> BrainMesh:
    """One mesh with the left hemisphere's vertices first. Unmarked surfaces come left, right."""
    if not first.parts or not second.parts:
        raise InputError("two files must be a left and a right surface, and one is a volume.")
    sides = [*first.parts, *second.parts]
    if sides[0] is not None and sides[0] == sides[1]:
        raise InputError(f"both are the {sides[0]} hemisphere. Give one of each.")
    left, right = (second, first) if sides[0] == "right" or sides[1] == "left" else (first, second)
    count = len(left.mesh.points)
    mesh = Mesh(
        np.vstack([in_space(left.mesh.points), in_space(right.mesh.points)]),
        np.vstack([left.mesh.cells, right.mesh.cells + count]),
    )
    return BrainMesh(
        mesh,
        np.r_[left.source_index, right.source_index + left.source_index[-1] + 1],
        {"left": count, "right": len(right.mesh.points)},
        left.unfolded or right.unfolded,
        [f"{change} on the left" for change in left.changes]
        + [f"{change} on the right" for change in right.changes],
    )


def _read_file(path: Path, index_base: int | None) -> RawMesh:
    extension = "." + split_name(path)[1].rpartition(".")[2]
    with reading(path, "a mesh"):
        with path.open("rb") as file:
            start = file.read(1000)
        if start.startswith(FREESURFER_MAGIC):
            return read_freesurfer_surface(path)
        if extension in READERS:
            return READERS[extension](path)
        if extension in IMAGES:
            raise InputError("it is an image, not a mesh. To build a mesh from it, use mesh.image.")
        if extension in TABLES[:3]:
            raise InputError("a table holds half a mesh. Give two files: [nodes, elements].")
        if extension == ".mat":
            return read_isolated("mat", path, 1 if index_base is None else index_base)
        return read_isolated("vtk" if b"DATASET POLYDATA" in start.upper() else "meshio", path)


def _prepare(raw: RawMesh, path: Path, label: int | None, affine: np.ndarray | None) -> BrainMesh:
    with about(path):
        mesh = Mesh(raw.points, raw.cells)
        if raw.labels is not None and raw.labels.shape != (len(mesh.cells),):
            raise InputError(f"it has {raw.labels.size:,} labels for {len(mesh.cells):,} cells.")
        unfolded = raw.unfolded or unfolded_shape(mesh)
        if affine is not None:
            is_mirrored = mesh.dimension == 2 and np.linalg.det(affine) < 0
            cells = mesh.cells[:, ::-1] if is_mirrored else mesh.cells
            mesh = Mesh(apply_affine(affine, in_space(mesh.points)), cells)
        repaired = repair(mesh, raw.labels, label)
    side = raw.side or hemisphere_in_name(path)
    return BrainMesh(
        repaired.mesh,
        repaired.source_index,
        {side: len(repaired.source_index)} if mesh.dimension == 2 else {},
        f"the surface {path.name} is {unfolded}" if unfolded else None,
        raw.changes + repaired.changes,
    )


def _checked_affine(affine: ArrayLike) -> np.ndarray:
    try:
        matrix = np.array(affine, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all() or list(matrix[3]) != [0, 0, 0, 1]:
        raise InputError("affine must be a 4 × 4 matrix whose last row is [0, 0, 0, 1].")
    if np.linalg.matrix_rank(matrix[:3, :3]) < 3:
        raise InputError("affine is singular: it would flatten the mesh.")
    return matrix
