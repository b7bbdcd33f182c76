"""`fcpca compare`: the scores, their tests, those of the maps, the covers and the report."""

from __future__ import annotations

import logging
from collections import defaultdict
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from fcpca import domains, io, report
from fcpca.analyses.base import (
    Analysis,
    Scored,
    Supports,
    find_supports,
    load_analysis,
    scans,
    score_maker,
)
from fcpca.analyses.compare.records import (
    COVERS,
    CompareRecord,
    ComponentTest,
    Cover,
    NodeRecord,
)
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.analyses.table import MAIN, SCAN
from fcpca.engine.cache import Result
from fcpca.errors import InputError
from fcpca.records import as_rows
from fcpca.stages.maps import SeedMaps
from fcpca.stages.mesh import MeshResult, load_domain
from fcpca.stages.sample import Checked
from fcpca.study.study import Report
from fcpca.study.units import expected_units

VERSION = 11
NODEWISE_KEYS = "nodewise", "smoothing", "min_coverage", "node_permutations"

log = logging.getLogger(__name__)


class Job(Analysis[CompareSettings]):
    """Scores against groups and traits."""

    sections = ("mesh", "report")

    @cached_property
    def _maker(self) -> Analysis | None:
        """The analysis whose scores are tested, unless they are given or only lie in OUT."""
        return None if self.settings.scores else score_maker(self.study)

    @cached_property
    def _makers(self) -> list[Analysis]:
        """That one, and a scan beside named seeds."""
        if self._maker and self._maker.name == MAIN and scans(self.study):
            return [self._maker, load_analysis(SCAN, self.study)]
        return [self._maker] if self._maker else []

    def compute(self) -> Report:
        study, settings = self.study, self.settings
        self._check_config()
        scored = self._scored()
        supports = find_supports(study, scored.tables.values())
        scores = [(name, self._scores_key(path)) for name, path in scored.tables.items()]
        sources = [scores, supports and supports.key, scored.scan and scored.scan.key]
        inputs = [sources, self._settings_key(*NODEWISE_KEYS)]
        build = partial(self._build, scored, supports)
        result = self.cached("compare", VERSION, CompareRecord, build, inputs=inputs)
        _log_findings(result.record, settings.alpha)
        if result.record.matched_by:
            study.understood["Table"] = result.record.matched_by[0]
        nodes = []
        if settings.nodewise and (mesh := scored.mesh):
            # The tables need not wait for the maps, which can take long.
            study.publish(self.resolved_config(), self.name, [self.name, "report"])
            nodes = [self._test_nodes(mesh, seed, scored.tables[seed.name]) for seed in scored.maps]

        def fill(page: report.Page) -> None:
            from fcpca.analyses.compare.page import add_compare

            add_compare(page, settings, scored, result, nodes, supports, study.config.report.atlas)

        keys = [result.key, [own.key for own in nodes], list(scored.verdicts.values())]
        return Report("Scores, groups and traits", fill, keys)

    def resolved_config(self) -> dict[str, Any]:
        made = {k: own for maker in self._makers for k, own in maker.resolved_config().items()}
        return made | super().resolved_config()

    @property
    def stands_alone(self) -> bool:
        return self._maker is None

    def check(self) -> None:
        super().check()
        self._check_config()
        if self.settings.table:
            from fcpca.analyses.compare.questions import read_traits

            read_traits(self.settings)

    def check_after_runs(self, usable: list[Checked]) -> None:
        from fcpca.analyses.compare.questions import read_questions
        from fcpca.analyses.compare.scores import expected_scores, read_scores

        settings = self.settings
        if settings.scores:
            scores = read_scores(settings.scores)
        elif self._maker and not settings.by_row_order:  # the order depends on who is excluded
            data, listed = self.study.config.data, self.study.config.exclude.units or []
            units = expected_units(((own.run, own.frames) for own in usable), data)
            scores = expected_scores([unit for unit in units if unit.id not in listed], data.window)
        else:
            return
        if settings.table:
            self.study.understood["Table"] = read_questions(scores, settings).matched_by

    def _check_config(self) -> None:
        path = self.study.config_path
        if getattr(self.study.config, self.name) is None:
            raise InputError(
                f"{path}: it has no compare section. Add one that names a table and its groups or "
                "traits."
            )
        if self._maker and self._maker.name == SCAN and not self.settings.table:
            raise InputError(f"{path}: compare needs a table, with what to test at each seed.")
        if self.settings.nodewise and not (self._maker and self._maker.name == MAIN):
            raise InputError(
                f"{path}: compare.nodewise tests the maps that `fcpca run` makes, and this config "
                "describes none. Add the section to that study's config, or name a seed."
            )

    def _scored(self) -> Scored:
        study = self.study
        if given := self.settings.scores:
            return Scored({given.parent.name: given})
        if self._maker:
            made = []
            for maker in self._makers:
                made.append(maker.update_scores())
                study.forget_published()
            return replace(made[0], scan=made[-1].scan)
        if not (names := sorted(path.parent.name for path in study.out.glob("*/scores.tsv"))):
            raise InputError(
                f"{study.config_path}: it describes no study, and {study.out} holds no scores. "
                "Name a scores.tsv as compare.scores."
            )
        return Scored({name: study.out / name / "scores.tsv" for name in names})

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

            domain = load_domain(mesh)
            regions = look.regions(domain)
            return write_node_tests(domain, seed, scores, self.settings, regions, folder)

        units = [(unit.labels, unit.span) for unit in seed.units]
        atlas = self.study.settings_key(look, {"atlas", "labels"})
        settings = [self._settings_key("extremes", "splits"), atlas]
        inputs = [mesh.key, seed.name, seed.maps.key, seed.sample.space, units, settings]
        result = self.cached("nodewise", VERSION, NodeRecord, build, inputs=inputs)
        for test in result.record.tests:
            if test.schemes:
                count = len(test.clusters.rows)
                log.info("compare: %s, %s: clusters: %d", seed.name, test.variable, count)
        return result

    def _build(self, scored: Scored, supports: Supports | None, folder: Path) -> CompareRecord:
        from fcpca.analyses.compare.relate import relate

        found = relate(scored.tables, self.settings)
        if scored.scan and self.settings.table:
            from fcpca.analyses.compare.scores import expected_scores
            from fcpca.analyses.compare.seeds import write_scan_tests

            units = expected_scores(
                scored.scan.units, self.study.config.data.window, scored.scan.every_unit
            )
            scan = write_scan_tests(scored.scan, units, self.settings, folder)
            found = found.model_copy(update={"scan": scan})
            found.matched_by.append(scan.matched_by)
        if supports and found.components:
            found.cover.extend(self._write_covers(supports, found.components, folder))
        tables = found.model_dump(exclude={"details", "scan", "matched_by"})
        tables["seeds"] += as_rows(found.scan.rows) if found.scan else []
        for name, rows in tables.items():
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


