"""Which columns of a confounds table are regressed out. All strategies but 36p are nilearn's.

The config's schema, `init`'s comment and the methods text all follow from STRATEGIES.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fcpca.errors import InputError, about, listing, suggestion, warn
from fcpca.io.confounds import FAMILIES, FMRIPREP_COLUMNS, NON_STEADY, Confounds, require_values
from fcpca.io.layouts.bids import Run
from fcpca.io.motion import MOTION

if TYPE_CHECKING:
    from fcpca.denoising.settings import NuisanceSettings


TISSUE = ("csf", "white_matter")
GLOBAL_SIGNAL = "global_signal"

EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")
DIFFERENCES = re.compile(r"deriv|diff|displacement|dvars|rmsd|lag|(^|_)(fd|dt)($|_)")


class MotionLimits(NamedTuple):
    """Frames above either limit are censored, and so are shorter stretches between them."""

    fd: float | None = None  # framewise displacement, in mm
    dvars: float | None = None  # standardised
    stretch: int = 0  # frames


@dataclass(frozen=True)
class Strategy:
    """What to take from a table of fMRIPrep's confounds."""

    description: str  # completes "The confounds regressed out were …"
    expanded: tuple[str, ...] = ()  # columns that come with their derivatives and squares
    plain: tuple[str, ...] = ()
    cosines: bool = True  # add fMRIPrep's drift terms
    compcor: bool = False  # add the anatomical CompCor components
    aroma: bool = False  # add ICA-AROMA's noise components, unless the run is rid of them
    takes_any_table: bool = False  # a table that is not fMRIPrep's is regressed out whole
    limits: MotionLimits = MotionLimits()  # noqa: RUF009 (immutable)


STRATEGIES = {
    "none": Strategy("none", cosines=False),
    "simple": Strategy(
        "24 motion parameters, the white-matter and CSF signals, and any cosine drift terms",
        expanded=MOTION,
        plain=TISSUE,
        takes_any_table=True,
    ),
    "scrubbing": Strategy(
        "24 motion parameters, the white-matter and CSF signals with their derivatives and "
        "squares, and any cosine drift terms",
        expanded=MOTION + TISSUE,
        takes_any_table=True,
        limits=MotionLimits(fd=0.5, dvars=1.5, stretch=5),
    ),
    "compcor": Strategy(
        "24 motion parameters, the anatomical CompCor components and any cosine drift terms",
        expanded=MOTION,
        compcor=True,
    ),
    "36p": Strategy(
        "the six motion parameters and the white-matter, CSF and global signals, with their "
        "derivatives and the squares of both (36 parameters)",
        expanded=(*MOTION, *TISSUE, GLOBAL_SIGNAL),
        cosines=False,
    ),
    "aroma": Strategy(
        "the white-matter and CSF signals and any cosine drift terms", plain=TISSUE, aroma=True
    ),
}


def regressor_names(
    run: Run, table: Confounds, settings: NuisanceSettings
) -> tuple[list[str], bool]:
    """The columns to regress out, and whether they are the whole table."""
    is_whole = False
    if settings.columns:
        with about(settings.key("columns")):
            names = _chosen_columns(table, settings.columns)
    elif settings.chosen.takes_any_table and not table.is_fmriprep:
        flags, is_whole = table.matching(NON_STEADY), True
        names = [name for name in table.columns if name not in flags]
    else:
        names = _strategy_columns(table, settings, had_ica=run.history.stage == "ica")
        if names and settings.confounds and table.is_fmriprep:
            names += table.added
        elif names and table.added:
            warn(
                f"Columns that are not fMRIPrep's are not regressed out: {listing(table.added)}. "
                f"To use them, name the table with {settings.key('confounds')}, or set "
                f"{settings.key('columns')}."
            )
    # The table's is from before any earlier denoising.
    if settings.global_signal and GLOBAL_SIGNAL in table.columns and not run.is_denoised:
        names.append(GLOBAL_SIGNAL)
    return list(dict.fromkeys(names)), is_whole


def regressors(confounds: Confounds, names: Sequence[str], keep: np.ndarray) -> np.ndarray:
    """The (frames, names) values, with 0 in censored frames. A kept frame must have them all."""
    values = np.empty((len(keep), len(names)))
    for column, name in zip(values.T, names, strict=True):
        column[:] = confounds.column(name)
        # Differences have no first value; nilearn repeats the second.
        is_difference = DIFFERENCES.search(name)
        if (
            np.isnan(column[0])
            and keep[0]
            and (is_difference or not FMRIPREP_COLUMNS.fullmatch(name))
        ):
            column[0] = column[min(1, len(keep) - 1)]
            if not is_difference:
                warn(f"Column '{name}' is blank in row 1, as a difference is. Row 2 is repeated.")
        require_values(column, name, keep)
    return np.where(keep[:, None], values, 0)


def _strategy_columns(confounds: Confounds, settings: NuisanceSettings, had_ica: bool) -> list[str]:
    """The names of a strategy's regressors. `had_ica` says that ICA has removed the motion."""
    strategy, key = settings.chosen, settings.key("strategy")
    names = [name + suffix for name in strategy.expanded for suffix in EXPANSIONS]
    names += confounds.matching(r"cosine_?\d+") if strategy.cosines else []
    names += strategy.plain
    # fMRIPrep 1.0 wrote no CSF signal.
    if (
        "csf" in strategy.plain
        and "csf" not in confounds.columns
        and "white_matter" in confounds.columns
    ):
        warn("The confounds table has no csf column, so only white_matter stands for tissue.")
        names.remove("csf")
    if strategy.compcor:
        if not confounds.compcor:
            raise InputError(
                "compcor needs fMRIPrep's a_comp_cor columns, and the table's .json sidecar to "
                f"tell those of the combined mask. Restore them, or use {key}: simple."
            )
        names += confounds.compcor
    if strategy.aroma and not had_ica:
        if not (components := confounds.matching(r"(aroma_motion_|aromaaggrcomp)\d+")):
            raise InputError(
                "aroma needs runs that ICA-AROMA has cleaned, or its aroma_motion columns. Use "
                f"those runs, or another {key}."
            )
        names += components
    return names


def _chosen_columns(confounds: Confounds, patterns: Sequence[str]) -> list[str]:
    """The names that `patterns` pick, in any letter case and with wildcards."""
    names = []
    for given in patterns:
        pattern = given.lower()
        found = [
            name
            for name in confounds.columns
            if pattern in (name, alias := confounds.aliases.get(name, name))
            or fnmatchcase(name, pattern)
            or fnmatchcase(alias, pattern)
        ]
        if not found and re.sub(r"(_derivative1)?(_power2)?$", "", pattern) in confounds.columns:
            found = [pattern]
        if not found and not (pattern.startswith(FAMILIES) and pattern.endswith("*")):
            advice = suggestion(pattern, confounds.columns)
            raise InputError(f"it has no column '{given}'. {advice}")
        names += found
    return names
