"""Parting like files into alternatives, such as seeds, betas or versions, for `fcpca init`.

Each folder of a path, and each number in its file's name, is a place where like files may differ.
A place holds alternatives if one person has several values there on one occasion.
"""

import re
from collections import defaultdict
from pathlib import Path

from fcpca.io.layouts.naming import path_entities
from fcpca.tools.init.patterns import VARIES

PLACE = re.compile(rf"(?:[A-Za-z]+?[-_]?)??(?:{VARIES.pattern})")  # with the word before it
OCCASION = re.compile(
    r"(?i:(ses|sess|session|visit|run|day|time|tp)[-_]?\d+|ses-.*)$|.*(LR|RL|AP|PA)$"
)
# s4 may be a width of smoothing, so that letter alone does not name a run.
RUN = re.compile(r"(.*(bold|rest|func|fmri|task|epi|series|scan)|[a-rt-z])?[-_]?\d+$", re.I)
KIND = re.compile(
    r"(beta|cope|pe|[ztf]+stat|spm[TF]|seed|roi|source|ic|fwhm)[-_]?\d|con_\d{4}", re.I
)


def alternatives(names: list[str], are_runs: bool) -> list[list[str]]:
    """Sets of these relative paths, each of one kind.

    If the word at which they part might name sessions or groups, the last set holds them all.
    """
    places = [_places(name) for name in names]
    keys = dict.fromkeys(key for own in places for key in own)
    columns = [[own.get(key, "") for own in places] for key in keys]
    columns = [column for column in columns if len(set(column)) > 1]
    occasions = [c for c in columns if all(map(OCCASION.match, c))]
    columns = [column for column in columns if column not in occasions]
    people = [path_entities(Path(name), name).get("sub", "") for name in names]
    if not any(people):
        candidates = [column for column in columns if not all(map(KIND.match, column))]
        people = max(candidates, key=lambda column: len(set(column)), default=people)
    if are_runs:
        occasions += [column for column in columns if all(map(RUN.match, column))]
    scans = list(zip(people, *occasions, strict=True))
    parting = [c for c in columns if len(set(zip(scans, c, strict=True))) > len(set(scans))]
    kinds = defaultdict(list)
    for name, *kind in zip(names, *parting, strict=True):
        kinds[tuple(kind)].append(name)
    # Dates and scanners' series numbers also differ within a person, but others don't share them.
    shared = sum(len(own) for own in kinds.values() if len(own) > 1)
    if len(set(people)) == 1 or not parting or 2 * shared <= len(names):
        return [names]
    is_certain = any(all(map(KIND.match, column)) for column in parting)
    return [*kinds.values(), *([] if is_certain else [names])]


def _places(name: str) -> dict[tuple[str, int], str]:
    *folders, file = name.split("/")
    words = {"folder": folders, "file": PLACE.findall(file)}
    return {(part, n): word for part, own in words.items() for n, word in enumerate(own)}
