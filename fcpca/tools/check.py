"""`fcpca check`: validate the config and every header, and list the runs. It writes nothing."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fcpca import domains, imaging, io
from fcpca.analyses.base import Analysis, configured_analyses, score_maker
from fcpca.analyses.table import ANALYSES
from fcpca.errors import InputError, about, collecting_warnings, warn
from fcpca.io.files import require_file
from fcpca.io.layouts.bids import Run
from fcpca.stages.connect import ConnectJob
from fcpca.stages.mesh import mesh_entry, mesh_settings, preview_domain
from fcpca.stages.preflight import check_models
from fcpca.stages.sample import SampleJob, check_scan
from fcpca.stages.seeds import seed_entry, seed_settings
from fcpca.study.conditions import list_conditions
from fcpca.study.config.denoise import DenoiseSettings
from fcpca.study.denoising import effective_denoising
from fcpca.study.headers import first_scan
from fcpca.study.nuisance import read_nuisance, with_confounds
from fcpca.study.runs import describe_failures, find_runs, find_streamlines, joined_id
from fcpca.study.seeds import locate_seed
from fcpca.study.study import Study
from fcpca.study.timing import repetition_time
from fcpca.tools.estimate import Work, estimate

Row = dict[str, object]

log = logging.getLogger(__name__)


class Checked(NamedTuple):
    """What `check` knows of a usable run."""

    frames: int | None
    cached: str | None  # the last stage that is cached for it


def check_study(study: Study) -> Iterator[Row]:
    """A row for each run, and then an InputError if any of them is unusable."""
    config, analyses = study.config, configured_analyses(study)
    for path in config.report.files():
        require_file(path)
    for path in config.report.atlas or []:
        io.read_atlas(path, config.report.labels)
    for analysis in analyses:
        analysis.check()
    if maker := score_maker(study):
        runs = find_streamlines(study)
        yield from _rows(study, runs, lambda run: Checked(None, maker.check_run(run)))
        return
    reads = {ANALYSES[analysis.name].reads for analysis in analyses}
    if config.mesh is None and "scores" in reads:
        return
    has_seeds = config.data.maps is None and bool(config.seeds or not reads & {"maps", "runs"})
    with collecting_warnings() as messages:
        domain = preview_domain(study)
        for name, seed in seed_settings(study).items() if has_seeds else []:
            scan = None if domain.is_volume else first_scan(study, domain.n_vertices).scan
            with about(f"seeds.{name}"):
                locate_seed(seed, domain, scan)
    study.warn(*messages)
    if not (has_seeds or "runs" in reads or config.data.maps):
        return

    runs = find_runs(study, domain.n_vertices)
    denoise = effective_denoising(study, runs) if has_seeds else None
    checker = _RunChecker(study, domain, denoise, [a for a in analyses if ANALYSES[a.name].by_run])
    yield from _rows(study, runs, checker.check)
    with collecting_warnings() as messages:
        for analysis in checker.analyses:
            analysis.check_after_runs()
    study.warn(*messages)
    if has_seeds or (config.data.maps and "maps" not in reads):
        check_models(study, domain)
        log.info("%s", estimate(study, domain, checker.usable))


def _rows(study: Study, runs: list[Run], check: Callable[[Run], Checked]) -> Iterator[Row]:
    listed, join = set(study.config.exclude.units or []), study.config.data.join
    runs = [run for run in runs if not listed & {run.id, joined_id(run, join)}]
    failures, warnings = {}, {}
    for run in runs:
        with collecting_warnings() as warnings[run.id]:
            try:
                frames, cached = check(run)
            except InputError as error:
                frames, cached, failures[run.id] = None, None, str(error)
        row = {
            "unit": run.id,
            "source": run.source,
            "frames": frames or "n/a",
            "cached": cached or "nothing",
        }
        yield row | {"usable": "no" if run.id in failures else "yes"}
    study.warn_by_unit(warnings)
    if failures and not (study.config.exclude.bad_runs and len(failures) < len(runs)):
        raise InputError(describe_failures(failures, len(runs)))
    study.warn_by_unit({name: [message] for name, message in failures.items()})


class _RunChecker:
    """Checks runs one by one, and keeps what it has found of the usable ones."""

    def __init__(
        self,
        study: Study,
        domain: domains.Domain,
        denoise: DenoiseSettings | None,
        analyses: list[Analysis],
    ) -> None:
        self.study, self.domain, self.denoise, self.analyses = study, domain, denoise, analyses
        self.usable: list[Work] = []
        self._mesh = mesh = mesh_entry(study, mesh_settings(study)).load()
        settings = (study.config.seeds or {}).values()
        seeds = [mesh and seed_entry(study, mesh, seed).load() for seed in settings]
        self._seeds = [seed for seed in seeds if seed] if all(seeds) else []

    def check(self, run: Run) -> Checked:
        if run.problem:
            raise InputError(run.problem)
        run = with_confounds(run, self.denoise)
        checked = self._from_cache(run) or Checked(self._check_headers(run), None)
        if checked.cached == "sample" and (self.denoise or self.study.config.data.repeats):
            self._check_headers(run)
        for analysis in self.analyses:
            analysis.check_run(run)
        self.usable.append(Work(run, checked.frames or 0, checked.cached))
        return checked

    def _from_cache(self, run: Run) -> Checked | None:
        """A cached run has passed the checks with this very content, so it is not read again."""
        if self._mesh and self._seeds:
            job = ConnectJob.plan(self.study, self._mesh, self._seeds, self.denoise, run)
            if all(results := [entry.load() for entry in job.entries]) and (first := results[0]):
                for message in first.warnings:
                    warn(message)
                return Checked(first.record.sample.frames, "connect")
        if self._mesh and (
            sampled := SampleJob.plan(self.study, self._mesh, run).entries[0].load()
        ):
            for message in sampled.warnings:
                warn(message)
            return Checked(sampled.record.frames, "sample")
        return None

    def _check_headers(self, run: Run) -> int:
        """Returns the number of frames."""
        data, denoise = self.study.config.data, self.denoise
        scan = io.open_scan(run.files, run.sides, headers_only=True)
        with about(run.files[0]):
            check_scan(scan, self.domain, data.maps is not None)
            if data.repeats:
                list_conditions(io.map_names(scan), data.repeats)
            if denoise and (denoise.high_pass or denoise.low_pass):
                tr = repetition_time(data.tr, run, scan.tr)
                imaging.check_cutoffs(denoise.high_pass, denoise.low_pass, tr)
        for path in filter(None, (run.mask, run.lesion)):
            io.read_volume(path)
        read_nuisance(run, denoise, scan.n_frames)
        return scan.n_frames
