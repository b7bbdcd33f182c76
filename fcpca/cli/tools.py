"""The commands around the main job."""

import csv
import json
import logging
import sys
import tempfile
from pathlib import Path
from typing import Any

import click

from fcpca.analyses.table import MAIN
from fcpca.cli import options
from fcpca.cli.jobs import summarise
from fcpca.errors import InputError, listing

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

log = logging.getLogger(__name__)


@click.command(epilog=options.example("init derivatives/fmriprep -o study.yaml"))
@click.argument("data_dir", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "-o", "--out", type=click.Path(path_type=Path), help="The file to write, instead of printing."
)
@click.option("--data", multiple=True, metavar="KEY=VALUE", help="Choose files, as in task=rest.")
@click.option(
    "--atlas",
    multiple=True,
    type=FILE,
    help="Analyse this atlas's regions. Give it twice for two hemispheres.",
)
@click.option("--labels", type=FILE, help="A table that names the atlas's regions.")
@options.reported
def init(
    data_dir: Path,
    out: Path | None,
    data: tuple[str, ...],
    atlas: tuple[Path, ...],
    labels: Path | None,
) -> None:
    """Look at the data, and print a commented config that runs as it is."""
    from fcpca.tools.init.config import suggest_config
    from fcpca.tools.init.dataset import Request

    target = out / "config.yaml" if out and out.is_dir() else out
    if target and target.exists():
        raise InputError(f"{target}: it exists already. Remove it, or choose another name.")
    text = suggest_config(Request.read(data_dir, data, atlas, labels))
    if target is None:
        click.echo(text, nl=False)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(text, encoding="utf-8")
        log.info("Wrote %s", target)


@click.command(epilog=options.example("check derivatives/fmriprep -c study.yaml"))
@options.data_dir
@options.config
@options.out(required=False)
@options.overrides
@options.jobs()
@click.option("--inputs", is_flag=True, help="Only list each run's files, for a workflow engine.")
@options.reported
def check(out: Path | None, inputs: bool, **arguments: Any) -> None:
    """Validate the config and every header, list the runs, and estimate the work."""
    from fcpca.analyses.config import open_study
    from fcpca.tools.check import check_study, list_inputs

    table = csv.writer(sys.stdout, delimiter="\t", lineterminator="\n")
    with tempfile.TemporaryDirectory() as empty:
        study = open_study(out=out or Path(empty), read_only=True, **arguments)
        if inputs:
            table.writerows([("unit", "file"), *list_inputs(study)])
            return
        try:
            for number, row in enumerate(check_study(study)):
                table.writerows([row.values()] if number else [row.keys(), row.values()])
        finally:  # a wrong guess may be the cause of an error
            for title, text in study.understood.items():
                log.info("%s: %s.", title, text)
    log.info("The config and the headers are in order.")


@click.command(epilog=options.example("demo -o demo"))
@options.out()
@options.overrides
@options.jobs()
@options.reported
def demo(out: Path, **arguments: Any) -> None:
    """Simulate a small study, run it, and print how well the true patterns were found."""
    from fcpca.analyses.config import open_study
    from fcpca.analyses.pca.job import Job
    from fcpca.tools.demo.study import judge_demo, simulate_study

    study = open_study(simulate_study(out), out=out, **arguments)
    job = Job(MAIN, study)
    job.run()
    summarise(study, job.fits)
    for line in judge_demo(out, job.mesh, job.fits):
        click.echo(line)


@click.command(epilog=options.example("clean -o out"))
@click.argument("data_dir", required=False, expose_value=False)
@click.option("-c", "--config", expose_value=False, hidden=True)
@options.out()
@options.reported
def clean(out: Path) -> None:
    """Delete the cache, OUT/work, and nothing else."""
    from fcpca.engine.cache import Cache

    work = out / "work"
    if not out.is_dir():
        raise InputError(f"{out}: no such folder. Check -o.")
    others = Cache(work, read_only=True).clean() if work.exists() else []
    if others:
        log.warning(
            "Kept what fcpca did not write in %s: %s", work, listing(p.name for p in others)
        )
    log.info("The cache in %s is gone.", work)


@click.command(epilog=options.example("schema > schema.json"))
def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from fcpca.analyses.config import Config

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    click.echo(json.dumps(dialect | Config.model_json_schema(), indent=2))
