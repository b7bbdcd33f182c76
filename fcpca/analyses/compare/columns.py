"""The columns of a participants' table, read as people really fill them in."""

import os
import re
from collections import Counter
from pathlib import Path

import numpy as np

from fcpca.analyses.compare.settings import CompareSettings
from fcpca.errors import InputError, listing, warn
from fcpca.io.files import read_json, sibling
from fcpca.io.tables import GROUPED, Table, is_missing
from fcpca.models.groups.covariates import indicators, may_be_categories
from fcpca.spelling import as_number, folded, is_number

FAMILY = re.compile(r"(rel_)?(fam(ily)?|fid|twin[\W_]?pair|litter|household)[\W_]?(id)?", re.I)
NO_ANSWER = re.compile(
    r"n/?a|missing.*|unknown|refused.*|declined.*|prefers? not.*|(don.?t|do not) know"
    r"|no (answer|response|data)|not (known|available|applicable|reported|recorded|answered)",
    re.IGNORECASE,
)
USUAL_CODE = re.compile(r"-?(99+|(777|888)[789]*|99+[78])|-(9|77|88)")
ALWAYS_LABELS = re.compile(r"(.*[\W_])?(site|scanner|cent(er|re)|batch)([\W_]?(id|code|no))?")
ALWAYS_AMOUNTS = re.compile(r"(.*[\W_])?age([\W_]?(years?|yrs?|months?))?")


def sidecar_of(table: Path) -> Path | None:
    """The JSON file that describes a table's columns, if there is one: BIDS lets it be shared."""
    found = [sibling(table, ".json")]
    if table.stem.endswith("_sessions"):
        found += [folder / "sessions.json" for folder in table.parents[:2]]
    return next((path for path in found if os.path.lexists(path)), None)


