"""What `fcpca check` does for the sections of smooth, fanova, continuous and compare."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fcpca import io
from fcpca.errors import InputError
from fcpca.io.bids import Run
from fcpca.io.files import require_file
from fcpca.pipeline.config.continuous import ContinuousSettings
from fcpca.pipeline.config.schema import Config
from fcpca.pipeline.continuous.ends import EndsJob, surfaces_of
from fcpca.pipeline.fanova.design import table_of
from fcpca.pipeline.study import Study


def check_sections(config: Config) -> None:
    """Their files are there, and their tables have the columns that are named."""
    for section in filter(None, (config.smooth, config.continuous, config.compare)):
        for path in section.files():
            require_file(path)
    if (smooth := config.smooth) and smooth.table:
        places = [smooth.node, smooth.region, smooth.time, *(smooth.coordinates or [])]
        _require_columns(smooth.table, [smooth.value, *places, *(smooth.covariates or [])])
    if (compare := config.compare) and compare.table:
        lists = compare.id, compare.groups, compare.traits, compare.covariates
        _require_columns(compare.table, [name for names in lists for name in names or []])


def check_task(config: Config, run: Run) -> list[str]:
    """Reads the run's events or design, and returns the conditions of its events."""
    if not config.fanova:
        return []
    table = table_of(run, config.fanova)
    if config.fanova.design:
        io.read_table(table)
        return []
    return io.read_events(table).trial_type.tolist()


def check_streamlines(study: Study, run: Run) -> str:
    """The stage that is cached."""
    job = EndsJob.plan(study, study.config.continuous or ContinuousSettings(), run)
    return "ends" if job.entry.load() else "nothing"


def files_beside(config: Config, run: Run) -> Iterator[Path]:
    """A run's events or surfaces, as far as they are found. Its own job names what is not."""
    with suppress(InputError):
        if config.data.streamlines and config.continuous:
            yield from (path for pair in surfaces_of(run, config.continuous) for path in pair)
        elif config.fanova:
            yield table_of(run, config.fanova)


def _require_columns(path: Path, names: list[str | None]) -> None:
    table = io.read_table(path, has_header=True)
    for name in filter(None, names):
        table.require(name)
