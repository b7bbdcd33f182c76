"""The report of `fcpca continuous`."""

from functools import partial

import numpy as np

from fcpca.analyses.continuous.records import MAPS, BasisRecord, BasisSummary
from fcpca.analyses.continuous.settings import ContinuousSettings
from fcpca.engine.cache import Result
from fcpca.report import charts
from fcpca.report.brain import BrainPainter
from fcpca.report.page import Page
from fcpca.report.prose import Captions, methods_text
from fcpca.report.viewer import add_viewer

CAPTIONS = Captions(__package__)
MOST_MAPS = 8  # the exports hold them all


def add_continuous(
    page: Page, painter: BrainPainter, fit: BasisRecord, fields: Result, units: list[dict]
) -> None:
    """The scores, the basis functions and the subjects. `units` are the rows of units.tsv."""
    arrays = fields.arrays(MAPS)
    summary, rows, scores = fit.summary, fit.components, np.array(fit.scores)
    page.section("Summary")
    page.facts(
        {
            "subjects": summary.subjects,
            "splines": summary.splines,
            "bandwidth": summary.bandwidth,
            "share of variance in the splines": summary.spline_variance_ratio,
            "components": len(rows),
            "share of that in the components": rows[-1].cumulative_ratio,
        }
    )
    page.figure(
        partial(charts.variance_and_stability, np.array([row.ratio for row in rows])),
        CAPTIONS.variance(),
        "figures/variance.png",
    )
    page.figure(partial(charts.scores_by_unit, scores), CAPTIONS.scores(), "figures/scores.png")
    if scores.shape[1] > 1:
        page.figure(
            partial(charts.scores_in_pairs, scores),
            CAPTIONS.score_pairs(),
            "figures/score_pairs.png",
        )

    maps = {
        row.component: values
        for row, values in zip(rows[:MOST_MAPS], arrays["basis"], strict=False)
    }
    page.section("Basis functions")
    page.text(CAPTIONS.basis(summary.normalise))
    for (name, values), row in zip(maps.items(), rows, strict=False):
        page.figure(
            partial(
                painter.map_figure,
                values,
                name,
                float(f"{np.abs(values).max():.2g}"),
                slices=False,
                thresholded=True,
            ),
            CAPTIONS.function(row),
            f"figures/{name}.png",
        )
    if "mean" in arrays:
        maps["mean connectivity"] = arrays["mean"]
        page.section("Mean connectivity")
        page.figure(
            partial(painter.seed_figure, arrays["region"]),
            CAPTIONS.region(),
            "figures/region.png",
        )
        page.figure(
            partial(painter.map_figure, arrays["mean"], "mean connectivity", slices=False),
            CAPTIONS.mean(),
            "figures/mean_connectivity.png",
        )
    add_viewer(page, painter, maps)

    page.section("Subjects")
    columns = ("unit", "streamlines", "kept", "share_kept", "reason")
    page.table(
        [{name: unit[name] for name in columns} for unit in units],
        flagged=[not unit["included"] for unit in units],
    )


def methods(settings: ContinuousSettings, summary: BasisSummary, is_weighted: bool) -> str:
    """The methods paragraph."""
    return methods_text(__package__, settings=settings, summary=summary, is_weighted=is_weighted)