class Columns:
    """Reads the `rows` of a table that have scores. What is missing is NaN, or an empty label."""

    def __init__(self, table: Table, rows: np.ndarray, settings: CompareSettings) -> None:
        self._table, self._settings = table.restricted(rows.tolist()), settings
        sidecar = sidecar_of(table.path)
        described = read_json(sidecar) if sidecar else {}
        self._described = {
            table.find(name): entry for name, entry in described.items() if isinstance(entry, dict)
        }

    def labels(self, name: str, are_ids: bool = False) -> np.ndarray:
        """(rows,) text. Spellings that differ only in case, spaces or a full stop become one."""
        cells = self._cells(name)
        if not are_ids and all(is_number(cell) for cell in cells if cell):
            self._refuse_codes(name, np.array([as_number(cell) for cell in cells if cell]))
        declared = Counter(map(folded, self._levels(name)))
        keys = [cell if declared[folded(cell)] > 1 else folded(cell) for cell in cells]
        commonest: dict[str, str] = {}
        for (key, cell), _ in Counter(zip(keys, cells, strict=True)).most_common():
            commonest.setdefault(key, cell)
        tidy = [commonest[key] for key in keys]
        if merged := {f"'{a}' as '{b}'": 0 for a, b in zip(cells, tidy, strict=True) if a != b}:
            warn(f"{name}: labels are spelt in several ways. Reading {listing(merged)}.")
        return np.array(tidy)

    def trait(self, name: str) -> np.ndarray:
        """(rows,) numbers."""
        if self._is_listed(name):
            raise InputError(
                f"{name} is in compare.categories, so it is no trait. List it in compare.groups."
            )
        values = self._numbers(name)
        if self._has_levels(name) and len(np.unique(values[~np.isnan(values)])) > 2:
            warn(
                f"{name}: its sidecar lists its numbers as Levels, but as a trait they count as "
                "amounts. If they are categories without an order, list it in compare.groups."
            )
        return values

    def covariate(self, name: str, people: np.ndarray) -> tuple[np.ndarray, bool]:
        """(rows, q) numbers, and whether they are indicators of categories, for (rows,) people."""
        values = self.labels_or_numbers(name, people)
        if values.dtype.kind == "f":
            return values[:, None], False
        return np.where(values[:, None] == "", np.nan, indicators(values)), True

    def labels_or_numbers(self, name: str, people: np.ndarray) -> np.ndarray:
        """(rows,), whichever it holds."""
        is_text = not any(is_number(cell) or GROUPED.fullmatch(cell) for cell in self._cells(name))
        if not (is_text or self._is_listed(name) or self._has_levels(name)):
            values = self._numbers(name)  # a word among numbers is a mistake, and is refused
            if not self._guesses_categories(name, values, people):
                return values
        return self.labels(name)

    def _cells(self, name: str) -> list[str]:
        codes = self._settings.missing or []
        if isinstance(codes, dict):
            codes = next((own for key, own in codes.items() if self._is_same(key, name)), [])
        unanswered = [
            code for code, text in self._levels(name).items() if NO_ANSWER.fullmatch(text)
        ]
        absent = {"", *map(folded, [*codes, *unanswered])}
        return [
            "" if folded(cell) in absent or _says_missing(cell) else cell
            for cell in self._table.text(self._table.require(name))
        ]

    def _numbers(self, name: str) -> np.ndarray:
        known = np.flatnonzero([cell != "" for cell in self._cells(name)])
        values = np.full(len(self._table), np.nan)
        if len(known):
            values[known] = self._table.restricted(known.tolist()).numbers(
                [self._table.require(name)]
            )[:, 0]
        self._refuse_codes(name, values[~np.isnan(values)])
        return values

    def _refuse_codes(self, name: str, values: np.ndarray) -> None:
        """A usual code for no answer, far from all other values, would outweigh them."""
        is_usual = np.array([bool(USUAL_CODE.fullmatch(f"{value:.10g}")) for value in values])
        if self._settings.missing == [] or len(others := np.unique(values[is_usual == 0])) < 2:
            return
        reach = np.ptp(others) * (1 if len(values) >= 20 else 3)
        far = is_usual & ((values < others[0] - reach) | (values > others[-1] + reach))
        codes = [f"{code:.10g}" for code in np.unique(values[far])]
        if codes := [code for code in codes if code not in self._levels(name)]:
            raise InputError(
                f"{self._table.path}: column '{name}' holds {listing(codes)}, far from its other "
                f"values ({others[0]:g} to {others[-1]:g}). If that means no answer, list it in "
                "compare.missing. If every value is real, set compare.missing: []."
            )

    def _guesses_categories(self, name: str, values: np.ndarray, people: np.ndarray) -> bool:
        has_units = "Units" in self._described.get(self._table.require(name), {})
        if self._settings.categories is not None or has_units:
            return False
        count = len(np.unique(known := values[~np.isnan(values)]))
        if ALWAYS_LABELS.fullmatch(name.lower()) and np.all(known == np.rint(known)):
            return True
        if ALWAYS_AMOUNTS.fullmatch(name.lower()) or not may_be_categories(values, people):
            return False
        warn(
            f"{name}: its {count} whole numbers are taken as categories. If they are amounts, "
            "that only costs power. List the categorical covariates in compare.categories, or "
            "set it to [] if there are none."
        )
        return True

    def _levels(self, name: str) -> dict[str, str]:
        """What the sidecar says that each code means."""
        levels = self._described.get(self._table.require(name), {}).get("Levels")
        if not isinstance(levels, dict):
            return {}
        return {
            code: str(text.get("Description") if isinstance(text, dict) else text)
            for code, text in levels.items()
        }

    def _has_levels(self, name: str) -> bool:
        """Whether the sidecar lists most of its values. Of amounts it may explain one or two."""
        found = set(map(folded, self._cells(name))) - {""}
        return 2 * len(found & set(map(folded, self._levels(name)))) > len(found)

    def _is_listed(self, name: str) -> bool:
        return any(self._is_same(name, other) for other in self._settings.categories or [])

    def _is_same(self, name: str, other: str) -> bool:
        return self._table.require(name) == self._table.require(other)


def _says_missing(cell: str) -> bool:
    """A group may well be called "none"."""
    bare = folded(cell)
    return bare in ("-", "–", "?") or (is_missing(bare) and bare not in ("none", "null"))


def family_column(table: Table) -> str | None:
    """The column whose name says that it tells relatives, such as the HCP's Family_ID."""
    return next((name for name in table.header or [] if FAMILY.fullmatch(name)), None)
