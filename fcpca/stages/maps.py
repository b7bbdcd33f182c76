"""The maps stage: the units that the runs gave, and the included ones' maps in one matrix."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fcpca import imaging, io
from fcpca.denoising.exclusion import judged
from fcpca.denoising.nuisance import Treatment
from fcpca.engine.cache import Result
from fcpca.errors import InputError, about, listing
from fcpca.io.files import write_json
from fcpca.io.layouts.bids import Run
from fcpca.records import Record
from fcpca.stages.connect import HALVES, MAPS, ConnectRecord
from fcpca.stages.sample import SERIES, SampleRecord, check_gaps
from fcpca.study.conditions import list_conditions
from fcpca.study.config.data import DataSettings, ExcludeSettings
from fcpca.study.runs import Outcomes
from fcpca.study.study import Study
from fcpca.study.units import (
    LEFT_OUT,
    MAPS_NAME,
    UNITS_COLUMNS,
    Quality,
    Unit,
    describe_columns,
    joined_unit,
    table_rows,
    to_join,
    units_of,
)

VERSION = 3
UNEQUAL_FRAMES = 1.1  # the longest run over the shortest

Sources = list[tuple[Result, Unit]]
"""The results that hold one unit's map: one, or one for each of the runs that it joins."""


@dataclass(frozen=True)
class SeedMaps:
    """One seed's data matrix: MAPS in `maps` is (units, nodes) float32, NaN where unobserved.

    Unless the maps are ready-made, HALVES is (2, units, nodes): the maps of each unit's first and
    second half, whose errors are independent. Both are NaN for a unit that is too short to halve.
    """

    name: str
    units: list[Unit]  # the included ones, one for each row
    maps: Result[Record]
    sample: SampleRecord  # of the first of them
    connect: ConnectRecord | None  # likewise, with all runs' censoring; None for ready-made maps

    @property
    def volume(self) -> Run | None:
        """The first unit's run if it is a volume, on which a report can show the mesh."""
        return self.units[0].run if self.sample.space else None

    @property
    def motion(self) -> np.ndarray:
        """(units,) mean framewise displacement in mm, NaN where it is unknown."""
        return np.array([unit.quality.mean_fd for unit in self.units], dtype=float)


def units_stage(
    study: Study, outcomes: Outcomes, names: list[str]
) -> tuple[list[Unit], dict[str, list[Unit]]]:
    """Every unit, and those that are included for each seed. It writes units.tsv."""
    units = _list_units(outcomes, names, study.config.exclude, study.config.data)
    study.warn_by_unit({unit.id: unit.warnings for unit in units})
    if misordered := _misordered_files(units):
        study.warn(
            f"By their names, the maps of {listing(misordered)} are in another order than in the "
            "other files. Maps are matched by order, so give each file the same list."
        )
    rows = table_rows(units, names)
    entry = study.cache.entry("units", VERSION, Record, rows=rows)
    study.add_outputs("connect", entry.ensure(partial(_write_units, rows)))

    included = {name: [unit for unit in units if name not in unit.reasons] for name in names}
    for name, own in included.items():
        if not own:
            raise InputError(
                f"Every unit is excluded from {name}. {units[0].id}: {units[0].reasons[name]}."
            )
        if study.config.connectivity == "log":
            _warn_of_unequal_runs(study, own)
    return units, included


def _warn_of_unequal_runs(study: Study, units: list[Unit]) -> None:
    frames = [part.quality.frames_used or 0 for unit in units for part in unit.parts or [unit]]
    if max(frames) > UNEQUAL_FRAMES * min(frames):
        study.warn(
            f"The runs have {min(frames):,} to {max(frames):,} frames, and the maps of "
            "connectivity: log are weaker in short runs. Groups whose runs differ in length can "
            "therefore seem to differ. Cut the runs to one length, or use correlation."
        )


def sources_of(outcomes: Outcomes, units: list[Unit], seed: int) -> list[Sources]:
    """Where each unit's maps are, for the seed of this number."""
    return [
        [(outcomes.results[part.run.id][seed], part) for part in unit.parts or [unit]]
        for unit in units
    ]


