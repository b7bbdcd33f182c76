"""Small CIFTI files, written by nibabel: two patches of fsLR, and three structures of voxels."""

import nibabel as nib
import numpy as np
from nibabel.cifti2 import BrainModelAxis, LabelAxis, ScalarAxis, SeriesAxis

from fcpca import io

SHAPE = (91, 109, 91)
AFFINE = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), [90, -126, -72])


def _grayordinates():
    axes, points = [], []
    for side, centre in (("left", (-40, -20, 50)), ("right", (40, -20, 50))):
        surface = io.fslr.surface("midthickness", side)[0]
        patch = np.flatnonzero(np.linalg.norm(surface - centre, axis=1) < 11)
        vertices = np.r_[patch, 32_000]  # the last is in no triangle
        axes.append(BrainModelAxis.from_surface(vertices, len(surface), f"cortex_{side}"))
        points.append(surface[vertices])
    # The thalami touch. The stem is one voxel thin, and has a voxel that touches no other.
    boxes = {
        "thalamus_left": [np.s_[46:51, 52:56, 38:42]],
        "thalamus_right": [np.s_[41:46, 52:56, 38:42]],
        "brain_stem": [np.s_[45, 48, 20:30], np.s_[40, 40, 10]],
    }
    for name, parts in boxes.items():
        mask = np.zeros(SHAPE, dtype=bool)
        for part in parts:
            mask[part] = True
        axes.append(BrainModelAxis.from_mask(mask, name, AFFINE))
        points.append(nib.affines.apply_affine(AFFINE, axes[-1].voxel))
    return sum(axes[1:], axes[0]), np.vstack(points)


AXIS, POINTS = _grayordinates()
NAMES = np.array([name.removeprefix("CIFTI_STRUCTURE_").lower() for name in AXIS.name])


def save_cifti(path, values, axis=AXIS, labels=None, names=None):
    if labels:
        table = {key: (name, (1, 1, 1, 1)) for key, name in labels.items()}
        rows = LabelAxis(["parcels"], [table])
    elif ".dtseries" in path.name:
        rows = SeriesAxis(0, 0.8, len(values))
    else:
        rows = ScalarAxis(names or [f"map {number}" for number in range(len(values))])
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Cifti2Image(np.asarray(values, dtype=np.float32), (rows, axis)).to_filename(path)
    return path


def fisher_z(series, weights):
    """(columns,) for the weighted sum of the (frames, columns) series as the seed."""
    centred = series - series.mean(axis=0)
    signal = centred @ weights
    r = signal @ centred / np.linalg.norm(centred, axis=0) / np.linalg.norm(signal)
    return np.arctanh(r.clip(-0.9999999, 0.9999999))
