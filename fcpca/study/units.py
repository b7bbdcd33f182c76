"""The rows of the data matrix: which units there are, and why some are left out."""

from dataclasses import dataclass, field

from fcpca.io.layouts.bids import IDENTITY, Run
from fcpca.records import Record
from fcpca.study.conditions import Condition
from fcpca.study.runs import LEFT_OUT

MAPS_NAME = "maps"  # stands for the seed when the maps are ready-made
# Included units are still worth a warning past these.
FEW_DOF, HIGH_MOTION, LOW_SEED_COVERAGE = 30, 0.5, 0.9
MEASURES = ("frames_used", "dof", "mean_fd", "coverage")
DENOISING = ("frames_censored", "seconds_used", "regressors", "denoising")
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

    id: str
    run: Run
    row: int = 0  # within the run's maps
    span: tuple[int, int] | None = None  # a window's first and one past its last frame
    quality: Quality = field(default_factory=Quality)
    seed_coverage: dict[str, float] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)  # by seed, where it is left out
    parts: tuple["Unit", ...] = ()  # the runs that it was joined from; `run` then stands for all
    condition: Condition = field(default_factory=Condition)  # of a ready-made map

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
        for name in names if names != [MAPS_NAME] else []:
            row[f"coverage_{name}"] = unit.seed_coverage.get(name)
            row[f"included_{name}"] = name not in unit.reasons
        row |= {name: getattr(unit.quality, name) for name in DENOISING if names != [MAPS_NAME]}
        row |= {"runs": len(unit.parts) or 1} if is_joined else {}
        for name in files:
            paths = [getattr(part.run, name) for part in unit.parts or [unit]]
            row[name] = ", ".join(dict.fromkeys(path.name for path in paths if path))
        row |= {"name": unit.condition.name} if has_names else {}
        row |= {"repeat": unit.condition.repeat + 1} if has_repeats else {}
        rows.append(row)
    return rows


def describe_columns(descriptions: dict[str, str]) -> dict[str, dict[str, str]]:
    """A table's sidecar, from the description of each column."""
    return {name: {"Description": text} for name, text in descriptions.items()}
