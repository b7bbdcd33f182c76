"""OUT/work: results keyed by the content that they were computed from.

An entry is a folder that appears whole, by one rename, with a record of its files' digests. Keys
hold no paths or dates, so caches can be moved, and merged by copying one over another.
"""

import hashlib
import json
import os
import re
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fcpca.errors import InputError, InputWarning
from fcpca.pipeline.digests import Digests, digest_of

MARKER = "CACHEDIR.TAG"  # backup tools skip a folder that holds it
MARKER_TEXT = (
    "Signature: 8a477f597d28d172789f06886806bc55\n# fcpca's cache. 'fcpca clean' deletes it.\n"
)
RECORD = "record.json"
OUR_NAMES = re.compile(r"[0-9a-f]{32}(\.partial|\.lock|\.\d+-\d+)?")

Facts = dict[str, Any]
Build = Callable[[Path], Facts | None]
"""Writes files into the given empty folder, and returns what JSON can hold of the result."""


@dataclass(frozen=True)
class Result:
    folder: Path
    facts: Facts
    files: dict[str, str]  # digests by relative name
    warnings: list[str]
    seconds: float

    @property
    def key(self) -> str:
        return self.folder.name

    def __truediv__(self, name: str) -> Path:
        return self.folder / name


@dataclass(frozen=True)
class Entry:
    folder: Path
    digests: Digests

    @property
    def key(self) -> str:
        return self.folder.name

    def load(self) -> Result | None:
        """The result, if it is there and undamaged."""
        try:
            stored = json.loads((self.folder / RECORD).read_bytes())
            record = stored["record"]
            if stored["seal"] != digest_of([self.key, record]):
                return None
        except (OSError, ValueError, LookupError, TypeError):
            return None
        result = Result(self.folder, **record)
        is_whole = all(self.digests.matches(result / name, d) for name, d in result.files.items())
        return result if is_whole else None

    def ensure(self, build: Build) -> Result:
        """The result, built first if need be.

        Of several processes, one builds and the rest wait.
        """
        if result := self.load():
            return result
        from filelock import FileLock  # slow to import, and not needed when all is cached

        self.folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder.with_suffix(".lock")):
            return self.load() or self._build(build)

    def discard(self) -> None:
        (self.folder / RECORD).unlink(missing_ok=True)

    def _build(self, build: Build) -> Result:
        draft = self.folder.with_suffix(".partial")
        _remove(draft)
        draft.mkdir()
        try:
            started = time.perf_counter()
            with collecting_warnings() as messages:
                facts = build(draft) or {}
            record = {
                "facts": json.loads(json.dumps(facts)),
                "files": dict(_digests_within(draft)),
                "warnings": list(dict.fromkeys(messages)),
                "seconds": round(time.perf_counter() - started, 3),
            }
            (draft / RECORD).write_text(
                json.dumps({"record": record, "seal": digest_of([self.key, record])})
            )
            _remove(self.folder)
            draft.rename(self.folder)
        finally:
            _remove(draft)
        result = Result(self.folder, **record)
        for name, digest in result.files.items():
            self.digests.remember(result / name, digest)
        return result


class Cache:
    def __init__(self, folder: Path, read_only: bool = False) -> None:
        self.folder = folder
        self.digests = Digests(folder / "digests", read_only)
        if not read_only:
            self._require_ours()
            folder.mkdir(exist_ok=True)
            if not (folder / MARKER).exists():
                (folder / MARKER).write_text(MARKER_TEXT)

    def entry(self, stage: str, version: int, **ingredients: object) -> Entry:
        """Raise `version` whenever the stage would compute something else from the same input."""
        return Entry(
            self.folder / stage / digest_of([stage, version, ingredients])[:32], self.digests
        )

    def clean(self) -> list[Path]:
        """Delete what we wrote here, and return what others did."""
        self._require_ours()
        for stage in self.folder.iterdir():
            if stage.is_dir() and not stage.is_symlink():
                ours = [path for path in stage.iterdir() if OUR_NAMES.fullmatch(path.name)]
                for path in ours:
                    _remove(path)
                with suppress(OSError):
                    stage.rmdir()
        others = [path for path in self.folder.iterdir() if path.name != MARKER]
        if not others:
            (self.folder / MARKER).unlink(missing_ok=True)
            if not self.folder.is_symlink():
                self.folder.rmdir()
        return others

    def _require_ours(self) -> None:
        if not self.folder.exists() or (self.folder / MARKER).exists():
            return
        # Without its marker a cache is still known by its entries' names.
        for path in self.folder.iterdir() if self.folder.is_dir() else [self.folder]:
            inside = [item.name for item in path.iterdir()] if path.is_dir() else [path.name]
            if path.name != MARKER and not all(map(OUR_NAMES.fullmatch, inside)):
                raise InputError(
                    f"{self.folder}: fcpca keeps its cache under this name, but did not make this "
                    "one. Move it, or choose another output folder."
                )


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gathers our warnings about the input. Libraries' warnings mean nothing to a user."""
    messages: list[str] = []

    def collect(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, InputWarning):
            messages.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = collect
        yield messages


def _digests_within(folder: Path) -> Iterator[tuple[str, str]]:
    for path in sorted(folder.rglob("*")):
        if path.is_file():
            with path.open("rb") as file:
                yield (
                    path.relative_to(folder).as_posix(),
                    hashlib.file_digest(file, "sha256").hexdigest(),
                )


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink()
