"""`fcpca check`: have each job validate what it can before any work. It writes nothing."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fcpca import io
from fcpca.analyses.base import Analysis, described_analyses
from fcpca.errors import InputError, collecting_warnings
from fcpca.io.files import require_file, with_companions
from fcpca.io.layouts.bids import Run
from fcpca.stages.mesh import mesh_settings
from fcpca.stages.sample import Checked
from fcpca.study.runs import is_left_out, require_usable
from fcpca.study.study import Study

Readers = list[tuple[Analysis, Run]]
"""The jobs that read one run, each with its version of it."""


def check_study(study: Study) -> Iterator[dict[str, object]]:
    """A row for each run, and then an InputError if any of them is unusable."""
    look, jobs = study.config.report, described_analyses(study)
    for path in look.files():
        require_file(path)
    for path in look.atlas or []:
        io.read_atlas(path, look.labels)
    with _passing_on_warnings(study):
        for job in jobs:
            job.check()
        runs = {n: own for n, own in _runs(jobs).items() if not is_left_out(study, own[0][1])}

    usable, failures, warnings = [], {}, {}
    for name, readers in runs.items():
        row = {"unit": name, "source": readers[0][1].source, "frames": "n/a", "cached": "nothing"}
        with collecting_warnings() as warnings[name]:
            try:
                usable.append(checked := _check_run(readers))
                found = {"frames": checked.frames or "n/a", "cached": checked.cached or "nothing"}
            except InputError as error:
                found, failures[name] = {}, str(error)
        yield {**row, **found, "usable": "no" if name in failures else "yes"}
    study.warn_by_unit(warnings)
    require_usable(study, failures, len(runs))
    study.warn_by_unit({name: [message] for name, message in failures.items()})

    with _passing_on_warnings(study):
        for job in jobs:
            job.check_after_runs(usable)


def list_inputs(study: Study) -> Iterator[tuple[str, str]]:
    """For workflows: (run, file) for each file that a run's job reads. The run "" means all."""
    jobs = described_analyses(study)
    shared = [path for job in jobs for path in job.input_files(None)]
    files = {"": [*mesh_settings(study).files(), *shared]}
    for name, readers in _runs(jobs).items():
        files[name] = []
        for job, run in readers:
            files[name] += run.inputs
            with suppress(InputError):  # what cannot be found is for the run's own job to report
                files[name] += job.input_files(run)
    for name, paths in files.items():
        yield from ((name, str(f)) for path in dict.fromkeys(paths) for f in with_companions(path))


def _runs(jobs: list[Analysis]) -> dict[str, Readers]:
    found = defaultdict(list)
    for job in jobs:
        for run in job.runs():
            found[run.id].append((job, run))
    return found


def _check_run(readers: Readers) -> Checked:
    """What the first job knows of the run, once every one has accepted it."""
    found = []
    for job, run in readers:
        if run.problem:
            raise InputError(run.problem)
        found.append(job.check_run(run))
    return found[0]


@contextmanager
def _passing_on_warnings(study: Study) -> Iterator[None]:
    with collecting_warnings() as messages:
        yield
    study.warn(*messages)
