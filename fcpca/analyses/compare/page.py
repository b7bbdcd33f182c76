"""The report of `fcpca compare`."""

from collections import Counter, defaultdict
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fcpca import io
from fcpca.analyses.base import Scored, Supports
from fcpca.analyses.clusters import add_clusters
from fcpca.analyses.compare.findings import findings, ranked_components, single_effects
from fcpca.analyses.compare.records import (
    ANY_DIFFERENCE,
    COVERS,
    MEAN,
    NODE_MAPS,
    SCAN_MAPS,
    SLOPE,
    CompareRecord,
    ComponentTest,
    Cover,
    EffectSize,
    NodeRecord,
    NodeTest,
    Plot,
    ScanTest,
    SeedTest,
)
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.engine.cache import Result
from fcpca.records import as_rows
from fcpca.report import charts
from fcpca.report.brain import BrainPainter
from fcpca.report.page import Finding, Page
from fcpca.report.prose import Captions, methods_text
from fcpca.stages.mesh import load_domain

CAPTIONS = Captions(__package__)
MOST_PLOTS, MOST_MAPS, MOST_ROWS = 12, 8, 200
INTERACTION_PLOTS, MOST_SEEDS = 3, 10
LINE_COLOURS = charts.INK, charts.ACCENT, "#2e8b6f", "#d9952b", "#7b52a1", "#666666"
ROUNDING = 1e-5
MEASURES = {"g": "Hedges's g", "r": "r"}

Panel = tuple[ComponentTest, Plot, str]  # the last states the result


def add_compare(
    page: Page,
    settings: CompareSettings,
    scored: Scored,
    result: Result[CompareRecord],
    nodes: list[Result[NodeRecord]],
    supports: Supports | None,
    atlas: list[Path] | None,
) -> None:
    """The components' verdicts, the tests of the scores and of the maps, and the methods."""
    found = result.record
    maps = [(own.record, np.load(own / NODE_MAPS)) for own in nodes]
    said = {key: sentence for key, (_, sentence, _) in scored.verdicts.items()}
    if stated := findings(found, maps, settings.alpha, said):
        page.section("Findings")
        page.findings(stated[:MOST_ROWS])
        _add_observations(page, found, bool(settings.covariates or settings.model))
    if scored.scan and found.scan:
        painter = BrainPainter(load_domain(scored.scan.mesh), page.style, scored.scan.volume)
        for test, shown in zip(found.scan.tests, result.arrays(SCAN_MAPS).values(), strict=True):
            rows = [row for row in found.scan.rows if row.variable == test.variable]
            _add_scan_test(page, painter, test, rows, shown, settings.alpha)
    _add_comparison(page, found, settings.alpha)
    if scored.mesh and nodes:
        painter = BrainPainter(load_domain(scored.mesh), page.style, scored.maps[0].volume)
        _add_node_tests(page, painter, maps, settings.alpha)
    if supports and found.cover:
        painter = BrainPainter(load_domain(supports.mesh), page.style)
        are_shares = io.read_basis(supports.source)[1].normalise
        _add_covers(page, painter, found.cover, np.load(result / COVERS), are_shares)
    _add_predictions(page, found)
    if scored.verdicts:
        page.section("Verdicts")
        page.findings([Finding(*row) for row in scored.verdicts.values()])
        page.text(CAPTIONS.verdicts())
    page.methods(methods(settings, found, [own.record for own in nodes], atlas))


def methods(
    settings: CompareSettings,
    found: CompareRecord,
    nodes: list[NodeRecord],
    atlas: list[Path] | None = None,
) -> str:
    """The methods paragraph. Tests that were done alike share their description."""
    by_procedure, by_schemes = defaultdict(list), defaultdict(list)
    for test, detail in zip(found.tests, found.details, strict=True):
        by_procedure[detail.procedure].append(test)
    node_tests = [test for record in nodes for test in record.tests]
    for node_test in node_tests:
        if node_test.schemes:
            by_schemes[node_test.schemes].append(node_test.variable)
    return methods_text(
        __package__,
        settings=settings,
        found=found,
        references={row.variable: row.reference for row in found.effects if row.reference},
        by_procedure=by_procedure,
        by_schemes=by_schemes,
        atlas=any(test.clusters.rows for test in node_tests) and atlas,
    )