def maps_stage(
    study: Study, outcomes: Outcomes, names: list[str]
) -> tuple[list[Unit], list[SeedMaps]]:
    """Every unit, and each seed's maps. `outcomes` are connect's, or sample's for [MAPS_NAME]."""
    units, by_seed = units_stage(study, outcomes, names)
    stacked = []
    for index, (name, included) in enumerate(by_seed.items()):
        sources = sources_of(outcomes, included, index)
        keys = [[(result.key, part.row) for result, part in own] for own in sources]
        entry = study.cache.entry("maps", VERSION, Record, rows=keys)
        maps = entry.ensure(partial(_stack_maps if name == MAPS_NAME else _stack_runs, sources))
        study.add_outputs("connect", replace(maps, files={MAPS: maps.files[MAPS]}), name)
        if name == MAPS_NAME:
            stacked.append(SeedMaps(name, included, maps, pooled_sample(sources), None))
        else:
            stacked.append(
                SeedMaps(name, included, maps, pooled_sample(sources), pooled_record(sources))
            )
    return units, stacked


def _list_units(
    outcomes: Outcomes, names: list[str], exclude: ExcludeSettings, data: DataSettings
) -> list[Unit]:
    """Every unit in order, excluded ones too."""
    units = []
    for run in outcomes.runs:
        if run.id in outcomes.failures:
            units += [Unit(run, reasons=dict.fromkeys(names, outcomes.failures[run.id]))]
        elif names == [MAPS_NAME]:
            units += _map_units(run, outcomes.results[run.id][0].record, data)
        else:
            records = (result.record for result in outcomes.results[run.id])
            units += _run_units(run, dict(zip(names, records, strict=True)), data)
    if data.join:
        # Motion is judged run by run, and the amount of data only once the runs are joined.
        of_runs = ExcludeSettings(
            min_frames=1, min_dof=0, min_seed_coverage=0, max_mean_fd=exclude.max_mean_fd
        )
        units = _joined([judged(unit, of_runs) for unit in units], data.join, names)
    listed = set(exclude.units or [])
    return [
        replace(unit, reasons=dict.fromkeys(names, LEFT_OUT))
        if unit.id in listed
        else judged(unit, exclude)
        for unit in units
    ]


def _map_units(run: Run, sampled: SampleRecord, data: DataSettings) -> list[Unit]:
    with about(run.files[0]):
        conditions = list_conditions(sampled.names, data.repeats or 1)
    return [
        replace(
            unit,
            quality=Quality(coverage=sampled.coverage[unit.row]),
            reasons={} if sampled.coverage[unit.row] else {MAPS_NAME: "no data on the mesh"},
            condition=conditions[unit.row],
        )
        for unit in units_of(run, sampled.frames, data)
    ]


def _run_units(run: Run, by_seed: dict[str, ConnectRecord], data: DataSettings) -> list[Unit]:
    first = next(iter(by_seed.values()))
    if not (units := units_of(run, first.sample.frames, data)):
        reason = f"too few frames: its {first.sample.frames} do not fill a window"
        return [Unit(run, reasons=dict.fromkeys(by_seed, reason))]
    return [
        replace(
            unit,
            quality=first.qualities[unit.row],
            seed_coverage={name: own.seed_coverage[unit.row] for name, own in by_seed.items()},
        )
        for unit in units
    ]


def _joined(runs: list[Unit], join: str, names: list[str]) -> list[Unit]:
    """A unit for each subject or session. A run that no seed can use keeps a row of its own."""
    units = []
    for name, parts in to_join(runs, join).items():
        group = _without_spoilers(parts, names)
        if usable := [unit for unit in group if len(unit.reasons) < len(names)]:
            units.append(joined_unit(name, usable))
        units += [unit for unit in group if len(unit.reasons) == len(names)]
    return units


def _without_spoilers(runs: list[Unit], names: list[str]) -> list[Unit]:
    """The runs, with a reason for each one that would make their joined map noisier.

    Runs are weighted by their frames, and the variance of a run's map is 1 / its freedom.
    """

    def variance(parts: list[Unit]) -> float:
        frames, dof = np.array([(part.quality.frames_used, part.quality.dof) for part in parts]).T
        return float(np.sum(frames**2 / dof.clip(1e-9)) / frames.sum() ** 2)

    kept = [run for run in runs if len(run.reasons) < len(names)]
    kept.sort(key=lambda run: (run.quality.dof or 0) / (run.quality.frames_used or 1))
    spoilers = set()
    while len(kept) > 1 and variance(kept[1:]) < variance(kept):
        spoilers.add(kept.pop(0).id)
    reasons = dict.fromkeys(names, "too few degrees of freedom to improve its joined map")
    return [replace(run, reasons=reasons) if run.id in spoilers else run for run in runs]


