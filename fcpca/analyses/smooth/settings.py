"""The `smooth` section."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from fcpca.study.config.fields import (
    Amount,
    File,
    KeyProblem,
    Labels,
    Number,
    Positive,
    RandomState,
    RuleOr,
    Section,
    Text,
    Word,
)


def _kind(value: Any) -> str:
    if isinstance(value, list):
        return "[matrix]" if value and isinstance(value[0], list) else "[vector]"
    return "[number]" if re.fullmatch(r"[-+.,\deE]+", str(value)) else "[file]"


Coefficient = Annotated[
    Annotated[Number, Tag("[number]")]
    | Annotated[list[Number], Tag("[vector]")]
    | Annotated[list[list[Number]], Tag("[matrix]")]
    | Annotated[File, Tag("[file]")],
    Discriminator(_kind),
]
Times = Annotated[
    Annotated[list[Number], Tag("[vector]")]
    | Annotated[list[Annotated[list[Number], Field(min_length=2, max_length=2)]], Tag("[matrix]")],
    Discriminator(lambda value: "[matrix]" if _kind(value) == "[matrix]" else "[vector]"),
]


class PdeSettings(Section):
    """Each is a constant, or a table with a row for each node or each cell of mesh.vtu."""

    diffusion: Coefficient | None = None
    """A number or a d × d tensor; in a table, one column or d × d."""
    transport: Coefficient | None = None
    reaction: Coefficient | None = None
    forcing: Coefficient | None = None


class BoundarySettings(Section):
    """One boundary condition."""

    type: Word[Literal["dirichlet", "neumann", "robin"]]
    nodes: Coefficient | None = None
    """0-based node numbers of mesh.vtu: a list, or a table of one column.

    Default: the whole boundary.
    """
    values: Coefficient = 0.0
    """A number, or a list or table with one for each of the nodes."""
    coefficient: Coefficient | None = None
    """Robin's factor of the field. Default: 1."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._only_with(self.type == "robin", "type: robin", "coefficient")
        return self


class SmoothSettings(Section):
    """Penalised regression of one field, from a table or from data.maps."""

    table: File | None = None
    """A row for each observation."""
    value: Text = "value"
    """The table's column of responses."""
    coordinates: Labels | None = None
    """Its columns of coordinates. Default: x, y and, unless the mesh is planar, z."""
    node: Text | None = None
    """Instead, its column of 0-based node numbers of mesh.vtu."""
    region: Text | None = None
    """Instead, its column of region numbers, for values that belong to regions."""
    regions: File | None = None
    """With region: a table with each cell's region number, or an atlas image."""
    areal: Word[Literal["mean", "integral"]] | None = None
    """With region: whether values are means over the regions, or totals. Default: mean."""
    time: Text | None = None
    """Its column of times."""
    time_end: Text | None = None
    """Its column of later times, if each value is a mean over the interval from time to there."""
    covariates: Labels | None = None
    """Its columns of covariates. With data.maps, images in the data folder."""
    times: Times | None = None
    """With several data.maps, the time of each, or the [start, end] over which each is a mean."""
    points: File | None = None
    """A table of coordinates, at which to write the field and its covariance."""
    snap: Positive | None = None
    """Points up to this far outside the mesh move onto it. Others are refused."""
    pde: PdeSettings | None = None
    boundary: list[BoundarySettings] | None = None
    family: Word[Literal["gaussian", "binomial", "poisson", "gamma"]] = "gaussian"
    link: Word[Literal["identity", "logit", "log", "inverse"]] | None = None
    order: Annotated[int, Field(ge=1, le=2)] = 1
    """1 for linear elements, 2 for quadratic."""
    smoothing: RuleOr[Literal["gcv", "cv"], Amount] = "gcv"
    """gcv, cv, a FWHM such as 8 mm, or a λ."""
    noise: Word[Literal["auto", "independent", "correlated"]] = "auto"
    """What the standard errors assume. auto lets the residuals decide."""
    model: Word[Literal["separable", "parabolic"]] | None = None
    """The penalty in time. Default: separable."""
    time_smoothing: RuleOr[Literal["gcv", "cv"], Positive] | None = None
    """gcv, cv or a number. Default: the rule of smoothing, or gcv."""
    initial: Coefficient | None = None
    """The parabolic model's initial state: a number, or a table by node. Default: estimated."""
    initial_time: Number | None = None
    """The time of that state."""
    random_state: RandomState = 0

    @property
    def zero_is_data(self) -> bool:
        """A count or a share may be 0. In any other map, 0 marks a voxel without data."""
        return self.family in ("poisson", "binomial")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._only_with(self.table is not None, "table", "coordinates", "node", "region", "time")
        self._only_with(bool(self.table or self.points), "table or points", "snap")
        self._only_with(self.region is not None, "region", "areal")
        self._only_with(self.time is not None, "time", "time_end")
        self._only_with(self.table is None, "data.maps", "times")
        self._only_with(
            bool(self._given("time", "times")),
            "time or times",
            "model",
            "time_smoothing",
            "initial",
        )
        if len(self._given("coordinates", "node", "region")) > 1:
            raise ValueError("give only one of coordinates, node and region.")
        coordinates, covariates = (
            [name.casefold() for name in names or []]
            for names in (self.coordinates, self.covariates)
        )
        for key, names in (("coordinates", coordinates), ("covariates", covariates)):
            if len(set(names)) < len(names):
                raise KeyProblem(key, "it names a column twice.")
            if self.table and self.value.casefold() in names:
                raise KeyProblem(key, f"'{self.value}' is the response. Leave it out.")
        for pair in (("region", "regions"), ("initial", "initial_time")):
            if len(given := self._given(*pair)) == 1:
                raise KeyProblem(given[0], f"give both {' and '.join(pair)}.")
        return self
