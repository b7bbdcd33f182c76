"""`fcpca smooth`: the mesh, perhaps sampling, and then the fit and its report."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path

from fcpca import io, report
from fcpca.analyses.base import Analysis
from fcpca.analyses.smooth.records import SmoothRecord
from fcpca.analyses.smooth.settings import SmoothSettings
from fcpca.engine.cache import Result
from fcpca.errors import InputError
from fcpca.io.layouts.bids import Run
from fcpca.stages.mesh import MeshResult, load_domain, mesh_stage
from fcpca.stages.sample import SampleJob, SampleRecord, sample_stage
from fcpca.study.study import Report

VERSION = 8

Samples = list[Result[SampleRecord]]

log = logging.getLogger(__name__)


class Job(Analysis[SmoothSettings]):
    """Penalised regression of one field."""

    sections = ("mesh", "data")

    def compute(self) -> Report:
        study, settings = self.study, self.settings
        if (settings.table is None) == (study.config.data.maps is None):
            raise InputError(f"{study.config_path}: smooth needs either smooth.table or data.maps.")
        mesh = mesh_stage(study)
        first, maps, covariates = (None, [], []) if settings.table else self._sample(mesh)

        def build(folder: Path) -> SmoothRecord:
            from fcpca.analyses.smooth.fit import fit_and_write

            return fit_and_write(settings, load_domain(mesh), maps, covariates, folder)

        samples = [[result.key for result in group] for group in (maps, covariates)]
        inputs = [mesh.key, samples, study.settings_key(settings)]
        result = self.cached("smooth", VERSION, SmoothRecord, build, inputs=inputs)
        fit = result.record.summary
        log.info(
            "smooth: λ = %.3g, %.1f degrees of freedom, GCV %.4g", fit.smoothing, fit.edf, fit.gcv
        )

        def fill(page: report.Page) -> None:
            from fcpca.analyses.smooth.methods import methods
            from fcpca.analyses.smooth.page import add_regression

            run = first if maps and maps[0].record.space else None
            painter = report.BrainPainter(load_domain(mesh), page.style, run)
            add_regression(page, painter, result)
            report.add_mesh(page, painter, mesh.record, run, holds_maps=True)
            page.methods([mesh.record.description, *methods(settings, result.record)])

        return Report("Penalised regression", fill, result.key)

    def check(self) -> None:
        super().check()
        if (own := self.settings).table:
            table = io.read_table(own.table, has_header=True)
            places = [own.node, own.region, own.time, own.time_end, *(own.coordinates or [])]
            for name in filter(None, [own.value, *places, *(own.covariates or [])]):
                table.require(name)

    def _sample(self, mesh: MeshResult) -> tuple[Run, Samples, Samples]:
        """The first map's file; and the maps and the covariate images at the nodes."""
        outcomes = sample_stage(self.study, mesh, zero_is_data=self.settings.zero_is_data)
        for run, (result,) in outcomes.results.items():
            if result.record.misalignment:
                raise InputError(f"{run}: {result.record.misalignment}")
        covariates = []
        for name in self.settings.covariates or []:
            image = replace(outcomes.runs[0], files=(self.study.data_dir / name,), sides=())
            covariates += SampleJob.plan(self.study, mesh, image, zero_is_data=True)()
        return outcomes.runs[0], [found[0] for found in outcomes.results.values()], covariates
