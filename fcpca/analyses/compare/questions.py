"""Each variable that is tested, with the design that its units allow."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from fcpca.analyses.compare.columns import Columns
from fcpca.analyses.compare.join import match_rows, people_of
from fcpca.analyses.compare.records import MEAN, Loading
from fcpca.analyses.compare.scores import Scores
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.errors import InputError, about, listing, warn
from fcpca.io.layouts.bids import IDENTITY
from fcpca.io.tables import Table, is_missing, read_table
from fcpca.models.groups.comparison import model_of
from fcpca.models.groups.covariates import composites
from fcpca.models.groups.design import Design, Nesting, design_of_mean, find_design
from fcpca.models.groups.labels import mean_matrix, pairs
from fcpca.models.groups.linear import LinearModel
from fcpca.models.groups.procedure import Part
from fcpca.models.groups.terms import Statement, Tested, tests_of
from fcpca.spelling import find_label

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
    trait: Trait | None = None
    term: Tested | None = None  # if it is one of the stated model, or a contrast


@dataclass(frozen=True)
class Questions:
    asked: list[Question]
    categories: list[str]  # the covariates that were taken as such
    loadings: list[Loading]
    nesting: Nesting  # of the units that have a row
    selection: sparse.csr_array  # (those units, all)


def read_traits(settings: CompareSettings) -> Table:
    """The table, which must be given. Raises unless it has every column that the section names."""
    assert settings.table
    table = read_table(settings.table, has_header=True)
    for name in settings.columns:
        table.require(name)
    read_statement(table, settings)
    return table


def read_statement(table: Table, settings: CompareSettings) -> Statement | None:
    """The model and its contrasts, if there are any. BIDS entities serve as columns too."""
    if not settings.is_stated:
        return None
    with about("compare.model"):
        return Statement.read(
            partial(_spelling, table),
            *(settings.model, settings.test, settings.contrasts, settings.design),
            *(settings.baseline, settings.covariates or []),
        )


def _spelling(table: Table, name: str) -> str:
    if table.find(name) is None and name.lower() in IDENTITY.values():
        return name.lower()
    return (table.header or [])[table.require(name)]


def mean_question(scores: Scores, questions: Questions | None) -> Question:
    """Whether the mean over people is zero. A table's rows say who they are, and their blocks."""
    if questions is None:
        design = design_of_mean(Nesting(scores.people))
    else:
        design = _of_all_units(design_of_mean(questions.nesting), questions.selection)
    if len(design) < 2:
        raise InputError("compare.mean is a test across people, and these maps are one person's.")
    return Question(MEAN, LinearModel(design))


def read_questions(scores: Scores, settings: CompareSettings) -> Questions:
    """What the config asks of these scores. The table must be given."""
    table = read_traits(settings)
    rows = match_rows(scores, table, settings)
    units = np.array([unit for unit in _in_time(scores, table, rows) if rows[unit] >= 0])
    matched, first, row_of_unit = np.unique(rows[units], return_index=True, return_inverse=True)
    people = people_of(scores, table, rows)[units]
    columns, spelt = Columns(table, matched, settings), partial(_spelling, table)
    statement = read_statement(table, settings)
    # A model tests its own columns, for which `groups` and `traits` only say what they hold.
    in_model = statement.columns if statement and settings.model else []
    groups, traits = (
        [spelt(name) for name in own or []] for own in (settings.groups, settings.traits)
    )

    variables = [(name, columns.labels(name)) for name in settings.groups or []]
    variables += [(name, columns.trait(name)) for name in settings.traits or []]
    variables = [(name, values) for name, values in variables if spelt(name) not in in_model]
    composed, loadings = _composites(columns, settings)
    covariates = {
        name: columns.covariate(name, people[first]) for name in settings.covariates or []
    }
    categories = [name for name, (_, is_one) in covariates.items() if is_one]

    def nuisance(but: Sequence[str] = ()) -> np.ndarray:
        kept = (own for name, (own, _) in covariates.items() if spelt(name) not in but)
        return np.hstack([np.empty((len(matched), 0)), *kept])

    families = None
    if settings.blocks:  # a person without a family is one of their own
        named = columns.labels(settings.blocks, are_ids=True)[row_of_unit]
        families = np.where(named == "", np.char.add("\t", people), named)
    sessions = np.array(scores.labels["session"])[units] if "session" in scores.labels else None
    nesting = Nesting(
        people, row_of_unit, families, sessions, scores.runs[units], scores.overlapping
    )
    selection = sparse.eye_array(len(rows), format="csr")[units]

    parts, asked = {spelt(name): part for name, part in (settings.design or {}).items()}, []
    references = {spelt(name): level for name, level in (settings.reference or {}).items()}
    for key, names in (("design", parts), ("reference", references)):
        if unused := {*names} - {*groups, *traits, *(statement.columns if statement else [])}:
            raise InputError(f"compare.{key} names {listing(sorted(unused))}, which is not tested.")
    for name, values in variables + composed:
        with about(f"{table.path}, column '{name}'"):
            part = None if table.find(name) is None else parts.get(spelt(name))
            reference = settings.reference_of(name)
            asked.append(_question(name, values, nuisance(), nesting, selection, reference, part))

    def by_unit(name: str, is_factor: bool) -> np.ndarray:
        if table.find(name) is None:
            if name not in scores.labels:
                raise InputError(f"Neither the table nor the scores have a column '{name}'.")
            return np.array(["" if is_missing(cell) else cell for cell in scores.labels[name]])[
                units
            ]
        if is_factor or name in groups:
            return columns.labels(name)[row_of_unit]
        own = (
            columns.trait(name)
            if name in traits
            else columns.labels_or_numbers(name, people[first])
        )
        return own[row_of_unit]

    if statement:
        with about(f"{table.path}, compare.model"):
            factors = {*statement.factors, *references}
            own = {name: by_unit(name, name in factors) for name in statement.columns}
            others = nuisance(but=statement.columns)[row_of_unit]
            asked += _terms(statement, own, others, nesting, selection, references)
    return Questions(asked, categories, loadings, nesting, selection)


