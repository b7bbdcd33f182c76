"""Finding runs and maps by pattern, in any folder."""

import fnmatch
import glob
import os
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import pairwise
from pathlib import Path

from fcpca.errors import InputError, listing, warn
from fcpca.io.files import OUR_FOLDER_MARK, natural_order, require_fetched, split_name
from fcpca.io.layouts.bids import Run, identity, is_magnitude, long_names, parse_entities
from fcpca.io.layouts.derivatives import Bold, Filters, filtered
from fcpca.io.layouts.inheritance import visible_names
from fcpca.io.layouts.naming import (
    pair_sides,
    path_entities,
    require_one_version,
    run_ids,
    subjects_by_folder,
)
from fcpca.io.layouts.tools import with_histories

Patterns = Sequence[str] | Mapping[str, Sequence[str]]
"""Globs, or globs for each side."""

FRAME_EXTENSIONS = (".nii", ".hdr", ".img", ".mgz", ".mgh")
HEADER_OF = {".img": ".hdr", ".brik": ".head"}
NOT_DATA = (".json", ".mat")  # what a loose pattern such as con_* also catches
NOT_A_RUN = re.compile(r"sbref|boldref|_phase(?=[._])|_ph(?=\.)", re.IGNORECASE)
CROWDED = 20_000  # bytes of a folder's own size, from which its matches are indexed


def find_by_pattern(
    root: Path, key: str, patterns: Patterns, filters: Filters, frames: str | None = None
) -> list[Run]:
    """A run for each match of `data.<key>`: a file, two hemispheres, or a folder of frames."""
    if isinstance(patterns, Mapping):
        by_side = {
            side: _filtered(root, f"{key}.{side}", globs, filters)
            for side, globs in patterns.items()
        }
        groups, sides = pair_sides(by_side, key), tuple(patterns)
    else:
        groups, sides = [(path,) for path in _filtered(root, key, patterns, filters)], ()
    sources = [_relative(group[0], root) for group in groups]
    entities = [path_entities(g[0], source) for g, source in zip(groups, sources, strict=True)]
    if not any("sub" in found for found in entities) and (subjects := subjects_by_folder(sources)):
        entities = [found | {"sub": name} for found, name in zip(entities, subjects, strict=True)]
    ids = run_ids(sources, bool(sides))
    runs = [
        Run(name, source, files, sides, long_names(found))
        for name, source, files, found in zip(ids, sources, groups, entities, strict=True)
    ]
    runs = [_with_frames(run, frames) if run.files[0].is_dir() else run for run in runs]
    if key != "bold":
        return runs
    require_one_version(runs)
    return with_histories(runs)


def all_matches(root: Path, patterns: Patterns) -> list[Path]:
    """Every image or table that the globs match, before any is skipped or filtered out."""
    paths = {path: None for pattern in _flat(patterns) for path in expand(root, pattern)}
    return [path for path in _without_data_twins(list(paths)) if path.suffix not in NOT_DATA]


def require_folders(root: Path, patterns: Patterns) -> None:
    """Raise or warn for a folder that the globs would search, had it any content.

    DataLad leaves an empty folder for a dataset that is not installed.
    """
    tops = {top for top, within, _ in (p.partition("/") for p in _flat(patterns)) if within}
    paths = [root / name for top in tops for name in fnmatch.filter(visible_names(root), top)]
    people = [path for path in paths if path.name.startswith("sub-") and path.is_dir()]
    held = {person: visible_names(person) for person in people}
    below = [
        p / name for p, own in held.items() for name in own if name.startswith(("ses-", "func"))
    ]
    for path in paths + below:
        if path.is_symlink() and not path.suffix and "annex" not in str(path.readlink()):
            require_fetched(path)
    if empty := sorted(person.name for person, names in held.items() if not names):
        warn(
            f"Some people's folders are empty, so they are left out: {listing(empty)}. If they "
            "belong to a DataLad dataset, fetch them with 'datalad get'."
        )


def _flat(patterns: Patterns) -> Sequence[str]:
    sides = patterns.values() if isinstance(patterns, Mapping) else [patterns]
    return [pattern for side in sides for pattern in side]


def table_beside(run: Run, pattern: str, key: str) -> Path:
    """The match in the run's folder; among several, the one that is named after the run."""
    first = run.files[0]
    stem, entities = split_name(first)[0], identity(parse_entities(first))
    for candidates in _candidates(first.parent, pattern, stem):
        found = candidates
        if entities:
            found = [p for p in found if identity(parse_entities(p)).items() <= entities.items()]
        if len(found) > 1:
            found = _best_named(found, stem) or found
        if len(found) == 1:
            return found[0]
    problem = f"several files ({listing(p.name for p in found)})" if found else "nothing"
    raise InputError(
        f"{key}: '{pattern}' matches {problem} beside {first}. Each run needs one file of its own."
    )


