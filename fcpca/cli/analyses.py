"""The other analyses on the same core. Each writes to a folder of its own name in OUT."""

from __future__ import annotations

import logging
from importlib import import_module
from typing import TYPE_CHECKING

import click

from fcpca.cli import options

if TYPE_CHECKING:
    from fcpca.pipeline.study import Study

log = logging.getLogger(__name__)

ANALYSES = {
    "smooth": "Smooth one field, or regress it on covariates, with a PDE as the penalty.",
    "fanova": "Estimate and test the effects in task fMRI by functional ANOVA.",
    "continuous": "Embed structural connectivity from streamlines, without an atlas.",
    "compare": "Relate the scores of fit or continuous to groups and traits.",
}


def analysis_command(name: str) -> click.Command:
    @click.command(name, help=ANALYSES[name])
    @options.on_study
    def command(study: Study) -> None:
        import_module(f"fcpca.pipeline.{name}.job").run(study)
        if not study.only_units:
            log.info("Results are in %s", study.out / name)

    return command
