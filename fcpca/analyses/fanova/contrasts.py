"""From the config's contrasts to hypotheses on the conditions."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcpca import imaging
from fcpca.analyses.fanova.settings import FanovaSettings
from fcpca.errors import InputError, about, listing, suggestion, warn
from fcpca.models.anova.hypothesis import Hypothesis

EQUAL = "equal"


@dataclass(frozen=True)
class Contrast:
    """Expressions and their weights: (rows, conditions), or (directions, 1, conditions)."""

    name: str
    expressions: list[str]
    weights: np.ndarray
    null: list[float | Path]  # for each row, or none

    @property
    def map_names(self) -> list[str]:
        """A name for each row's map."""
        if self.weights.shape[-2] == 1:
            return [self.name]
        return [f"{self.name}: {text}" for text in self.expressions]

    def hypothesis(self, maps: Mapping[Path, np.ndarray], n_nodes: int) -> Hypothesis:
        """`maps` holds the (nodes,) values of the files that the null names."""
        rows = [maps[c] if isinstance(c, Path) else np.full(n_nodes, c) for c in self.null]
        return Hypothesis(self.weights, np.array(rows) if rows else None, f"contrast '{self.name}'")


def named_contrasts(settings: FanovaSettings, conditions: list[str]) -> list[Contrast]:
    """The config's contrasts of these conditions, or else its default one."""
    folded = [name.casefold() for name in conditions]
    if alike := [name for name in conditions if folded.count(name.casefold()) > 1]:
        warn(f"The conditions {listing(alike)} differ only in case, and are fitted apart.")
    default = EQUAL if len(conditions) > 1 else conditions[0]
    operators, nulls = settings.by_direction or {}, settings.nulls or {}
    given = (settings.contrasts or ({} if operators else {default: [default]})) | operators
    if unknown := nulls.keys() - given.keys():
        name = min(unknown)
        raise InputError(f"nulls: there is no contrast '{name}'. {suggestion(name, given)}")

    contrasts = []
    for name, expressions in given.items():
        with about(f"contrast '{name}'"):
            if name in operators:
                texts, weights = expressions, _weights(expressions, conditions)[:, None]
            else:
                texts, weights = _rows(expressions, conditions)
            null, n_rows = nulls.get(name, []), weights.shape[-2]
            if len(null) not in (0, n_rows):
                raise InputError(f"it has {n_rows} rows and {len(null)} nulls. Give one for each.")
        contrasts.append(Contrast(name, texts, weights, null))
    return contrasts


def _rows(expressions: list[str], conditions: list[str]) -> tuple[list[str], np.ndarray]:
    first, *others = conditions
    if expressions == [EQUAL] and others and EQUAL not in conditions:
        each = np.eye(len(conditions))
        return [f"{first} - {name}" for name in others], each[0] - each[1:]
    texts = list(dict.fromkeys(expressions))
    weights = _weights(texts, conditions)
    if np.linalg.matrix_rank(weights) < len(weights):
        raise InputError("its rows are not independent. Drop one that the others imply.")
    return texts, weights


def _weights(expressions: list[str], conditions: list[str]) -> np.ndarray:
    return np.array([imaging.design.contrast_weights(text, conditions) for text in expressions])
