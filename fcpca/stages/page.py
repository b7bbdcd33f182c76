"""The parts of the report that show a seed's components."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fcpca.report import charts
from fcpca.report.brain import BrainPainter, colour_limit
from fcpca.report.page import Page
from fcpca.report.sections import peak_rows
from fcpca.stages.fit_record import Component, FitRecord
from fcpca.study.units import MAPS_NAME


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
    is_cross_validated: bool
    regions: Sequence[str] | None  # each node's region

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


def add_verdicts(page: Page, fits: Mapping[str, FitRecord]) -> None:
    """What to make of each component of each seed."""
    page.section("Verdicts")
    page.verdicts(
        [
            (_title(name, row), verdict.kind, verdict.sentence, verdict.kind == "reliable")
            for name, fit in fits.items()
            for row, verdict in zip(fit.components, fit.verdicts, strict=True)
        ]
    )


def add_summary(page: Page, seeds: Sequence[SeedReport]) -> None:
    """The verdicts, and then a table of the components' figures."""
    add_verdicts(page, {seed.name: seed.fit for seed in seeds})
    has_retest = any(row.retest is not None for seed in seeds for row in seed.fit.components)
    rows = [
        {"component": _title(seed.name, row), "units": len(seed.scores)} | _facts(row, has_retest)
        for seed in seeds
        for row in seed.fit.components
    ]
    page.section("Summary")
    if model := seeds[0].fit.model:
        page.text(
            f"Nothing was fitted: the units were scored on the components in {model}. The variance "
            "is the share of these units' variance that each component explains."
        )
    page.table(rows)
    page.text(
        "Reliability is the share of the scores' variance that repeats in independent data, and p "
        "tests whether any does. "
        + "Retest is the reliability across sessions. "
        * has_retest
        + "Stability is the agreement (|cosine|) between the components of two halves of the "
        "units. It shows how well the shape is determined, not whether it is real: smooth noise is "
        "stable too. λ sets the smoothing, edf counts the independent values that it leaves, and "
        "the width is the FWHM of a Gaussian that smooths about as much."
    )


def add_seed(page: Page, painter: BrainPainter, seed: SeedReport) -> None:
    """A seed's section: its mean map, components and scores."""
    page.section("Maps" if seed.weights is None else f"Seed {seed.name}")
    folder = f"{seed.name}/figures"
    if seed.weights is not None:
        _add_weights(page, painter, seed.weights, f"{folder}/seed.png")
    page.heading("Mean map")
    whose = "the earlier cohort's" if seed.fit.model else f"{len(seed.scores):,}"
    gaps = np.isnan(seed.mean).sum()
    is_rounding = np.nanmax(np.abs(seed.mean)) < 1e-5 * np.nanmax(np.abs(seed.modes))
    page.figure(
        partial(painter.map_figure, seed.mean, f"mean ({seed.unit})"),
        f"The mean of {whose} maps, unsmoothed."
        + " The maps were centred already, so this shows only rounding errors." * bool(is_rounding)
        + f" {gaps:,} of the {len(seed.mean):,} nodes have no data, and stay grey." * bool(gaps),
        f"{folder}/mean.png",
    )
    for k in range(len(seed.components)):
        _add_component(page, painter, seed, k, folder)

    page.heading("Variance, stability and scores")
    ratios = np.array([row.ratio for row in seed.fit.components])
    page.figure(
        partial(charts.variance_and_stability, ratios, seed.stability),
        "Variance explained, and the agreement between halves in each random split of the units."
        if seed.stability.size
        else "Variance explained."
        + " The units are too few to halve, so stability is unknown." * (not seed.fit.model),
        f"{folder}/variance.png",
    )
    page.figure(
        partial(charts.scores_by_unit, seed.scores, seed.units),
        "Each unit's scores, in standard deviations. Any that lie far from the others are named.",
        f"{folder}/scores.png",
    )
    if len(seed.components) > 1:
        page.figure(
            partial(charts.scores_in_pairs, seed.scores, seed.motion, seed.units),
            "The scores in pairs. A lone point far out means that one unit makes the component.",
            f"{folder}/score_pairs.png",
        )
    if seed.condition_means:
        page.figure(
            partial(charts.scores_by_condition, seed.condition_means),
            "The mean score of the maps of each name, in standard deviations of all the scores. A "
            "component contrasts the conditions at its two ends.",
            f"{folder}/conditions.png",
        )


