"""The expected points are ANTs' own: antspyx 0.6.3's apply_transforms_to_points on these files."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from fcpca import InputError
from fcpca.io.transforms import read_transform

POINTS = np.array(
    [[0, 0, 0], [5, -8, 3], [-7, 4, 9], [90, 0, 0.0]]
)  # RAS; the last is off the warp
AFFINE = [1.07, -0.14, -0.2, 0.15, 0.89, -0.12, 0.23, 0.08, 1.02, 3, -5, 2], [4, 10, -7]
BY_AFFINE = [[-2.72, 5.34, 0.42], [4.35, -0.67, 2.97], [-8.97, 8.93, 10.89], [93.58, 18.84, -20.28]]
BY_COMPOSITE = [
    [-2.374, 4.341, 1.846],
    [4.311, -0.741, 3.007],
    [-8.714, 9.156, 10.903],
    [93.58, 18.84, -20.28],
]


def write_composite(path, prefix="Transform"):
    """As fMRIPrep's from-MNI_to-T1w: an affine, and then a warp, here on an oblique grid."""
    direction = Rotation.from_rotvec([0.1, -0.2, 0.3]).as_matrix()
    geometry = [9, 8, 7, -10, -30, -30, 6, 7, 8, *direction.ravel()]
    steps = {
        "CompositeTransform": None,
        "DisplacementFieldTransform": (3 * np.sin(np.arange(9 * 8 * 7 * 3)), geometry),
        "AffineTransform": AFFINE,
    }
    with h5py.File(path, "w") as file:
        for number, (kind, arrays) in enumerate(steps.items()):
            group = file.create_group(f"TransformGroup/{number}")
            group["TransformType"] = [f"{kind}_double_3_3".encode()]
            if arrays:
                group[f"{prefix}Parameters"] = np.array(arrays[0], float)
                group[f"{prefix}FixedParameters"] = np.array(arrays[1], float)
    return path


def write_text(path, copies=1):
    parameters, centre = (" ".join(map(str, numbers)) for numbers in AFFINE)
    step = (
        f"#Transform 0\nTransform: AffineTransform_float_3_3\nParameters: {parameters}\n"
        f"FixedParameters: {centre}\n"
    )
    path.write_text("#Insight Transform File V1.0\n" + step * copies, newline="\r\n")
    return path


def write_matlab(path):
    columns = (np.array(numbers, np.float32)[:, None] for numbers in AFFINE)
    savemat(
        path, dict(zip(["AffineTransform_float_3_3", "fixed"], columns, strict=True)), format="4"
    )
    return path


@pytest.mark.parametrize("prefix", ["Transform", "Tranform"])
def test_a_composite_moves_points_as_ants_does(tmp_path, prefix):
    carry = read_transform(write_composite(tmp_path / "x.h5", prefix))
    assert carry(POINTS) == pytest.approx(np.array(BY_COMPOSITE), abs=1e-3)
    with pytest.raises(InputError, match="outside its warp"):
        carry(POINTS + 200)


def test_affines_move_points_as_ants_does(tmp_path):
    for path in write_text(tmp_path / "x.txt"), write_matlab(tmp_path / "x.mat"):
        assert read_transform(path)(POINTS) == pytest.approx(np.array(BY_AFFINE), abs=1e-3)


def test_a_plain_matrix_maps_world_mm(tmp_path):
    (tmp_path / "x.txt").write_text(
        "# to the runs\n0, 1, 0, 5\n1, 0, 0, 0\n0, 0, 2, 0\n0, 0, 0, 1\n"
    )
    assert read_transform(tmp_path / "x.txt")(POINTS[1:2]).tolist() == [[-3, 5, 6]]


@pytest.mark.parametrize(
    "start, end", [("MNI152NLin2009cAsym", "T1w"), ("T1w", "fsnative"), ("boldref", "T1w")]
)
def test_the_wrong_direction_is_refused_with_the_right_files_name(tmp_path, start, end):
    right, wrong = (
        f"sub-1_from-{a}_to-{b}_mode-image_xfm.txt" for a, b in [(start, end), (end, start)]
    )
    read_transform(write_text(tmp_path / right))
    read_transform(write_text(tmp_path / wrong.replace("image", "points")))
    with pytest.raises(InputError, match=f"{wrong}: .*wrong direction.* Use {right}"):
        read_transform(write_text(tmp_path / wrong))


def test_what_is_no_transform_of_world_mm_is_refused(tmp_path):
    np.savetxt(tmp_path / "flirt.mat", np.eye(4))
    np.savetxt(tmp_path / "flat.txt", np.diag([1, 1, 0, 1]))
    np.savetxt(tmp_path / "table.txt", np.eye(3))
    np.savetxt(tmp_path / "talairach.lta", np.eye(4))
    write_text(tmp_path / "motion.txt", copies=3)
    faults = {
        "flirt.mat": "FSL",
        "flat.txt": "invertible",
        "table.txt": "no transform",
        "talairach.lta": "lta_convert",
        "motion.txt": "3 separate",
    }
    for name, message in faults.items():
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            read_transform(tmp_path / name)


@pytest.mark.parametrize("write", [write_composite, write_text, write_matlab])
def test_a_file_cut_short_is_refused(tmp_path, write):
    path = write(tmp_path / ("x.h5" if write is write_composite else "x.mat"))
    content = path.read_bytes()
    for length in np.linspace(1, len(content) - 5, 25).astype(int):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=path.name):
            read_transform(path)


# Where SimpleITK carries the LPS point (10, -20, 30).
@pytest.mark.parametrize(
    ("kind", "parameters", "fixed", "expected"),
    [
        ("Euler3DTransform", "0.1 0.2 0.3 4 5 6", "1 2 3 0", [25.748044, -12.073795, 31.354172]),
        ("Euler3DTransform", "0.1 0.2 0.3 4 5 6", "1 2 3 1", [25.374217, -12.432526, 31.38902]),
        ("VersorRigid3DTransform", "0.1 0.2 0.3 4 5 6", "1 2 3", [34.656684, -7.0, 23.781105]),
        ("Similarity3DTransform", "0.1 0.2 0.3 4 5 6 1.1", "1 2 3", [37.622353, -8.4, 25.259216]),
        ("TranslationTransform", "4 5 6", "", [14.0, -15.0, 36.0]),
        (
            "QuaternionRigidTransform",
            "0.1 0.2 0.3 0.92736185 4 5 6",
            "1 2 3",
            [34.656684, -7.0, 23.781105],
        ),
        ("VersorTransform", "0.1 0.2 0.3", "1 2 3", [30.656684, -12.0, 17.781105]),
        ("IdentityTransform", "", "", [10, -20, 30]),
    ],
)
def test_rigid_and_similarity_transforms_are_affines(tmp_path, kind, parameters, fixed, expected):
    path = tmp_path / "rigid.txt"
    path.write_text(
        f"Transform: {kind}_double_3_3\nParameters: {parameters}\nFixedParameters: {fixed}\n"
    )
    found = read_transform(path)(np.array([[-10.0, 20, 30]]))[0] * [-1, -1, 1]
    np.testing.assert_allclose(found, expected, atol=1e-5)
