"""The tests, predictions and identification that `compare` asks of one set of scores."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from fcpca.errors import InputError, about, warn
from fcpca.io.tables import Table, read_table
from fcpca.models.groups.api import compare
from fcpca.models.groups.prediction import FEWEST_PEOPLE, identification, predict_trait
from fcpca.pipeline.compare.join import (
    Scores,
    covariate_columns,
    has_label,
    match_rows,
    read_scores,
)
from fcpca.pipeline.config.continuous import CompareSettings

Tables = dict[str, list[dict[str, Any]]]


class Variable(NamedTuple):
    name: str
    kind: str  # "groups" or "trait"
    values: np.ndarray  # one for each row of the table
    known: np.ndarray


def relate(source: str, path: Path, settings: CompareSettings) -> tuple[Tables, dict[str, Any]]:
    """Rows for each output table, and for each variable the points of its strongest component."""
    scores = read_scores(path)
    tables: Tables = {"tests": [], "components": [], "prediction": [], "identification": []}
    if found := identification(scores.values, scores.people):
        tables["identification"].append(
            dict(zip(("accuracy", "chance", "units"), found, strict=True))
        )
    elif settings.table is None:
        raise InputError(
            f"{path}: no person has several units, so without compare.table there is nothing to do."
        )

    plots = {}
    if settings.table:
        table = read_table(settings.table, has_header=True)
        rows = match_rows(scores, table, settings)
        nuisance = covariate_columns(table, settings.covariates or [])
        for kind, names in (("groups", settings.groups), ("trait", settings.traits)):
            for name in names or []:
                variable = _read_variable(table, kind, name)
                with about(f"{table.path}, column '{name}'"):
                    plots[name] = _test_variable(tables, scores, rows, variable, nuisance, settings)
        adjusted = false_discovery_control([row["p_value"] for row in tables["tests"]])
        for row, q_value in zip(tables["tests"], adjusted, strict=True):
            row["q_value"] = q_value
    return {
        name: [{"scores": source, **row} for row in found] for name, found in tables.items()
    }, plots


def _read_variable(table: Table, kind: str, name: str) -> Variable:
    if kind == "trait":
        values = table.numbers([table.require(name)])[:, 0]
        return Variable(name, kind, values, np.isfinite(values))
    labels = table.text(table.require(name))
    return Variable(name, kind, np.array(labels), np.array([has_label(cell) for cell in labels]))


def _test_variable(
    tables: Tables,
    scores: Scores,
    rows: np.ndarray,
    tested: Variable,
    nuisance: np.ndarray,
    settings: CompareSettings,
) -> dict[str, Any]:
    name, kind, variable, known = tested
    matched = np.unique(rows[rows >= 0])
    used = matched[(known & np.isfinite(nuisance).all(axis=1))[matched]]
    if len(used) < 4:
        raise InputError(
            f"{len(matched)} rows match the scores' ids and {len(used)} of those have a value and "
            "every covariate, which is too few. Check the ids, and their leading zeros."
        )
    if len(used) < len(matched):
        warn(
            f"{name}: {len(matched) - len(used)} of {len(matched)} rows lack it or a covariate, "
            "and are left out."
        )

    # Units that share a row, such as a session's runs, are one observation.
    values = np.array([scores.values[rows == row].mean(axis=0) for row in used])
    people = scores.people[[np.argmax(rows == row) for row in used]]
    result = compare(
        values,
        covariates=nuisance[used] if nuisance.size else None,
        subjects=people,
        extremes=settings.extremes,
        n_permutations=settings.permutations,
        random_state=settings.random_state,
        **{kind: variable[used]},
    )
    tables["tests"].append(
        {
            "variable": name,
            "kind": kind,
            "n": result.n,
            "statistic": result.statistic,
            "p_value": result.p_value,
        }
    )
    for component, r2, p_value in zip(
        scores.components, result.component_r2, result.component_p_values, strict=True
    ):
        tables["components"].append(
            {"variable": name, "component": component, "r2": r2, "p_holm": p_value}
        )
    if kind == "trait" and settings.splits:
        if prediction := predict_trait(
            values, variable[used], nuisance[used], people, settings.splits, settings.random_state
        ):
            tables["prediction"].append(
                {"variable": name, "splits": settings.splits, **asdict(prediction)}
            )
        else:
            warn(f"Traits are not predicted from fewer than {FEWEST_PEOPLE} people.")
    best = result.component_r2.argmax()
    return {
        "component": scores.components[best],
        "x": variable[used].tolist(),
        "y": values[:, best].tolist(),
    }
