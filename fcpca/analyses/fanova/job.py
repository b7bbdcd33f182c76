"""`fcpca fanova`: the mesh, sampling, and then the fit and its report."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from fcpca import domains, io, report
from fcpca.analyses.base import Analysis
from fcpca.analyses.fanova.contrasts import named_contrasts
from fcpca.analyses.fanova.design import model_runs
from fcpca.analyses.fanova.fit import fit_runs
from fcpca.analyses.fanova.methods import methods
from fcpca.analyses.fanova.records import FanovaRecord
from fcpca.analyses.fanova.results import write_results
from fcpca.analyses.fanova.runs import TaskRun, table_of
from fcpca.analyses.fanova.settings import FanovaSettings
from fcpca.engine.cache import Result
from fcpca.errors import InputError
from fcpca.io.files import require_file
from fcpca.io.layouts.bids import Run
from fcpca.stages.mesh import MeshResult, load_domain, mesh_stage
from fcpca.stages.sample import SERIES, SampleJob, SampleRecord, sample_stage
from fcpca.study.denoising import decided_strategy
from fcpca.study.nuisance import confounds_fingerprint, with_confounds
from fcpca.study.study import Report

VERSION = 4

log = logging.getLogger(__name__)


class Job(Analysis[FanovaSettings]):
    """Functional ANOVA of task fMRI."""

    def compute(self) -> Report | None:
        study, settings, data = self.study, self.settings, self.study.config.data
        if data.maps or data.window:
            raise InputError(
                f"{study.config_path}: fanova takes whole runs. Remove data.maps and data.window."
            )
        mesh = mesh_stage(study)
        outcomes = sample_stage(study, mesh)
        if study.only_units:
            return None
        runs = outcomes.included(study)
        study.warn_by_unit({run.id: _doubts(run) for run in runs})
        confounds = decided_strategy(study, settings.denoising, runs, "fanova")
        tasks = [
            TaskRun.plan(study, settings, with_confounds(run, confounds, "fanova"), sampled)
            for run in runs
            for sampled in outcomes.results[run.id]
        ]
        null_maps = {path: self._sampled_map(mesh, path) for path in settings.null_maps}

        def build(folder: Path) -> FanovaRecord:
            domain, modelled = (
                load_domain(mesh),
                model_runs(tasks, settings, confounds, study.config),
            )
            nulls = {path: np.load(sampled / SERIES)[0] for path, sampled in null_maps.items()}
            fitted = fit_runs(settings, domain.mesh, modelled, nulls)
            writer = domains.FieldWriter(domain, folder, tasks[0].sampled.record.grid)
            return write_results(writer, modelled, fitted, settings.alpha)

        result = self.cached(
            "fanova",
            VERSION,
            FanovaRecord,
            build,
            runs=[[task.run.id, task.run.entities, task.sampled.key] for task in tasks],
            confounds=[confounds_fingerprint(study, task.run) for task in tasks],
            tables=study.fingerprint(*(task.table for task in tasks)),
            timing=[data.tr, [f"{task.tr} {task.start}" for task in tasks]],
            exclude=study.config.exclude.model_dump(),
            settings=settings.model_dump(exclude={"bids", "nulls"}),
            order=[*(settings.contrasts or {}), *(settings.by_direction or {})],
            nulls={name: study.settings_key(rows) for name, rows in (settings.nulls or {}).items()},
        )
        for test in result.record.tests:
            where = f"; clusters: {len(test.clusters)}, smallest p_fwe = {test.p_fwe:.3g}"
            where *= bool(test.method.correction)
            log.info("fanova: %s: overall p = %.3g%s", test.contrast, test.p_value, where)

        def fill(page: report.Page) -> None:
            from fcpca.analyses.fanova.page import add_fanova

            first = runs[0] if tasks[0].sampled.record.space else None
            painter = report.BrainPainter(load_domain(mesh), page.style, first)
            add_fanova(page, painter, result, settings)
            report.add_mesh(page, painter, mesh.record, first)
            sentences = methods(settings, study.config.exclude, result.record)
            page.methods([mesh.record.description, *sentences])

        return Report("Functional ANOVA", fill, result.key)

    def check(self) -> None:
        self._conditions: set[str] = set()
        for path in self.settings.null_maps:
            require_file(path)

    def check_run(self, run: Run) -> None:
        table = table_of(run, self.settings)
        if self.settings.design:
            io.read_table(table)
        else:
            self._conditions.update(io.read_events(table).trial_type.tolist())

    def check_after_runs(self) -> None:
        if self._conditions:
            named_contrasts(self.settings, sorted(self._conditions))

    def input_files(self, run: Run | None) -> list[Path]:
        return [table_of(run, self.settings)] if run else self.settings.null_maps

    def _sampled_map(self, mesh: MeshResult, path: Path) -> Result:
        require_file(path)
        job = SampleJob.plan(
            self.study, mesh, Run(path.name, path.name, (path,)), zero_is_data=True
        )
        entry = self.study.cache.entry("null", VERSION, SampleRecord, of=job.entries[0].key)
        (sampled,) = replace(job, entries=(entry,), rules=job.rules._replace(holds_maps=True))()
        if sampled.record.frames != 1:
            raise InputError(f"{path}: it holds {sampled.record.frames} maps. A null needs one.")
        return sampled


def _doubts(run: Run) -> list[str]:
    doubts = [run.history.doubt] if run.history.doubt else []
    if run.is_denoised:
        doubts.append(
            "It is denoised already. Unless the task was in that model, part of its effects went "
            "with the confounds and filters. Prefer the runs from before denoising."
        )
    return doubts
