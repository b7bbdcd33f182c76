"""The Human Connectome Project's <subject>/MNINonLinear/Results/<run>/ folders.

Only the folders name the subject. Files named hp<seconds>_clean or hppd<order>_clean were
detrended and cleaned by ICA-FIX, motion included. A run without an encoding direction is a
concatenation.
"""

import re
from dataclasses import replace
from pathlib import Path

from fcpca.io.layouts.bids import History, Run
from fcpca.io.layouts.neighbours import Neighbours

FOLDER = re.compile(r"/(?P<sub>[^/]+?)(_(?P<visit>V\d+)_MR)?/MNINonLinear/Results/")
OWN_SPACE = re.compile(
    r"/(?:sub-)?([^/]+?)(?:_V\d+_MR)?/T1w/(?:Native|Results|Diffusion|fsaverage_LR\d+k)/"
)
RUN = re.compile(
    r"[rt]fMRI_(?P<task>[A-Z]+)(?P<number>\d[ab]?)?(_(?P<acq>7T))?(_(?P<dir>LR|RL|AP|PA))?(?![A-Z])"
)
CLEANED = re.compile(r"_hp(pd)?\d+(\.\d+)?_clean")
MOTION = "Movement_Regressors.txt"
PATTERNS = tuple(
    f"MNINonLinear/Results/{task}/{task}{ending}"
    for task in ("rfMRI_*", "tfMRI_*")
    for ending in (
        *(
            f"_Atlas{registration}{cleaning}.dtseries.nii"
            for cleaning in ("_hp*_clean_rclean_tclean", "_hp*_clean", "")
            for registration in ("_MSMAll", "")
        ),
        "_hp*_clean_rclean_tclean.nii.gz",
        "_hp*_clean.nii.gz",
        "_[LRAP][LRAP].nii.gz",
    )
)


def entities(path: Path) -> dict[str, str]:
    """The subject, and what the run's name holds. REST1 and REST2 are two days' sessions."""
    folder, name = FOLDER.search(path.as_posix()), RUN.match(path.name)
    found = {"sub": folder["sub"], "ses": folder["visit"]} if folder else {}
    if name:
        found |= {key: name[key] for key in ("task", "acq", "dir")}
        if name["task"] == "REST":
            found["ses"] = "+".join(filter(None, (found.get("ses"), name["number"])))
        else:
            found["run"] = name["number"]
    return {key: value for key, value in found.items() if value}


def recognise(run: Run, neighbours: Neighbours) -> Run | None:
    """By its folders or its name."""
    bold = run.files[0]
    is_cleaned = CLEANED.search(bold.name)
    if not (is_cleaned or entities(bold)):
        return None
    history = History("ICA-FIX", "ica") if is_cleaned else History("the HCP")
    return replace(run, motion=tuple(neighbours.beside(bold, MOTION)), history=history)
