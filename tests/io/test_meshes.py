import json

import h5py
import meshio
import nibabel as nib
import numpy as np
import pytest
import pyvista
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from fcpca import InputError, read_mesh
from fcpca.fem import geometry
from fcpca.io import gifti
from tests.support.formats import ELEM, LABELS, MESH, NODE, WRITERS
from tests.support.meshes import sphere

OUR_PARSERS = [name for name in WRITERS if not name.endswith((".mat", ".vtu", ".vtk"))]
SURFACE = sphere(50, 30, (5, 0, 0))


def volume(mesh):
    return geometry.signed_volumes(geometry.corners_of(mesh)).sum()


@pytest.mark.parametrize("name", WRITERS)
def test_every_layout_gives_the_same_mesh(tmp_path, capfd, name):
    path = WRITERS[name](tmp_path)
    capfd.readouterr()
    mesh = read_mesh(path, label=4)
    used, cells = np.unique(MESH.cells[LABELS == 4], return_inverse=True)
    np.testing.assert_allclose(mesh.points, NODE[used])
    np.testing.assert_array_equal(np.sort(mesh.cells), np.sort(cells.reshape(-1, 4)))
    assert (geometry.signed_volumes(geometry.corners_of(mesh)) > 0).all()
    assert capfd.readouterr() == ("", "")


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith((".csv", ".txt"))])
def test_a_file_cut_short_is_refused_by_name(tmp_path, name):
    path = WRITERS[name](tmp_path)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 6, 7 if name in OUR_PARSERS else len(whole) // 2 - 5):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            read_mesh(path, label=4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", OUR_PARSERS)
@settings(max_examples=40)
@given(
    changes=st.lists(
        st.tuples(st.floats(0.02, 0.99), st.binary(max_size=3)), min_size=1, max_size=3
    )
)
def test_a_damaged_file_gives_a_valid_mesh_or_an_input_error(tmp_path, name, changes):
    paths = WRITERS[name](tmp_path)
    path = paths[1] if isinstance(paths, list) else paths
    content = bytearray(path.read_bytes())
    for place, replacement in changes:
        content[int(place * len(content)) : int(place * len(content)) + 1] = replacement
    path.write_bytes(content)
    try:
        assert volume(read_mesh(paths, label=4)) > 0
    except InputError as error:
        assert str(tmp_path) in str(error)


def test_a_parser_that_never_returns_is_stopped(tmp_path):
    (tmp_path / "cut.off").write_text("OFF\n")
    with pytest.raises(InputError, match=r"cut\.off"):
        read_mesh(tmp_path / "cut.off")


def test_labels_are_listed_and_never_guessed(tmp_path):
    path = WRITERS["medit.mesh"](tmp_path)
    for label in (None, 7):
        with pytest.raises(InputError, match=r"2 \(24 cells, volume 19\.\d+\), 4 \(48 cells"):
            read_mesh(path, label)


def test_voxel_units_go_through_a_mirroring_reference(tmp_path):
    affine = np.array([[-0.5, 0, 0, 10], [0, 0.8, 0, -5], [0, 0, 2, 1], [0, 0, 0, 1]])
    nib.Nifti1Image(np.ones((4, 4, 4), "u1"), affine).to_filename(tmp_path / "t1.nii")
    path = WRITERS["medit.mesh"](tmp_path)
    plain, placed = read_mesh(path, 4), read_mesh(path, 4, tmp_path / "t1.nii")
    np.testing.assert_allclose(
        placed.points, (plain.points - 0.5) * (-0.5, 0.8, 2) + (10, -5, 1), atol=1e-6
    )
    assert volume(placed) == pytest.approx(0.8 * volume(plain))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"node": NODE, "elem": np.empty((0, 0))}, "TetGen"),
        ({"node": NODE, "elem": ELEM - 1}, "refer to nodes 0 to"),
        ({"image": NODE}, "no mesh .found: image"),
        ({"a": {"node": NODE, "elem": ELEM}, "b": {"node": NODE, "elem": ELEM}}, "several meshes"),
    ],
)
def test_faulty_mat_files(tmp_path, content, words):
    savemat(tmp_path / "m.mat", content)
    with pytest.raises(InputError, match=words):
        read_mesh(tmp_path / "m.mat")


