"""Which of a file's ready-made maps measure the same thing: its conditions and their repeats."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from fcpca.errors import InputError, listing

REPEAT_IN_NAME = re.compile(
    r"(?:^|[-_ .,:]+)(?:half|split|run|rep|repeat|ses|session)[-_ ]?\d+(?![^\W_])", re.IGNORECASE
)


class Condition(NamedTuple):
    """What one map of a file measures."""

    place: int = 0  # among the file's conditions; files are matched by it
    repeat: int = 0
    name: str = ""  # the map's, without the repeat; empty if it has none


def repeats_in(names: Sequence[str]) -> int:
    """How often names such as go-half1 and go-half2 show each condition, or 1 if they don't."""
    counts = set(Counter(_without_repeat(names) or []).values())
    return counts.pop() if len(counts) == 1 else 1


def list_conditions(names: Sequence[str], repeats: int) -> list[Condition]:
    """Each map's condition, by its name if that tells the repeat, or else list after list.

    `names` has an empty string for each map that has none.
    """
    if len(names) % repeats:
        raise InputError(
            f"its {len(names)} maps cannot be {repeats} repeats of one list. Check data.repeats."
        )
    bare = _without_repeat(names) if repeats > 1 else None
    keys = bare or [str(row % (len(names) // repeats)) for row in range(len(names))]
    if odd := [key for key, times in Counter(keys).items() if times != repeats]:
        raise InputError(
            f"by its maps' names, {listing(odd)} is not there {repeats} times. Check data.repeats."
        )
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    seen = {key: count() for key in places}
    return [
        Condition(places[key], next(seen[key]), name)
        for key, name in zip(keys, bare or names, strict=True)
    ]


def _without_repeat(names: Sequence[str]) -> list[str] | None:
    if len(set(names)) < len(names) or not all(map(REPEAT_IN_NAME.search, names)):
        return None
    return [REPEAT_IN_NAME.sub("", name).strip("-_ .,:") for name in names]
