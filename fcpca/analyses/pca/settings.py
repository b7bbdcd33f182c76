"""The `fpca` section."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from fcpca.study.config.fields import (
    Count,
    File,
    KeyProblem,
    Positives,
    RandomState,
    RuleOr,
    Section,
)


class FpcaSettings(Section):
    """The smooth principal components."""

    components: Count = 3
    smoothing: RuleOr[Literal["cv", "gcv"], Positives] = "cv"
    """cv, gcv, one λ, or one λ per component."""
    grid: Positives | None = None
    """Candidates for λ. Default: searched from the mesh's own scale."""
    random_state: RandomState = 0
    model: File | None = None
    """An earlier output folder. These units are scored on its components, and nothing is fitted."""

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
