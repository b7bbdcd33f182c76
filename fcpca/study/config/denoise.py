"""The `denoise` and `exclude` sections."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from fcpca.imaging.strategies import STRATEGIES
from fcpca.study.config.fields import (
    Count,
    KeyProblem,
    Labels,
    Number,
    Positive,
    Section,
    Share,
    Text,
    Word,
)

if TYPE_CHECKING:
    StrategyName = str
else:
    StrategyName = Word[Literal[tuple(STRATEGIES)]]


class NuisanceSettings(Section):
    """The confounds to regress out and the frames to leave out, for connectivity or a task."""

    strategy: StrategyName | None = None
    """Which confounds. Default: simple; aroma after ICA-AROMA; none if no run has a table."""
    confounds: Text | None = None
    """A glob for a table beside each run, where there is no fMRIPrep."""
    columns: Labels | None = None
    """Exactly these columns of the table, in place of the strategy's. * is a wildcard."""
    global_signal: bool = False
    """Also regress out the table's global signal, or else the mean of the nodes."""
    fd_threshold: Positive | None = None
    """Censor frames whose framewise displacement is above this, in mm."""
    dvars_threshold: Positive | None = None
    """Censor frames whose standardised DVARS is above this."""
    censor: Text | None = None
    """A glob for a file beside each run, with 1 for a frame to keep and 0 for one to censor."""
    drop_frames: Annotated[int, Field(ge=0, le=10**9)] = 0
    """Leave out this many frames at the start of each run. Their time still counts."""

    @property
    def censors(self) -> bool:
        """Whether any key besides the strategy leaves frames out."""
        return any((self.fd_threshold, self.dvars_threshold, self.censor, self.drop_frames))


class DenoiseSettings(NuisanceSettings):
    """What is taken out of each run before correlating. `denoise: none` turns all of it off."""

    detrend: bool = True
    high_pass: Positive | None = 0.008
    """Hz, or null."""
    low_pass: Positive | None = None
    """Hz, or null."""

    @model_validator(mode="after")
    def _band(self) -> Self:
        if self.high_pass and self.low_pass and self.high_pass >= self.low_pass:
            raise KeyProblem("low_pass", f"it must be above high_pass ({self.high_pass:g} Hz).")
        return self


class ExcludeSettings(Section):
    """Which units to leave out."""

    min_frames: Count = 10
    min_dof: Annotated[Number, Field(ge=0)] = 5
    """Frames' worth of freedom left after regression and filtering."""
    min_seconds: Positive | None = None
    """Seconds of data left after censoring."""
    max_mean_fd: Positive | None = None
    """Mean framewise displacement in mm, over censored frames too, and before any joining."""
    min_seed_coverage: Share = 0.5
    """Share of a seed's nodes that the unit must observe."""
    bad_runs: bool = False
    """Go on without runs that are unreadable or misplaced, instead of stopping."""
    units: Labels | None = None
    """Runs, windows or joined units to leave out, by id."""
