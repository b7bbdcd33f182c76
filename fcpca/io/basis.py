"""basis.npz: a learnt basis of continuous connectivity, and how subjects are reduced for it."""

from pathlib import Path

import numpy as np

from fcpca.errors import InputError
from fcpca.io.files import reading
from fcpca.io.npz import read_arrays
from fcpca.models.continuous.basis import Basis
from fcpca.models.continuous.reduction import Reducer
from fcpca.models.continuous.splines import Splines

FORMAT_VERSION = 1


def write_basis(path: Path, basis: Basis, reducer: Reducer) -> None:
    np.savez(
        path,
        format_version=FORMAT_VERSION,
        vertices=basis.splines.vertices,
        coefficients=basis.coefficients,
        mean=basis.mean,
        bandwidth=reducer.bandwidth or 0,  # 0 stands for the barycentric estimate
        n_grid=reducer.n_grid,
        normalise=reducer.normalise,
    )


def read_basis(path: Path) -> tuple[Basis, Reducer]:
    with reading(path, "an fcpca basis"):
        arrays = read_arrays(path)
        if arrays["format_version"] > FORMAT_VERSION:
            raise InputError("a newer fcpca wrote it. Upgrade.")
        splines = Splines(arrays["vertices"])
        if arrays["mean"].shape != (splines.size,) * 2 or arrays["coefficients"].shape[1:] != (
            splines.size,
        ):
            raise ValueError("its arrays do not fit together")
        reducer = Reducer(
            splines,
            float(arrays["bandwidth"]) or None,
            int(arrays["n_grid"]),
            bool(arrays["normalise"]),
        )
        return Basis(splines, arrays["coefficients"], arrays["mean"]), reducer
