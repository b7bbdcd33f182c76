"""One labelled mesh, written in each format and layout after its description."""

import base64
import json
import struct
import zlib

import h5py
import meshio
import numpy as np
from scipy.io import savemat

from benchmarks.shapes import box
from fcpca import Mesh
from tests.support.meshes import write_medit

CUBE = box((4, 3, 3), (-3, -2, -1), (3.25, 2.5, 1.125))
MESH = Mesh(
    CUBE.points + np.random.default_rng(0).normal(0, 0.02, CUBE.points.shape).round(3), CUBE.cells
)
LABELS = np.where(MESH.points[MESH.cells].mean(axis=1)[:, 0] < 1.2, 4, 2)
NODE, ELEM = MESH.points, np.column_stack([MESH.cells + 1, LABELS])
WRITERS = {}


def writer(name):
    def register(function):
        WRITERS[name] = lambda folder: function(folder / name) or folder / name
        return function

    return register


def _text(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def _numbered(rows, start=1):
    return [[start + n, *row] for n, row in enumerate(rows.tolist())]


for name, content in {
    "brain2mesh.mat": {"node": NODE, "elem": ELEM.astype(float), "face": ELEM[:3, :4]},
    "short.mat": {"no": np.column_stack([NODE, np.zeros(len(NODE))]), "el": ELEM.astype(np.uint16)},
    "struct.mat": {"head": {"node": NODE, "elem": ELEM}},
    "vector.mat": {"node": NODE, "elem": ELEM[:, :4], "labels": LABELS},
}.items():
    writer(name)(lambda path, content=content: savemat(path, content, do_compression=True))


@writer("v73.mat")
def _(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["mesh/node"], file["mesh/elem"] = NODE.T, ELEM.T.astype(float)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@writer("iso2mesh.msh")
def _(path):
    elements = "".join(f"{n} 4 2 {e[4]} {e[4]}\n{_text([e[:4]])}" for n, e in enumerate(ELEM, 1))
    path.write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        f"$Nodes\n{len(NODE)}\n{_text(_numbered(NODE))}$EndNodes\n"
        f"$Elements\n{len(ELEM)}\n{elements}$EndElements\n",
        newline="\r\n",
    )


@writer("simnibs.msh")
def _(path):
    """Node numbers with gaps, boundary triangles, and a block header for each element."""
    nodes = b"".join(struct.pack("<i3d", 3 * n, *point) for n, point in enumerate(NODE, 1))
    elements = struct.pack("<15i", 2, 2, 2, 1, 1004, 1004, 3, 6, 9, 2, 1004, 1004, 6, 9, 12)
    elements += b"".join(
        struct.pack("<10i", 4, 1, 2, n, e[4], e[4], *3 * e[:4]) for n, e in enumerate(ELEM, 3)
    )
    path.write_bytes(
        b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n$Nodes\n%d\n%s$EndNodes\n"
        b"$Elements\n%d\n%s$EndElements\n" % (len(NODE), nodes, len(ELEM) + 2, elements)
    )


writer("iso2mesh.mesh")(lambda path: write_medit(path, MESH, LABELS, separator=" "))
writer("medit.mesh")(lambda path: write_medit(path, MESH, LABELS))


@writer("tetgen.1.node")
def _(path):
    path.write_text(f"# nodes\n{len(NODE)} 3 0 0\n{_text(_numbered(NODE))}")
    path.with_suffix(".ele").write_text(f"{len(ELEM)} 4 1\n{_text(_numbered(ELEM))}# by tetgen\n")


def _zipped(array, kind):
    packed = base64.encodebytes(zlib.compress(array.astype(kind).tobytes())).decode()
    sizes = {"_ArraySize_": list(array.shape), "_ArrayZipSize_": [1, array.size]}
    return {"_ArrayType_": kind, **sizes, "_ArrayZipType_": "zlib", "_ArrayZipData_": packed}


@writer("zipped.jmsh")
def _(path):
    cells = {"Data": _zipped(ELEM[:, :4], "uint16"), "Properties": {"Value": LABELS.tolist()}}
    text = json.dumps({"MeshVertex3": _zipped(NODE, "double"), "MeshTet4": cells})
    path.write_text(text.replace("\\n", "\n"))


@writer("lists.jmsh")
def _(path):
    nodes = {
        "_ArrayType_": "double",
        "_ArraySize_": NODE.shape,
        "_ArrayData_": NODE.ravel().tolist(),
    }
    path.write_text(json.dumps({"MeshNode": nodes, "MeshElem": ELEM.tolist()}))


@writer("binary.bmsh")
def _(path):
    def key(text):
        return b"U%c%s" % (len(text), text.encode())

    packed = zlib.compress(ELEM.astype("<u2").tobytes())
    path.write_bytes(
        b"{" + key("MeshNode") + b"[$D#[$U#U\2%c\3" % len(NODE) + NODE.tobytes()
        + key("MeshElem") + b"{" + key("_ArrayType_") + b"S" + key("uint16")
        + key("_ArraySize_") + b"[U%cU\5]" % len(ELEM) + key("_ArrayZipType_") + b"S" + key("zlib")
        + key("_ArrayZipData_") + b"[$U#l" + struct.pack("<i", len(packed)) + packed + b"}}"
    )  # fmt: skip


@writer("one-based.csv")
def _(path):
    np.savetxt(path, NODE, delimiter=",")
    np.savetxt(path.with_name("elem.csv"), ELEM, "%d", delimiter=",")
    return [path, path.with_name("elem.csv")]


@writer("zero-based.txt")
def _(path):
    path.write_text("id x y z\n" + _text(_numbered(NODE, 0)))
    np.savetxt(path.with_name("elem.txt"), ELEM - (1, 1, 1, 1, 0))
    return [path, path.with_name("elem.txt")]


@writer("quadratic.vtu")
def _(path):
    edges = MESH.cells[:, [0, 1, 1, 2, 0, 2, 0, 3, 1, 3, 2, 3]].reshape(-1, 2)
    cells = np.hstack([MESH.cells, len(NODE) + np.arange(len(edges)).reshape(-1, 6)])
    points = np.vstack([NODE, NODE[edges].mean(axis=1)])
    meshio.Mesh(points, [("tetra10", cells)], cell_data={"tissue": [LABELS]}).write(path)


@writer("legacy.vtk")
def _(path):
    mesh = meshio.Mesh(NODE, [("tetra", MESH.cells)], cell_data={"kind": [LABELS]})
    meshio.write(path, mesh, "vtk42", binary=False)
