"""The `fpca` section."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from fcpca.study.config.fields import (
    Amounts,
    Count,
    File,
    KeyProblem,
    RandomState,
    RuleOr,
    Section,
)


class FpcaSettings(Section):
    """The smooth principal components."""

    components: Count = 3
    smoothing: RuleOr[Literal["shared", "cv", "gcv"], Amounts] = "cv"
    """shared (recommended), cv, gcv; or a FWHM such as 8 mm or a λ, once or for each component."""
    grid: Amounts | None = None
    """Candidates for λ, or widths. Default: searched from the mesh's own scale."""
    random_state: RandomState = 0
    model: File | None = None
    """An earlier output folder. These units are scored on its components, and nothing is fitted."""

    @property
    def rule(self) -> str | None:
        """The rule by which λ is chosen, unless it is given, or taken from a model."""
        return self.smoothing if isinstance(self.smoothing, str) and not self.model else None

    def files(self) -> Iterator[Path]:
        """The file by which the model's folder is known."""
        return iter([self.model / "provenance.json"] if self.model else [])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.smoothing, list) and len(self.smoothing) not in (1, self.components):
            raise KeyProblem(
                "smoothing", f"give one λ, or one for each of the {self.components} components."
            )
        return self
