"""Spatial transforms, applied to points: ANTs' and ITK's files, and plain matrices.

A transform that resamples an image from A to B looks up, for each point of B, a point of A. So
points travel against the file's name: "from-MNI_to-T1w" carries T1w surfaces into MNI space.
"""

import re
import struct
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from fcpca.errors import InputError
from fcpca.fem.geometry import apply_affine
from fcpca.io.files import inflation_limit, read_bytes, read_text, reading, split_name

Move = Callable[[np.ndarray], np.ndarray]
Step = tuple[str, np.ndarray, np.ndarray]  # ITK's type name, parameters and fixed parameters

RAS_TO_LPS = np.array([-1, -1, 1])
# Surfaces are made in FreeSurfer's space or the anatomical image's. Runs are there, or further on.
ANATOMICAL_ORDER = {"fsnative": 0, "T1w": 1, "T2w": 1, "anat": 1}
SMALL_FILE = 1_000_000
FORMATS = "Give ANTs' .h5, .mat or .txt, or a text file with a 4 × 4 matrix of world mm"


def _euler(parameters: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A fourth fixed parameter of 1 asks for the order ZYX."""
    order = [2, 1, 0] if fixed[3:].any() else [2, 0, 1]
    axes = "".join("XYZ"[axis] for axis in order)
    return Rotation.from_euler(axes, parameters[order]).as_matrix(), parameters[3:]


def _versor(parameters: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A unit quaternion's vector part, the shift, and for a similarity the scale."""
    vector = parameters[:3]
    rotation = Rotation.from_quat([*vector, np.sqrt(max(1 - vector @ vector, 0))]).as_matrix()
    return rotation * parameters[6:].prod(), parameters[3:6]


def _quaternion(parameters: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return Rotation.from_quat(parameters[:4]).as_matrix(), parameters[4:]


def _affine(parameters: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return parameters[:9].reshape(3, 3), parameters[9:]


# By ITK's name: how many parameters it has, and its matrix and shift from them.
LINEAR = {
    "AffineTransform": (12, _affine),
    "MatrixOffsetTransformBase": (12, _affine),
    "Rigid3DTransform": (12, _affine),
    "Euler3DTransform": (6, _euler),
    "VersorRigid3DTransform": (6, _versor),
    "QuaternionRigidTransform": (7, _quaternion),
    "VersorTransform": (3, lambda vector, fixed: _versor(np.r_[vector, 0, 0, 0], fixed)),
    "IdentityTransform": (0, lambda *_: (np.eye(3), np.zeros(3))),
    "Similarity3DTransform": (7, _versor),
    "TranslationTransform": (3, lambda shift, _: (np.eye(3), shift)),
}


def read_transform(path: Path) -> Move:
    """The function that carries (n, 3) points of the anatomy to the runs' space, in RAS mm."""
    with reading(path, "a transform"):
        _check_direction(path)
        extension = split_name(path)[1]
        if extension in (".nii", ".lta", ".xfm", ".m3z", ".1d"):
            raise InputError(
                f"fcpca reads no {extension} transform. {FORMATS}. 'lta_convert --outitk' and "
                "'CompositeTransformUtil --assemble' write those."
            )
        if extension in (".h5", ".hdf5"):
            return _chain(list(_hdf5_steps(path)))
        content = read_bytes(path, SMALL_FILE)
        if b"fixed\0" in content:
            return _chain([_matlab_step(content)])
        text = read_text(path)
        if "Transform:" in text:
            return _chain(list(_text_steps(text)))
        if extension == ".mat":
            raise InputError(
                f"it is not ANTs', and FSL's and SPM's .mat files are not in world mm. {FORMATS}. "
                "'wb_command -convert-affine -from-flirt … -to-world' converts FSL's."
            )
        return _matrix(text)


def spaces_of(path: Path) -> tuple[str, str] | None:
    """The spaces that a BIDS-named transform carries points from and to."""
    if not (found := re.search(r"(?:^|_)from-([^_]+)_to-([^_.]+)", path.name)):
        return None
    return (found[1], found[2]) if "_mode-points" in path.name else (found[2], found[1])


def _check_direction(path: Path) -> None:
    if not (spaces := spaces_of(path)):
        return
    start, end = spaces
    if ANATOMICAL_ORDER.get(start, 2) > ANATOMICAL_ORDER.get(end, 2):
        other = re.sub(r"from-([^_]+)_to-([^_.]+)", r"from-\2_to-\1", path.name)
        raise InputError(
            f"it has the wrong direction: it carries points from {start} to {end}, since points "
            f"travel the opposite way to images. Use {other}."
        )


def _chain(steps: list[Step]) -> Move:
    """ITK applies the last step first, and counts in LPS."""
    moves = [_move(*step) for step in reversed(steps)]
    if not moves:
        raise InputError(f"it holds no transform. {FORMATS}.")

    def carry(points: np.ndarray) -> np.ndarray:
        points = points * RAS_TO_LPS
        for move in moves:
            points = move(points)
        return points * RAS_TO_LPS

    return carry


def _move(kind: str, parameters: np.ndarray, fixed: np.ndarray) -> Move:
    name, _, *dimensions = kind.split("_")
    if dimensions != ["3", "3"] or name not in (*LINEAR, "DisplacementFieldTransform"):
        raise InputError(
            f"it holds a {kind}; fcpca reads 3D rigid, similarity and affine transforms, and "
            "displacement fields."
        )
    if not (np.isfinite(parameters).all() and np.isfinite(fixed).all()):
        raise InputError("it holds numbers that are not finite. Register the images again.")
    if name in LINEAR:
        count, linear_part = LINEAR[name]
        if len(parameters) != count or len(fixed) not in (0, 3, 4):
            raise InputError(f"its {name} has the wrong number of parameters. It is damaged.")
        linear, shift = linear_part(parameters, fixed)
        centre = fixed[:3] if len(fixed) else np.zeros(3)
        offset = shift + centre - linear @ centre
        return affine_move(np.block([[linear, offset[:, None]], [np.eye(4)[3]]]))
    size, origin, spacing, *direction = fixed.reshape(6, 3)
    field = parameters.reshape(*size[::-1].astype(int), 3).T
    return partial(_displace, field, origin, np.linalg.inv(np.array(direction) * spacing))


def _displace(
    field: np.ndarray, origin: np.ndarray, to_voxels: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Add a (3, x, y, z) field, which as in ITK is zero beyond the outermost voxels' faces."""
    place = to_voxels @ (points - origin).T
    half = np.array(field.shape[1:]) / 2
    inside = (np.abs(place.T + 0.5 - half) <= half).all(axis=1)
    if inside.mean() < 0.5:
        raise InputError(
            "most of the anatomy lies outside its warp. Use the transform of this person, and "
            "surfaces in the space of their T1w image."
        )
    steps = [ndimage.map_coordinates(axis, place, order=1, mode="nearest") for axis in field]
    return points + np.column_stack(steps) * inside[:, None]


def affine_move(matrix: np.ndarray) -> Move:
    """A 4 × 4 matrix as a function of (n, 3) points."""
    is_affine = matrix.shape == (4, 4) and np.allclose(matrix[3], [0, 0, 0, 1], atol=1e-6)
    if not (is_affine and np.isfinite(matrix).all() and np.linalg.cond(matrix[:3, :3]) < 1e6):
        raise InputError("it must be an invertible 4 × 4 matrix whose last row is 0 0 0 1.")
    return partial(apply_affine, matrix)


def _matrix(text: str) -> Move:
    try:
        matrix = np.array(re.sub(r"#.*|[,;]", " ", text).split(), dtype=float).reshape(4, 4)
    except ValueError:
        raise InputError(f"it holds no transform that fcpca knows. {FORMATS}.") from None
    return affine_move(matrix)


def _hdf5_steps(path: Path) -> Iterator[Step]:
    with h5py.File(path) as file:
        for _, group in sorted(file["TransformGroup"].items(), key=lambda item: int(item[0])):
            kind = group["TransformType"][0].decode()
            if kind.startswith("CompositeTransform"):
                continue
            # Older versions of ITK misspell the names.
            prefix = "Transform" if "TransformParameters" in group else "Tranform"
            parameters, fixed = group[f"{prefix}Parameters"], group[f"{prefix}FixedParameters"]
            if parameters.nbytes + fixed.nbytes > 5 * inflation_limit(path.stat().st_size):
                raise InputError("its arrays claim more than the file can hold. It is damaged.")
            yield kind, parameters[()], fixed[()].astype(float)


def _text_steps(text: str) -> Iterator[Step]:
    is_composite = "CompositeTransform" in text
    steps = re.findall(r"Transform: *(\S+)\s+Parameters:(.*)\s+FixedParameters:(.*)", text)
    if len(steps) != len(re.findall(r"Transform: *(?! |Composite)", text)):
        raise EOFError("a transform lacks its parameters")
    if len(steps) > 1 and not is_composite:
        raise InputError(
            f"it holds {len(steps)} separate transforms, as for head motion. Give one."
        )
    for kind, parameters, fixed in steps:
        yield kind, np.array(parameters.split(), float), np.array(fixed.split(), float)


def _matlab_step(content: bytes) -> Step:
    """ANTs' .mat is MATLAB's version 4: the parameters under the type's name, then the centre."""
    arrays, at = {}, 0
    while at < len(content):
        precision, rows, columns, _, length = struct.unpack_from("<5i", content, at)
        if min(rows, columns, length - 1) < 0:  # a translation's centre is empty
            raise EOFError("an array has a negative size")
        name = content[at + 20 : at + 19 + length].decode()
        dtype = {0: "<f8", 10: "<f4"}[precision]
        arrays[name] = np.frombuffer(content, dtype, rows * columns, at + 20 + length)
        at += 20 + length + arrays[name].nbytes
    fixed = arrays.pop("fixed")
    kind, parameters = arrays.popitem()
    return kind, parameters.astype(float), fixed.astype(float)
