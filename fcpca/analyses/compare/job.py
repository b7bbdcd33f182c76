"""`fcpca compare`: the scores, their tests, those of the maps, the covers and the report."""

from __future__ import annotations

import logging
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from fcpca import domains, io, report
from fcpca.analyses.base import Analysis, Supports, score_maker
from fcpca.analyses.compare.records import (
    COVERS,
    NODE_MAPS,
    Comparison,
    ComponentTest,
    Cover,
    NodeRecord,
)
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.analyses.scores import find_supports, update_scores
from fcpca.engine.cache import Result
from fcpca.errors import InputError
from fcpca.stages.maps import SeedMaps
from fcpca.stages.mesh import MeshResult, load_domain
from fcpca.study.study import Report

VERSION = 5

log = logging.getLogger(__name__)


class Job(Analysis[CompareSettings]):
    """Scores against groups and traits."""

    sections = ("mesh",)

    def compute(self) -> Report:
        study, settings, given = self.study, self.settings, self.settings.scores
        if getattr(study.config, self.name) is None:
            raise InputError(
                f"{study.config_path}: it has no compare section. Add one that names a table and "
                "its groups or traits."
            )
        if settings.nodewise and (not study.config.mesh or score_maker(study)):
            raise InputError(
                f"{study.config_path}: compare.nodewise tests the maps that `fcpca run` makes, "
                "and this config describes none. Add the section to that study's config."
            )
        sources, mesh, seeds, fits = (
            ({given.parent.name: given}, None, [], {}) if given else update_scores(study)
        )
        supports = find_supports(study, sources.values())
        scores = [(name, self._scores_key(path)) for name, path in sources.items()]
        inputs = [scores, supports and supports.key, self._settings_key("nodewise")]
        build = partial(self._build, sources, supports)
        result = self.cached("compare", VERSION, Comparison, build, inputs=inputs)
        _log_findings(result.record, settings.alpha)
        nodes = []
        if settings.nodewise and mesh:
            nodes = [self._test_nodes(mesh, seed, sources[seed.name]) for seed in seeds]

        def fill(page: report.Page) -> None:
            from fcpca.analyses.compare import page as blocks
            from fcpca.analyses.compare.methods import methods
            from fcpca.stages.page import add_verdicts

            found = result.record
            if fits:
                add_verdicts(page, {name: fit.record for name, fit in fits.items()})
                page.text(
                    "These are the components whose scores are tested below. Their maps, and the "
                    "methods that made them, are in the report of 'fcpca run'."
                )
            blocks.add_comparison(page, found, settings.alpha)
            if mesh and nodes:
                maps = [(own.record, np.load(own / NODE_MAPS)) for own in nodes]
                run = seeds[0].units[0].run if seeds[0].sample.space else None
                painter = report.BrainPainter(load_domain(mesh), page.style, run)
                blocks.add_node_tests(page, painter, maps, settings.alpha)
            if supports and found.cover:
                painter = report.BrainPainter(load_domain(supports.mesh), page.style)
                are_shares = io.read_basis(supports.source)[1].normalise
                blocks.add_covers(page, painter, found.cover, np.load(result / COVERS), are_shares)
            blocks.add_predictions(page, found)
            records = [own.record for own in nodes]
            page.methods(methods(settings, found, records, study.config.report.atlas or []))

        keys = [result.key, [own.key for own in nodes], [fit.key for fit in fits.values()]]
        return Report("Scores, groups and traits", fill, keys)

    def check(self) -> None:
        super().check()
        if self.settings.table:
            table = io.read_table(self.settings.table, has_header=True)
            for name in self.settings.columns:
                table.require(name)

    def _scores_key(self, path: Path) -> object:
        from fcpca.analyses.compare.scores import units_beside

        return self.study.fingerprint(path, units_beside(path))

    def _settings_key(self, *unused: str) -> object:
        from fcpca.analyses.compare.columns import sidecar_of

        settings, names = self.settings, CompareSettings.model_fields.keys() - unused
        sidecar = settings.table and sidecar_of(settings.table)
        return [self.study.settings_key(settings, names), self.study.fingerprint(sidecar)]

    def _test_nodes(self, mesh: MeshResult, seed: SeedMaps, scores: Path) -> Result[NodeRecord]:
        look = self.study.config.report

        def build(folder: Path) -> NodeRecord:
            from fcpca.analyses.compare.nodes import write_node_tests
            from fcpca.study.regions import node_regions

            domain = load_domain(mesh)
            regions = node_regions(domain, look.atlas, look.labels) if look.atlas else None
            return write_node_tests(domain, seed, scores, self.settings, regions, folder)

        units = [(unit.labels, unit.span) for unit in seed.units]
        atlas = self.study.settings_key(look, {"atlas", "labels"})
        settings = [self._settings_key("extremes", "splits"), atlas]
        inputs = [mesh.key, seed.name, seed.maps.key, seed.sample.space, units, settings]
        result = self.cached("nodewise", VERSION, NodeRecord, build, inputs=inputs)
        for test in result.record.tests:
            if test.schemes:
                count = len(test.clusters)
                log.info("compare: %s, %s: clusters: %d", seed.name, test.variable, count)
        return result

    def _build(
        self, sources: dict[str, Path], supports: Supports | None, folder: Path
    ) -> Comparison:
        from fcpca.analyses.compare.relate import relate

        found = Comparison()
        for name, path in sources.items():
            relate(found, name, path, self.settings)
        if supports and found.components:
            found.cover.extend(self._write_covers(supports, found.components, folder))
        for name, rows in found.model_dump(exclude={"details"}).items():
            if rows:
                io.write_table(folder / f"{name}.tsv", rows)
        return found

    def _write_covers(
        self, supports: Supports, tests: list[ComponentTest], folder: Path
    ) -> list[Cover]:
        """Theorem 2: the connections within the support of each component that differs."""
        if not (masks := supports.load()):
            return []  # a basis that is not sparse covers everything
        if unknown := {test.component for test in tests} - masks.keys():
            raise InputError(
                f"{supports.source}: it has no {min(unknown)}, so it is not the basis of the "
                "scores beside it."
            )
        covers, maps = [], {}
        for variable in dict.fromkeys(test.variable for test in tests):
            own = [test for test in tests if test.variable == variable]
            names = [test.component for test in own if test.p_holm <= self.settings.alpha]
            maps[variable] = sum((masks[n] for n in names), np.zeros(supports.mesh.record.nodes))
            maps |= {f"{variable}: {name}": masks[name].astype(float) for name in names}
            share = np.mean(maps[variable] > 0)
            covers.append(
                Cover(variable=variable, components=", ".join(names), share_of_cortex=share)
            )
        writer = domains.FieldWriter(load_domain(supports.mesh), folder)
        writer.write("cover", maps, "subnetwork covers")
        np.save(folder / COVERS, [maps[cover.variable] for cover in covers])
        return covers


def _log_findings(found: Comparison, alpha: float) -> None:
    """Each overall test, and the size of each effect that is significant and has one direction."""
    for test in found.tests:
        outcome = f"p = {test.p_value:.3g}, q = {test.q_value:.3g}".replace("nan", "n/a")
        log.info("compare: %s, %s: %s", test.scores, test.variable, outcome)
    sizes = defaultdict(list)
    for effect in found.effects:
        if effect.measure:
            sizes[effect.scores, effect.variable, effect.component].append(effect)
    for row in (row for row in found.components if row.p_holm <= alpha):
        first, *others = sizes[row.scores, row.variable, row.component]
        contrast = f" for {first.group} − {first.reference}" * bool(first.group)
        size = "" if others else f", {first.measure} = {first.standardised:.2f}{contrast}"
        about = f"{row.scores}, {row.variable}, {row.component}"
        log.info("compare: %s: adjusted p = %.3g%s", about, row.p_holm, size)