def _add_scan_test(
    page: Page,
    painter: BrainPainter,
    test: ScanTest,
    rows: list[SeedTest],
    maps: np.ndarray,
    alpha: float,
) -> None:
    """`maps` holds the (regions,) statistic and p_fwe, and then each followed seed's effect."""
    page.section(f"{test.variable}, at every seed")
    if not test.procedure.overall:
        page.text(
            CAPTIONS.withheld(test.variable, test.procedure.withheld or "the data are too few")
        )
        return
    (statistic, p_fwe), effects, folder = maps[:2], maps[2:], f"figures/scan_{test.stem}"
    if test.followed:
        draw = partial(painter.significance_figure, statistic, p_fwe, "F", alpha)
    else:
        draw = partial(painter.map_figure, statistic, "F")
    page.figure(draw, CAPTIONS.scan_map(test), f"{folder}.png")
    ranked = np.lexsort([-statistic, p_fwe])[: max(MOST_SEEDS, np.sum(p_fwe <= alpha))]
    page.table(
        [rows[seed].model_dump(exclude={"variable", "among"}) for seed in ranked],
        flagged=(p_fwe[ranked] <= alpha).tolist(),
    )
    if test.followed:
        page.heading("What differs at the strongest seeds")
        page.text(CAPTIONS.follow_up())
    for number, (seed, effect) in enumerate(zip(test.followed, effects, strict=True), 1):
        label, name = _effect_label(test), rows[seed].seed
        draw = partial(painter.map_figure, effect, f"{label} (Fisher z)", marked=[seed])
        largest = [rows[region].seed for region in np.argsort(-np.abs(effect))[:3]]
        page.figure(draw, CAPTIONS.seed_effect(name, label, largest), f"{folder}_seed{number}.png")


def _add_comparison(page: Page, found: CompareRecord, alpha: float) -> None:
    """The overall tests, the components' tests, and their effects."""
    if not found.tests:
        return
    page.section("Overall tests")
    page.text(CAPTIONS.overall(alpha, [detail.procedure for detail in found.details]))
    rows = [test.model_dump(exclude={"withheld"}) for test in found.tests]
    page.table(rows, flagged=[test.q_value <= alpha for test in found.tests])
    for name, reason in dict.fromkeys((test.variable, test.withheld) for test in found.tests):
        if reason:
            page.text(CAPTIONS.withheld(name, reason))

    if found.seeds:
        page.section("Across the seeds")
        page.text(CAPTIONS.seeds())
        seeds = sorted(found.seeds, key=lambda row: np.nan_to_num(row.p_fwe, nan=2))[:MOST_ROWS]
        page.table(
            [row.model_dump(exclude={"among"}) for row in seeds],
            flagged=[row.p_fwe <= alpha for row in seeds],
        )

    page.section("Components")
    page.text(CAPTIONS.components())
    ranked = ranked_components(found)
    page.table(as_rows(ranked[:MOST_ROWS]), flagged=[row.p_holm <= alpha for row in ranked])

    page.section("Effect sizes")
    page.text(CAPTIONS.effects())
    rank = {(row.scores, row.variable, row.component): place for place, row in enumerate(ranked)}
    effects = sorted(found.effects, key=lambda row: rank[row.scores, row.variable, row.component])
    page.table([_effect_row(row) for row in effects[:MOST_ROWS]])


