"""The report of the main job."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fcpca import domains, models, report
from fcpca.analyses.pca.qcfc import add_qcfc
from fcpca.analyses.pca.records import ARRAYS, Component, FitRecord, component_title, verdict_rows
from fcpca.denoising.linear_map import BUTTERWORTH_ORDER
from fcpca.engine.cache import Result
from fcpca.models.fpca.replication import PATTERNS
from fcpca.records import Record
from fcpca.report import charts
from fcpca.report.brain import BrainPainter
from fcpca.report.colours import colour_limit
from fcpca.report.page import Finding, Page
from fcpca.report.prose import Captions, methods_text
from fcpca.report.sections import peak_rows
from fcpca.stages.connect import MAPS
from fcpca.stages.maps import SeedMaps
from fcpca.stages.mesh import load_domain
from fcpca.stages.seeds import WEIGHTS, seed_regions
from fcpca.study.study import Study
from fcpca.study.units import table_rows

if TYPE_CHECKING:
    from fcpca.analyses.pca.job import Job

CAPTIONS = Captions(__package__)
VERSION = 1
PLAIN = "_plain.npy"


@dataclass(frozen=True)
class SeedReport:
    """All that the page shows of one seed."""

    name: str
    weights: np.ndarray | None  # the seed's, at the nodes and then beyond; None for ready-made maps
    mean: np.ndarray  # (nodes,)
    components: np.ndarray  # (K, nodes)
    plain: np.ndarray | None  # (K, nodes), from ordinary PCA; None if nothing was fitted
    scores: np.ndarray  # (units, K)
    units: Sequence[str]  # their names
    conditions: Sequence[str]  # each ready-made map's name in its file, if it has one
    stability: np.ndarray  # (K, splits)
    motion: np.ndarray  # (units,)
    fit: FitRecord
    regions: np.ndarray | None  # (nodes,) names

    @property
    def unit(self) -> str:
        """What the maps' values are in."""
        return "map units" if self.weights is None else "Fisher z"

    @property
    def deviations(self) -> np.ndarray:
        """(K, 1): the standard deviation of each component's scores."""
        return self.scores.std(axis=0, ddof=len(self.scores) > 1)[:, None]

    @property
    def modes(self) -> np.ndarray:
        """(K, nodes): how much a map changes with one standard deviation of each score."""
        return self.deviations * self.components

    @property
    def is_centred(self) -> bool:
        """Whether the maps had no mean but for rounding errors."""
        return bool(np.nanmax(np.abs(self.mean)) < 1e-5 * np.nanmax(np.abs(self.modes)))

    @cached_property
    def condition_means(self) -> dict[str, np.ndarray]:
        """(K,) mean scores in standard deviations, for each name that several maps share."""
        scores, names = self.scores / self.deviations.T, np.array(self.conditions)
        shared = [name for name, count in Counter(self.conditions).items() if name and count > 1]
        return {name: scores[names == name].mean(axis=0) for name in shared if len(shared) > 1}

    @property
    def maps(self) -> dict[str, np.ndarray]:
        """The components and the mean, by their titles in the 3D view."""
        numbered = {f"{self.name}: pc{k}": values for k, values in enumerate(self.modes, 1)}
        return numbered | {f"{self.name}: mean": self.mean}


def add_pca(page: Page, job: Job) -> None:
    """The verdicts, the mesh, each seed's components, the units and the methods."""
    study, volume = job.study, job.maps[0].volume
    painter = BrainPainter(load_domain(job.mesh), page.style, volume)
    regions = study.config.report.regions(painter.domain)
    seeds = [_seed_report(job, painter.domain, seed, regions) for seed in job.maps]

    page.section("Verdicts")
    strips = [
        partial(painter.strip_figure, mode, f"{seed.unit} per SD")
        for seed in seeds
        for mode in seed.modes
    ]
    rows = zip(verdict_rows(job.fits).values(), strips, strict=True)
    page.findings([Finding(*row, strip) for row, strip in rows])
    for advice in dict.fromkeys(seed.fit.test.advice for seed in seeds):
        if advice and any(advice in own.sentence for seed in seeds for own in seed.fit.verdicts):
            page.text(advice)
    _add_summary(page, seeds)
    report.add_mesh(
        page, painter, job.mesh.record, volume, not job.seeds, job.maps[0].sample.matching
    )
    for maps, seed in zip(job.maps, seeds, strict=True):
        _add_seed(page, painter, seed)
        add_qcfc(page, study.cache, maps)
    report.add_viewer(page, painter, {k: v for seed in seeds for k, v in seed.maps.items()})
    report.add_units(page, table_rows(job.units, list(job.fits)))
    page.methods(
        methods_text(
            __package__,
            config=study.config,
            patterns=PATTERNS,
            domain=job.mesh.record,
            seeds={name: seed.record for name, seed in job.seeds.items()},
            maps=job.maps,
            fits={name: fit.record for name, fit in job.fits.items()},
            n_units=len(job.units),
            filter_order=BUTTERWORTH_ORDER,
        )
    )