def _log_findings(found: CompareRecord, alpha: float) -> None:
    """Each overall test, and the size of each effect that is significant and has one direction."""
    from fcpca.analyses.compare.findings import single_effects

    for test in found.tests:
        outcome = f"p = {test.p_value:.3g}, q = {test.q_value:.3g}".replace("nan", "n/a")
        log.info("compare: %s, %s: %s", test.scores, test.variable, outcome)
    for own in (row for row in found.seeds if row.p_fwe <= alpha):
        log.info("compare: %s, %s: p = %.3g across the seeds", own.seed, own.variable, own.p_fwe)
    by_variable = defaultdict(list)
    for seed in found.scan.rows if found.scan else []:
        if not np.isnan(seed.p_fwe):
            by_variable[seed.variable].append(seed.p_fwe <= alpha)
    for name, differ in by_variable.items():
        log.info("compare: scan, %s: %d of %d seeds differ", name, sum(differ), len(differ))
    effects = single_effects(found)
    for row in (row for row in found.components if row.p_holm <= alpha):
        size = ""
        if effect := effects.get((row.scores, row.variable, row.component)):
            groups = " − ".join(filter(None, (effect.group, effect.reference)))
            contrast = f" for {groups}" if groups else ""
            size = f", {effect.measure} = {effect.standardised:.2f}{contrast}"
        about = f"{row.scores}, {row.variable}, {row.component}"
        log.info("compare: %s: adjusted p = %.3g%s", about, row.p_holm, size)
