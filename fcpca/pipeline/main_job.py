"""The main job: the stages in order, up to the one that was asked for."""

from dataclasses import dataclass, field
from functools import partial

from fcpca.errors import InputError
from fcpca.pipeline.cache import Result
from fcpca.pipeline.connect import connect_stage
from fcpca.pipeline.export import export_stage
from fcpca.pipeline.fit import fit_stage
from fcpca.pipeline.gather import gather_stage
from fcpca.pipeline.mesh import mesh_stage
from fcpca.pipeline.provenance import publish, publish_with_report
from fcpca.pipeline.report import report_stage
from fcpca.pipeline.sample import sample_stage
from fcpca.pipeline.seeds import seeds_stage
from fcpca.pipeline.study import Study
from fcpca.pipeline.units import MAPS_NAME

STAGES = ("mesh", "sample", "connect", "fit", "export", "report")
SECTIONS = ("mesh", "data", "denoise", "exclude", "seeds", "fpca")


@dataclass(frozen=True)
class Finished:
    mesh: Result
    fits: dict[str, Result] = field(default_factory=dict)


def run_until(study: Study, last: str) -> Finished:
    """Bring `last` and the stages before it up to date, and publish their results."""
    if study.only_units and last not in ("sample", "connect"):
        raise InputError("--unit limits sample and connect only. The other stages need every unit.")
    due, later = STAGES[: STAGES.index(last) + 1], STAGES[STAGES.index(last) + 1 :]

    mesh = mesh_stage(study)
    seeds: dict[str, Result] = {}
    fits: dict[str, Result] = {}
    if "connect" in due and study.config.data.maps is None:
        seeds = seeds_stage(study, mesh)
        outcomes = connect_stage(study, mesh, seeds)
    elif "sample" in due:
        outcomes = sample_stage(study, mesh)
    if study.only_units:
        return Finished(mesh)  # a part of the study fills the cache and shows nothing
    if "connect" in due:
        units, gathered = gather_stage(study, outcomes, list(seeds) or [MAPS_NAME])
    if "fit" in due:
        fits = fit_stage(study, mesh, gathered)
    if "export" in due:
        export_stage(study, mesh, gathered, fits)
    if "report" in due:
        publish_with_report(
            study, SECTIONS, partial(report_stage, study, mesh, seeds, units, gathered, fits)
        )
    else:
        publish(study, SECTIONS, later)
    return Finished(mesh, fits)