def _add_weights(page: Page, painter: BrainPainter, weights: np.ndarray, file: str) -> None:
    own, beyond = np.split(weights, [len(painter.domain.points)])
    nodes, outside = np.flatnonzero(own), np.count_nonzero(beyond)
    size = f"{len(nodes):,} nodes" + f", and {outside:,} places outside the domain" * bool(outside)
    if not len(nodes):
        page.text(f"The seed's {outside:,} voxels or vertices all lie outside the domain.")
    elif np.ptp(own[nodes]):
        draw = partial(painter.map_figure, np.where(own, own, np.nan), "weight in the seed")
        page.figure(draw, f"The seed's weights: {size}.", file)
    else:
        page.figure(partial(painter.seed_figure, nodes), f"The seed (green): {size}.", file)


def _add_component(
    page: Page, painter: BrainPainter, seed: SeedReport, k: int, folder: str
) -> None:
    values, row = seed.modes[k], seed.fit.components[k]
    name, limit = row.component, colour_limit(values)
    page.heading(f"Component {k + 1}: {seed.fit.verdicts[k].kind}")
    page.facts(_facts(row, row.retest is not None))
    if means := seed.condition_means:
        ranked, few = sorted(means, key=lambda name: means[name][k]), min(3, len(means) // 2)
        page.text(
            f"The conditions that score highest on average: {', '.join(ranked[::-1][:few])}. "
            f"Those that score lowest: {', '.join(ranked[:few])}."
        )
    label = f"{seed.unit} per SD of the score"
    page.figure(
        partial(painter.map_figure, values, f"{name}: {label}", limit, thresholded=True),
        f"{name}: how a map differs from the mean when its score is one standard deviation (SD) "
        "above average. With a score below average it differs the other way.",
        f"{folder}/{name}.png",
    )
    ends = {
        f"{name}: mean {'−+'[sign > 0]} 2 SD": seed.mean + 2 * sign * values for sign in (-1, 1)
    }
    page.figure(
        partial(painter.series_figure, ends, seed.unit),
        f"The maps that {name} predicts for a very low and a very high score.",
        f"{folder}/{name}_range.png",
    )
    if seed.plain is not None:
        plain = seed.deviations[k] * seed.plain[k]
        page.figure(
            partial(painter.map_figure, plain, f"plain {name}: {label}", limit, slices=False),
            f"Component {k + 1} of plain PCA, scaled alike and on the same colour scale.",
            f"{folder}/{name}_plain.png",
            width="wide",
        )
    if seed.fit.curves[k]:
        smoothings, losses = np.transpose(seed.fit.curves[k])
        is_cv = seed.is_cross_validated
        label = "held-out variance (%)" if is_cv else "GCV"
        page.figure(
            partial(
                charts.selection_curve,
                smoothings,
                -100 * losses if is_cv else losses,
                row.smoothing,
                label,
            ),
            "The selection curve, with the chosen λ in red.",
            width="narrow",
        )
    page.table(peak_rows(painter, values, seed.regions))


def _title(seed: str, row: Component) -> str:
    return row.component if seed == MAPS_NAME else f"{seed} {row.component}"


def _facts(row: Component, with_retest: bool) -> dict[str, object]:
    return {
        "variance (%)": 100 * row.ratio,
        "reliability": row.reliability,
        "p": row.p_value,
        **({"retest": row.retest} if with_retest else {}),
        "stability": row.stability,
        "λ": row.smoothing,
        "edf": row.edf,
        "width (mm)": row.width,
    }
