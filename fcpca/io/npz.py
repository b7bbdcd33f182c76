"""NumPy's archives of named arrays."""

import zipfile
from pathlib import Path

import numpy as np

from fcpca.errors import InputError
from fcpca.io.files import inflation_limit


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Every array, if they are of a plausible size. Pickled objects are refused."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > inflation_limit(path.stat().st_size):
        raise InputError("it inflates past the size limit. Is it the right file?")
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)
