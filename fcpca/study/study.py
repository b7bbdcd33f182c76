"""One command's view of a study: its config, its data folder, and how its results are published."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fcpca import report
from fcpca.engine import provenance
from fcpca.engine.session import Session
from fcpca.engine.workers import process_pool
from fcpca.errors import InputError
from fcpca.io.layouts.neighbours import json_or_nothing
from fcpca.io.workbench import SPEC, file_type, structure_of, write_spec
from fcpca.records import Record
from fcpca.report.style import PAGE
from fcpca.study.config.main import MainConfig
from fcpca.version import __version__

REPORT_VERSION, SPEC_VERSION = 8, 1

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Report:
    """A report that is yet to be drawn."""

    title: str
    fill: Callable[[report.Page], None]
    inputs: object  # what the page shows besides the config, for the cache key


class ReportRecord(Record):
    """Why any of a report's figures could not be drawn."""

    failures: list[str]


class Study(Session):
    """`only_units` limits run-by-run work to these runs; such a command publishes nothing."""

    preferred_desc: tuple[str, ...] = ()  # the versions of the runs to take, if they are there

    def __init__(
        self,
        config: MainConfig,
        config_path: Path,
        out: Path,
        data_dir: Path | None = None,
        jobs: int = 1,
        only_units: Sequence[str] = (),
        read_only: bool = False,
    ) -> None:
        self.config, self.config_path = config, config_path
        self.understood: dict[str, str] = {}  # what was made of the files, by title
        self.jobs, self.only_units = jobs, only_units
        self.data_dir = (data_dir or config_path.parent).absolute()
        if not self.data_dir.is_dir():
            raise InputError(f"{self.data_dir}: no such folder. Check DATA_DIR.")
        super().__init__(out, read_only)

    def preferring(self, desc: tuple[str, ...]) -> Study:
        """The same session, for a job that takes this version of the runs."""
        study = copy(self)
        study.preferred_desc = desc
        return study

    def add_spec(self, stage: str) -> None:
        """List the outputs so far for Workbench. Without surfaces of their own, they take OUT's."""
        paths = {name: own.source for name, own in self.outputs.items() if file_type(name)}
        if not paths:
            return
        if not any(file_type(name) == "SURFACE" for name in paths):
            for path in sorted([*self.out.glob("*.surf.gii")] or self.out.glob("scan/*.surf.gii")):
                paths[f"../{path.relative_to(self.out)}"] = path
        listed = [(name, structure_of(path)) for name, path in paths.items()]
        entry = self.cache.entry("spec", SPEC_VERSION, Record, files=listed)
        self.add_outputs(stage, entry.ensure(lambda folder: write_spec(folder / SPEC, listed)))

    def publish(self, config: Mapping, subfolder: str = "", later: Sequence[str] = ()) -> None:
        """Put the outputs so far into OUT/subfolder, with the resolved config that made them.

        Files of the `later` stages stay if nothing that they came from has changed.
        """
        provenance.publish(self, config, self.config_path, self.data_dir, subfolder, later)

    def publish_with_report(self, config: Mapping, planned: Report, subfolder: str = "") -> None:
        """Publish the numbers before anything is drawn, so that no failure there can cost them."""
        self.publish(config, subfolder, ["report"])
        try:
            self._draw(config, planned, subfolder)
        except OSError:
            raise
        except Exception as error:
            log.debug("The report failed", exc_info=True)
            self.warn(
                f"The report could not be made ({type(error).__name__}: {error}). The numbers are "
                "unaffected."
            )
        self.publish(config, subfolder)

    def _head(self, subfolder: str) -> dict[str, Any]:
        """The study's name, and links to the reports that are there or that the config asks for."""
        described = json_or_nothing(self.data_dir / "dataset_description.json")
        name = str(described.get("Name") or "")
        is_a_tools = not name or re.search("PREProcessing|XCP-D|C-PAC|NiBabies", name, re.I)
        name = self.config.report.title or (self.data_dir.resolve().name if is_a_tools else name)
        up = "../" * bool(subfolder)
        links = {"run": f"{up}{PAGE}"} if subfolder and (self.out / PAGE).exists() else {}
        for other in self.config.analyses():
            if getattr(self.config, other, None) or (self.out / other / PAGE).exists():
                links[other] = f"{up}{other}/{PAGE}"
        links.pop(subfolder, None)
        is_simulated = bool(re.search(r"\b(simulated|synthetic)\b", name, re.I))
        return {
            "study": name,
            "is_simulated": is_simulated,
            "read": self.understood,
            "links": links,
        }

    def _draw(self, config: Mapping, planned: Report, subfolder: str) -> None:
        head = self._head(subfolder)
        settings, mesh = self.config.report, self.config.mesh
        style = settings.style(not mesh or bool(mesh.template), self.config.data.maps is None)

        def build(folder: Path) -> ReportRecord:
            from threadpoolctl import threadpool_limits

            pool = process_pool(self.jobs) if self.jobs > 1 else nullcontext()
            with pool as submit, threadpool_limits(1):  # the other cores draw
                page = report.Page(planned.title, folder, self.warnings, style, submit)
                planned.fill(page)
                page.write(report.Head(**head))
            return ReportRecord(failures=page.failures)

        shown = [__version__, self.warnings, config, self.settings_key(settings), planned.inputs]
        shown.append(head)
        entry = self.cache.entry("report", REPORT_VERSION, ReportRecord, shown=shown)
        if (earlier := entry.load()) and earlier.record.failures:
            entry.discard()  # whatever kept a figure from being drawn may have been mended
        result = self.compute("report", entry, build)
        self.warn(
            *(f"report: {text} The numbers are unaffected." for text in result.record.failures)
        )
        self.add_outputs("report", result)
