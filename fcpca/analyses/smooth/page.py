"""The report of `fcpca smooth`."""

from functools import partial
from itertools import compress

import numpy as np
from matplotlib.figure import Figure

from fcpca.analyses.smooth.records import ARRAYS, SmoothRecord
from fcpca.analyses.smooth.settings import SmoothSettings
from fcpca.domains.summary import DomainSummary
from fcpca.engine.cache import Result
from fcpca.records import as_rows
from fcpca.report import charts
from fcpca.report.brain import BrainPainter
from fcpca.report.colours import colour_limit
from fcpca.report.page import Page
from fcpca.report.prose import Captions, methods_text
from fcpca.report.viewer import add_viewer

CAPTIONS = Captions(__package__)
MOST_TIMES, MOST_POINTS = 5, 5000


def add_regression(page: Page, painter: BrainPainter, result: Result[SmoothRecord]) -> None:
    """The fit's figures, the field and its standard error."""
    arrays = result.arrays(ARRAYS)
    record, summary, field = result.record, result.record.summary.model_dump(), arrays["field"]
    page.section("Fit")
    titles = {
        "observations": "observations",
        "smoothing": "λ",
        "time_smoothing": "λ in time",
        "edf": "edf",
        "gcv": "GCV",
        "sigma2": "σ²",
    }
    page.facts(
        {title: summary[name] for name, title in titles.items() if summary[name] is not None}
    )
    page.table(as_rows(record.coefficients))
    page.figure(
        partial(
            _diagnostics,
            arrays["values"],
            arrays["fitted"],
            np.array(record.criteria),
            record.rule,
        ),
        CAPTIONS.diagnostics(bool(record.criteria)),
        "figures/diagnostics.png",
    )

    page.section("Field")
    shown = np.unique(np.linspace(0, len(field) - 1, MOST_TIMES).round().astype(int))
    labels = {k: "field" if record.times is None else f"t = {record.times[k]:g}" for k in shown}
    limit = colour_limit(field[shown])
    for k, label in labels.items():
        file = "figures/field.png" if record.times is None else f"figures/field_{k:03}.png"
        page.figure(
            partial(painter.map_figure, field[k], label, limit, thresholded=True),
            CAPTIONS.estimate(label),
            file,
        )
    middle = shown[len(shown) // 2]
    page.figure(
        partial(painter.map_figure, arrays["errors"][middle], "standard error"),
        CAPTIONS.errors(labels[middle], record.has_smooth_noise),
        "figures/se.png",
    )
    add_viewer(page, painter, {label: field[k] for k, label in labels.items()})


def methods(settings: SmoothSettings, domain: DomainSummary, record: SmoothRecord) -> str:
    """The methods paragraph: the model, and the tests that the fit's record says were run."""
    tested = [row for row in record.coefficients if np.isfinite(row.p_value)]
    return methods_text(
        __package__,
        settings=settings,
        domain=domain,
        record=record,
        terms=[name for name, value in settings.pde or () if value is not None],
        has_intervals=bool(settings.time_end) or np.ndim(settings.times or []) == 2,
        tested=tested,
        dofs=sorted({round(row.dof, 1) for row in tested if row.dof}),
        whites=[row.covariate for row in compress(record.coefficients, record.is_whites)],
    )


def _diagnostics(values: np.ndarray, fitted: np.ndarray, criteria: np.ndarray, rule: str) -> Figure:
    figure, axes = charts.panels(1, 2 if criteria.size else 1, height=2.3)
    every = fitted.size // MOST_POINTS + 1
    axes[0].scatter(
        fitted.ravel()[::every],
        (values - fitted).ravel()[::every],
        s=5,
        color=charts.INK,
        alpha=0.5,
        linewidths=0,
    )
    axes[0].axhline(0, color="0.3", linewidth=0.5)
    axes[0].set(xlabel="fitted", ylabel="residual")
    if criteria.size:
        in_space, in_time, loss = criteria[np.isfinite(criteria[:, 2])].T
        if np.ptp(in_space) and np.ptp(in_time):
            figure.colorbar(
                axes[1].scatter(in_space, in_time, c=loss, s=18, norm="log"), label=rule
            )
            axes[1].plot(
                in_space[loss.argmin()],
                in_time[loss.argmin()],
                "o",
                color=charts.ACCENT,
                fillstyle="none",
                markersize=9,
            )
            axes[1].set(xscale="log", yscale="log", xlabel="λ", ylabel="λ in time")
        else:
            along = in_space if np.ptp(in_space) else in_time
            charts.draw_selection(axes[1], along, loss, along[loss.argmin()], rule)
    return figure
