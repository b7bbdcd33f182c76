"""The report of `fcpca compare`."""

from collections import Counter
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fcpca.analyses.compare.records import (
    ANY_DIFFERENCE,
    SLOPE,
    Comparison,
    Cover,
    EffectSize,
    NodeRecord,
    NodeTest,
    Plot,
    Row,
    Test,
)
from fcpca.records import as_rows
from fcpca.report import charts
from fcpca.report.brain import BrainPainter
from fcpca.report.page import Page

MOST_PLOTS, MOST_MAPS, MOST_ROWS, MOST_CLUSTERS = 12, 8, 200, 20
MEASURES = {"g": "Hedges's g", "r": "r"}
SHARES = (
    "Connectivity was normalised by each subject's number of streamlines, so it is a share. If one "
    "bundle is stronger in a group, all the others are a smaller share there: they differ too, and "
    "the cover can include them. Set continuous.normalise: false to compare counts."
)


def add_comparison(page: Page, found: Comparison, alpha: float) -> None:
    """The overall tests, the components' tests, and their effects."""
    if not found.tests:
        return
    page.section("Overall tests")
    page.text(
        "Do the scores differ at all? A difference in spread counts, as one in the mean does. q is "
        f"p adjusted across the variables; rows with q ≤ {alpha:g} are shaded."
    )
    rows = [test.model_dump(exclude={"withheld"}) for test in found.tests]
    page.table(rows, flagged=[test.q_value <= alpha for test in found.tests])
    for name, reason in dict.fromkeys((test.variable, test.withheld) for test in found.tests):
        if reason:
            page.text(f"For {name}, a p-value is withheld: {reason}.")

    page.section("Components")
    page.text(
        "Which components differ in their mean, or follow the trait? p is adjusted by Holm's "
        "method within each variable. r2 is a partial R²: the share that the variable explains of "
        "the variance that is left after the covariates, after averaging repeats, and in a design "
        "within people after removing each person's mean. The strongest come first."
    )
    ranked = sorted(found.components, key=lambda row: (np.nan_to_num(row.p_holm, nan=2), -row.r2))
    page.table(as_rows(ranked[:MOST_ROWS]), flagged=[row.p_holm <= alpha for row in ranked])

    page.section("Effect sizes")
    page.text(
        "Means and standard deviations are of the scores as they are. An effect is a difference "
        "from the reference group, or the slope on a trait, after the covariates. Its 95% interval "
        "is not adjusted for the number of components."
    )
    rank = {(row.scores, row.variable, row.component): place for place, row in enumerate(ranked)}
    effects = sorted(found.effects, key=lambda row: rank[row.scores, row.variable, row.component])
    page.table([_effect_row(row) for row in effects[:MOST_ROWS]])
    panels = [
        (test, detail.plot, component)
        for test, detail in zip(found.tests, found.details, strict=True)
        for component in detail.plot.y
    ]
    strongest = sorted(rank[test.scores, test.variable, name] for test, _, name in panels)
    last = strongest[:MOST_PLOTS][-1]
    panels = [own for own in panels if rank[own[0].scores, own[0].variable, own[2]] <= last]
    page.figure(
        partial(_observations, panels),
        "Every observation of the strongest components, before the covariates. Red marks each "
        "group's mean or the least-squares line, and pale lines join one person's observations. "
        "The strongest of many components overstates its effect.",
        "figures/components.png",
    )


def add_node_tests(
    page: Page, painter: BrainPainter, found: list[tuple[NodeRecord, np.ndarray]], alpha: float
) -> None:
    """Each seed's record comes with its (variables, 3, nodes) maps of effect, t and p_fwe."""
    page.section("Where the maps differ")
    page.text(
        f"A cluster is a set of neighbouring nodes with a family-wise p ≤ {alpha:g}. It shows "
        "where the evidence is strongest, and may reach beyond the true effect. Its size is in "
        "mm³, or mm² on a bare surface; the peak is its largest t, at x, y and z, and the "
        "peak's effect is in the maps' own unit."
    )
    drawn: Counter[bool] = Counter()  # tests with clusters, and without
    for record, maps in found:
        for test, (effect, t, p_fwe) in zip(record.tests, maps, strict=True):
            page.heading(f"{record.seed}: {test.variable} ({test.contrast})")
            page.text(
                f"{np.sum(p_fwe <= alpha):,} of {test.nodes:,} nodes are significant. The "
                f"smallest family-wise p is {np.nanmin(p_fwe):.2g}."
                if test.schemes
                else "The p-values are withheld, as those of the scores are."
            )
            _add_clusters(page, test.clusters[:MOST_CLUSTERS])
            drawn[bool(test.clusters)] += 1
            if drawn[bool(test.clusters)] > MOST_MAPS:
                continue
            if test.clusters:
                page.figure(
                    partial(painter.significance_figure, t, p_fwe, f"t ({test.contrast})", alpha),
                    f"{test.variable}: t ({test.contrast}), where the family-wise p ≤ {alpha:g}.",
                    f"figures/{record.seed}_{test.stem}_t.png",
                )
            peaks, label = np.where(p_fwe <= alpha, np.abs(t), 0), _effect_label(test)
            page.figure(
                partial(painter.map_figure, effect, label, peaks=peaks),
                f"{test.variable}: the effect ({label}) in the maps' own unit, after any "
                "covariates. It is shown at every tested node, whether significant or not.",
                f"figures/{record.seed}_{test.stem}_effect.png",
            )


