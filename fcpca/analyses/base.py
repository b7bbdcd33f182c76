"""What every analysis does alike, and the steps that each one fills in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from fcpca.analyses.config import SETTINGS
from fcpca.analyses.table import ANALYSES, MAIN, SCAN, SECTIONS
from fcpca.denoising.settings import DenoiseSettings
from fcpca.engine.cache import Build, R, Result
from fcpca.errors import InputError, about
from fcpca.io.files import require_file
from fcpca.io.layouts.bids import Run
from fcpca.stages.maps import SeedMaps, Sources
from fcpca.stages.mesh import MeshResult
from fcpca.stages.sample import Checked, SampleRecord, check_sample
from fcpca.study.config.fields import Section
from fcpca.study.study import Report, Study
from fcpca.study.units import Unit

S = TypeVar("S", bound=Section)


@dataclass(frozen=True)
class Supports:
    """Where the components behind a table of scores are not zero."""

    mesh: MeshResult
    source: Path
    key: object  # for the cache
    load: Callable[[], dict[str, np.ndarray]]  # (nodes,) masks by component; empty unless sparse


@dataclass(frozen=True)
class Scanned:
    """The scores of every region as a seed, and the units that they are of."""

    mesh: MeshResult
    units: list[Unit]  # the included ones
    every_unit: list[Unit]
    sources: list[Sources]  # of the included ones' maps
    sample: SampleRecord
    scores: Path  # (regions, units, K)
    key: str  # for the cache

    @property
    def volume(self) -> Run | None:
        """The first unit's run, if it is a volume."""
        return self.units[0].run if self.sample.space else None


@dataclass(frozen=True)
class Scored:
    """Tables of scores by their folders' names, and what is known of how they came about."""

    tables: dict[str, Path]
    mesh: MeshResult | None = None
    maps: Sequence[SeedMaps] = ()  # on that mesh
    # By seed and component, as a Finding takes them.
    verdicts: Mapping[tuple[str, str], tuple[str, str, bool]] = field(default_factory=dict)
    scan: Scanned | None = None


class Analysis(ABC, Generic[S]):
    """One analysis of one study. Its results go to OUT/<name>."""

    # All that it reads of the config besides its own section, so that config.yaml can be run again.
    sections: tuple[str, ...] = ("mesh", "data", "exclude", "report")

    def __init__(self, name: str, study: Study) -> None:
        self.name, self.study = name, study
        self.settings: S = getattr(study.config, SECTIONS[name]) or SETTINGS[name]()
        self.denoise: DenoiseSettings | None = getattr(study.config, "denoise")  # noqa: B009

    def run(self) -> None:
        """Compute the results, and publish them with their report."""
        if self.study.only_units and not ANALYSES[self.name].by_run:
            raise InputError("--unit limits work that is done run by run, and this has none.")
        if planned := self.compute():
            folder = "" if self.name == MAIN else self.name
            if folder:
                self.study.add_spec(self.name)
            self.study.publish_with_report(self.resolved_config(), planned, folder)

    def resolved_config(self) -> dict[str, Any]:
        """The sections that it reads, with their defaults filled in. They load to the same."""
        content = self.study.config.model_dump(mode="json", exclude_none=True)
        # Here null turns a default off, so it must stay.
        content["denoise"] = self.denoise.model_dump(mode="json") if self.denoise else "none"
        if "denoise" in self.sections and self.denoise and self.denoise.asks_for_a_filter:
            # Written out, a default that runs denoised before did not get would count as asked for.
            with suppress(InputError):
                if all(run.is_denoised for run in self.runs()):
                    filters = self.denoise.without_default_filters()
                    content["denoise"] = filters.model_dump(mode="json")
        own = {SECTIONS[self.name]: self.settings.model_dump(mode="json", exclude_none=True)}
        return {name: content[name] for name in self.sections if name in content} | own

    @abstractmethod
    def compute(self) -> Report | None:
        """Compute through `cached`, and plan the report. With --unit there is none."""

    def cached(
        self, step: str, version: int, record: type[R], build: Build[R], **inputs: object
    ) -> Result[R]:
        """What `build` makes from these inputs, from the cache if it can. It is published."""
        entry = self.study.cache.entry(step, version, record, **inputs)
        with about(self.name):
            result = self.study.compute(step, entry, build)
        self.study.add_outputs(self.name, result)
        return result

    @property
    def stands_alone(self) -> bool:
        """Whether a config with its section may be for it alone, and not for the main job too."""
        return True

    def runs(self) -> list[Run]:
        """The files that it works on one by one, found without computing anything."""
        return []

    def check(self) -> None:
        """For `fcpca check`: raise what the job would, as far as the config's own files tell."""
        for path in self.settings.files():
            require_file(path)

    def check_run(self, run: Run) -> Checked:
        """For `fcpca check`: likewise for one of its `runs`."""
        return check_sample(self.study, run)

    def check_after_runs(self, usable: list[Checked]) -> None:
        """For `fcpca check`: likewise for the study's usable runs, taken together."""

    def input_files(self, run: Run | None) -> Iterable[Path]:
        """For workflows: further files that this run's job reads, or with None, that all read."""
        return []

    def update_scores(self) -> Scored:
        """For `compare`: bring this analysis's scores up to date."""
        self.run()
        return Scored({self.name: self.study.out / self.name / "scores.tsv"})

    def supports(self, scores: Path) -> Supports | None:
        """For `compare`: where the components lie, if this analysis wrote these scores."""
        return None


def load_analysis(name: str, study: Study) -> Analysis:
    """The analysis of this name, with the config's settings or else its defaults."""
    return import_module(f"{__package__}.{name}.job").Job(name, study)


def score_maker(study: Study) -> Analysis | None:
    """The analysis that makes this study's scores: by its kind of data, or else the main one."""
    for name, listing in ANALYSES.items():
        if listing.makes_scores and getattr(study.config.data, listing.reads, None):
            return load_analysis(name, study)
    if scans(study) and not study.config.seeds:
        return load_analysis(SCAN, study)
    return load_analysis(MAIN, study) if study.config.mesh else None


def scans(study: Study) -> bool:
    """Whether the config has a scan section, or has an atlas and runs but no seeds."""
    config = study.config
    has_nothing_else = not (config.seeds or config.data.maps or config.data.streamlines)
    is_implied = bool(config.mesh and config.mesh.atlas) and has_nothing_else
    return is_implied or getattr(config, SCAN) is not None


def described_analyses(study: Study) -> list[Analysis]:
    """Those that the config is for: the one that makes its scores, and all with a section."""
    config = study.config
    names = [name for name in ANALYSES if name != MAIN and getattr(config, SECTIONS[name])]
    jobs = [load_analysis(name, study) for name in names]
    has_own_maps = config.data.maps and all(ANALYSES[name].reads != "maps" for name in names)
    has_data = config.seeds or has_own_maps or config.data.streamlines
    if has_data or not any(job.stands_alone for job in jobs):
        maker = score_maker(study) or load_analysis(MAIN, study)
        return [maker, *(job for job in jobs if job.name != maker.name)]
    return jobs


def find_supports(study: Study, tables: Iterable[Path]) -> Supports | None:
    """Where the components lie, for the first of the score tables whose maker can tell."""
    makers = [load_analysis(name, study) for name, own in ANALYSES.items() if own.makes_scores]
    return next(filter(None, (maker.supports(path) for path in tables for maker in makers)), None)
