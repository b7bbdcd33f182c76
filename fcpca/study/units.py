"""The rows of the data matrix: which units there are, and why some are left out."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, cast

import numpy as np

from fcpca.errors import InputError
from fcpca.io.layouts.bids import IDENTITY, Run
from fcpca.records import Record
from fcpca.study.conditions import Condition
from fcpca.study.config.data import DataSettings

LEFT_OUT = "listed in exclude.units"
MAPS_NAME = "maps"  # stands for the seed when the maps are ready-made
# Included units are still worth a warning past these.
FEW_DOF, HIGH_MOTION, LOW_SEED_COVERAGE = 30, 0.5, 0.9
MEASURES = ("frames_used", "dof", "mean_fd", "coverage")
DENOISING = ("frames_censored", "seconds_used", "regressors", "denoising")
SUMMED = ("frames_used", "dof", "frames_censored", "seconds_used", "regressors", "half_dof")
UNITS_COLUMNS = {
    "unit": "One row of the data matrix: a run, a window, joined runs or a ready-made map.",
    "source": "The unit's file, relative to the data folder.",
    "first_frame": "The window's first frame in its run, counted from 0.",
    "frames_used": "Frames left after censoring.",
    "dof": "Frames' worth of freedom left after regression and filtering.",
    "mean_fd": "Mean framewise displacement over all the unit's frames, in mm.",
    "coverage": "Share of the mesh's nodes that the unit observes.",
    "included": "Whether any seed's maps hold the unit. included_<seed> tells each seed's rows.",
    "reason": "Why the unit is left out, of all seeds or of some.",
    "frames_censored": "Frames left out: dropped, flagged, moving too much, or invented by a tool.",
    "seconds_used": "The frames used, times the repetition time.",
    "regressors": "Independent confounds that were regressed out, summed over joined runs.",
    "denoising": "An earlier tool's denoising, then the strategy or columns and any global signal.",
    "runs": "How many runs were joined. Their maps are weighted by their frames.",
    "mask": "The name of the unit's brain mask.",
    "lesion": "The name of the image whose voxels are missing data in this unit.",
    "name": "The map's name in its file, without the part that tells the repeat.",
    "repeat": "Which of its file's repeats the map belongs to, counted from 1.",
}


Part = Literal["window", "map"]


class UnitId(NamedTuple):
    """A unit's identity. As text, it is how tables, configs and the command line name the unit."""

    run: str  # the id of its run or file, or of the runs that it joins
    part: Part | None = None  # what it is of that run, unless it is all of it
    row: int = 0  # which of those, from 0

    def __str__(self) -> str:
        return f"{self.run}_{self.part}-{self.row + 1:03}" if self.part else self.run

    @classmethod
    def parse(cls, text: str) -> "UnitId":
        """The identity that a user or a table has written."""
        if found := re.fullmatch(r"(.*)_(window|map)-(\d+)", text, re.DOTALL):
            return cls(found[1], cast(Part, found[2]), int(found[3]) - 1)
        return cls(text)


class Quality(Record):
    """A unit's measures in units.tsv. Those that don't apply to it are None."""

    frames_used: int | None = None
    dof: float | None = None
    mean_fd: float | None = None  # mm
    coverage: float | None = None  # share of the nodes
    frames_censored: int | None = None
    seconds_used: float | None = None
    regressors: int | None = None
    denoising: str | None = None
    half_dof: float | None = None  # in the poorer half; 0 if the unit is too short to halve


@dataclass(frozen=True)
class Unit:
    """One row of the data matrix: a run, a window of a run, joined runs, or a ready-made map."""

    run: Run
    part: Part | None = None  # what it is of that run, unless it is all of it
    row: int = 0  # within the run's maps
    span: tuple[int, int] | None = None  # a window's first and one past its last frame
    quality: Quality = field(default_factory=Quality)
    seed_coverage: dict[str, float] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)  # by seed, where it is left out
    parts: tuple["Unit", ...] = ()  # the runs that it was joined from; `run` then stands for all
    condition: Condition = field(default_factory=Condition)  # of a ready-made map

    @property
    def id(self) -> str:
        """Its name in the tables."""
        return str(UnitId(self.run.id, self.part, self.row))

    @property
    def labels(self) -> dict[str, str]:
        """Its id and BIDS entities."""
        return {"unit": self.id, **self.run.entities}

    @property
    def reason(self) -> str:
        """Why it is left out of any seed's maps, or an empty string."""
        return "; ".join(dict.fromkeys(self.reasons.values()))

    @property
    def warnings(self) -> list[str]:
        """What the user should hear about it."""
        found = [f"excluded: {self.reason}"] if self.reason not in ("", LEFT_OUT) else []
        used = {
            seed: share for seed, share in self.seed_coverage.items() if seed not in self.reasons
        }
        if used and (self.quality.dof or 0) < FEW_DOF:
            found.append(
                f"fewer than {FEW_DOF} degrees of freedom are left, so the maps are noisy."
            )
        if used and (self.quality.mean_fd or 0) > HIGH_MOTION:
            found.append(f"the mean framewise displacement is above {HIGH_MOTION} mm.")
        return found + [
            f"under {LOW_SEED_COVERAGE:.0%} of seed {seed} is observed."
            for seed, share in used.items()
            if share < LOW_SEED_COVERAGE
        ]


