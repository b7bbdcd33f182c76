"""Label lists as tables, colour tables and plain lines. `regions` are the atlas's values."""

import re
from collections.abc import Iterable
from pathlib import Path

from fcpca.errors import InputError
from fcpca.io.label_lists.names import NAME_FIELDS, NUMBER_FIELDS, Names, by_number, is_whole, plain
from fcpca.io.tables import Table, is_missing, read_table
from fcpca.spelling import is_number


def from_lines(text: str, regions: list[int]) -> Names | list[list[str]] | None:
    """Lists whose words are set apart by spaces alone, where a name may be several words.

    None if the text is a table of cells.
    """
    if "DTABLE" in text:  # AFNI's label table
        return by_number((n, [name]) for n, name in re.findall(r'"(\d+)"\s+"([^"]*)"', text))
    lines = [line.strip() for line in text.split("\n") if not line.lstrip().startswith("#")]
    lines = [line for line in lines if line]
    if lines[1:] and all(re.fullmatch(r"\d+(\s+[\d.]+){4}", line) for line in lines[1::2]):
        keys = [line.split()[0] for line in lines[1::2]]  # Workbench: a name, then key and colour
        return by_number(zip(keys, ([name] for name in lines[::2]), strict=True))
    if len(lines) == 1 and not any(map(is_number, cells := re.split(r"\s*[,;\t]\s*", lines[0]))):
        return [[name.strip('"')] for name in cells]
    if any(all(mark in line for line in lines[-3:]) for mark in "\t,;"):
        return None
    rows = [[word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)] for line in lines]
    start = next((n for n, row in enumerate(rows) if row[1:] and is_whole(row[0])), len(rows))
    heading = rows[start - 1] if start else []
    is_steady = {len(row) for row in rows[start:]} <= {len(heading)} and len(heading) > 1
    if is_steady and any(plain(word) in NUMBER_FIELDS for word in heading):
        return None
    body = rows[start:]
    if start < 3 and body and all(is_whole(row[0]) for row in body):
        return _from_words(body, regions)
    names, numbers = [" ".join(row[:-1]) for row in rows], [row[-1] for row in rows]
    if len(set(names)) == len(names) and _are_numbers(numbers, regions):
        return by_number(zip(numbers, ([name] for name in names), strict=True))
    has_heading = plain(lines[0]).removesuffix("s") in NAME_FIELDS
    return [[line.strip('"')] for line in lines[has_heading:]]


def from_table(path: Path, regions: list[int]) -> Names | list[list[str]]:
    """A table of cells. Without a column of numbers, only each row's names."""
    table = read_table(path)
    if table.header is None and any(plain(cell) in NAME_FIELDS for cell in table.rows[0]):
        table = read_table(path, has_header=True)
    numeric = [
        column for column in range(table.width)
        if all(is_number(cell) or is_missing(cell) for cell in table.text(column))
    ]  # fmt: skip
    textual = [column for column in range(table.width) if column not in numeric]
    if not textual:
        raise InputError("it has no column of names.")
    shown = _headed(table, NAME_FIELDS, textual) or textual
    names = [[row[column] for column in shown] for row in table.rows]
    if headed := _headed(table, NUMBER_FIELDS, numeric):
        return by_number(zip(table.text(headed[0]), names, strict=True))
    candidates = [
        table.text(column)
        for column in numeric
        if column == 0 or _are_numbers(table.text(column), regions)
    ]
    if not candidates:
        return names
    return by_number(zip(_best_numbers(candidates, regions), names, strict=True))


def _from_words(rows: list[list[str]], regions: list[int]) -> Names:
    """Each row is a number and a name, perhaps with colours or codes before or after the name."""

    def leading_numbers(words: Iterable[str]) -> int:
        return next((n for n, word in enumerate(words) if not is_number(word)), 0)

    before = min(leading_numbers(row) for row in rows)
    after = min(leading_numbers(reversed(row)) for row in rows)
    if not before:
        raise InputError("a line of it has numbers and no name. Mend it.")
    # AAL lists a running number and a code, and its images hold one or the other.
    numbers = _best_numbers([[row[n] for row in rows] for n in (0, *range(-after, 0))], regions)
    words = [row[before : len(row) - after] for row in rows]
    are_columns = len(set(map(len, words))) == 1  # as MRtrix's abbreviation and name
    names = [list(dict.fromkeys([" ".join(name), *name * are_columns])) for name in words]
    if len({name[0] for name in names}) == 1:  # "Network 1": the number is part of the name
        names = [[" ".join(row[before:])] for row in rows]
    return by_number(zip(numbers, names, strict=True))


def _best_numbers(columns: list[list[str]], regions: list[int]) -> list[str]:
    """The first column that holds every value of the atlas; failing that, the first."""
    return next((column for column in columns if _are_numbers(column, regions)), columns[0])


def _are_numbers(column: list[str], regions: list[int]) -> bool:
    """Whether a column could number the regions: whole, distinct, and with the atlas's values."""
    numbers = {int(float(cell)) for cell in column if is_whole(cell)}
    return len(numbers) == len(column) and numbers >= set(regions)


def _headed(table: Table, fields: tuple[str, ...], among: list[int]) -> list[int]:
    header = table.header or []
    return [n for field in fields for n in among if header and plain(header[n]) == field]
