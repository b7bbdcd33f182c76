"""The units that the runs gave, and which of them are excluded."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from fcpca.engine.cache import Result
from fcpca.errors import InputError, about
from fcpca.io.layouts.bids import Run
from fcpca.stages.connect import ConnectRecord
from fcpca.stages.sample import SampleRecord
from fcpca.study.conditions import list_conditions
from fcpca.study.config.data import DataSettings
from fcpca.study.config.denoise import ExcludeSettings
from fcpca.study.runs import LEFT_OUT, Outcomes, joined_id
from fcpca.study.units import MAPS_NAME, Quality, Unit

# Fewer would make every correlation ±1, whatever the config allows.
LEAST_FRAMES, LEAST_DOF = 3, 2
SUMMED = ("frames_used", "dof", "frames_censored", "seconds_used", "regressors", "half_dof")


def list_units(
    outcomes: Outcomes, names: list[str], exclude: ExcludeSettings, data: DataSettings
) -> list[Unit]:
    """Every unit in order, excluded ones too. `names` are the seeds, or [MAPS_NAME]."""
    units = []
    for run in outcomes.runs:
        if run.id in outcomes.failures:
            units += [Unit(run.id, run, reasons=dict.fromkeys(names, outcomes.failures[run.id]))]
        elif names == [MAPS_NAME]:
            units += _map_units(run, outcomes.results[run.id][0], data.repeats or 1)
        else:
            by_seed = dict(zip(names, outcomes.results[run.id], strict=True))
            units += _window_units(run, by_seed, data.window is not None)
    if data.join:
        # Motion is judged run by run, and the amount of data only once the runs are joined.
        of_runs = ExcludeSettings(
            min_frames=1, min_dof=0, min_seed_coverage=0, max_mean_fd=exclude.max_mean_fd
        )
        units = _joined([_judged(unit, names, of_runs) for unit in units], data.join, names)
    listed = set(exclude.units or [])
    return [
        replace(unit, reasons=dict.fromkeys(names, LEFT_OUT))
        if unit.id in listed
        else _judged(unit, names, exclude)
        for unit in units
    ]


def misordered_files(units: list[Unit]) -> list[str]:
    """The files that hold a named condition at another place than an earlier one of their task."""
    by_file = defaultdict(list)
    for unit in units:
        if unit.condition.name and not unit.condition.repeat:
            by_file[unit.run.source, unit.run.entities.get("task")].append(unit.condition)
    places: dict[tuple[str | None, str], int] = {}
    return [
        source
        for (source, task), own in by_file.items()
        if len({name for _, _, name in own}) == len(own)  # one name for several tells nothing
        and any(places.setdefault((task, name), place) != place for place, _, name in own)
    ]


def _map_units(run: Run, sampled: Result[SampleRecord], repeats: int) -> list[Unit]:
    shares = sampled.record.coverage
    with about(run.files[0]):
        conditions = list_conditions(sampled.record.names, repeats)
    return [
        Unit(
            run.id if len(shares) == 1 else f"{run.id}_map-{row + 1:03}",
            run,
            row,
            quality=Quality(coverage=share),
            reasons={} if share else {MAPS_NAME: "no data on the mesh"},
            condition=conditions[row],
        )
        for row, share in enumerate(shares)
    ]


def _window_units(
    run: Run, by_seed: dict[str, Result[ConnectRecord]], has_windows: bool
) -> list[Unit]:
    record = next(iter(by_seed.values())).record
    if not record.windows:
        reason = f"too few frames: its {record.sample.frames} do not fill a window"
        return [Unit(run.id, run, reasons=dict.fromkeys(by_seed, reason))]
    return [
        Unit(
            f"{run.id}_window-{row + 1:03}" if has_windows else run.id,
            run,
            row,
            span if has_windows else None,
            quality,
            {name: result.record.seed_coverage[row] for name, result in by_seed.items()},
        )
        for row, (span, quality) in enumerate(record.windows)
    ]


def _joined(runs: list[Unit], join: str, names: list[str]) -> list[Unit]:
    """A unit for each subject or session. A run that no seed can use keeps a row of its own."""
    groups = defaultdict(list)
    for unit in runs:
        groups[joined_id(unit.run, join)].append(unit)
    units = []
    for name, group in groups.items():
        if usable := [unit for unit in group if len(unit.reasons) < len(names)]:
            units.append(_join(name, usable))
        units += [unit for unit in group if len(unit.reasons) == len(names)]
    return units


def _join(name: str, parts: list[Unit]) -> Unit:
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
    frames = [quality["frames_used"] + quality["frames_censored"] for quality in qualities]
    for key in ("mean_fd", "coverage"):
        if None not in (values := [quality[key] for quality in qualities]):
            measures[key] = np.average(values, weights=frames)
    return Unit(
        name,
        replace(first.run, id=name, source=source, entities=shared),
        quality=Quality(**measures),
        seed_coverage={s: min(p.seed_coverage[s] for p in parts) for s in first.seed_coverage},
        parts=tuple(parts),
    )


def _judged(unit: Unit, names: list[str], exclude: ExcludeSettings) -> Unit:
    """The unit with the reason, for each seed, why the settings leave it out."""
    if unit.reasons or names == [MAPS_NAME]:
        return unit
    general = _reason(unit, exclude)
    reasons = {}
    for seed, coverage in unit.seed_coverage.items():
        if general or coverage < exclude.min_seed_coverage or not coverage:
            reasons[seed] = general or (
                f"too little of seed {seed}: its coverage is {coverage:.2f}, and "
                f"exclude.min_seed_coverage is {exclude.min_seed_coverage:g}"
            )
    return replace(unit, reasons=reasons)


def _reason(unit: Unit, exclude: ExcludeSettings) -> str | None:
    least_frames, least_dof = max(exclude.min_frames, LEAST_FRAMES), max(exclude.min_dof, LEAST_DOF)
    quality = unit.quality
    if (quality.frames_used or 0) < least_frames:
        return (
            f"too few frames: {quality.frames_used} left, and exclude.min_frames is {least_frames}"
        )
    if exclude.min_seconds and (quality.seconds_used or 0) < exclude.min_seconds:
        return (
            f"too short: {quality.seconds_used:g} s left, and exclude.min_seconds is "
            f"{exclude.min_seconds:g}"
        )
    if exclude.max_mean_fd and quality.mean_fd is None:
        raise InputError(
            f"exclude.max_mean_fd: the motion of {unit.id} is unknown. Name a table of its motion "
            "parameters with denoise.confounds, or remove the key."
        )
    if exclude.max_mean_fd and (quality.mean_fd or 0) > exclude.max_mean_fd:
        return (
            f"too much motion: its mean FD is {quality.mean_fd:.3g} mm, and exclude.max_mean_fd is "
            f"{exclude.max_mean_fd:g}"
        )
    if (quality.dof or 0) < least_dof:
        return (
            f"too few degrees of freedom: {quality.dof:.1f} left, and exclude.min_dof is "
            f"{least_dof:g}"
        )
    return None