def _composites(
    columns: Columns, settings: CompareSettings
) -> tuple[list[tuple[str, np.ndarray]], list[Loading]]:
    variables, loadings = [], []
    for name, traits in (settings.composites or {}).items():
        with about(f"composite {name}"):
            found = composites(np.column_stack([columns.trait(trait) for trait in traits]))
        for k, (weights, share) in enumerate(zip(found.loadings, found.shares, strict=True)):
            variable = f"{name}_pc{k + 1}"
            variables.append((variable, found.values[:, k]))
            loadings += [
                Loading(variable=variable, trait=trait, loading=weight, variance_ratio=share)
                for trait, weight in zip(traits, weights, strict=True)
            ]
    return variables, loadings


def _terms(
    statement: Statement,
    columns: dict[str, np.ndarray],
    nuisance: np.ndarray,
    nesting: Nesting,
    selection: sparse.csr_array,
    references: dict[str, str],
) -> Iterator[Question]:
    """All arrays are by unit."""
    kept = np.all([_is_known(own) for own in (*columns.values(), *nuisance.T)], axis=0)
    if kept.sum() < FEWEST_ROWS:
        raise InputError(f"Only {kept.sum()} units have all of its columns. Check the ids.")
    if not kept.all():
        warn(
            f"{np.sum(~kept)} of {len(kept)} units lack a column of the model or a covariate, and "
            "are left out."
        )
    known = {name: values[kept] for name, values in columns.items()}
    for term in tests_of(statement, known, nuisance[kept], nesting.among(kept), references):
        model = model_of(_of_all_units(term.model.design, selection[kept]))
        cells = _of_all_units(term.cells, selection[kept])
        yield Question(term.name, model, term=replace(term, model=model, cells=cells))


def _is_known(values: np.ndarray) -> np.ndarray:
    return ~np.isnan(values) if values.dtype.kind == "f" else values != ""


def _of_all_units(design: Design, selection: sparse.csr_array) -> Design:
    """The design of the selected units, as one of the whole table of scores."""
    baseline = None if design.baseline is None else design.baseline @ selection
    return replace(design, averaging=design.averaging @ selection, baseline=baseline)


def _question(
    name: str,
    values: np.ndarray,
    nuisance: np.ndarray,
    nesting: Nesting,
    selection: sparse.csr_array,
    reference: str | None,
    part: Part | None,
) -> Question:
    """`values` and `nuisance` are by row of the table, and the others by unit."""
    is_trait = values.dtype.kind == "f"
    known = _is_known(values) & ~np.isnan(nuisance).any(axis=1)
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
    if reference:
        reference = None if is_trait else find_label(reference, values[rows], "compare.reference")
    design = find_design(values[rows], is_trait, nuisance[rows], nesting, reference, part, name)
    model = model_of(_of_all_units(design, selection))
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
