"""Lists of frames to leave out. Tools disagree on whether 1 keeps a frame or removes it."""

import re
from pathlib import Path

import numpy as np

from fcpca.errors import InputError, warn
from fcpca.io.confounds import HASH
from fcpca.io.files import reading
from fcpca.io.isolation import read_mat_variables
from fcpca.io.tables import read_table

BAD_WORDS = "outlier|spike|remov|exclu|bad|censored|scrub|displacement"
GOOD_WORDS = "keep|kept|tmask|good|includ|retain|valid"
MEANINGFUL_WORD = re.compile(
    rf"(?P<negated>(?<![a-z])(?:in(?=valid)|un|not?|non)[-_ ]?)?"
    rf"(?:(?P<good>{GOOD_WORDS})|{BAD_WORDS})"
)
# In AFNI's censor files 1 keeps a frame, whatever was censored. Other .1D files follow no rule.
AFNI_CENSOR = re.compile(r".*(censor|scrub|mask).*\.1d")
LABEL = re.compile(r"(?<![a-z])(sub|ses|task|acq)-[a-z0-9]+")  # may hold any word by chance
XCPD_COLUMNS = ("denoising", "framewise_displacement")  # the first that is there counts
TRUTH = {"true": 1, "false": 0}
DCAN_THRESHOLD = 30  # hundredths of a mm: DCAN's pipeline interpolates the frames above it


def read_censor(path: Path) -> np.ndarray:
    """(frames,) True where a frame is kept.

    The file is a column or row of 0 and 1, a column for each frame to remove, or DCAN's .mat.
    """
    if path.suffix.lower() == ".mat":
        name = f"motion_data/{DCAN_THRESHOLD}/frame_removal"
        with reading(path, "DCAN's motion mask"):
            return read_mat_variables(path, [name])[name].ravel() == 0
    table = read_table(path)
    # XCP-D's table has further columns for other purposes, such as matrices of a set length.
    names = [HASH.sub("", name.lower()) for name in table.header or []]
    if len(names) > 1 and (known := [name for name in XCPD_COLUMNS if name in names]):
        flags = table.numbers([names.index(known[0])])[:, 0]
        if np.isin(flags, (0, 1)).all():
            return flags == 0
    if table.rows[-1][0].lower() in TRUTH:
        table = read_table(path, has_header=table.rows[0][0].lower() not in TRUTH)
        values = np.array([[TRUTH.get(cell.lower(), np.nan) for cell in row] for row in table.rows])
    else:
        values = table.numbers()
    values = values.T if len(values) == 1 else values
    is_spikes = bool((values.sum(axis=0) == 1).all())
    if not np.isin(values, (0, 1)).all() or (values.shape[1] > 1 and not is_spikes):
        raise InputError(
            f"{path}: a censor file needs a row for each frame, with 1 to keep it and 0 to leave "
            "it out. Convert it; frame numbers could count from 0 or from 1."
        )
    is_one = values.sum(axis=1) > 0
    if values.shape[1] > 1:
        return ~is_one
    header = " ".join(table.header or [])
    if header and not re.search(r"[^\W\d]{2}", header):
        warn(f"Its censor file starts with '{header}', which is taken for a header, not a frame.")
    readings = _readings(header) or _readings(path.name)
    if len(readings) > 1:
        one_keeps = bool(is_one.mean() >= 0.5)
        warn(
            "The name of its censor file leaves open what 1 means. It is taken to "
            f"{'keep a frame' if one_keeps else 'leave a frame out'}, which keeps most of the run. "
            "Head the column 'keep' or 'outlier' to say which."
        )
    else:
        one_keeps = readings.pop() if readings else not is_spikes
    return is_one if one_keeps else ~is_one


def _readings(title: str) -> set[bool]:
    """Whether 1 keeps a frame, by each word of a header or of a file's name that tells."""
    title = LABEL.sub("", title.lower())
    found = {
        bool(word["good"]) != bool(word["negated"]) for word in MEANINGFUL_WORD.finditer(title)
    }
    return found | {True} if AFNI_CENSOR.fullmatch(title) else found
