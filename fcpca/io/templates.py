"""The templates that ship inside nilearn, read without the cost of importing it."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from fcpca.imaging.grid import Grid
from fcpca.io.images import read_volume
from fcpca.io.meshes.surfaces import read_gifti_surface


def mni152(tissue: str) -> tuple[np.ndarray, Grid]:
    """ICBM152 2009a at 1 mm, flat and scaled to 0…1. `tissue` is "gm", "wm" or "t1"."""
    values, grid = read_volume(
        _folder() / f"mni_icbm152_{tissue}_tal_nlin_sym_09a_converted.nii.gz"
    )
    return (values / values.max()).astype(np.float32), grid


def fsaverage5(surface: str, side: str) -> tuple[np.ndarray, np.ndarray]:
    """Points and triangles of "white", "pial", "midthickness" or "sphere", in MNI305 mm."""
    if surface == "midthickness":
        (white, triangles), (pial, _) = fsaverage5("white", side), fsaverage5("pial", side)
        return (white + pial) / 2, triangles
    raw = read_gifti_surface(_folder() / "fsaverage5" / f"{surface}_{side}.gii.gz")
    return raw.points.astype(float), raw.cells


def _folder() -> Path:
    spec = find_spec("nilearn")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "datasets" / "data"
