"""The whole config."""

import re
import unicodedata
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fcpca.pipeline.config.continuous import CompareSettings, ContinuousSettings
from fcpca.pipeline.config.fanova import FanovaSettings
from fcpca.pipeline.config.fields import KeyProblem, Section, lower_case
from fcpca.pipeline.config.sections import (
    DataSettings,
    DenoiseSettings,
    ExcludeSettings,
    FpcaSettings,
    MeshSettings,
    SeedSettings,
)
from fcpca.pipeline.config.smooth import SmoothSettings

# A seed's name is a folder's, beside these.
RESERVED = re.compile(
    r"smooth|fanova|continuous|compare|work|maps|(mesh|units|report|config|provenance|dataset_description)\..*"
)
MAX_NAME_BYTES = 200
# Commands that can do without a section of their own.
DEFAULTS: dict[str, type[Section]] = {
    "smooth": SmoothSettings,
    "fanova": FanovaSettings,
    "continuous": ContinuousSettings,
}


def _safe_names(seeds: dict[str, SeedSettings]) -> dict[str, SeedSettings]:
    seen = set()
    for name in seeds:
        folded = unicodedata.normalize("NFC", name).casefold()
        if (
            re.search(r"^\.|^\s*$|[/\\\x00-\x08\x0a-\x1f]", name)
            or len(name.encode()) > MAX_NAME_BYTES
        ):
            raise KeyProblem(
                name,
                "a seed's name becomes a folder's: keep it short, with no slash or leading dot.",
            )
        if RESERVED.fullmatch(folded):
            raise KeyProblem(name, "that name is reserved for fcpca's own output. Choose another.")
        if folded in seen:
            raise KeyProblem(
                name, "it differs from another seed's name only in letter case. Rename one."
            )
        seen.add(folded)
    return seeds


def _denoise_or_none(value: Any) -> Any:
    if lower_case(value) in ("none", "off", "no", "false"):
        return None
    return {} if value is None else value


class Config(Section):
    """An fcpca study."""

    mesh: MeshSettings | None = None
    data: DataSettings = Field(default_factory=DataSettings)
    denoise: Annotated[
        DenoiseSettings | None,
        BeforeValidator(_denoise_or_none, json_schema_input_type=DenoiseSettings | str | None),
    ] = Field(default_factory=DenoiseSettings)
    exclude: ExcludeSettings = Field(default_factory=ExcludeSettings)
    seeds: Annotated[dict[str, SeedSettings], AfterValidator(_safe_names)] | None = None
    """Seeds by name. Each gets a folder of results."""
    fpca: FpcaSettings = Field(default_factory=FpcaSettings)
    smooth: SmoothSettings | None = None
    fanova: FanovaSettings | None = None
    continuous: ContinuousSettings | None = None
    compare: CompareSettings | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.data.maps is not None and self.seeds:
            raise KeyProblem(
                "seeds", "ready-made maps (data.maps) take no seeds. Remove one of the two."
            )
        return self

    def resolved(self, *sections: str) -> dict[str, Any]:
        """These sections with their defaults filled in, as a config that loads to the same."""
        content = self.model_dump(mode="json", exclude_none=True, include=set(sections))
        for name in DEFAULTS.keys() & set(sections) - content.keys():
            content[name] = DEFAULTS[name]().model_dump(mode="json", exclude_none=True)
        if "denoise" in sections:
            content["denoise"] = self.denoise.model_dump(mode="json") if self.denoise else "none"
        return {name: content[name] for name in sections if name in content}