def units_of(run: Run, n_frames: int, data: DataSettings) -> list[Unit]:
    """A unit for each window of a run or each map of a file, or else one for all of it."""
    if window := data.window:
        return [Unit(run, "window", *numbered) for numbered in enumerate(window.spans(n_frames))]
    if data.maps and n_frames > 1:
        return [Unit(run, "map", row) for row in range(n_frames)]
    return [Unit(run)]


def expected_units(files: Iterable[tuple[Run, int]], data: DataSettings) -> list[Unit]:
    """The units of these runs and numbers of frames, if none is left out."""
    units = [unit for run, n_frames in files for unit in units_of(run, n_frames, data)]
    if data.join:
        return [joined_unit(name, parts) for name, parts in to_join(units, data.join).items()]
    return units


def joined_id(run: Run, join: str | None) -> str:
    """The id of the unit that `data.join` puts a run in."""
    if join is None:
        return run.id
    if "subject" not in run.entities:
        raise InputError(
            f"data.join: the path {run.source} does not tell whose run it is. Put each person's "
            "runs in a folder named sub-<label>."
        )
    session = run.entities.get("session") if join == "session" else None
    return f"sub-{run.entities['subject']}" + (f"_ses-{session}" if session else "")


def to_join(units: Iterable[Unit], join: str) -> dict[str, list[Unit]]:
    """The units of single runs, by the id of the unit that they are to be joined in."""
    groups = defaultdict(list)
    for unit in units:
        groups[joined_id(unit.run, join)].append(unit)
    return groups


def joined_unit(name: str, parts: list[Unit]) -> Unit:
    """One unit of several runs, with the entities that they share and their measures together."""
    first, qualities = parts[0], [part.quality.model_dump() for part in parts]
    shared = {
        key: value
        for key, value in first.run.entities.items()
        if key != "run" and all(part.run.entities.get(key) == value for part in parts)
    }
    source = ", ".join(part.run.source for part in parts)
    measures = qualities[0] | dict.fromkeys((*SUMMED, "mean_fd"))
    for key in SUMMED:
        if None not in (values := [quality[key] for quality in qualities]):
            measures[key] = sum(values)
    for key in ("mean_fd", "coverage"):
        if None not in (values := [quality[key] for quality in qualities]):
            frames = [quality["frames_used"] + quality["frames_censored"] for quality in qualities]
            measures[key] = np.average(values, weights=frames)
    return Unit(
        replace(first.run, id=name, source=source, entities=shared),
        quality=Quality(**measures),
        seed_coverage={s: min(p.seed_coverage[s] for p in parts) for s in first.seed_coverage},
        parts=tuple(parts),
    )


def label_rows(units: list[Unit]) -> list[dict[str, str | None]]:
    """Each unit's id and BIDS entities, under the same columns in BIDS order."""
    present = [
        name for name in IDENTITY.values() if any(name in unit.run.entities for unit in units)
    ]
    return [{name: unit.labels.get(name) for name in ("unit", *present)} for unit in units]


def table_rows(units: list[Unit], names: list[str]) -> list[dict[str, object]]:
    """units.tsv. A unit counts as included if any seed's maps hold it."""
    has_windows, is_joined = any(u.span for u in units), any(u.parts for u in units)
    files = [name for name in ("mask", "lesion") if any(getattr(u.run, name) for u in units)]
    has_names = any(unit.condition.name for unit in units)
    has_repeats = any(unit.condition.repeat for unit in units)
    rows = []
    for unit, labels in zip(units, label_rows(units), strict=True):
        row: dict[str, object] = {**labels, "source": unit.run.source}
        if has_windows:
            row["first_frame"] = unit.span and unit.span[0]
        row |= {name: getattr(unit.quality, name) for name in MEASURES}
        row |= {"included": len(unit.reasons) < len(names), "reason": unit.reason}
        if names != [MAPS_NAME]:
            for name in names:
                row[f"coverage_{name}"] = unit.seed_coverage.get(name)
                row[f"included_{name}"] = name not in unit.reasons
            row |= {name: getattr(unit.quality, name) for name in DENOISING}
        if is_joined:
            row["runs"] = len(unit.parts) or 1
        for name in files:
            paths = [getattr(part.run, name) for part in unit.parts or [unit]]
            row[name] = ", ".join(dict.fromkeys(path.name for path in paths if path))
        if has_names:
            row["name"] = unit.condition.name
        if has_repeats:
            row["repeat"] = unit.condition.repeat + 1
        rows.append(row)
    return rows


def describe_columns(descriptions: dict[str, str]) -> dict[str, dict[str, str]]:
    """A table's sidecar, from the description of each column."""
    return {name: {"Description": text} for name, text in descriptions.items()}
