"""Publishing a command's results with the config and provenance that describe them."""

import logging
import os
import platform
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from fcpca.io.files import write_json
from fcpca.io.yaml_text import dump_yaml
from fcpca.pipeline.outputs import FORMAT_VERSION, PROVENANCE, OutputFolder
from fcpca.pipeline.sidecars import DATASET_DESCRIPTION
from fcpca.pipeline.study import Study
from fcpca.version import __version__

VERSION = 1
PACKAGES = ("numpy", "scipy", "nibabel", "nilearn", "meshio", "rslab", "pymetis", "matplotlib")
CONFIG_HEADING = (
    "# The config as resolved. Paths under data are relative to data_dir in provenance.json.\n"
)

log = logging.getLogger(__name__)


def publish(
    study: Study, sections: Sequence[str], later_stages: Sequence[str] = (), subfolder: str = ""
) -> None:
    """Put what the study has on offer into the output folder, or a command's folder within it."""
    folder = OutputFolder(study.out / subfolder, study.cache.digests)
    config = study.config.resolved(*sections)
    described = study.cache.entry(
        "config", VERSION, text=dump_yaml(config), release=__version__
    ).ensure(lambda draft: _write_descriptions(draft, config))
    # The user's own config or dataset description may have these very names.
    study.offer("config", described, described.files)
    is_input = os.path.realpath(folder.folder / "config.yaml") == os.path.realpath(
        study.config_path
    )
    is_taken = is_input or folder.is_foreign("config.yaml")
    if is_taken and not folder.holds("config.yaml", described.files["config.yaml"]):
        study.outputs["config.resolved.yaml"] = study.outputs.pop("config.yaml")
    if subfolder or folder.is_foreign("dataset_description.json"):
        del study.outputs["dataset_description.json"]

    study.outputs.pop(PROVENANCE, None)
    record = {
        "format_version": FORMAT_VERSION,
        "fcpca": __version__,
        "data_dir": str(study.data_dir),
        "inputs": {
            _shown(path, study.data_dir): digest for path, digest in sorted(study.inputs.items())
        },
        "outputs": {
            name: {"stage": o.stage, "sha256": o.digest} for name, o in study.outputs.items()
        },
        "warnings": study.warnings,
        "timings": study.timings,
    }
    provenance = study.cache.entry("provenance", VERSION, record=record).ensure(
        lambda draft: write_json(draft / PROVENANCE, record | {"packages": _package_versions()})
    )
    study.offer("provenance", provenance, [PROVENANCE])
    folder.publish(study.outputs, later_stages, [study.config_path, *study.inputs])


def publish_with_report(
    study: Study, sections: Sequence[str], draw: Callable[[], None], subfolder: str = ""
) -> None:
    """Publish the numbers before anything is drawn, so that no failure there can cost them."""
    publish(study, sections, ["report"], subfolder)
    try:
        draw()
    except OSError:
        raise
    except Exception as error:
        log.debug("The report failed", exc_info=True)
        study.warn(
            f"The report could not be made ({type(error).__name__}: {error}). The numbers are "
            "unaffected."
        )
    publish(study, sections, subfolder=subfolder)


def _write_descriptions(folder: Path, config: object) -> None:
    (folder / "config.yaml").write_text(CONFIG_HEADING + dump_yaml(config), encoding="utf-8")
    write_json(folder / "dataset_description.json", DATASET_DESCRIPTION)


def _shown(path: Path, data_dir: Path) -> str:
    return str(path.relative_to(data_dir) if path.is_relative_to(data_dir) else path)


def _package_versions() -> dict[str, str]:
    from importlib import metadata

    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
