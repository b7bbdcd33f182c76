"""Building a mesh from an image, and loading a whole head."""

import tempfile
from pathlib import Path

import numpy as np

import fcpca
from benchmarks.datasets import template_mesh
from benchmarks.harness import apart, show, timed
from fcpca import imaging, io
from fcpca.fem.geometry import corners_of, smallest_angles
from fcpca.imaging.meshing import CUBE


def meshing():
    cost = apart(timed, template_mesh, 3.3)
    mesh, (grey, grid) = cost.value, io.templates.mni152("gm")
    voxels, _ = imaging.voxel_interpolator(mesh, grid)
    dice = 2 * (grey[voxels] > 0.5).sum() / (len(voxels) + (grey > 0.5).sum())
    show(f"mesh of MNI152 grey matter, {len(mesh.points):,} nodes", cost, 30, "× 30 s", limit=1)
    print(
        f"  Dice {dice:.3f}, smallest dihedral angle {smallest_angles(corners_of(mesh)).min():.1f}°"
    )


def whole_head():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "head.msh")
        count = apart(_write_simnibs, path)
        show(
            f"load a SimNIBS file of {count:,} elements",
            apart(timed, _load, path),
            60,
            "× 60 s",
            limit=1,
        )


def _load(path):
    fcpca.read_mesh(path, label=2)


def _write_simnibs(path, side=108):
    """A cube in binary Gmsh 2.2, with a block header before each element."""
    points = np.indices((side,) * 3).reshape(3, -1).T
    cubes = points[(points < side - 1).all(axis=1), None, None].astype(np.int16)
    corners = (cubes + (CUBE.astype(np.int16) ^ cubes % 2)).reshape(-1, 3)
    cells = np.ravel_multi_index(corners.T, (side,) * 3).reshape(-1, 4)
    nodes = np.rec.fromarrays([np.arange(len(points)) + 1, *points.T], "<i4,<f8,<f8,<f8")
    records = np.empty((len(cells), 10), "<i4")
    records[:, :3], records[:, 3], records[:, 6:] = (4, 1, 2), np.arange(len(cells)) + 1, cells + 1
    records[:, 4] = records[:, 5] = 1 + 3 * np.arange(len(cells)) // len(cells)
    with path.open("wb") as file:
        file.write(b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n$Nodes\n%d\n" % len(points))
        file.write(nodes.tobytes() + b"$EndNodes\n$Elements\n%d\n" % len(cells))
        file.write(records.tobytes() + b"$EndElements\n")
    return len(cells)


TIMED = {"meshing": meshing, "head": whole_head}
