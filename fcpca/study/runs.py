"""Which runs a study has, and doing one piece of cached work for each of them."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Generic, Protocol

from fcpca import io
from fcpca.engine.cache import Entry, R, Result
from fcpca.engine.workers import run_tasks
from fcpca.errors import InputError, collecting_warnings, listing, suggestion
from fcpca.io.files import natural_order
from fcpca.io.layouts import derivatives, globs, personal
from fcpca.io.layouts.bids import Run, parse_entities
from fcpca.study.config.data import Sides
from fcpca.study.spaces import check_spaces, space_of
from fcpca.study.study import Study
from fcpca.study.understood import describe_runs
from fcpca.study.units import LEFT_OUT, UnitId, joined_id

log = logging.getLogger(__name__)
LARGE_RUN = 50e6  # bytes; smaller files are still in memory when they are read a second time


class RunJob(Protocol[R]):
    """One run's work. It is sent to a worker, so it must be picklable."""

    @property
    def entries(self) -> Sequence[Entry[R]]:
        """Where its results go."""

    def __call__(self) -> list[Result[R]]:
        """Bring the entries up to date."""


@dataclass(frozen=True)
class Outcomes(Generic[R]):
    """What became of each run's job."""

    runs: list[Run]
    results: dict[str, list[Result[R]]]  # by run id, in the order of the job's entries
    failures: dict[str, str]  # why each of the other runs has none

    def included(self, study: Study) -> list[Run]:
        """The runs that have results. The study warns of the others."""
        study.warn_by_unit({name: [f"excluded: {why}"] for name, why in self.failures.items()})
        return [run for run in self.runs if run.id in self.results]


def find_runs(study: Study, vertices: int | None) -> list[Run]:
    """Every run in natural order, in the version that suits the domain.

    `vertices` is the domain's count per hemisphere, or None if it takes only volumes.
    """
    data, root = study.config.data, study.data_dir
    if data.streamlines:
        raise InputError(
            f"{study.config_path}: data.streamlines are for 'fcpca continuous'. Use that."
        )
    key, patterns = ("maps", data.maps) if data.maps else ("bold", data.bold)
    with collecting_warnings() as messages:
        mesh = space_of(study.config.mesh)
        if patterns is None:
            files = derivatives.find_bold(root)
            runs = derivatives.take_runs(
                files, root, data.filters, vertices, mesh.name or None, study.preferred_desc
            )
            paths = [file.path for file in files]
        else:
            given = (
                patterns.model_dump(exclude_none=True) if isinstance(patterns, Sides) else patterns
            )
            runs = globs.find_by_pattern(root, key, given, data.filters, data.frames)
            paths = globs.all_matches(root, given)
        if not data.subject:
            globs.require_folders(root, ["sub-*/func"] if patterns is None else given)
        if data.mask:
            runs = personal.with_masks(runs, root, data.mask)
        if data.lesion:
            runs = personal.with_lesions(runs, root, data.lesion, is_everyone=not data.subject)
        wanted = [run for run in runs if not is_left_out(study, run)]
        check_spaces(study.config, wanted, mesh)
    for name, entity in (("task", "task"), ("acq", "acquisition")):
        found = sorted({run.entities[entity] for run in runs if entity in run.entities})
        if len(found) > 1 and patterns is None and getattr(data, name) is None:
            messages.append(
                f"Runs of the {entity}s {listing(found)} are pooled. Set data.{name} to choose."
            )
    study.warn(*dict.fromkeys(messages))

    runs = _in_order(study, runs)
    taken = {path for run in runs for path in (*run.files, run.files[0].parent)}
    others = [path for path in paths if path not in taken]
    study.understood |= describe_runs(runs, others, len(runs) - len(wanted), mesh, key == "bold")
    return runs


def find_streamlines(study: Study) -> list[Run]:
    """Each subject's file of streamlines or endpoints, in natural order."""
    data = study.config.data
    if data.streamlines is None:
        raise InputError(
            f"{study.config_path}: it has no data.streamlines. Add a glob, such as 'sub-*/*.trk'."
        )
    runs = globs.find_by_pattern(study.data_dir, "streamlines", data.streamlines, data.filters)
    return _in_order(study, runs)


@dataclass(frozen=True)
class FirstScan:
    """The first run that can be opened."""

    run: Run
    scan: io.VolumeScan | io.SurfaceScan

    @property
    def space(self) -> str | None:
        """The space that its name gives."""
        return parse_entities(self.run.files[0]).get("space")

    @property
    def key(self) -> object:
        """Its brain models or its grid, for a cache key: the same for every run of that layout."""
        if isinstance(self.scan, io.VolumeScan):
            return [self.scan.grid.shape, self.scan.grid.affine.tolist(), self.space]
        return self.scan.dense.layout if isinstance(self.scan, io.CiftiScan) else None


@lru_cache(maxsize=2)
def first_scan(study: Study, vertices: int | None) -> FirstScan:
    """Among the runs that suit a domain of so many `vertices` a side; see `find_runs`."""
    errors = []
    for run in find_runs(study, vertices):
        if not is_left_out(study, run):
            try:
                with collecting_warnings():  # sampling gives them
                    return FirstScan(run, io.open_scan(run.files, run.sides, headers_only=True))
            except InputError as error:
                errors.append(error)
    raise errors[0] if errors else InputError("exclude.units lists every run. Keep some.")


