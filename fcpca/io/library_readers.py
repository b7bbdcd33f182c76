"""The child process of `isolation.py`: writes what it read to standard output as an .npz."""

import io
import os
import resource
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from fcpca.errors import InputError
from fcpca.io.files import MB, inflation_limit, reading
from fcpca.io.isolation import REFUSED, VARIABLES
from fcpca.io.meshes.records import RawMesh

SECONDS, SECONDS_PER_MB = 3, 2
SPARE_MEMORY = 1000 * MB


def main(kind: str, path: Path, options: list[str]) -> int:
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the parser prints stays out of the result
    read = _import_reader(kind, options)
    _limit_resources(path.stat().st_size)
    with output:
        try:
            with reading(path, "MATLAB's matrices" if kind == VARIABLES else "a mesh"):
                buffer = io.BytesIO()
                np.savez(buffer, allow_pickle=False, **read(path))
        except InputError as error:
            output.write(str(error).encode(errors="replace"))
            return REFUSED
        output.write(buffer.getbuffer())
    return 0


def _import_reader(kind: str, options: list[str]) -> Callable[[Path], dict[str, np.ndarray]]:
    """Imported now, so that imports don't count against the limits."""
    if kind == VARIABLES:
        from fcpca.io.matlab import read_variables

        return lambda path: read_variables(path, options)
    read_mesh = _import_mesh_reader(kind, int(options[0]))
    return lambda path: _as_arrays(read_mesh(path))


def _as_arrays(raw: RawMesh) -> dict[str, np.ndarray]:
    arrays = {"points": raw.points, "cells": raw.cells, "changes": np.array(raw.changes, str)}
    return arrays if raw.labels is None else arrays | {"labels": raw.labels.astype(float)}


def _import_mesh_reader(kind: str, index_base: int) -> Callable[[Path], RawMesh]:
    if kind in ("mat", "npz"):
        from fcpca.io.meshes import matrices

        return (
            matrices.read_npz if kind == "npz" else lambda path: matrices.read_mat(path, index_base)
        )
    if kind == "vtk":
        from fcpca.io.meshes.polydata import read_polydata

        return read_polydata
    from fcpca.io.meshes.via_meshio import read_with_meshio

    return lambda path: read_with_meshio(path, None if kind == "meshio" else kind)


def _limit_resources(file_size: int) -> None:
    limits = {
        resource.RLIMIT_CORE: 0,
        resource.RLIMIT_CPU: time.process_time() + SECONDS + SECONDS_PER_MB * file_size / MB,
        resource.RLIMIT_AS: psutil.Process().memory_info().vms
        + SPARE_MEMORY
        + 4 * inflation_limit(file_size),
    }
    for name, limit in limits.items():
        with suppress(ValueError, OSError):  # a stricter limit is in force, or the system has none
            resource.setrlimit(name, (int(limit), int(limit)))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2]), sys.argv[3:]))