def _misordered_files(units: list[Unit]) -> list[str]:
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


def pooled_sample(sources: list[Sources]) -> SampleRecord:
    """The first file's record, with every way in which the files' regions were matched."""
    records = [getattr(own.record, "sample", own.record) for unit in sources for own, _ in unit]
    ways = sorted({record.matching for record in records if record.matching})
    return records[0].model_copy(update={"matching": " or ".join(ways) or None})


def pooled_record(sources: list[Sources]) -> ConnectRecord:
    """The first run's record, with the regressors and censored frames of all."""
    records = list({result.key: result.record for own in sources for result, _ in own}.values())
    treatment = Treatment.pooled([record.treatment for record in records])
    return records[0].model_copy(update={"treatment": treatment})


def _write_units(rows: list[dict[str, object]], folder: Path) -> None:
    io.write_table(folder / "units.tsv", rows)
    write_json(
        folder / "units.json",
        describe_columns({k: v for k, v in UNITS_COLUMNS.items() if k in rows[0]}),
    )


def _stack_runs(sources: list[Sources], folder: Path) -> None:
    n_nodes = np.load(sources[0][0][0] / MAPS, mmap_mode="r").shape[1]
    with _npy_writer(folder / MAPS, (len(sources), n_nodes)) as file:
        for own in sources:
            _unit_map(own, MAPS).tofile(file)
    with _npy_writer(folder / HALVES, (2, len(sources), n_nodes)) as file:
        for half, own in product((0, 1), sources):
            _unit_map(own, HALVES, half).tofile(file)


def _stack_maps(sources: list[Sources], folder: Path) -> None:
    observed = np.isfinite(_unit_map(sources[0], SERIES))
    with _npy_writer(folder / MAPS, (len(sources), len(observed))) as file:
        for own in sources:
            (values := _unit_map(own, SERIES)).tofile(file)
            observed |= np.isfinite(values)
    check_gaps(((unit.run, result.record) for ((result, unit),) in sources), observed)


def region_maps(sources: list[Sources], seeds: np.ndarray, half: int | None = None) -> np.ndarray:
    """(seeds, units, regions) float32 maps, or those of one `half`, from a scan's factors."""
    stacked = np.empty((len(seeds), len(sources), len(observed_regions(sources[0]))), np.float32)
    for row, own in enumerate(sources):
        maps = [imaging.maps_from_factors(_factors(*part, half), seeds) for part in own]
        if len(own) > 1:
            frames = np.array([unit.quality.frames_used for _, unit in own])
            joined = imaging.joined_map(np.array([part.ravel() for part in maps]), frames)
            maps = [joined.reshape(maps[0].shape)]
        stacked[:, row] = maps[0]
    return stacked


def observed_regions(own: Sources) -> np.ndarray:
    """(regions,): which have data in some run of one unit of a scan."""
    return np.any([np.isfinite(_factors(*part, None)[0]) for part in own], axis=0)


def _factors(result: Result, unit: Unit, half: int | None) -> np.ndarray:
    if half is None:
        return np.load(result / MAPS, mmap_mode="r")[unit.row]
    return np.load(result / HALVES, mmap_mode="r")[half, unit.row]


def _unit_map(own: Sources, name: str, *half: int) -> np.ndarray:
    """One unit's (nodes,) float32 row of a file, joined over its runs."""
    rows = [np.load(result / name, mmap_mode="r")[*half, unit.row] for result, unit in own]
    if len(rows) > 1:
        frames = [unit.quality.frames_used for _, unit in own]
        rows = [imaging.joined_map(np.array(rows), np.array(frames))]
    return np.ascontiguousarray(rows[0], dtype="<f4")


@contextmanager
def _npy_writer(path: Path, shape: tuple[int, ...]) -> Iterator[BinaryIO]:
    """A float32 .npy file to write row by row, so that a cohort's maps are never in memory."""
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        yield file
