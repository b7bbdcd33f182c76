"""The whole config: the study's sections, `denoise`, and one for each analysis."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import Field, create_model

from fcpca.analyses.table import MAIN, SECTIONS
from fcpca.denoising.settings import DenoiseOrNone, DenoiseSettings
from fcpca.study.config.load import read_config
from fcpca.study.config.main import MainConfig
from fcpca.study.study import Study

SETTINGS = {
    name: getattr(import_module(f"{__package__}.{name}.settings"), f"{section.title()}Settings")
    for name, section in SECTIONS.items()
}
_added: dict[str, Any] = {"denoise": (DenoiseOrNone, Field(default_factory=DenoiseSettings))}
_added |= {SECTIONS[name]: (settings | None, None) for name, settings in SETTINGS.items()}
_added[SECTIONS[MAIN]] = SETTINGS[MAIN], Field(default_factory=SETTINGS[MAIN])
Config = create_model("Config", __base__=MainConfig, __doc__="An fcpca study.", **_added)


def load_config(path: Path, overrides: Sequence[str] = ()) -> MainConfig:
    """The file's config, with `overrides` such as "fpca.components=5"."""
    return read_config(Config, path, overrides)


def open_study(config_path: Path, overrides: Sequence[str], **arguments: Any) -> Study:
    """The study that a command's arguments describe."""
    return Study(load_config(config_path, overrides), config_path, **arguments)
