"""The end of the connect stage: stack the included units' maps, and write units.tsv."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fcpca import imaging, io
from fcpca.errors import InputError
from fcpca.io.files import write_json
from fcpca.pipeline.cache import Facts, Result
from fcpca.pipeline.connect import MAPS
from fcpca.pipeline.runs import Outcomes
from fcpca.pipeline.sample import SERIES
from fcpca.pipeline.sidecars import UNITS_COLUMNS, columns
from fcpca.pipeline.study import Study
from fcpca.pipeline.units import MAPS_NAME, Unit, list_units, table_rows

VERSION = 1


@dataclass(frozen=True)
class SeedMaps:
    name: str
    units: list[Unit]  # the included ones, one for each row
    maps: Result
    first_run: Facts  # what sampling and denoising found in the first of them


def gather_stage(
    study: Study, outcomes: Outcomes, names: list[str]
) -> tuple[list[Unit], list[SeedMaps]]:
    units = list_units(outcomes, names, study.config.exclude, study.config.data.window is not None)
    study.warn_by_unit({unit.id: unit.warnings for unit in units})
    rows = table_rows(units, names)
    table = study.cache.entry("units", VERSION, rows=rows).ensure(partial(_write_units, rows))
    study.offer("connect", table, table.files)

    gathered = []
    for index, name in enumerate(names):
        included = [unit for unit in units if name not in unit.reasons]
        if not included:
            raise InputError(
                f"Every unit is excluded from {name}. {units[0].id}: {units[0].reasons[name]}."
            )
        sources = [(outcomes.results[unit.run.id][index], unit) for unit in included]
        entry = study.cache.entry(
            "maps", VERSION, rows=[(result.key, unit.row) for result, unit in sources]
        )
        maps = entry.ensure(partial(_stack, sources, SERIES if name == MAPS_NAME else MAPS))
        study.offer("connect", maps, [MAPS], name)
        gathered.append(SeedMaps(name, included, maps, sources[0][0].facts))
    return units, gathered


def _write_units(rows: list[dict[str, object]], folder: Path) -> None:
    io.write_table(folder / "units.tsv", rows)
    write_json(
        folder / "units.json", columns({k: v for k, v in UNITS_COLUMNS.items() if k in rows[0]})
    )


def _stack(sources: list[tuple[Result, Unit]], file: str, folder: Path) -> None:
    maps = np.array(
        [np.array(np.load(result / file, mmap_mode="r")[unit.row]) for result, unit in sources]
    )
    doubts = [
        (unit, result.facts["doubt"]) for result, unit in sources if result.facts.get("doubt")
    ]
    # Gaps differ from map to map, whereas a misplaced mesh leaves the same nodes out of all.
    if doubts and np.isfinite(maps).any(axis=0).mean() < imaging.alignment.ALIGNED:
        raise InputError(f"{doubts[0][0].run.files[0]}: {doubts[0][1]}")
    np.save(folder / MAPS, maps)