def is_left_out(study: Study, run: Run) -> bool:
    """Whether exclude.units lists the run, or the unit that it would be joined in."""
    names = {run.id, joined_id(run, study.config.data.join)}
    return not names.isdisjoint(study.config.exclude.units or [])


def process_runs(
    study: Study,
    title: str,
    runs: list[Run],
    plan: Callable[[Run], RunJob[R]],
    plan_is_picklable: bool = False,
) -> Outcomes[R]:
    """Do what is not cached. A bad run stops the study only after the others are done.

    If `plan` can go to a worker, each large new run is hashed there just before it is processed.
    The disk is then read once, however little of the study fits in memory.
    """
    if study.only_units:
        chosen = _runs_of(study.only_units, runs, study, "--unit")
        runs = [run for run in runs if run.id in chosen]
    left_out = {run.id: LEFT_OUT for run in runs if is_left_out(study, run)}
    wanted = [run for run in runs if run.id not in left_out]
    new = [run for run in wanted if plan_is_picklable and _is_large_and_new(run, study)]
    early = run_tasks(title, {run.id: partial(_plan_and_run, plan, run) for run in new}, study.jobs)
    jobs = _plan_jobs(wanted, plan, study.jobs)

    outcomes: dict[str, list[Result[R]] | InputError] = {}
    due = {}
    for name, job in jobs.items():
        if isinstance(job, InputError):
            outcomes[name] = job
        elif name in early:
            outcomes[name] = early[name]
        elif len(cached := [r for entry in job.entries if (r := entry.load())]) == len(job.entries):
            outcomes[name] = cached
        else:
            due[name] = job
    if due or not early:
        log.info("%s: %d of %d runs to compute", title, len(due), len(jobs))
    outcomes |= run_tasks(title, due, study.jobs)

    results = {name: found for name in jobs if isinstance(found := outcomes[name], list)}
    failures = {name: str(outcomes[name]) for name in jobs if name not in results}
    study.warn_by_unit(
        {name: [w for r in found for w in r.warnings] for name, found in results.items()}
    )
    for found in results.values():
        for result in found:
            study.add_timing(result)
    require_usable(study, failures, len(jobs))
    _warn_of_copies(study, [run for run in runs if run.id in results])
    return Outcomes(runs, results, failures | left_out)


def _warn_of_copies(study: Study, runs: list[Run]) -> None:
    by_content = defaultdict(list)
    for run in runs:
        by_content[tuple(study.fingerprint(*run.files[:2]))].append(run.id)
    if copies := [" = ".join(own[:3]) for own in by_content.values() if len(own) > 1]:
        study.warn(
            f"Some files are exact copies of others, so one scan counts more than once: "
            f"{listing(copies, 3)}. List the copies in exclude.units."
        )


def _is_large_and_new(run: Run, study: Study) -> bool:
    with suppress(OSError):
        is_large = run.files[0].stat().st_size > LARGE_RUN
        return is_large and not run.problem and not study.cache.digests.knows(run.files[0])
    return False


def _plan_and_run(plan: Callable[[Run], RunJob[R]], run: Run) -> list[Result[R]]:
    job = plan(run)
    cached = [result for entry in job.entries if (result := entry.load())]
    return cached if len(cached) == len(job.entries) else job()


def _plan_jobs(
    runs: list[Run], plan: Callable[[Run], RunJob[R]], threads: int
) -> dict[str, RunJob[R] | InputError]:
    """Planning hashes a run's files, which threads can share."""

    def attempt(run: Run) -> RunJob[R] | InputError:
        try:
            return InputError(run.problem) if run.problem else plan(run)
        except InputError as error:
            return error

    with ThreadPoolExecutor(threads) as pool:
        return dict(zip((run.id for run in runs), pool.map(attempt, runs), strict=True))


def require_usable(study: Study, failures: Mapping[str, str], total: int) -> None:
    """Raise for the failures, by run id, among `total` runs, unless the study goes on without."""
    has_others = len(failures) < total or study.only_units
    if not failures or (study.config.exclude.bad_runs and has_others):
        return
    lines = list(dict.fromkeys(failures.values()))
    if len(failures) < total:
        lines[3:] = [
            f"{len(failures)} of {total} runs cannot be used: {listing(failures, 20)}. Mend them, "
            "or set exclude.bad_runs: true to go on without them."
        ]
    elif total > 1:
        lines[1:] = [f"All {total} runs fail."]
    raise InputError("\n".join(lines))


def _in_order(study: Study, runs: list[Run]) -> list[Run]:
    _runs_of(study.config.exclude.units or [], runs, study, "exclude.units")
    return sorted(runs, key=lambda run: natural_order(run.id))


def _runs_of(units: Iterable[str], runs: list[Run], study: Study, key: str) -> set[str]:
    """The ids of the runs that these units are, are joined from, or are a window or map of."""
    members = defaultdict(set)
    for run in runs:
        members[run.id].add(run.id)
        members[joined_id(run, study.config.data.join)].add(run.id)
    found = set()
    for unit in units:
        own = members.get(unit) or members.get(UnitId.parse(unit).run)
        if not own:
            raise InputError(f"{key}: there is no unit '{unit}'. {suggestion(unit, members)}")
        found |= own
    return found