@pytest.mark.filterwarnings("ignore:.*in no element")
def test_tables_of_doubtful_base_need_it_stated(tmp_path):
    np.savetxt(tmp_path / "node.csv", np.vstack([NODE[:1] + 9, NODE, NODE[:1] + 8]))
    np.savetxt(tmp_path / "elem.csv", ELEM[:, :4])
    paths = [tmp_path / "node.csv", tmp_path / "elem.csv"]
    with pytest.raises(InputError, match="0- or 1-based"):
        read_mesh(paths)
    np.testing.assert_allclose(read_mesh(paths, index_base=0).points, NODE)


def test_claims_beyond_the_file_are_refused_without_allocating(tmp_path):
    huge = {
        "_ArrayType_": "double",
        "_ArraySize_": [10**11, 3],
        "_ArrayZipType_": "zlib",
        "_ArrayZipData_": "",
    }
    (tmp_path / "a.jmsh").write_text(json.dumps({"MeshNode": huge, "MeshElem": [[1, 2, 3, 4]]}))
    (tmp_path / "a.bmsh").write_bytes(b"[$D#L" + (10**15).to_bytes(8, "little"))
    (tmp_path / "a.mesh").write_text("Dimension 3\nVertices 999999999999\n0 0 0 0\nEnd\n")
    (tmp_path / "lh.white").write_bytes(b"\xff\xff\xfe\n\n" + b"\x7f\xff\xff\xff" * 2)
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("node", (3, 10**11), "f8", chunks=(3, 10))
        file["elem"] = ELEM.T
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"claims|announces"):
            read_mesh(path)


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "m.npz", points=NODE.astype(object), cells=MESH.cells)
    with pytest.raises(InputError, match="allow_pickle"):
        read_mesh(tmp_path / "m.npz")


@pytest.mark.parametrize("name", ["s.vtk", "s.vtp", "s.ply"])
def test_surfaces_saved_by_vtk(tmp_path, name):
    pyvista.PolyData.from_regular_faces(SURFACE.points, SURFACE.cells).save(tmp_path / name)
    mesh = read_mesh(tmp_path / name)
    np.testing.assert_allclose(mesh.points, SURFACE.points, atol=1e-5)
    np.testing.assert_array_equal(mesh.cells, SURFACE.cells)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-300])
    with pytest.raises(InputError, match=name):
        read_mesh(tmp_path / name)


