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
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from fcpca.engine.digests import Digests, digest_of
from fcpca.engine.locks import locked
from fcpca.errors import InputError, collecting_warnings
from fcpca.records import Record

MARKER = "CACHEDIR.TAG"  # backup tools skip a folder that holds it
MARKER_TEXT = (
    "Signature: 8a477f597d28d172789f06886806bc55\n# fcpca's cache. 'fcpca clean' deletes it.\n"
)
RECORD = "record.json"
OUR_NAMES = re.compile(r"[0-9a-f]{32}((\.[0-9a-f]+)?\.partial|\.busy|\.lock|\.\d+-\d+)?")

R = TypeVar("R", bound=Record)
Build = Callable[[Path], R | None]
"""Writes files into the given empty folder, and returns their record if they have one."""


@dataclass(frozen=True)
class Result(Generic[R]):
    """A finished entry. `result / name` is the path of one of its files."""

    folder: Path
    record: R
    files: dict[str, str]  # digests by relative name
    warnings: list[str]
    seconds: float

    @property
    def key(self) -> str:
        """What stands for this result in the keys of later stages."""
        return self.folder.name

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        """The arrays in one of its .npz files."""
        with np.load(self / name) as stored:
            return dict(stored)

    def __truediv__(self, name: str) -> Path:
        return self.folder / name


@dataclass(frozen=True)
class Entry(Generic[R]):
    """The place of one result in the cache, whether or not it has been computed."""

    folder: Path
    record_type: type[R]
    digests: Digests

    @property
    def key(self) -> str:
        """What stands for this entry in the keys of later stages."""
        return self.folder.name

    def load(self) -> Result[R] | None:
        """The result, if it is there, undamaged, and has a valid record."""
        try:
            stored = json.loads((self.folder / RECORD).read_bytes())
            if stored["seal"] != digest_of([self.key, stored["result"]]):
                return None
            result = self._result(**stored["result"])
        except (OSError, ValueError, LookupError, TypeError):
            return None
        is_whole = all(self.digests.matches(result / name, d) for name, d in result.files.items())
        return result if is_whole else None

    def ensure(self, build: Build[R]) -> Result[R]:
        """The result, built first if need be.

        Of several processes, one builds and the rest wait. The lock only saves work: each builds
        in a folder of its own, and the first to finish gives all of them their result.
        """
        if result := self.load():
            return result
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        with locked(self.folder.with_suffix(".busy")) as was_abandoned:
            try:
                return self.load() or self._build(build)
            except OSError:
                if result := self.load():  # a job that took this one for dead has finished first
                    return result
                raise
            finally:
                if was_abandoned and (self.folder / RECORD).exists():
                    for draft in self.folder.parent.glob(f"{self.key}.*partial"):
                        shutil.rmtree(draft, ignore_errors=True)

    def discard(self) -> None:
        """Have the result computed again the next time that it is needed."""
        (self.folder / RECORD).unlink(missing_ok=True)

    def _result(self, record: object, **rest: Any) -> Result[R]:
        return Result(self.folder, self.record_type.model_validate(record), **rest)

    def _build(self, build: Build[R]) -> Result[R]:
        draft = self.folder.with_suffix(f".{uuid.uuid4().hex[:12]}.partial")
        draft.mkdir()
        try:
            started = time.perf_counter()
            with collecting_warnings() as messages:
                record = build(draft) or Record()
            content = {
                "record": record.model_dump(),
                "files": dict(_digests_within(draft)),
                "warnings": list(dict.fromkeys(messages)),
                "seconds": round(time.perf_counter() - started, 3),
            }
            result = self._result(**content)
            (draft / RECORD).write_text(
                json.dumps({"result": content, "seal": digest_of([self.key, content])})
            )
            if os.path.lexists(self.folder) and not self.load():
                _remove(self.folder)  # damaged; the rename refuses to replace a sound one
            draft.rename(self.folder)
        finally:
            _remove(draft)
        for name, digest in result.files.items():
            self.digests.remember(result / name, digest)
        return result


class Cache:
    """A folder of entries, with a subfolder for each stage."""

    def __init__(self, folder: Path, read_only: bool = False) -> None:
        self.folder = folder
        self.digests = Digests(folder / "digests", read_only)
        if not read_only:
            self._require_ours()
            folder.mkdir(exist_ok=True)
            if not (folder / MARKER).exists():
                (folder / MARKER).write_text(MARKER_TEXT)

    def entry(self, stage: str, version: int, record: type[R], /, **inputs: object) -> Entry[R]:
        """The entry for a stage's result from these inputs, which JSON must be able to hold.

        Raise `version` whenever the stage would compute something else from the same inputs.
        """
        key = digest_of([stage, version, inputs])[:32]
        return Entry(self.folder / stage / key, record, self.digests)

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
        paths = self.folder.iterdir() if self.folder.is_dir() else [self.folder]
        for path in paths:
            inside = [item.name for item in path.iterdir()] if path.is_dir() else [path.name]
            if path.name != MARKER and not all(map(OUR_NAMES.fullmatch, inside)):
                raise InputError(
                    f"{self.folder}: fcpca keeps its cache under this name, but did not make this "
                    "one. Move it, or choose another output folder."
                )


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
