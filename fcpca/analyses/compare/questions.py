"""Each variable that is tested, with the design that its units allow."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from fcpca.analyses.compare.columns import Columns, family_column
from fcpca.analyses.compare.join import match_rows, people_of
from fcpca.analyses.compare.records import MEAN, Loading
from fcpca.analyses.compare.scores import Scores
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.errors import InputError, about, listing, warn
from fcpca.io.layouts.bids import IDENTITY
from fcpca.io.tables import Table, is_missing, read_table
from fcpca.models.groups.comparison import model_of
from fcpca.models.groups.covariates import composites
from fcpca.models.groups.design import Nesting, design_of_mean, find_design
from fcpca.models.groups.labels import mean_matrix, pairs
from fcpca.models.groups.linear import LinearModel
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
    matched_by: str  # the table and its id columns, in words


def read_traits(settings: CompareSettings) -> tuple[Table, Statement | None]:
    """The table, which must be given and have every column that is named; and any model.

    In a model, BIDS entities serve as columns too.
    """
    assert settings.table
    table = read_table(settings.table, has_header=True)
    for name in settings.columns:
        table.require(name)
    if not settings.is_stated:
        return table, None
    with about("compare.model"):
        return table, Statement.read(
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
        design = design_of_mean(questions.nesting).of_all(questions.selection)
    if len(design) < 2:
        raise InputError("compare.mean is a test across people, and these maps are one person's.")
    return Question(MEAN, LinearModel(design))


def read_questions(scores: Scores, settings: CompareSettings) -> Questions:
    """What the config asks of these scores. The table must be given."""
    table, statement = read_traits(settings)
    matched = _Matched(scores, table, settings)
    stated = statement.columns if statement else []
    for key, names in (("design", matched.parts), ("reference", matched.references)):
        if unused := {*names} - {*matched.groups, *matched.traits, *stated}:
            raise InputError(f"compare.{key} names {listing(sorted(unused))}, which is not tested.")

    variables = [(name, matched.columns.labels(name)) for name in settings.groups or []]
    variables += [(name, matched.columns.trait(name)) for name in settings.traits or []]
    if settings.model:  # it tests its own columns, of which these keys only say what they hold
        variables = [own for own in variables if _spelling(table, own[0]) not in stated]
    composed, loadings = _composites(matched.columns, settings)
    asked = []
    for name, values in variables + composed:
        with about(f"{table.path}, column '{name}'"):
            asked.append(matched.question(name, values))
    if statement:
        with about(f"{table.path}, compare.model"):
            asked += matched.terms(statement)
    categories = [name for name, (_, is_one) in matched.covariates.items() if is_one]
    return Questions(asked, categories, loadings, matched.nesting, matched.selection, matched.by)


class _Matched:
    """The units that have a row of the table, in order of time, and those rows."""

    def __init__(self, scores: Scores, table: Table, settings: CompareSettings) -> None:
        self.scores, self.table, self.settings = scores, table, settings
        rows, self.by = match_rows(scores, table, settings)
        self.units = np.array([unit for unit in _in_time(scores, table, rows) if rows[unit] >= 0])
        self.selection = sparse.eye_array(len(rows), format="csr")[self.units]
        used, first, self.row_of_unit = np.unique(
            rows[self.units], return_index=True, return_inverse=True
        )
        people = people_of(scores, table, rows)[self.units]
        self.columns, self.person_of_row = Columns(table, used, settings), people[first]
        self.covariates = {
            name: self.columns.covariate(name, self.person_of_row)
            for name in settings.covariates or []
        }
        spelt = partial(_spelling, table)
        self.groups = set(map(spelt, settings.groups or []))
        self.traits = set(map(spelt, settings.traits or []))
        self.parts = {spelt(name): part for name, part in (settings.design or {}).items()}
        self.references = {spelt(name): own for name, own in (settings.reference or {}).items()}

        families = None
        if settings.blocks:  # a person without a family is one of their own
            named = self.columns.labels(settings.blocks, are_ids=True)[self.row_of_unit]
            families = np.where(named == "", np.char.add("\t", people), named)
        elif name := family_column(table):
            named = np.array(table.text(table.require(name)))[rows[self.units]]
            known = {
                (own, who) for own, who in zip(named, people, strict=True) if not is_missing(own)
            }
            if len({own for own, _ in known}) < len(known):
                warn(
                    f"Some people share a value of {name}, but all are taken as unrelated. If they "
                    f"are relatives, the p-values are too small: set compare.blocks: {name}."
                )
        sessions = None
        if "session" in scores.labels:
            sessions = np.array(scores.labels["session"])[self.units]
        runs = scores.runs[self.units]
        self.nesting = Nesting(
            people, self.row_of_unit, families, sessions, runs, scores.overlapping
        )

    def question(self, name: str, values: np.ndarray) -> Question:
        """That of one group or trait outside a model, from its value in each row."""
        is_trait, nuisance = values.dtype.kind == "f", self._nuisance()
        known = _is_known(values) & ~np.isnan(nuisance).any(axis=1)
        kept = known[self.row_of_unit]
        rows, nesting = self.row_of_unit[kept], self.nesting.among(kept)
        _, first, cells = np.unique(
            pairs(rows, nesting.people), return_index=True, return_inverse=True
        )
        if len(first) < FEWEST_ROWS:
            raise InputError(
                f"{len(known)} rows match the scores' ids and {known.sum()} of those have a value "
                "and every covariate, which is too few. Check the ids."
            )
        if not known.all():
            warn(
                f"{name}: {np.sum(~known)} of {len(known)} rows lack it or a covariate, and are "
                "left out."
            )
        reference = None if is_trait else self.settings.reference_of(name)
        reference = reference and find_label(reference, values[rows], "compare.reference")
        part = (
            None if self.table.find(name) is None else self.parts.get(_spelling(self.table, name))
        )
        design = find_design(values[rows], is_trait, nuisance[rows], nesting, reference, part, name)
        model = model_of(design.of_all(self.selection[kept]))
        if not is_trait:
            return Question(name, model)
        together = (nesting.people if nesting.families is None else nesting.families)[first]
        averaging = mean_matrix(cells) @ self.selection[kept]
        return Question(
            name, model, Trait(averaging, values[rows[first]], nuisance[rows[first]], together)
        )

    def terms(self, statement: Statement) -> list[Question]:
        """Those of the model's terms and contrasts."""
        factors = {*statement.factors, *self.references, *self.groups}
        columns = {name: self._by_unit(name, name in factors) for name in statement.columns}
        nuisance = self._nuisance(but=statement.columns)[self.row_of_unit]
        kept = np.all([_is_known(own) for own in (*columns.values(), *nuisance.T)], axis=0)
        if kept.sum() < FEWEST_ROWS:
            raise InputError(f"Only {kept.sum()} units have all of its columns. Check the ids.")
        if not kept.all():
            lacking = [name for name, own in columns.items() if not _is_known(own).all()]
            lacking += ["a covariate"] * bool(np.isnan(nuisance).any())
            warn(
                f"{np.sum(~kept)} of {len(kept)} units lack {' or '.join(lacking)}, and are left "
                f"out. They belong to {listing(np.unique(self.nesting.people[~kept]))}."
            )
        known = {name: values[kept] for name, values in columns.items()}
        nesting, selection = self.nesting.among(kept), self.selection[kept]
        tests = tests_of(statement, known, nuisance[kept], nesting, self.references, selection)
        return [Question(term.name, term.model, term=term) for term in tests]

    def _nuisance(self, but: Sequence[str] = ()) -> np.ndarray:
        """(rows, q)"""
        kept = [
            own
            for name, (own, _) in self.covariates.items()
            if _spelling(self.table, name) not in but
        ]
        return np.hstack([np.empty((len(self.person_of_row), 0)), *kept])

    def _by_unit(self, name: str, is_factor: bool) -> np.ndarray:
        if self.table.find(name) is None:
            if name not in self.scores.labels:
                raise InputError(f"Neither the table nor the scores have a column '{name}'.")
            labels = ["" if is_missing(cell) else cell for cell in self.scores.labels[name]]
            return np.array(labels)[self.units]
        if is_factor:
            return self.columns.labels(name)[self.row_of_unit]
        if name in self.traits:
            return self.columns.trait(name)[self.row_of_unit]
        return self.columns.labels_or_numbers(name, self.person_of_row)[self.row_of_unit]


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


def _is_known(values: np.ndarray) -> np.ndarray:
    return ~np.isnan(values) if values.dtype.kind == "f" else values != ""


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
