"""Confound tables: fMRIPrep's of any age, SPM's and FSL's motion files, and plain ones."""

import re
from pathlib import Path

from fcpca.errors import InputError
from fcpca.imaging.confounds import MOTION, Confounds
from fcpca.io.files import read_json, sibling, split_name
from fcpca.io.tables import read_table

# fMRIPrep's names up to version 1.1, in lower case.
OLD_NAMES = {
    **dict(zip(("x", "y", "z", "rotx", "roty", "rotz"), MOTION, strict=True)),
    "whitematter": "white_matter",
    "globalsignal": "global_signal",
    "framewisedisplacement": "framewise_displacement",
    "stddvars": "std_dvars",
    "acompcor": "a_comp_cor_",
    "nonsteadystateoutlier": "non_steady_state_outlier",
}
# Columns that only a table of candidates has, as opposed to a user's own selection.
FMRIPREP_SIGNS = {"std_dvars", "a_comp_cor_00"}


def read_confounds(path: Path, n_frames: int) -> Confounds:
    table = read_table(path)
    if len(table) != n_frames:
        raise InputError(
            f"{path}: it has {len(table)} rows, but its run has {n_frames} frames. Use the table "
            "that belongs to the run, and cut both alike."
        )
    if table.header:
        names = [_current_name(name) for name in table.header]
    else:
        names = _unnamed_columns(path, table.width)
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise InputError(f"{path}: two columns are named '{repeated[0]}'. Rename one.")
    is_fmriprep = bool(
        re.search(r"(desc-confounds_(timeseries|regressors)|_bold_confounds)\.", path.name)
        or FMRIPREP_SIGNS.issubset(names)
    )
    columns = dict(zip(names, table.numbers().T, strict=True))
    return Confounds(columns, is_fmriprep, _combined_compcor(path, names))


def _current_name(name: str) -> str:
    stem = name.lower().rstrip("0123456789")
    return OLD_NAMES.get(stem, stem) + name[len(stem) :]


def _unnamed_columns(path: Path, width: int) -> list[str]:
    if width == 6 and split_name(path)[1] == ".par":  # FSL puts rotations first
        return [*MOTION[3:], *MOTION[:3]]
    if width == 6 and path.name.startswith("rp_"):  # SPM
        return list(MOTION)
    return [str(number + 1) for number in range(width)]


def _combined_compcor(path: Path, names: list[str]) -> list[str] | None:
    components = [name for name in names if re.fullmatch(r"a_comp_cor_\d+", name)]
    sidecar = sibling(path, ".json")
    if components and sidecar.exists():
        described = read_json(sidecar)
        masks = {
            name: entry.get("Mask") for name, entry in described.items() if isinstance(entry, dict)
        }
        return [name for name in components if masks.get(name) == "combined"]
    # Only versions 1.4 to 20 mix other masks' components in under the same name.
    return components if len(components) <= 6 or "c_comp_cor_00" in names else None
