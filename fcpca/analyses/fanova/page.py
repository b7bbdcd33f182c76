"""The report of `fcpca fanova`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from fcpca.analyses.clusters import add_clusters
from fcpca.analyses.fanova.records import ARRAYS, ContrastTest, FanovaRecord, Projection
from fcpca.analyses.fanova.settings import FanovaSettings
from fcpca.domains.summary import DomainSummary
from fcpca.engine.cache import Result
from fcpca.report import charts
from fcpca.report.brain import BrainPainter
from fcpca.report.colours import colour_limit
from fcpca.report.page import Page
from fcpca.report.prose import Captions, methods_text
from fcpca.report.viewer import add_viewer
from fcpca.study.config.main import MainConfig

CAPTIONS = Captions(__package__)
MOST_MAPS = 12  # of each kind; the exports hold them all


def add_fanova(
    page: Page, painter: BrainPainter, result: Result[FanovaRecord], settings: FanovaSettings
) -> None:
    """The tests, where their effects are, how large they are, and the design."""
    arrays, record = result.arrays(ARRAYS), result.record
    maps = {
        kind: dict(zip(names, arrays[kind], strict=True)) for kind, names in record.maps.items()
    }
    page.section("Tests")
    page.table([_test_row(test) for test in record.tests])
    is_random = record.tests[0].method.errors == "subjects"
    page.text(CAPTIONS.tests(is_random))
    if maps["z"]:
        page.section("Where")
    for number, test in enumerate(
        [t for t in record.tests if t.contrast in maps["z"]][:MOST_MAPS], 1
    ):
        z, p_fwe = maps["z"][test.contrast], maps["p_fwe"][test.contrast]
        _add_clusters(page, painter, test, z, p_fwe, settings.alpha, number)

    unit = "% of the mean" if settings.percent_change else "the data's unit"
    for kind in ("contrasts", "effects"):
        page.section(kind.capitalize())
        shared_limit = colour_limit(arrays[kind]) if kind == "effects" else None
        for number, (name, values) in enumerate(list(maps[kind].items())[:MOST_MAPS], 1):
            page.heading(name)
            page.figure(
                partial(
                    painter.map_figure,
                    values,
                    f"{kind[:-1]} ({unit})",
                    shared_limit,
                    thresholded=True,
                ),
                CAPTIONS.estimate(name, is_random),
                f"figures/{kind[:-1]}{number}.png",
            )
        if len(maps[kind]) > MOST_MAPS:
            page.text(CAPTIONS.others(len(maps[kind]) - MOST_MAPS, kind))
    shown = {
        f"{kind.removesuffix('s')} {name}": values
        for kind in ("z", "contrasts", "effects")
        for name, values in list(maps[kind].items())[:MOST_MAPS]
    }
    add_viewer(page, painter, shown)
    _add_design(page, record, arrays)


def methods(
    settings: FanovaSettings, config: MainConfig, domain: DomainSummary, record: FanovaRecord
) -> str:
    """The methods paragraph. Contrasts that were tested alike share their sentences."""
    overall, at_nodes = defaultdict(list), defaultdict(list)
    for test in record.tests:
        method, name = test.method, f"'{test.contrast}'"
        is_t_test = method.errors == "subjects" and test.rows == 1
        overall[replace(method, draws=0), is_t_test].append(name)
        if method.errors == "ar1":  # that is of the projections; the nodes have a spectrum
            method = replace(method, errors="spectrum")
        at_nodes[method, test.rows == 1].append(name)
    return methods_text(
        __package__,
        settings=settings,
        config=config,
        domain=domain,
        record=record,
        overall=overall,
        at_nodes=at_nodes,
    )


def _test_row(test: ContrastTest) -> dict[str, object]:
    row = test.row()
    expression = test.expression if test.null == "0" else f"{test.expression} = {test.null}"
    shown: dict[str, object] = {"contrast": test.contrast, "expression": expression}
    if row["subjects"]:
        shown["subjects"] = row["subjects"]
    return shown | {
        "smallest corrected p": test.p_fwe,
        "clusters": row["clusters"],
        "overall p": test.p_value,
    }


def _add_clusters(
    page: Page,
    painter: BrainPainter,
    test: ContrastTest,
    z: np.ndarray,
    p_fwe: np.ndarray,
    alpha: float,
    number: int,
) -> None:
    page.heading(test.contrast)
    if not test.clusters.rows:
        page.figure(
            partial(painter.map_figure, z, "z"),
            CAPTIONS.no_clusters(test.contrast, alpha),
            f"figures/z{number}.png",
        )
        return
    page.figure(
        partial(painter.significance_figure, z, p_fwe, "z", alpha),
        CAPTIONS.significant(test.contrast, alpha),
        f"figures/z{number}.png",
    )
    add_clusters(page, test.clusters)
    page.text(CAPTIONS.clusters(painter.domain.is_volume or painter.domain.is_compound))


def _add_design(page: Page, record: FanovaRecord, arrays: Mapping[str, np.ndarray]) -> None:
    summary = record.summary
    page.section("Design and errors")
    names = ("subjects", "runs", "frames", "censored_frames", "regressors", "directions")
    page.facts({name.replace("_", " "): getattr(summary, name) for name in names})
    page.figure(
        partial(_design, arrays["design"], record.maps["effects"]),
        CAPTIONS.design(),
        "figures/design.png",
    )
    page.figure(
        partial(_autocorrelation, arrays["autocorrelation"], summary.remainder_autocorrelation),
        CAPTIONS.autocorrelation(summary.explained),
        "figures/autocorrelation.png",
    )
    page.figure(
        partial(_projections, record.projections),
        CAPTIONS.projections(),
        "figures/projections.png",
    )


def _projections(rows: Sequence[Projection]) -> Figure:
    figure, (ax,) = charts.panels(1, 1, height=2.2)
    names = list(dict.fromkeys(row.contrast for row in rows))
    for index, name in enumerate(names):
        lengths, p_values = np.array(
            [(row.length_scale, row.p_value) for row in rows if row.contrast == name]
        ).T
        ax.loglog(
            lengths * 1.04**index,
            np.maximum(p_values, 1e-300),
            "o",
            markersize=3,
            label=charts.literal(name),
        )
    ax.axhline(0.05, color="0.3", linewidth=0.6)
    ax.set(xlabel="correlation length (mm)", ylabel="p-value")
    figure.legend(frameon=False, loc="outside right upper")
    return figure


def _design(design: np.ndarray, conditions: Sequence[str]) -> Figure:
    figure, axes = charts.panels(1, 2, height=3.2)
    scaled = design / np.abs(design).max(axis=0)
    for ax, columns in zip(axes, np.split(scaled, [len(conditions)], axis=1), strict=True):
        if columns.size:
            ax.imshow(
                columns, aspect="auto", cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest"
            )
    axes[0].set_xticks(
        range(len(conditions)), map(charts.literal, conditions), rotation=45, ha="right"
    )
    axes[0].set(ylabel="frame")
    axes[1].set(xlabel="drifts, confounds and constants", yticks=[])
    return figure


def _autocorrelation(rhos: np.ndarray, remainder: float) -> Figure:
    figure, (ax,) = charts.panels(1, 1, height=1.8)
    ax.plot(np.arange(len(rhos)) + 1, rhos, ".", color=charts.INK, markersize=3)
    ax.axhline(0, color="0.3", linewidth=0.5)
    ax.axhline(remainder, color=charts.ACCENT, linewidth=1)
    ax.set(xlabel="direction", ylabel="autocorrelation", ylim=(-1, 1))
    return figure
