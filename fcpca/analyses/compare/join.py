"""Matching the rows of a scores table with those of a table of traits."""

import re
from collections import Counter

import numpy as np

from fcpca.analyses.compare.scores import Scores
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.errors import InputError, in_words, listing, warn
from fcpca.io.layouts.bids import IDENTITY, parse_entities
from fcpca.io.tables import Table, is_missing
from fcpca.spelling import composed

# A table's id columns, and the columns of scores.tsv that they stand for. BIDS's come first.
BIDS_IDS = {"participant_id": "subject", "session_id": "session"}
OTHER_IDS = {
    "subject": "subject", "subject_id": "subject", "session": "session", "sescode": "session",
    "unit": "unit",
}  # fmt: skip
USUAL_IDS = BIDS_IDS | OTHER_IDS
PREFIXES = {name: f"{key}-" for key, name in IDENTITY.items()}


def match_rows(scores: Scores, table: Table, settings: CompareSettings) -> tuple[np.ndarray, str]:
    """Each unit's row of the table, or -1; and by what they were matched, in words.

    Ids that find no partner are listed in a warning.
    """
    if settings.by_row_order:
        rows = _by_order(scores, table)
        _warn_if_ids_differ(scores, table, rows)
        return rows, f"{table.path.name}, by the order of its rows"
    names = _id_columns(scores, table, settings.id)
    theirs = {entity: table.text(table.require(name)) for entity, name in names.items()}
    owner = parse_entities(table.path).get("sub")
    if owner and "subject" in scores.labels:  # a sessions.tsv is one subject's
        theirs.setdefault("subject", [owner] * len(table))
    both = [_comparable(entity, cells, scores.labels[entity]) for entity, cells in theirs.items()]
    keys, ours = (list(zip(*side, strict=True)) for side in zip(*both, strict=True))
    scored = set(ours)
    if repeated := [key for key, count in Counter(keys).items() if count > 1 and key in scored]:
        raise InputError(
            f"{table.path}: several rows have the id {_shown(repeated)}. Add the column that tells "
            "them apart to compare.id."
        )
    row_of = {key: row for row, key in enumerate(keys)}
    if not row_of.keys() & scored:
        raise InputError(
            f"{table.path}: none of its ids ({_shown(keys, 3)}) is among the scores' "
            f"({_shown(ours, 3)}). Check compare.id."
        )
    if missing := [key for key in ours if key not in row_of]:
        warn(f"Units without a row in {table.path.name} are left out: {_shown(missing, 1000)}.")
    if spare := sorted(row_of.keys() - scored):
        warn(f"Some rows of {table.path.name} have no scores: {_shown(spare, 20)}.")
    rows = np.array([row_of.get(key, -1) for key in ours])
    by = in_words([f"{name} (as the {entity})" for entity, name in names.items()])
    return (
        rows,
        f"{table.path.name}, by {by}; {np.sum(rows >= 0):,} of {len(rows):,} units have a row",
    )


def _id_columns(scores: Scores, table: Table, named: list[str] | None) -> dict[str, str]:
    """By the scores' column, the table's that stands for it. Named ones win, and then BIDS's."""
    ranks = [named] if named else _usual_ids(table)
    chosen: dict[str, str] = {}
    for rank in ranks:
        for name in rank:
            cells = table.text(table.require(name))
            # A second column of people must not become an id of something else by its values.
            rivals = [
                own
                for own in chosen.values()
                if USUAL_IDS.get(own, own) == USUAL_IDS.get(name, name)
            ]
            first = (
                rivals[0] if rivals else chosen.setdefault(_counterpart(name, cells, scores), name)
            )
            pairs = zip(cells, table.text(table.require(first)), strict=True)
            if all(_bare_of_punctuation(a) == _bare_of_punctuation(b) for a, b in pairs):
                continue
            if first in rank:
                raise InputError(
                    f"{table.path}: its columns {first} and {name} disagree. Name the one that "
                    "holds the scans' ids as compare.id."
                )
            warn(f"In {table.path.name}, {name} differs from {first}. Rows are matched by {first}.")
    if not named and {"subject", "unit"} <= chosen.keys():
        cells = table.text(table.require(chosen["unit"]))
        if set(cells).isdisjoint(scores.labels["unit"]):  # a hospital's unit, say
            del chosen["unit"]
    if not (known := {entity: name for entity, name in chosen.items() if entity in scores.labels}):
        raise InputError(
            f"{table.path}: the scores have nothing to match its {listing(chosen.values())}. They "
            f"have: {listing(scores.labels)}."
        )
    return known


