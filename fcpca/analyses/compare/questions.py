"""Each variable that is tested, with the design that its units allow."""

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fcpca.analyses.compare.columns import Columns, find_reference
from fcpca.analyses.compare.join import match_rows, people_of
from fcpca.analyses.compare.records import Loading
from fcpca.analyses.compare.scores import Scores
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.errors import InputError, about, warn
from fcpca.io.tables import Table, is_missing, read_table
from fcpca.models.groups.comparison import model_of
from fcpca.models.groups.covariates import composites
from fcpca.models.groups.design import Nesting, find_design
from fcpca.models.groups.labels import mean_matrix, pairs
from fcpca.models.groups.linear import LinearModel

FEWEST_ROWS = 4


@dataclass(frozen=True)
class Trait:
    """What predicting a trait takes: an observation for each person's row of the table."""

    averaging: sparse.csr_array  # (n, units)
    values: np.ndarray  # (n,)
    nuisance: np.ndarray  # (n, q)
    together: np.ndarray  # (n,): the person or family, who stays on one side of a split


@dataclass(frozen=True)
class Question:
    """One variable. Its model's design averages the rows of the whole table of scores."""

    name: str
    model: LinearModel
    trait: Trait | None


@dataclass(frozen=True)
class Questions:
    asked: list[Question]
    categories: list[str]  # the covariates that were taken as such
    loadings: list[Loading]


def read_traits(settings: CompareSettings) -> Table:
    """The table, which must be given. Raises unless it has every column that the section names."""
    assert settings.table
    table = read_table(settings.table, has_header=True)
    for name in settings.columns:
        table.require(name)
    return table


def read_questions(scores: Scores, settings: CompareSettings) -> Questions:
    """What the config asks of these scores. The table must be given."""
    table = read_traits(settings)
    rows = match_rows(scores, table, settings)
    units = np.array([unit for unit in _in_time(scores, table, rows) if rows[unit] >= 0])
    matched, first, row_of_unit = np.unique(rows[units], return_index=True, return_inverse=True)
    people = people_of(scores, table, rows)[units]
    columns = Columns(table, matched, settings)

    variables = [(name, columns.labels(name)) for name in settings.groups or []]
    variables += [(name, columns.trait(name)) for name in settings.traits or []]
    loadings = []
    for name, traits in (settings.composites or {}).items():
        with about(f"composite {name}"):
            found = composites(np.column_stack([columns.trait(trait) for trait in traits]))
        for k, (weights, share) in enumerate(zip(found.loadings, found.shares, strict=True)):
            variables.append((f"{name}_pc{k + 1}", found.values[:, k]))
            loadings += [
                Loading(
                    variable=variables[-1][0], trait=trait, loading=weight, variance_ratio=share
                )
                for trait, weight in zip(traits, weights, strict=True)
            ]
    covariates = {
        name: columns.covariate(name, people[first]) for name in settings.covariates or []
    }
    nuisance = np.hstack([np.empty((len(matched), 0)), *(own for own, _ in covariates.values())])

    families = None
    if settings.blocks:  # a person without a family is one of their own
        named = columns.labels(settings.blocks, are_ids=True)[row_of_unit]
        families = np.where(named == "", np.char.add("\t", people), named)
    sessions = np.array(scores.labels["session"])[units] if "session" in scores.labels else None
    nesting = Nesting(
        people, row_of_unit, families, sessions, scores.runs[units], scores.overlapping
    )
    selection = sparse.eye_array(len(rows), format="csr")[units]

    asked = []
    for name, values in variables:
        with about(f"{table.path}, column '{name}'"):
            reference = settings.reference_of(name)
            asked.append(_question(name, values, nuisance, nesting, selection, reference))
    return Questions(asked, [name for name, (_, is_one) in covariates.items() if is_one], loadings)


def _question(
    name: str,
    values: np.ndarray,
    nuisance: np.ndarray,
    nesting: Nesting,
    selection: sparse.csr_array,
    reference: str | None,
) -> Question:
    """`values` and `nuisance` are by row of the table, and the others by unit."""
    is_trait = values.dtype.kind == "f"
    known = (~np.isnan(values) if is_trait else values != "") & ~np.isnan(nuisance).any(axis=1)
    assert nesting.records is not None
    kept = known[nesting.records]
    rows, nesting, selection = nesting.records[kept], nesting.among(kept), selection[kept]
    _, first, cells = np.unique(pairs(rows, nesting.people), return_index=True, return_inverse=True)
    if len(first) < FEWEST_ROWS:
        raise InputError(
            f"{len(known)} rows match the scores' ids and {known.sum()} of those have a value and "
            "every covariate, which is too few. Check the ids."
        )
    if not known.all():
        warn(
            f"{name}: {np.sum(~known)} of {len(known)} rows lack it or a covariate, and are left "
            "out."
        )
    reference = find_reference(reference, values[rows]) if reference and not is_trait else None
    design = find_design(values[rows], is_trait, nuisance[rows], nesting, reference)
    model = model_of(replace(design, averaging=design.averaging @ selection))
    together = (nesting.people if nesting.families is None else nesting.families)[first]
    trait = Trait(
        mean_matrix(cells) @ selection, values[rows[first]], nuisance[rows[first]], together
    )
    return Question(name, model, trait if is_trait else None)


def _in_time(scores: Scores, table: Table, rows: np.ndarray) -> list[int]:
    """The units' numbers by BIDS's acq_time if it is given, and by name: ses-2, then ses-10."""
    column = table.find("acq_time")
    times = [""] * len(table) if column is None else table.text(column)
    if any(is_missing(times[row]) for row in rows[rows >= 0]):
        times = [""] * len(table)
    sessions = scores.labels.get("session", [""] * len(rows))

    def key(unit: int) -> list[str]:
        texts = times[rows[unit]], sessions[unit], scores.labels["unit"][unit]
        return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) for text in texts]

    return sorted(range(len(rows)), key=key)
