"""One command's view of a study: its config, folders and cache, and what it has met so far."""

import logging
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fcpca.errors import InputError, listing
from fcpca.io.globs import OUR_FOLDER_MARK
from fcpca.pipeline.cache import Build, Cache, Entry, Result
from fcpca.pipeline.config.fields import Section
from fcpca.pipeline.config.load import load_config
from fcpca.pipeline.outputs import Output

log = logging.getLogger(__name__)


class Study:
    def __init__(
        self,
        config_path: Path,
        out: Path,
        data_dir: Path | None = None,
        overrides: Sequence[str] = (),
        jobs: int = 1,
        only_units: Sequence[str] = (),
        read_only: bool = False,
    ) -> None:
        self.config_path, self.config = config_path, load_config(config_path, overrides)
        self.data_dir = (data_dir or config_path.parent).absolute()
        if not self.data_dir.is_dir():
            raise InputError(f"{self.data_dir}: no such folder. Check DATA_DIR.")
        self.out, self.jobs, self.only_units = out.absolute(), jobs, only_units
        if not read_only:
            (self.out / OUR_FOLDER_MARK).mkdir(parents=True, exist_ok=True)
        self.cache = Cache(self.out / "work", read_only)

        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget what has been met so far, once it has been published."""
        self.inputs: dict[Path, str] = {}  # digests
        self.outputs: dict[str, Output] = {}
        self.warnings: list[str] = []
        self.seconds: dict[str, dict[str, float]] = defaultdict(dict)  # by stage and entry

    def refuse_units(self) -> None:
        if self.only_units:
            raise InputError("--unit limits work that is done run by run, and this has none.")

    def fingerprint(self, *paths: Path | None) -> list[str]:
        """What stands for these inputs in a cache key. They go into the provenance too."""
        digests = [self.cache.digests.of_input(path) for path in paths if path is not None]
        for found in digests:
            self.inputs.update(found)
        return [digest for found in digests for digest in found.values()]

    def by_content(self, settings: Section, names: Container[str] | None = None) -> dict[str, Any]:
        """Settings for a cache key: each file stands as its name and content, not its place."""

        def plain(value: Any) -> Any:
            if isinstance(value, Path):
                return [value.name, *self.fingerprint(value)]
            if isinstance(value, Section):
                return self.by_content(value)
            return [plain(item) for item in value] if isinstance(value, list) else value

        return {name: plain(value) for name, value in settings if names is None or name in names}

    def compute(self, title: str, entry: Entry, build: Build) -> Result:
        """The entry's result, from the cache if it is there."""
        result = entry.load()
        if result is None:
            log.info("%s: computing", title)
            result = entry.ensure(build)
        else:
            log.info("%s: cached", title)
        self.account_for(result)
        for message in result.warnings:
            self.warn(f"{title}: {message}")
        return result

    def account_for(self, result: Result) -> None:
        self.seconds[result.folder.parent.name][result.key] = result.seconds

    @property
    def timings(self) -> dict[str, float]:
        """Seconds that each stage's results took when they were computed."""
        return {stage: round(sum(times.values()), 2) for stage, times in self.seconds.items()}

    def offer(self, stage: str, result: Result, names: Iterable[str], folder: str = "") -> None:
        """Mark files of a result for the output folder, or for a folder within it."""
        for name in names:
            self.outputs[Path(folder, name).as_posix()] = Output(
                result / name, result.files[name], stage
            )

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            log.warning("%s", message)

    def warn_by_unit(self, messages: Mapping[str, Iterable[str]]) -> None:
        """Say each message once, with the units that it concerns."""
        units = defaultdict(list)
        for unit, found in messages.items():
            for message in dict.fromkeys(found):
                units[message].append(unit)
        for message, names in units.items():
            self.warn(f"{listing(names, 3)}: {message}")
