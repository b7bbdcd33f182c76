"""Runs other libraries' parsers in a child process with bounded time and memory.

On a damaged file they may loop for ever, exit, crash, print, or allocate what a header claims.
"""

import io
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fcpca.errors import InputError
from fcpca.io.meshes.records import RawMesh

REFUSED = 2  # the child's exit code when its output is an InputError's message
VARIABLES = "variables"


def read_isolated(kind: str, path: Path, index_base: int = 1) -> RawMesh:
    """`kind` is "mat", "npz", "vtk", a meshio format, or "meshio" to go by the extension."""
    arrays = _from_child(path, kind, str(index_base))
    return RawMesh(
        arrays["points"], arrays["cells"], arrays.get("labels"), changes=arrays["changes"].tolist()
    )


def read_mat_variables(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """These numeric matrices of a MATLAB file of any version."""
    return _from_child(path, VARIABLES, *names)


def _from_child(path: Path, kind: str, *options: str) -> dict[str, np.ndarray]:
    arguments = ["-P", "-m", "fcpca.io.library_readers", kind, str(path), *options]
    child = subprocess.run(
        [sys.executable, *arguments], capture_output=True, stdin=subprocess.DEVNULL
    )
    if child.returncode == REFUSED:
        raise InputError(child.stdout.decode(errors="replace"))
    if child.returncode:
        raise RuntimeError(
            "its parser crashed, or ran out of the time or memory for a file this size"
        )
    return dict(np.load(io.BytesIO(child.stdout), allow_pickle=False))