def test_freesurfer_surfaces_get_their_centre_and_keep_every_vertex(tmp_path):
    info = {
        "head": [2, 0, 20],
        "valid": "1",
        "filename": "t1.mgz",
        "volume": [256] * 3,
        "voxelsize": [1] * 3,
    }
    info |= {"xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0], "cras": [1.5, -20, 7]}
    points = np.vstack([[0, 0, 0], SURFACE.points])
    path = tmp_path / "lh.white"
    nib.freesurfer.write_geometry(path, points, SURFACE.cells + 1, volume_info=info)
    np.testing.assert_allclose(read_mesh(path).points, points + info["cras"], atol=1e-5)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut short"):
        read_mesh(path)


def test_hemispheres_are_put_left_first(tmp_path):
    gifti.write_surface(tmp_path / "a.surf.gii", SURFACE.points + 50, SURFACE.cells, "right")
    gifti.write_surface(tmp_path / "b.surf.gii", SURFACE.points, SURFACE.cells, "left")
    mesh = read_mesh([tmp_path / "a.surf.gii", tmp_path / "b.surf.gii"])
    np.testing.assert_allclose(
        mesh.points, np.vstack([SURFACE.points, SURFACE.points + 50]), atol=1e-5
    )
    with pytest.raises(InputError, match="both are the left"):
        read_mesh([tmp_path / "b.surf.gii"] * 2)
    gifti.write_maps(tmp_path / "c.func.gii", {"a": np.ones(50)}, "left", "")
    with pytest.raises(InputError, match=r"c\.func\.gii: it holds data on a surface"):
        read_mesh(tmp_path / "c.func.gii")


@pytest.mark.parametrize(
    ("name", "label", "cells", "size"),
    [
        ("sphere3.msh", 3, 6834, 4 / 3 * np.pi * 85**3),
        ("sphere3_v4_1_ascii.msh", 4, 7601, 4 / 3 * np.pi * (90**3 - 85**3)),
        ("sphere3.msh", 5, 8269, 4 / 3 * np.pi * (95**3 - 90**3)),
        ("box.msh", None, 1105, 1),
        ("quadratic_sphere_tet.msh", None, 722, np.pi / 6),
        ("cylinder.mesh", None, 1348, np.pi * 0.02**2 * 0.1),
        ("octahedron.ele", None, 1224, 4 / 3 * 4**3),
        ("cube_tri_zlib.jmsh", None, 6, 1),
        ("isosphere_tet.jmsh", None, 80, 3.66),
        ("sphbox_tet_flex.jmsh", 2, 3981, 30754),
        ("gm_45k.npz", None, 165684, 165684 * 3.4**3 / 6),
    ],
)
def test_published_meshes(data, name, label, cells, size):
    mesh = read_mesh(data / "meshes" / name, label)
    assert len(mesh.cells) == cells
    assert volume(mesh) == pytest.approx(size, rel=0.07)


def test_brain2mesh_as_published_and_in_mni(data):
    affine = np.diag([193 / 65, 229 / 77, 193 / 49, 1])
    affine[:3, 3] = (-96.5, -132.5, -78.5)
    folder = data / "brain2mesh"
    tables = read_mesh([folder / "node.csv.gz", folder / "elem.csv.gz"], 4, affine=affine)
    matlab = read_mesh(folder / "gm_mni.mat")
    np.testing.assert_allclose(tables.points, matlab.points, atol=1e-6)
    np.testing.assert_array_equal(tables.cells, matlab.cells)


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_freesurfer_surface_follows_its_volumes_whole_geometry(tmp_path, mirror):
    axes = Rotation.from_euler("xz", [15, 100], degrees=True).as_matrix() * [0.8 * mirror, 1, 2]
    volume = nib.MGHImage(np.zeros((9, 8, 7), np.uint8), nib.affines.from_matvec(axes, [3, -9, 4]))
    header = volume.header
    info = {"head": [2, 0, 20], "valid": "1", "filename": "a=b/orig.mgz", "volume": volume.shape}
    info |= {"voxelsize": header["delta"], "cras": header["Pxyz_c"]}
    info |= dict(zip(("xras", "yras", "zras"), header["Mdc"], strict=True))
    nib.freesurfer.write_geometry(tmp_path / "lh.white", SURFACE.points, SURFACE.cells, None, info)
    to_scanner = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
    mesh = read_mesh(tmp_path / "lh.white")
    expected = nib.affines.apply_affine(to_scanner, SURFACE.points)
    np.testing.assert_allclose(mesh.points, expected, atol=1e-3)
    enclosed = [np.linalg.det(each.points[each.cells]).sum() for each in (mesh, SURFACE)]
    assert enclosed[0] == pytest.approx(enclosed[1], rel=1e-4)  # the triangles still face outward


@pytest.mark.parametrize("name", ["a.mat", "a.npz", "a.vtu", "a.jmsh", "a.csv"])
def test_labels_are_found_under_any_name(tmp_path, name):
    path, quality = tmp_path / name, np.linspace(0, 1, len(LABELS))
    arrays = {"compartment": LABELS * 1.0, "quality": quality, "row": np.arange(len(LABELS))}
    if name == "a.mat":
        elements = np.c_[MESH.cells + 1, np.ones(len(LABELS))]
        savemat(path, {"node": MESH.points, "elem": elements, "note": "text", **arrays})
    elif name == "a.npz":
        np.savez(path, points=MESH.points, cells=MESH.cells, **arrays)
    elif name == "a.vtu":
        data = {key: [values] for key, values in arrays.items()}
        meshio.write_points_cells(path, MESH.points, [("tetra", MESH.cells)], cell_data=data)
    elif name == "a.jmsh":
        properties = {key: values.tolist() for key, values in arrays.items()} | {"Name": "head"}
        cells = {"Data": (MESH.cells + 1).tolist(), "Properties": properties}
        path.write_text(json.dumps({"MeshVertex3": MESH.points.tolist(), "MeshTet4": cells}))
    else:
        path = [tmp_path / "node.csv", tmp_path / "elem.csv"]
        np.savetxt(path[0], MESH.points)
        np.savetxt(path[1], np.c_[LABELS, MESH.cells], "%d", header="Tissue a b c d", comments="")
    assert len(read_mesh(path, label=4).cells) == (LABELS == 4).sum()
    with pytest.raises(InputError, match="several labels"):
        read_mesh(path)