def _seed_report(
    job: Job, domain: domains.Domain, maps: SeedMaps, regions: np.ndarray | None
) -> SeedReport:
    fit, seed = job.fits[maps.name], job.seeds.get(maps.name)
    if seed and regions is None:
        regions = seed_regions([seed, *job.seeds.values()])
    return SeedReport(
        name=maps.name,
        weights=np.load(seed / WEIGHTS) if seed else None,
        plain=_plain_components(job.study, domain, maps, fit),
        units=[f"{unit.id} {unit.condition.name}".strip() for unit in maps.units],
        conditions=[unit.condition.name for unit in maps.units],
        motion=maps.motion,
        fit=fit.record,
        regions=regions,
        **fit.arrays(ARRAYS),
    )


def _plain_components(
    study: Study, domain: domains.Domain, seed: SeedMaps, fit: Result[FitRecord]
) -> np.ndarray | None:
    """(K, nodes) of ordinary PCA. They are cached, so that a new look costs only the drawing."""
    if fit.record.model:
        return None

    def build(folder: Path) -> None:
        values, smooth = np.load(seed.maps / MAPS, mmap_mode="r"), fit.arrays(ARRAYS)["components"]
        np.save(folder / PLAIN, models.plain_components(domain.mesh, values, smooth))

    return np.load(study.cache.entry("plain", VERSION, Record, fit=fit.key).ensure(build) / PLAIN)


def _add_summary(page: Page, seeds: Sequence[SeedReport]) -> None:
    has_retest = any(seed.fit.has_retest for seed in seeds)
    rows = [
        {"component": component_title(seed.name, row), "units": len(seed.scores)}
        | _facts(row, has_retest)
        for seed in seeds
        for row in seed.fit.components
    ]
    page.section("Summary")
    if model := seeds[0].fit.model:
        page.text(CAPTIONS.scored_on(model))
    page.table(rows)
    page.text(CAPTIONS.summary(seeds[0].fit.test.wording, has_retest))


def _add_seed(page: Page, painter: BrainPainter, seed: SeedReport) -> None:
    """A seed's section: its mean map, components and scores."""
    page.section("Maps" if seed.weights is None else f"Seed {seed.name}")
    folder = f"{seed.name}/figures"
    if seed.weights is not None:
        _add_weights(page, painter, seed.weights, f"{folder}/seed.png")
    page.heading("Mean map")
    limit = colour_limit(seed.modes) if seed.is_centred else None  # on which rounding errors vanish
    draw = partial(painter.map_figure, seed.mean, f"mean ({seed.unit})", limit)
    page.figure(draw, CAPTIONS.mean(seed, np.isnan(seed.mean).sum()), f"{folder}/mean.png")
    for k in range(len(seed.components)):
        _add_component(page, painter, seed, k, folder)

    if seed.fit.errors:
        _add_shared_smoothing(page, seed.fit, f"{folder}/smoothing.png")

    page.heading("Variance, stability and scores")
    ratios = np.array([row.ratio for row in seed.fit.components])
    draw = partial(charts.variance_and_stability, ratios, seed.stability)
    page.figure(draw, CAPTIONS.variance(seed), f"{folder}/variance.png")
    draw = partial(charts.scores_by_unit, seed.scores, seed.units)
    page.figure(draw, CAPTIONS.scores(), f"{folder}/scores.png")
    if len(seed.components) > 1:
        draw = partial(charts.scores_in_pairs, seed.scores, seed.motion, seed.units)
        page.figure(draw, CAPTIONS.score_pairs(), f"{folder}/score_pairs.png")
    if seed.condition_means:
        draw = partial(charts.scores_by_condition, seed.condition_means)
        page.figure(draw, CAPTIONS.conditions(), f"{folder}/conditions.png")


