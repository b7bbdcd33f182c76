"""What `compare` found, in a sentence for each variable."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from fcpca.analyses.compare.records import (
    CompareRecord,
    ComponentTest,
    EffectSize,
    NodeRecord,
    OverallTest,
)
from fcpca.report.page import Finding
from fcpca.report.prose import Captions
from fcpca.study.units import MAPS_NAME

CAPTIONS = Captions(__package__)
MOST_COMPONENTS = 3  # that a sentence names

Key = tuple[str, str, str]  # the scores' name, a variable and a component


def single_effects(found: CompareRecord) -> dict[Key, EffectSize]:
    """The effects that one number describes: a trait's slope, or a difference of two groups."""
    sizes = defaultdict(list)
    for effect in found.effects:
        if effect.measure:
            sizes[effect.scores, effect.variable, effect.component].append(effect)
    return {key: own[0] for key, own in sizes.items() if len(own) == 1}


def ranked_components(found: CompareRecord) -> list[ComponentTest]:
    """The strongest first, and those without a p-value last."""
    return sorted(found.components, key=lambda row: (np.nan_to_num(row.p_holm, nan=2), -row.r2))


def findings(
    found: CompareRecord,
    nodes: list[tuple[NodeRecord, np.ndarray]],
    alpha: float,
    verdicts: Mapping[tuple[str, str], str],
) -> list[Finding]:
    """Those with a significant result come first. `nodes` have (variables, 3, nodes) maps.

    `verdicts` holds the fit's sentence on each component, by its seed and its name.
    """
    rows = []
    for test in found.scan.tests if found.scan else []:
        assert found.scan
        p_fwe = np.array([row.p_fwe for row in found.scan.rows if row.variable == test.variable])
        if test.procedure.overall:
            count, tested = np.sum(p_fwe <= alpha), np.isfinite(p_fwe).sum()
            text = CAPTIONS.scan(test, count, tested, np.nanmin(p_fwe), alpha)
            rows.append(Finding(f"{test.variable}, at every seed", text, bool(count)))
    on_maps = {
        (record.seed, test.variable): (test, maps[2])
        for record, by_test in nodes
        for test, maps in zip(record.tests, by_test, strict=True)
        if test.schemes
    }
    effects = single_effects(found)
    ranked = [row for row in ranked_components(found) if np.isfinite(row.p_holm)]
    for overall, detail in zip(found.tests, found.details, strict=True):
        components = [row for row in ranked if _subject(row) == _subject(overall)]
        differing = [row for row in components if row.p_holm <= alpha]
        named = [
            (row, effects.get((row.scores, row.variable, row.component)))
            for row in differing[:MOST_COMPONENTS]
        ]
        across = [r for r in found.seeds if (r.seed, r.variable) == _subject(overall)]
        more = len(differing) - len(named)
        text = CAPTIONS.finding(overall, components, named, more, across, detail.plot, alpha)
        is_found = bool(differing) or overall.q_value <= alpha
        if _subject(overall) in on_maps:
            node_test, p_fwe = on_maps[_subject(overall)]
            count = np.sum(p_fwe <= alpha)
            text += " " + CAPTIONS.significant(node_test, count, np.nanmin(p_fwe))
            is_found |= bool(count)
        said = (verdicts.get((row.scores, row.component)) for row, _ in named)
        text = " ".join([text, *filter(None, said)])
        seed = "" if overall.scores == MAPS_NAME else f", {overall.scores}"
        rows.append(Finding(overall.variable + seed, text, is_found))
    return sorted(rows, key=lambda row: not row.is_good)


def _subject(test: OverallTest | ComponentTest) -> tuple[str, str]:
    return test.scores, test.variable