def _usual_ids(table: Table) -> list[list[str]]:
    """Its id columns: BIDS's, and then the others. A bare id counts only if it is all there is."""
    ranks = [
        [name for name in own if table.find(name) is not None] for own in (BIDS_IDS, OTHER_IDS)
    ]
    entities = {USUAL_IDS[name] for rank in ranks for name in rank}
    if not entities & {"subject", "unit"} and table.find("id") is not None:
        return [*ranks, ["id"]]
    if not entities:
        raise InputError(
            f"{table.path}: it has no id column that is known, such as participant_id (found: "
            f"{listing(table.header or [])}). Set compare.id, or compare.by_row_order: true."
        )
    return ranks


def people_of(scores: Scores, table: Table, rows: np.ndarray) -> np.ndarray:
    """Each unit's person. Where the scores name none, the table may."""
    column = _column_of_people(table)
    if "subject" in scores.labels or column is None:
        return scores.people
    named = np.array(table.text(column))[rows]
    return np.where((rows < 0) | np.array(list(map(is_missing, named))), scores.people, named)


def _by_order(scores: Scores, table: Table) -> np.ndarray:
    """A row for each unit; or one for each map or window of a file, which serves every file."""
    if len(table) == len(scores.values):
        return np.arange(len(table))
    if len(table) == len(scores.every_unit):  # with those that were excluded
        place = {unit: row for row, unit in enumerate(scores.every_unit)}
        if place.keys() >= set(scores.labels["unit"]):
            return np.array([place[unit] for unit in scores.labels["unit"]])
    rows = np.array([unit.row if unit.part else -1 for unit in scores.units])
    if rows.min() >= 0 and rows.max() + 1 == len(table):
        return rows
    raise InputError(
        f"{table.path}: it has {len(table)} rows for {len(scores.values)} units, so they cannot "
        "pair by order."
    )


def _warn_if_ids_differ(scores: Scores, table: Table, rows: np.ndarray) -> None:
    """A table that names the same people in another order was probably sorted."""
    if "subject" in scores.labels and (column := _column_of_people(table)) is not None:
        theirs, ours = _comparable("subject", table.text(column), scores.labels["subject"])
        if set(ours) <= set(theirs) and [theirs[row] for row in rows] != ours:
            warn(
                f"{table.path.name} names the same people as the scores, in another order, so "
                "by_row_order gives them each other's rows. Remove that key to match them by id."
            )


def _column_of_people(table: Table) -> int | None:
    return table.find(*(name for name, entity in USUAL_IDS.items() if entity == "subject"))


def _counterpart(name: str, cells: list[str], scores: Scores) -> str:
    """The scores' column that an id column stands for: by its name, or else by its values."""
    usual = USUAL_IDS.get(name.lower(), name.lower() if name.lower() in scores.labels else None)
    if usual not in (None, "subject"):
        return str(usual)
    return max(  # a table may list whole units where a folder's name gave the subjects
        ["subject", "unit"] if usual in scores.labels else scores.labels,
        key=lambda entity: len(
            set.intersection(*map(set, _comparable(entity, cells, scores.labels[entity])))
        ),
    )


def _comparable(entity: str, theirs: list[str], ours: list[str]) -> tuple[list[str], list[str]]:
    """Both lists of ids without prefixes, and with the table's spelt as the scores spell them.

    A spreadsheet saves 007 as 7 or 7.0. A BIDS label holds no punctuation. Ids that only their
    zeros or their punctuation tell apart must match exactly.
    """
    theirs, ours = _bare(entity, theirs), _bare(entity, ours)
    for plain in (_loose, _bare_of_punctuation):
        counts = [Counter(map(plain, set(ids))) for ids in (theirs, ours)]
        spelling = {key: id_ for id_ in ours if counts[0][key := plain(id_)] == counts[1][key] == 1}
        theirs = [spelling.get(plain(id_), id_) for id_ in theirs]
    return theirs, ours


def _loose(id_: str) -> str:
    bare = re.sub(r"^(sub|ses)[-_]?|[.,]0+$", "", composed(id_).casefold())
    return re.sub(r"(?<!\d)0+(?=\d)", "", bare)


def _bare_of_punctuation(id_: str) -> str:
    return _loose(re.sub(r"[.,]0+$|[\W_]", "", composed(id_)))


def _bare(entity: str, cells: list[str]) -> list[str]:
    return [cell.removeprefix(PREFIXES.get(entity, "")) for cell in cells]


def _shown(keys: list[tuple[str, ...]], limit: int = 8) -> str:
    return listing(dict.fromkeys("/".join(key) for key in keys), limit)