def _add_observations(page: Page, found: CompareRecord, is_adjusted: bool) -> None:
    """The strongest components: one figure for groups and traits, and one for each interaction."""
    tests = zip(found.tests, found.details, strict=True)
    plots = {(test.scores, test.variable): detail.plot for test, detail in tests}
    effects = single_effects(found)
    figures: dict[str, list[Panel]] = defaultdict(list)  # by interaction, the strongest first
    for row in ranked_components(found):
        if row.component in (plot := plots[row.scores, row.variable]).y:
            result = CAPTIONS.result(row, effects.get((row.scores, row.variable, row.component)))
            figures[row.variable if plot.lines else ""].append((row, plot, result))
    crossed = [name for name in dict.fromkeys(t.variable for t in found.tests) if name in figures]
    for name, panels in figures.items():
        if name:
            draw = partial(_observations, panels[:INTERACTION_PLOTS])
            file = f"figures/interaction{crossed.index(name) + 1}.png"
            page.figure(draw, CAPTIONS.interaction(name), file)
        else:
            draw = partial(_observations, panels[:MOST_PLOTS])
            page.figure(draw, CAPTIONS.observations(is_adjusted), "figures/components.png")


def _add_node_tests(
    page: Page, painter: BrainPainter, found: list[tuple[NodeRecord, np.ndarray]], alpha: float
) -> None:
    """Each seed's record comes with its (variables, 3, nodes) maps of effect, t and p_fwe."""
    page.section("Where the maps differ")
    page.text(CAPTIONS.clusters(alpha))
    drawn: Counter[bool] = Counter()  # tests with clusters, and without
    for record, maps in found:
        for test, (effect, t, p_fwe) in zip(record.tests, maps, strict=True):
            contrast = "against zero" if test.contrast == MEAN else f"({test.contrast})"
            page.heading(f"{record.seed}: {test.variable} {contrast}")
            if test.schemes:
                page.text(CAPTIONS.significant(test, np.sum(p_fwe <= alpha), np.nanmin(p_fwe)))
            else:
                page.text(CAPTIONS.withheld_maps())
            add_clusters(page, test.clusters)
            has_clusters = bool(test.clusters.rows)
            drawn[has_clusters] += 1
            if drawn[has_clusters] > MOST_MAPS:
                continue
            if has_clusters:
                page.figure(
                    partial(painter.significance_figure, t, p_fwe, f"t ({test.contrast})", alpha),
                    CAPTIONS.t_map(test, alpha),
                    f"figures/{record.seed}_{test.stem}_t.png",
                )
            peaks, label = np.where(p_fwe <= alpha, np.abs(t), 0), _effect_label(test)
            page.figure(
                partial(painter.map_figure, effect, label, peaks=peaks),
                CAPTIONS.effect_map(test, label),
                f"figures/{record.seed}_{test.stem}_effect.png",
            )


def _add_predictions(page: Page, found: CompareRecord) -> None:
    """The remaining tables, where they have rows."""
    for title, text, rows in (
        ("Prediction", CAPTIONS.prediction(), found.prediction),
        ("Composite traits", CAPTIONS.composites(), as_rows(found.composites)),
        ("Identification", CAPTIONS.identification(), as_rows(found.identification)),
    ):
        if rows:
            page.section(title)
            page.text(text)
            page.table(rows)


def _add_covers(
    page: Page, painter: BrainPainter, covers: list[Cover], counts: np.ndarray, are_shares: bool
) -> None:
    """`counts` is (variables, nodes): how many differing components reach each node."""
    page.section("Subnetwork covers")
    if are_shares:
        page.text(CAPTIONS.shares())
    page.table([dict(row) | {"components": row.components or "none"} for row in covers])
    found = [(row, count) for row, count in zip(covers, counts, strict=True) if count.any()]
    for number, (row, count) in enumerate(found[:MOST_MAPS], 1):
        draw = partial(painter.seed_figure, np.flatnonzero(count))
        page.figure(draw, CAPTIONS.cover(row), f"figures/cover{number}.png")


def _effect_label(test: NodeTest | ScanTest) -> str:
    labels = {SLOPE: f"change per unit of {test.variable}", ANY_DIFFERENCE: "range of group means"}
    return labels.get(test.contrast, test.contrast)


def _effect_row(row: EffectSize) -> dict[str, object]:
    shown = row.model_dump(include={"scores", "variable", "component", "group", "n", "mean", "sd"})
    if abs(row.mean) < ROUNDING * row.sd:  # all scores together have a mean of zero
        shown["mean"] = 0.0
    if row.measure is None:
        return shown | {"effect [95% interval]": "reference", "standardised": ""}
    standardised = _interval(row.standardised, row.standardised_low, row.standardised_high)
    return shown | {
        "effect [95% interval]": _interval(row.effect, row.effect_low, row.effect_high),
        "standardised": f"{MEASURES[row.measure]} = {standardised}",
    }


