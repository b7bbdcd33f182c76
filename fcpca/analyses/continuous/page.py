"""The report of `fcpca continuous`."""

from functools import partial

import numpy as np

from fcpca.analyses.continuous.fit import MAPS, BasisRecord, Summary
from fcpca.analyses.continuous.settings import ContinuousSettings
from fcpca.engine.cache import Result
from fcpca.report import charts
from fcpca.report.brain import BrainPainter
from fcpca.report.page import Page
from fcpca.report.viewer import add_viewer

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
        "Variance explained, of what the splines keep.",
        "figures/variance.png",
    )
    page.figure(
        partial(charts.scores_by_unit, scores), "Each subject's first scores.", "figures/scores.png"
    )
    if scores.shape[1] > 1:
        page.figure(
            partial(charts.scores_in_pairs, scores),
            "The scores in pairs.",
            "figures/score_pairs.png",
        )

    maps = {
        row.component: values
        for row, values in zip(rows[:MOST_MAPS], arrays["basis"], strict=False)
    }
    page.section("Basis functions")
    page.text(
        "A high score means more connections between places of the same colour, and fewer between "
        "red and blue."
        + (
            " Connectivity is a share of each subject's streamlines, so one stronger bundle makes "
            "all the others look weaker."
        )
        * summary.normalise
    )
    for (name, values), row in zip(maps.items(), rows, strict=False):
        caption = f"{name}: {row.ratio:.1%} of the variance, on {row.coefficients} splines."
        page.figure(
            partial(
                painter.map_figure,
                values,
                name,
                float(f"{np.abs(values).max():.2g}"),
                slices=False,
                thresholded=True,
            ),
            caption,
            f"figures/{name}.png",
        )
    if "mean" in arrays:
        maps["mean connectivity"] = arrays["mean"]
        page.section("Mean connectivity")
        page.figure(
            partial(painter.seed_figure, arrays["region"]),
            "The region (green).",
            "figures/region.png",
        )
        page.figure(
            partial(painter.map_figure, arrays["mean"], "mean connectivity", slices=False),
            "The mean connectivity from the region, per steradian squared.",
            "figures/mean_connectivity.png",
        )
    add_viewer(page, painter, maps)

    page.section("Subjects")
    columns = ("unit", "streamlines", "kept", "share_kept", "reason")
    page.table(
        [{name: unit[name] for name in columns} for unit in units],
        flagged=[not unit["included"] for unit in units],
    )


def methods(settings: ContinuousSettings, summary: Summary, is_weighted: bool) -> list[str]:
    """The methods paragraph's sentences."""
    how = " by cross-validation" if settings.bandwidth == "cv" and not settings.basis else ""
    kernel = (
        f"a heat kernel (bandwidth {summary.bandwidth:g}{how})"
        if summary.bandwidth
        else "barycentric weights"
    )
    total = "the total weight" if is_weighted else "the number of streamlines"
    splines = f"{summary.splines} linear spherical splines"
    if settings.n_basis < 1 and not settings.basis:
        splines += f", a number chosen to keep {100 * settings.n_basis:g}% of the variance"
    if settings.basis:
        basis = "embedded in a basis that had been learnt before"
    else:
        rules: dict[object, str] = {None: "", "auto": ", each thresholded automatically"}
        sparsity = rules.get(settings.sparsity, f", each on {settings.sparsity} splines")
        basis = (
            f"decomposed greedily into separable basis functions{sparsity} (roughness penalty "
            f"{summary.roughness:.3g}); the splines kept {summary.spline_variance_ratio:.0%} "
            "of the variance"
        )
    return [
        f"Streamline endpoints of {summary.subjects} subjects were placed on the two "
        "hemispheres' spheres; where they came in world coordinates, both ends had to lie "
        f"within {settings.snap:g} mm of the white surface.",
        *["Each streamline counted by its weight."] * is_weighted,
        "Each subject's continuous connectivity (Consagra et al., 2024) was estimated with "
        f"{kernel}{f', divided by {total}' * summary.normalise}, "
        f"represented on {splines}, and {basis}.",
    ]
