"""GIFTI and FreeSurfer surfaces."""

import re
import warnings
from pathlib import Path

import numpy as np
from nibabel.freesurfer import read_geometry

from fcpca.errors import InputError, warn
from fcpca.io import gifti
from fcpca.io.files import hemisphere_in_name
from fcpca.io.images import check_size
from fcpca.io.meshes.records import RawMesh

FREESURFER_MAGIC = b"\xff\xff\xfe"
UNFOLDED_TYPES = {
    "Spherical": "spherical",
    "Inflated": "inflated",
    "VeryInflated": "inflated",
    "Flat": "flat",
}
UNFOLDED_NAMES = {"sphere": "spherical", "inflated": "inflated", "infl": "inflated", "flat": "flat"}
SCANNER_SPACE = 1


def read_gifti_surface(path: Path) -> RawMesh:
    image = gifti.load(path)
    points, triangles = map(image.get_arrays_from_intent, ("pointset", "triangle"))
    if not points or not triangles:
        raise InputError("it holds data on a surface, not the surface. Give a .surf.gii file.")
    meta = points[0].meta
    centre = [float(meta.get(f"VolGeomC_{axis}", 0)) for axis in "RAS"]
    # Converters differ in whether they add this offset, and not all record that they did.
    if np.linalg.norm(centre) > 0.5 and points[0].coordsys.dataspace != SCANNER_SPACE:
        warn(
            f"{path.name} is taken as being in world coordinates. If it is in FreeSurfer's surface "
            f"coordinates, set mesh.offset: {np.round(centre, 3).tolist()}."
        )
    unfolded = UNFOLDED_TYPES.get(meta.get("GeometricType")) or _unfolded_by_name(path)
    side = gifti.hemisphere(image, path)
    return RawMesh(points[0].data, triangles[0].data, side=side, unfolded=unfolded)


def read_freesurfer_surface(path: Path) -> RawMesh:
    """In scanner mm: the header's c_ras is added to FreeSurfer's own coordinates."""
    with path.open("rb") as file:
        file.readline(), file.readline()
        counts = np.frombuffer(file.read(8), ">u4").astype(int)
        check_size(path, file.tell() + 12 * counts.sum())
        file.seek(12 * counts.sum(), 1)
        footer = file.read(1000)
    # A footer cut short would lose the offset without a trace.
    if (
        footer
        and b"valid = 0" not in footer
        and not re.search(rb"cras\s*=.*\n", footer)
        and len(footer) < 400
    ):
        raise EOFError("its volume information is incomplete")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the footer, which is handled here
        points, triangles, volume = read_geometry(path, read_metadata=True)
    changes = []
    if "cras" in volume and volume["valid"].startswith("1"):
        points = points + volume["cras"]
        changes.append(f"added c_ras {np.round(volume['cras'], 3).tolist()}")
    elif not footer.startswith(np.array([2, 1], ">i4").tobytes()):  # in scanner mm already
        warn(f"{path.name} records no c_ras, so its coordinates are taken as world coordinates.")
    side = hemisphere_in_name(path)
    return RawMesh(points, triangles, side=side, unfolded=_unfolded_by_name(path), changes=changes)


def _unfolded_by_name(path: Path) -> str | None:
    words = re.split(r"[._-]", path.name.lower())
    return next((UNFOLDED_NAMES[word] for word in words if word in UNFOLDED_NAMES), None)