def _interval(*values: float | None) -> str:
    estimate, low, high = np.array(values, dtype=float)
    return f"{estimate:.3g} [{low:.3g}, {high:.3g}]".replace("nan", "n/a").replace("-", "−")


def _observations(panels: list[Panel]) -> Figure:
    columns = min(len(panels), 3)
    figure, axes = charts.panels(-(-len(panels) // columns), columns, width=3.6 * min(columns, 2))
    for ax, (test, plot, result) in zip(axes, panels, strict=False):
        draw = _draw_interaction if plot.lines else _draw_observations
        draw(ax, plot, np.array(plot.y[test.component]))
        label = f"{test.scores} {test.component} score"
        ax.set_title(result, size=7.5, loc="right")
        ax.set(xlabel=charts.literal(plot.axis), ylabel=charts.literal(label))
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    return figure


def _draw_observations(ax: Axes, plot: Plot, y: np.ndarray) -> None:
    x, owners = np.array(plot.x), np.array(plot.owners, dtype=int)
    if plot.labels:
        groups = np.arange(len(plot.labels))
        means = [y[x == group].mean() for group in groups]
        ax.hlines(means, groups - 0.28, groups + 0.28, color=charts.ACCENT, zorder=3)
        names = [f"{name}\n({np.sum(x == group):,})" for group, name in enumerate(plot.labels)]
        ax.set_xticks(groups, map(charts.literal, names))
        if sum(map(len, plot.labels)) > 24:
            ax.tick_params(axis="x", labelrotation=90, labelsize=5)
        ax.set_xlim(-0.5, len(groups) - 0.5)
        x = x + np.random.default_rng(0).uniform(-0.15, 0.15, len(x))
    else:
        charts.draw_line(ax, x, y, owners if len(owners) else np.arange(len(x)))
    ink = float(np.clip(15 / np.sqrt(len(x)), 0.2, 1))  # thousands of people stay apart
    if len(owners):
        order = np.lexsort([x, owners])
        lines = np.split(np.column_stack([x, y])[order], np.bincount(owners).cumsum()[:-1])
        joined = [line for line in lines if len(line) > 1]
        ax.add_collection(LineCollection(joined, color=charts.PALE, linewidth=0.5 * ink, zorder=1))
    ax.scatter(x, y, s=12 * ink, color=charts.INK, alpha=0.75 * ink, linewidths=0, zorder=2)


def _draw_interaction(ax: Axes, plot: Plot, y: np.ndarray) -> None:
    x, lines = np.array(plot.x), np.array(plot.lines)
    names, groups, drawn = np.unique(lines), np.arange(len(plot.labels)), []
    shifts = np.linspace(-0.12, 0.12, len(names)) if plot.labels else np.zeros(len(names))
    for name, shift, colour in zip(names, shifts, cycle(LINE_COLOURS)):
        own_x, own_y = x[lines == name], y[lines == name]
        ax.scatter(own_x + shift, own_y, s=8, color=colour, alpha=0.35, linewidths=0)
        places = np.unique(own_x) if plot.labels else np.array([own_x.min(), own_x.max()])
        if plot.labels:
            heights = np.array([own_y[own_x == place].mean() for place in places])
        else:
            slope = np.linalg.lstsq((own_x - own_x.mean())[:, None], own_y)[0][0]
            heights = own_y.mean() + slope * (places - own_x.mean())
        drawn += ax.plot(places + shift, heights, "o-" if plot.labels else "-", color=colour, ms=4)
    if plot.labels:
        ax.set_xticks(groups, map(charts.literal, plot.labels))
        ax.set_xlim(-0.5, len(groups) - 0.5)
    labels = list(map(charts.literal, names))
    above_title: dict = {"loc": "lower right", "bbox_to_anchor": (1, 1.14), "borderaxespad": 0}
    ax.legend(drawn, labels, frameon=False, fontsize=6, **above_title)
