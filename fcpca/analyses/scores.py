"""Getting a study's scores, whichever job makes them."""

from collections.abc import Iterable
from pathlib import Path

from fcpca.analyses.base import Supports, load_analysis, score_maker
from fcpca.analyses.table import ANALYSES
from fcpca.errors import InputError
from fcpca.stages.fit import Fits
from fcpca.stages.main_job import run_until
from fcpca.stages.maps import SeedMaps
from fcpca.stages.mesh import MeshResult
from fcpca.study.study import Study


def update_scores(study: Study) -> tuple[dict[str, Path], MeshResult | None, list[SeedMaps], Fits]:
    """Each scores.tsv by its folder's name; and the main job's mesh, maps and fits, if any.

    The job that the config describes is run first.
    """
    mesh = None
    maps: list[SeedMaps] = []
    fits: Fits = {}
    if maker := score_maker(study):
        maker.run()
        names = [maker.name]
    elif study.config.mesh:
        mesh, fits, maps = run_until(study, "fit", for_scores=True)
        names = list(fits)
    elif not (names := sorted(path.parent.name for path in study.out.glob("*/scores.tsv"))):
        raise InputError(
            f"{study.config_path}: it describes no study, and {study.out} holds no scores. Name a "
            "scores.tsv as compare.scores."
        )
    warnings = study.warnings
    study.reset()
    study.warnings = warnings  # doubts about the scores are doubts about their tests
    return {name: study.out / name / "scores.tsv" for name in names}, mesh, maps, fits


def find_supports(study: Study, tables: Iterable[Path]) -> Supports | None:
    """Where the components lie, for the first of the score tables whose maker can tell."""
    makers = [load_analysis(name, study) for name, own in ANALYSES.items() if own.makes_scores]
    return next(filter(None, (maker.supports(path) for path in tables for maker in makers)), None)