def add_predictions(page: Page, found: Comparison) -> None:
    """The remaining tables, where they have rows."""
    for title, text, rows in (
        (
            "Prediction",
            "LASSO on held-out people. R² at or below 0 means no better than predicting the mean.",
            found.prediction,
        ),
        (
            "Composite traits",
            "Each composite is the sum of its standardised traits, times these loadings.",
            as_rows(found.composites),
        ),
        (
            "Identification",
            "How often the map with the nearest scores belongs to the same person. This is no "
            "test, and it is inflated if the maps are windows of one run.",
            as_rows(found.identification),
        ),
    ):
        if rows:
            page.section(title)
            page.text(text)
            page.table(rows)


def add_covers(
    page: Page, painter: BrainPainter, covers: list[Cover], counts: np.ndarray, are_shares: bool
) -> None:
    """`counts` is (variables, nodes): how many differing components reach each node."""
    page.section("Subnetwork covers")
    if are_shares:
        page.text(SHARES)
    page.table([dict(row) | {"components": row.components or "none"} for row in covers])
    found = [(row, count) for row, count in zip(covers, counts, strict=True) if count.any()]
    for number, (row, count) in enumerate(found[:MOST_MAPS], 1):
        caption = (
            f"{row.variable}: {row.components} differ, and lie in the green areas. Some of the "
            "connections between those areas differ, but not necessarily all."
        )
        page.figure(
            partial(painter.seed_figure, np.flatnonzero(count)),
            caption,
            f"figures/cover{number}.png",
        )


def _add_clusters(page: Page, clusters: list[Row]) -> None:
    elsewhere = ("variable", "contrast", "regions")
    page.table([{k: v for k, v in row.items() if k not in elsewhere} for row in clusters])
    for number, row in enumerate(clusters, 1):
        if regions := row.get("regions"):
            page.text(f"Cluster {number} lies in: {regions}.")


def _effect_label(test: NodeTest) -> str:
    labels = {SLOPE: f"change per unit of {test.variable}", ANY_DIFFERENCE: "range of group means"}
    return labels.get(test.contrast, test.contrast)


def _effect_row(row: EffectSize) -> dict[str, object]:
    shown = row.model_dump(include={"scores", "variable", "component", "group", "n", "mean", "sd"})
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


def _observations(panels: list[tuple[Test, Plot, str]]) -> Figure:
    columns = min(len(panels), 3)
    figure, axes = charts.panels(-(-len(panels) // columns), columns, width=3.6 * min(columns, 2))
    for ax, (test, plot, component) in zip(axes, panels, strict=False):
        _draw_observations(ax, plot, np.array(plot.y[component]))
        label = f"{test.scores} {component} score"
        ax.set(xlabel=charts.literal(test.variable), ylabel=charts.literal(label))
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    return figure


def _draw_observations(ax: Axes, plot: Plot, y: np.ndarray) -> None:
    x, owners = np.array(plot.x), np.array(plot.owners, dtype=int)
    if plot.labels:
        groups = np.arange(len(plot.labels))
        means = [y[x == group].mean() for group in groups]
        ax.hlines(means, groups - 0.28, groups + 0.28, color=charts.ACCENT, zorder=3)
        names = [f"{name} ({np.sum(x == group):,})" for group, name in enumerate(plot.labels)]
        ax.set_xticks(groups, map(charts.literal, names))
        if sum(map(len, names)) > 32:
            ax.tick_params(axis="x", labelrotation=90, labelsize=5)
        ax.set_xlim(-0.5, len(groups) - 0.5)
        x = x + np.random.default_rng(0).uniform(-0.15, 0.15, len(x))
    else:
        span = np.array([x.min(), x.max()])
        ax.plot(span, np.polynomial.Polynomial.fit(x, y, 1)(span), color=charts.ACCENT, zorder=3)
    ink = float(np.clip(15 / np.sqrt(len(x)), 0.2, 1))  # thousands of people stay apart
    if len(owners):
        order = np.lexsort([x, owners])
        lines = np.split(np.column_stack([x, y])[order], np.bincount(owners).cumsum()[:-1])
        joined = [line for line in lines if len(line) > 1]
        ax.add_collection(LineCollection(joined, color=charts.PALE, linewidth=0.5 * ink, zorder=1))
    ax.scatter(x, y, s=12 * ink, color=charts.INK, alpha=0.75 * ink, linewidths=0, zorder=2)