def _add_shared_smoothing(page: Page, fit: FitRecord, file: str) -> None:
    (smoothings, losses), row = np.transpose(fit.curves[0]), fit.components[0]
    widths = row.width * (smoothings / row.smoothing) ** 0.25
    percent = -100 * losses, 100 * np.array(fit.errors)
    page.heading("Smoothing")
    draw = partial(charts.selection_band, widths, *percent, row.width, "held-out variance (%)")
    page.figure(draw, CAPTIONS.shared_selection(fit), file)


def _add_weights(page: Page, painter: BrainPainter, weights: np.ndarray, file: str) -> None:
    own, beyond = np.split(weights, [len(painter.domain.points)])
    nodes, outside = np.flatnonzero(own), np.count_nonzero(beyond)
    if not len(nodes):
        page.text(CAPTIONS.seed_outside(outside))
    elif np.ptp(own[nodes]):
        draw = partial(painter.map_figure, np.where(own, own, np.nan), "weight in the seed")
        page.figure(draw, CAPTIONS.seed_weights(len(nodes), outside), file)
    else:
        page.figure(partial(painter.seed_figure, nodes), CAPTIONS.seed(len(nodes), outside), file)


def _add_component(
    page: Page, painter: BrainPainter, seed: SeedReport, k: int, folder: str
) -> None:
    values, row = seed.modes[k], seed.fit.components[k]
    name, limit, label = row.component, colour_limit(values), f"{seed.unit} per SD of the score"
    page.heading(f"Component {k + 1}: {seed.fit.headline(row)}")
    page.facts(_facts(row, row.retest is not None))
    if means := seed.condition_means:
        page.text(CAPTIONS.extreme_conditions(sorted(means, key=lambda name: means[name][k])))

    draw = partial(painter.map_figure, values, f"{name}: {label}", limit, thresholded=True)
    page.figure(draw, CAPTIONS.component(name), f"{folder}/{name}.png")
    low, high = seed.mean - 2 * values, seed.mean + 2 * values
    ends = {f"{name}: mean − 2 SD": low, f"{name}: mean + 2 SD": high}
    draw = partial(painter.series_figure, ends, seed.unit)
    page.figure(draw, CAPTIONS.predicted(name), f"{folder}/{name}_range.png")
    if seed.plain is not None:
        plain = seed.deviations[k] * seed.plain[k]
        draw = partial(painter.map_figure, plain, f"plain {name}: {label}", limit, slices=False)
        page.figure(draw, CAPTIONS.plain(k + 1), f"{folder}/{name}_plain.png", width="wide")
    if seed.fit.curves[k] and seed.fit.rule != "shared":
        (smoothings, criteria), rule = np.transpose(seed.fit.curves[k]), "GCV"
        if seed.fit.rule == "cv":
            criteria, rule = -100 * criteria, "held-out variance (%)"
        draw = partial(charts.selection_curve, smoothings, criteria, row.smoothing, rule)
        page.figure(draw, CAPTIONS.selection(), width="narrow")
    page.table(peak_rows(painter, values, seed.regions))


def _facts(row: Component, with_retest: bool) -> dict[str, object]:
    facts: dict[str, object] = {
        "variance (%)": 100 * row.ratio,
        "reliability": _with_limits(row.reliability, row.reliability_low, row.reliability_high),
        "p": row.p_value,
        "retest": _with_limits(row.retest, row.retest_low, row.retest_high),
        "nature": row.nature,
        "stability": row.stability,
        "λ": row.smoothing,
        "edf": row.edf,
        "width (mm)": row.width,
    }
    if not with_retest:
        del facts["retest"], facts["nature"]
    return facts


def _with_limits(value: float | None, low: float | None, high: float | None) -> str | None:
    return None if value is None else f"{value:.2f} ({low:.2f} to {high:.2f})"
