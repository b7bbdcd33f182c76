"""The tests, effects, predictions and identification that `compare` asks of one set of scores."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np
from scipy.stats import false_discovery_control

from fcpca.analyses.clusters import Row
from fcpca.analyses.compare.questions import Question, read_questions
from fcpca.analyses.compare.records import (
    CompareRecord,
    ComponentTest,
    Detail,
    EffectSize,
    Identification,
    OverallTest,
    Plot,
)
from fcpca.analyses.compare.scores import Scores, read_scores
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.errors import InputError, about, warn
from fcpca.models.groups.comparison import compare_scores
from fcpca.models.groups.effects import effects
from fcpca.models.groups.permutation import Draws
from fcpca.models.groups.prediction import FEWEST_PEOPLE, identification, predict_trait

PLOTTED_COMPONENTS = 3


def relate(found: CompareRecord, source: str, path: Path, settings: CompareSettings) -> None:
    """Add to `found` the rows and plots for the scores in `path`, which are named `source`."""
    scores = read_scores(path)
    if identified := identification(scores.values, scores.people):
        accuracy, chance, units = identified
        row = Identification(scores=source, accuracy=accuracy, chance=chance, units=units)
        found.identification.append(row)
    elif settings.table is None:
        raise InputError(
            f"{path}: no person has several units, so without compare.table there is nothing to do."
        )
    if not settings.table:
        return
    questions, tests = read_questions(scores, settings), []
    found.composites.extend(row for row in questions.loadings if row not in found.composites)
    for question in questions.asked:
        with about(f"{settings.table}, column '{question.name}'"):
            tests.append(_test(found, source, scores, question, questions.categories, settings))
        found.effects.extend(_effect_sizes(source, scores, question))
        if question.trait and settings.splits:
            _predict(found, source, scores, question, settings)
    q_values = np.array([test.p_value for test in tests])
    if (ran := ~np.isnan(q_values)).any():
        q_values[ran] = false_discovery_control(q_values[ran])
    for test, q_value in zip(tests, q_values.tolist(), strict=True):
        found.tests.append(test.model_copy(update={"q_value": q_value}))


def _test(
    found: CompareRecord,
    source: str,
    scores: Scores,
    question: Question,
    categories: list[str],
    settings: CompareSettings,
) -> OverallTest:
    name, design = question.name, question.model.design
    draws = Draws(settings.permutations, settings.random_state)
    result = compare_scores(question.model, scores.values, settings.extremes, draws, name)
    found.components.extend(
        ComponentTest(scores=source, variable=name, component=component, r2=r2, p_holm=p_value)
        for component, r2, p_value in zip(
            scores.components, result.component_r2, result.component_p_values, strict=True
        )
    )
    values = design.averaging @ scores.values
    strongest = np.lexsort([-result.component_r2, result.component_p_values])[:PLOTTED_COMPONENTS]
    plot = Plot(
        labels=list(design.labels),
        x=design.variable.tolist(),
        owners=design.owners.tolist() if design.kind != "serial" else [],
        y={scores.components[k]: values[:, k].tolist() for k in sorted(strongest)},
    )
    done = result.procedure
    found.details.append(Detail(procedure=done, categories=categories, plot=plot))
    return OverallTest(
        scores=source,
        variable=name,
        kind="groups" if design.labels else "trait",
        n=result.n,
        statistic=result.statistic,
        p_value=result.p_value,
        design=done.kind,
        independent_units=f"{done.count} {done.noun}",
        withheld=done.withheld,
    )


def _effect_sizes(source: str, scores: Scores, question: Question) -> Iterator[EffectSize]:
    design = question.model.design
    values = design.averaging @ scores.values
    found = effects(question.model, values)
    reference, measure = (design.labels[0], "g") if design.labels else (None, "r")
    for k, component in enumerate(scores.components):
        for number, label in enumerate(design.labels or [None]):
            own = values[design.variable == number, k] if design.labels else values[:, k]
            row: dict[str, object] = {"scores": source, "variable": question.name}
            row |= {"component": component, "group": label, "n": len(own)}
            row |= {"mean": own.mean(), "sd": own.std(ddof=1)}
            if label is None or number:
                effect = found[number - 1]
                row |= {"reference": reference, "measure": measure}
                for name, sizes in (("effect", effect.raw), ("standardised", effect.standardised)):
                    row |= zip((name, f"{name}_low", f"{name}_high"), sizes[:, k], strict=True)
            yield EffectSize.model_validate(row)


def _predict(
    found: CompareRecord, source: str, scores: Scores, question: Question, settings: CompareSettings
) -> None:
    trait = question.trait
    assert trait
    values, splits = trait.averaging @ scores.values, settings.splits
    if prediction := predict_trait(
        values, trait.values, trait.nuisance, trait.together, splits, settings.random_state
    ):
        row: Row = {"scores": source, "variable": question.name, "splits": splits}
        found.prediction.append(row | asdict(prediction))
    else:
        noun = "blocks" if settings.blocks else "people"
        warn(f"Traits are not predicted from fewer than {FEWEST_PEOPLE} {noun}.")