def matches(root: Path, key: str, patterns: Sequence[str]) -> list[Path]:
    """Every match once, in natural order, without our own outputs. A pair counts as its header."""
    found: dict[Path, None] = {}
    is_ours = cache(partial(_is_ours, root))
    for pattern in patterns:
        paths = expand(root, pattern)
        if glob.has_magic(pattern):
            is_by_catch = _by_catch(pattern, key.startswith("data.bold"))
            paths = [path for path in paths if not (is_by_catch(path) or is_ours(path.parent))]
            paths = [path for path in paths if path.suffix or not is_ours(path)]
        if not paths:
            there = listing(visible_names(root)) or "nothing"
            raise InputError(f"{key}: '{pattern}' matches nothing in {root}, which holds: {there}.")
        found |= dict.fromkeys(paths)
    return _without_data_twins(sorted(found, key=natural_order))


def expand(root: Path, pattern: str) -> list[Path]:
    """The paths that a glob matches from `root`. A name that exists as written is not a glob."""
    literal = root / os.path.expanduser(pattern)  # noqa: PTH111 (never raises)
    if os.path.lexists(literal):
        return [literal]
    names = glob.glob(os.path.expanduser(pattern), root_dir=root, recursive=True)  # noqa: PTH111, PTH207
    return [root / name for name in sorted(names)]


def _filtered(root: Path, key: str, patterns: Sequence[str], filters: Filters) -> list[Path]:
    paths = matches(root, f"data.{key}", patterns)
    if not filters:
        return paths
    found = [Bold(path, "", path_entities(path, _relative(path, root))) for path in paths]
    return [bold.path for bold in filtered(found, filters, root)]


def _by_catch(pattern: str, wants_runs: bool) -> Callable[[Path], bool]:
    """A test for files that a wildcard matches, but that the pattern cannot have meant."""
    takes_any = not wants_runs or NOT_A_RUN.search(pattern) or "part-" in pattern

    def is_by_catch(path: Path) -> bool:
        if path.suffix in NOT_DATA and not pattern.endswith(path.suffix):
            return True
        return not (
            takes_any or (is_magnitude(parse_entities(path)) and not NOT_A_RUN.search(path.name))
        )

    return is_by_catch


def _is_ours(root: Path, start: Path) -> bool:
    """Whether a folder lies in an output folder. That may be the data folder itself."""
    for folder in (start, *start.parents):
        if folder == root:
            is_work = start.relative_to(root).parts[:1] == ("work",)
            return is_work and (root / OUR_FOLDER_MARK).exists()
        if (folder / OUR_FOLDER_MARK).exists() and not root.is_relative_to(folder):
            return True
    return False


def _without_data_twins(paths: list[Path]) -> list[Path]:
    parts = [(path.parent, *split_name(path)) for path in paths]
    present = set(parts)
    return [
        path
        for path, (folder, stem, extension) in zip(paths, parts, strict=True)
        if (folder, stem, HEADER_OF.get(extension, "?")) not in present
    ]


def _relative(path: Path, root: Path) -> str:
    return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()


def _with_frames(run: Run, pattern: str | None) -> Run:
    folder = run.files[0]
    images = [
        path for path in expand(folder, pattern or "*") if split_name(path)[1] in FRAME_EXTENSIONS
    ]
    frames = _without_data_twins(sorted(images, key=natural_order))
    series = sorted({re.sub(r"\d+", "#", split_name(path)[0]) for path in frames})
    if len(series) != 1:
        held = f"several series of images ({listing(series)})" if series else "no frames"
        return replace(run, problem=f"{folder}: it holds {held}. Pick one series with data.frames.")
    # Some names hold the frame number twice, so any of their numbers may be the counter.
    counters = zip(*(map(int, _numbers(split_name(path)[0])) for path in frames), strict=True)
    steps = [{b - a for a, b in pairwise(values)} for values in counters]
    if len(frames) > 1 and not any(len(step) == 1 and step != {0} for step in steps):
        return replace(
            run, problem=f"{folder}: the frames' numbers have a gap. Restore the missing frame."
        )
    return replace(run, files=tuple(frames))


def _candidates(folder: Path, pattern: str, stem: str) -> list[list[Path]]:
    """The pattern's matches. In a crowded folder, first those that may be named after the run."""
    status = folder.stat()
    if status.st_size < CROWDED or "/" in pattern:
        return [expand(folder, pattern)]
    paths, by_number = _indexed(folder, pattern, status.st_mtime_ns)
    likely = min(filter(None, map(by_number.get, _numbers(stem))), key=len, default=[])
    return [_best_named(likely, stem), paths]


@lru_cache(maxsize=4)
def _indexed(folder: Path, pattern: str, _changed: int) -> tuple[list[Path], dict[str, list[Path]]]:
    paths, by_number = expand(folder, pattern), defaultdict(list)
    for path in paths:
        for number in set(_numbers(path.name)):
            by_number[number].append(path)
    return paths, by_number


def _numbers(name: str) -> list[str]:
    return re.findall(r"\d+", name)


def _best_named(tables: list[Path], stem: str) -> list[Path]:
    """Tables that hold the run's name, which SPM prefixes with a letter at each step."""
    for start in range(min(len(stem), 6)):
        ending = stem[start:]
        named = [
            p
            for p in tables
            if ending in p.name and re.search(re.escape(ending) + r"(?!\d)", p.name)
        ]
        if named and not ending[0].isdigit():
            return named
    entities = identity(parse_entities(stem))
    return [p for p in tables if entities and identity(parse_entities(p)) == entities]
