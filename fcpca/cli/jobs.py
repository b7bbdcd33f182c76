"""The commands of the main job's stages, and of the analyses."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

import click

from fcpca.analyses.table import ANALYSES, MAIN
from fcpca.cli import options

if TYPE_CHECKING:
    from fcpca.analyses.pca.records import Fits
    from fcpca.study.study import Study

log = logging.getLogger(__name__)

USUAL = "derivatives/fmriprep -c study.yaml -o out"
# Each command's last stage, and its help.
STAGE_COMMANDS = {
    "run": ("report", ANALYSES[MAIN].summary),
    "mesh": ("mesh", "Import or build the mesh, check it, and write OUT/mesh.vtu."),
    "sample": ("sample", "Sample each run at the mesh nodes."),
    "connect": ("connect", "Denoise, and map each unit's correlation with each seed."),
    "fit": ("fit", "Find the smooth principal components of each seed's maps."),
    "export": ("export", "Write the results as VTK, GIFTI, CIFTI, NIfTI and tables."),
    "report": ("report", "Write OUT/report.html."),
}


def stage_command(name: str) -> click.Command:
    """The command that runs the main job up to a stage."""
    last, summary = STAGE_COMMANDS[name]

    @click.command(name, help=summary, epilog=options.example(f"{name} {USUAL}"))
    @options.on_study(by_run=last in ("sample", "connect"), has_runs=last != "mesh")
    def command(study: Study) -> None:
        from fcpca.analyses.pca.job import Job

        job = Job(MAIN, study)
        job.run_until(last)
        summarise(study, job.fits)

    return command


def analysis_command(name: str) -> click.Command:
    """The command of an analysis in the table."""
    listing = ANALYSES[name]

    @click.command(name, help=listing.summary, epilog=options.example(f"{name} {USUAL}"))
    @options.on_study(by_run=listing.by_run)
    def command(study: Study) -> None:
        from fcpca.analyses.base import load_analysis

        load_analysis(name, study).run()
        if not study.only_units:
            log.info("Results are in %s", study.out / name)

    return command


def summarise(study: Study, fits: Fits) -> None:
    """Print a line for each component, and where the results are."""
    for name, fit in fits.items():
        for row, verdict in zip(fit.record.components, fit.record.verdicts, strict=True):
            log.info(
                "%s %s: %.1f%% of the variance, smoothed by about %.1f mm FWHM. Verdict: %s",
                *(name, row.component, 100 * row.ratio, row.width, fit.record.headline(row)),
            )
            for remark in verdict.remarks:
                log.info("  %s", remark)
    if not study.only_units:
        log.info("Results are in %s", study.out)
