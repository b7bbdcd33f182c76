"""The rows of the data matrix: which units there are, and why some are left out."""

from dataclasses import dataclass, field

from fcpca.io.bids import IDENTITY, Run
from fcpca.pipeline.cache import Result
from fcpca.pipeline.config.sections import ExcludeSettings
from fcpca.pipeline.runs import LEFT_OUT, Outcomes

MAPS_NAME = "maps"  # stands for the seed when the maps are ready-made
# Fewer would make every correlation ±1, whatever the config allows.
LEAST_FRAMES, LEAST_DOF = 3, 2
# Included units are still worth a warning past these.
FEW_DOF, HIGH_MOTION, LOW_SEED_COVERAGE = 30, 0.5, 0.9


@dataclass(frozen=True)
class Unit:
    id: str
    run: Run
    row: int = 0  # within the run's maps
    span: tuple[int, int] | None = None  # a window's first and one past its last frame
    measures: dict[str, float | None] = field(default_factory=dict)
    seed_coverage: dict[str, float] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)  # by seed, where it is left out

    @property
    def labels(self) -> dict[str, str]:
        return {"unit": self.id, **self.run.entities}

    @property
    def reason(self) -> str:
        return "; ".join(dict.fromkeys(self.reasons.values()))

    @property
    def warnings(self) -> list[str]:
        found = [f"excluded: {self.reason}"] if self.reason not in ("", LEFT_OUT) else []
        used = {
            seed: share for seed, share in self.seed_coverage.items() if seed not in self.reasons
        }
        if used and (self.measures["dof"] or 0) < FEW_DOF:
            found.append(
                f"fewer than {FEW_DOF} degrees of freedom are left, so the maps are noisy."
            )
        if used and (self.measures["mean_fd"] or 0) > HIGH_MOTION:
            found.append(f"the mean framewise displacement is above {HIGH_MOTION} mm.")
        return found + [
            f"under {LOW_SEED_COVERAGE:.0%} of seed {seed} is observed."
            for seed, share in used.items()
            if share < LOW_SEED_COVERAGE
        ]


def list_units(
    outcomes: Outcomes, names: list[str], exclude: ExcludeSettings, has_windows: bool
) -> list[Unit]:
    units = []
    for run in outcomes.runs:
        if run.id in outcomes.failures:
            found = [Unit(run.id, run, reasons=dict.fromkeys(names, outcomes.failures[run.id]))]
        elif names == [MAPS_NAME]:
            found = _map_units(run, outcomes.results[run.id][0])
        else:
            found = _window_units(
                run, dict(zip(names, outcomes.results[run.id], strict=True)), exclude, has_windows
            )
        for unit in found:
            if unit.id in (exclude.units or []):
                unit.reasons.update(dict.fromkeys(names, LEFT_OUT))
        units += found
    return units


def label_rows(units: list[Unit]) -> list[dict[str, str | None]]:
    """Each unit's id and BIDS entities, under the same columns in BIDS order."""
    present = [
        name for name in IDENTITY.values() if any(name in unit.run.entities for unit in units)
    ]
    return [{name: unit.labels.get(name) for name in ("unit", *present)} for unit in units]


def table_rows(units: list[Unit], names: list[str]) -> list[dict[str, object]]:
    """units.tsv. A unit counts as included if any seed's maps hold it."""
    rows = []
    for unit, labels in zip(units, label_rows(units), strict=True):
        row: dict[str, object] = {**labels, "source": unit.run.source}
        if any(other.span for other in units):
            row["first_frame"] = unit.span and unit.span[0]
        row |= {
            name: unit.measures.get(name) for name in ("frames_used", "dof", "mean_fd", "coverage")
        }
        row |= {"included": len(unit.reasons) < len(names), "reason": unit.reason}
        for name in names if names != [MAPS_NAME] else []:
            row[f"coverage_{name}"] = unit.seed_coverage.get(name)
            row[f"included_{name}"] = name not in unit.reasons
        rows.append(row)
    return rows


def _map_units(run: Run, sampled: Result) -> list[Unit]:
    shares = sampled.facts["coverage"]
    return [
        Unit(
            run.id if len(shares) == 1 else f"{run.id}_map-{row + 1:03}",
            run,
            row,
            measures={"coverage": share},
            reasons={} if share else {MAPS_NAME: "no data on the mesh"},
        )
        for row, share in enumerate(shares)
    ]


def _window_units(
    run: Run, by_seed: dict[str, Result], exclude: ExcludeSettings, has_windows: bool
) -> list[Unit]:
    facts = next(iter(by_seed.values())).facts
    if not facts["windows"]:
        reason = f"too few frames: its {facts['frames']} do not fill a window"
        return [Unit(run.id, run, reasons=dict.fromkeys(by_seed, reason))]
    units = []
    for row, window in enumerate(facts["windows"]):
        coverage = {name: result.facts["seed_coverage"][row] for name, result in by_seed.items()}
        reasons = {name: _reason(window, name, share, exclude) for name, share in coverage.items()}
        units.append(
            Unit(
                f"{run.id}_window-{row + 1:03}" if has_windows else run.id,
                run,
                row,
                tuple(window["span"]) if has_windows else None,
                {name: value for name, value in window.items() if name != "span"},
                coverage,
                {name: reason for name, reason in reasons.items() if reason},
            )
        )
    return units


def _reason(window: dict, seed: str, coverage: float, exclude: ExcludeSettings) -> str | None:
    least_frames, least_dof = max(exclude.min_frames, LEAST_FRAMES), max(exclude.min_dof, LEAST_DOF)
    if window["frames_used"] < least_frames:
        return (
            f"too few frames: {window['frames_used']} left, and exclude.min_frames is "
            f"{least_frames}"
        )
    if window["dof"] < least_dof:
        return (
            f"too few degrees of freedom: {window['dof']:.1f} left, and exclude.min_dof is "
            f"{least_dof:g}"
        )
    if coverage < exclude.min_seed_coverage or not coverage:
        return (
            f"too little of seed {seed}: its coverage is {coverage:.2f}, and "
            f"exclude.min_seed_coverage is {exclude.min_seed_coverage:g}"
        )
    return None
