"""The main job: its stages in order, up to the one that was asked for."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from fcpca import domains, report
from fcpca.analyses.base import Analysis, Scored
from fcpca.analyses.pca.export import export_stage
from fcpca.analyses.pca.fit import fit_stage
from fcpca.analyses.pca.model import model_files, read_model
from fcpca.analyses.pca.records import Fits, verdict_rows
from fcpca.analyses.pca.settings import FpcaSettings
from fcpca.denoising.nuisance import with_tables
from fcpca.denoising.settings import preferred_desc
from fcpca.engine.cache import Result
from fcpca.errors import InputError
from fcpca.io.layouts.bids import Run
from fcpca.stages.connect import Recipe, check_connect, connect_stage
from fcpca.stages.maps import SeedMaps, maps_stage
from fcpca.stages.mesh import MeshResult, load_domain, mesh_stage, preview_domain, surface_vertices
from fcpca.stages.sample import Checked, check_sample, sample_stage
from fcpca.stages.seeds import SeedRecord, check_seeds, seeds_stage
from fcpca.study.runs import Outcomes, find_runs
from fcpca.study.study import Report, Study
from fcpca.study.units import MAPS_NAME, Unit, joined_id, table_rows

STAGES = ("mesh", "sample", "connect", "fit", "export", "report")

log = logging.getLogger(__name__)


class Job(Analysis[FpcaSettings]):
    """Smooth PCA. As the stages are done, their results become its attributes."""

    sections = (
        "mesh",
        "data",
        "denoise",
        "exclude",
        "connectivity",
        "seeds",
        "fpca",
        "report",
        "cache",
    )
    mesh: MeshResult

    def __init__(self, name: str, study: Study) -> None:
        super().__init__(name, study)
        self.study = study.preferring(preferred_desc(self.denoise))
        self.seeds: dict[str, Result[SeedRecord]] = {}  # none for ready-made maps
        self.units: list[Unit] = []
        self.maps: list[SeedMaps] = []
        self.fits: Fits = {}

    def run_until(self, last: str) -> None:
        """Bring `last` and the stages before it up to date, and publish their results."""
        if last == "report":
            return self.run()
        self._compute_until(last)
        if not self.study.only_units:  # those are only cached; a later call writes the results
            self._publish(last)

    def compute(self) -> Report:
        self._compute_until("report")
        return self._report()

    def update_scores(self) -> Scored:
        """OUT stays as it is if it shows these scores, and else keeps the stages that it showed."""
        last = max({"fit", *self.study.published_stages()} & set(STAGES), key=STAGES.index)
        self._compute_until("fit")
        if not self.study.is_published("fit"):
            if last != "fit":
                export_stage(self.study, self.mesh, self.maps, self.fits)
            self._publish(last)
        tables = {name: self.study.out / name / "scores.tsv" for name in self.fits}
        return Scored(tables, self.mesh, self.maps, verdict_rows(self.fits))

    def runs(self) -> list[Run]:
        return self._runs

    @cached_property
    def _runs(self) -> list[Run]:
        return find_runs(self.study, surface_vertices(self.study))

    def check(self) -> None:
        domain = preview_domain(self.study)
        if self.study.config.data.maps is None:
            check_seeds(self.study, domain)
            self._recipe = Recipe.of(self.study, self.denoise, self.runs())
        self._check_model(domain)

    def check_run(self, run: Run) -> Checked:
        if self.study.config.data.maps:
            return check_sample(self.study, run)
        return check_connect(self.study, self._recipe, run)

    def check_after_runs(self, usable: list[Checked]) -> None:
        from fcpca.analyses.pca.estimate import estimate

        log.info("%s", estimate(self.study, self.settings, preview_domain(self.study), usable))

    def input_files(self, run: Run | None) -> Iterable[Path]:
        if run is None:
            return [
                path for seed in (self.study.config.seeds or {}).values() for path in seed.files()
            ]
        return with_tables(run, self.denoise).inputs

    def _compute_until(self, last: str) -> None:
        study, due = self.study, STAGES[: STAGES.index(last) + 1]
        if study.only_units and last not in ("sample", "connect"):
            raise InputError(
                "--unit limits sample and connect only. The other stages need every unit."
            )
        self.mesh = mesh = mesh_stage(study)
        if "fit" in due and "fit" not in study.published_stages():
            self._check_fit()

        outcomes: Outcomes
        if "connect" in due and study.config.data.maps is None:
            self.seeds = seeds_stage(study, mesh)
            outcomes = connect_stage(study, mesh, self.seeds, self.denoise)
        elif "sample" in due:
            outcomes = sample_stage(study, mesh)
        if "connect" in due and not study.only_units:
            self.units, self.maps = maps_stage(study, outcomes, list(self.seeds) or [MAPS_NAME])
        if "fit" in due:
            self.fits = fit_stage(study, self.settings, mesh, self.maps)
        if "export" in due:
            export_stage(study, mesh, self.maps, self.fits)

    def _publish(self, last: str) -> None:
        if last == "report":
            self.study.publish_with_report(self.resolved_config(), self._report())
        else:
            self.study.publish(self.resolved_config(), later=STAGES[STAGES.index(last) + 1 :])

    def _report(self) -> Report:
        def fill(page: report.Page) -> None:
            from fcpca.analyses.pca.page import add_pca

            add_pca(page, self)

        shown = [[fit.key for fit in self.fits.values()], table_rows(self.units, list(self.fits))]
        return Report("Smooth principal components", fill, shown)

    def _check_fit(self) -> None:
        """Refuse a fit that cannot succeed, before hours go into its maps."""
        from fcpca.models.fpca.cost import require_memory

        domain, settings = load_domain(self.mesh), self.settings
        self._check_model(domain)
        if not settings.model:
            # Windows and files of several maps can only add to this count.
            runs = find_runs(self.study, self.mesh.record.vertices)
            units = len({joined_id(run, self.study.config.data.join) for run in runs})
            chooses = isinstance(settings.smoothing, str)
            require_memory(domain.mesh, units, settings.components, chooses)

    def _check_model(self, domain: domains.Domain) -> None:
        """Raise unless `fpca.model`, if it is set, has the same mesh and seeds."""
        if folder := self.settings.model:
            for name in self.study.config.seeds or [MAPS_NAME]:
                read_model(model_files(self.study, folder, name), domain.points)
