"""The `compare` section."""

from typing import Annotated, Self

from pydantic import Field, WithJsonSchema, model_validator

from fcpca.errors import listing
from fcpca.study.config.fields import (
    File,
    KeyProblem,
    Labels,
    Positive,
    RandomState,
    Section,
    Text,
    one_or_more,
)

AnyLabels = Annotated[list[Text], one_or_more(str | float)]
Level = Annotated[Text, WithJsonSchema({"type": ["string", "number", "boolean"]})]


class CompareSettings(Section):
    """Relate scores to groups and traits."""

    scores: File | None = None
    """A scores.tsv. Default: that of this config's continuous, or else of each of its seeds."""
    table: File | None = None
    """participants.tsv, sessions.tsv or any other table."""
    id: Labels | None = None
    """Its columns that identify a row. Default: those of participant, session or unit."""
    by_row_order: bool = False
    """Instead, take its rows as being in the order of the scores."""
    groups: Labels | None = None
    """Its columns of group labels."""
    reference: dict[Text, Level] | None = None
    """The group that the others are compared with, by column. Default: the first when sorted."""
    traits: Labels | None = None
    """Its columns of continuous traits."""
    covariates: Labels | None = None
    """Its columns of nuisance variables. Text counts as categories."""
    composites: dict[Text, Annotated[Labels, Field(min_length=2)]] | None = None
    """Sets of traits, by name. Each set's leading principal components are tested as traits."""
    categories: AnyLabels | None = None
    """The covariates whose numbers are labels. Default: those with few whole values."""
    missing: AnyLabels | dict[Text, AnyLabels] | None = None
    """Codes for no answer, such as 999: one list for every column, or a list by column."""
    blocks: Text | None = None
    """Its column of families, or of other sets of people who are not independent."""
    nodewise: bool = False
    """Also test the maps themselves at every node."""
    extremes: Positive = 0.25
    """The size of a trait's top and bottom groups for the MMD test: a share, or a count."""
    permutations: Annotated[int, Field(ge=1, le=10**6)] = 10_000
    alpha: Annotated[Positive, Field(lt=1)] = 0.05
    """The level at which components enter the subnetwork cover, and nodes a cluster."""
    splits: Annotated[int, Field(ge=0, le=10_000)] = 50
    """Repeated splits for predicting each trait; 0 for no prediction."""
    random_state: RandomState = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        tested, further = ("groups", "traits", "composites"), ("categories", "missing", "blocks")
        self._only_with(self.table is not None, "table", "id", "covariates", *tested, *further)
        self._only_with(not self.by_row_order, "by_row_order: false", "id")
        if self.table and not self._given(*tested):
            raise KeyProblem("table", "name some of its columns as groups or traits.")
        if self.nodewise and not self.table:
            raise KeyProblem("nodewise", "it needs a table, with groups or traits to test.")
        if self.nodewise and self.scores:
            raise KeyProblem("nodewise", "it tests this study's own maps. Remove compare.scores.")
        self._only_with(self.groups is not None, "groups", "reference")
        groups = self.groups or []
        for name in self.reference or {}:
            if name.casefold() not in map(str.casefold, groups):
                raise KeyProblem(
                    "reference", f"'{name}' is not in groups. Choose from: {listing(groups, 16)}."
                )
        return self

    def reference_of(self, column: str) -> str | None:
        """The reference group that is given for this column, as the config spells it."""
        given = {name.casefold(): level for name, level in (self.reference or {}).items()}
        return given.get(column.casefold())

    @property
    def columns(self) -> list[str]:
        """Every column of the table that the section names."""
        lists = [self.id, self.groups, self.traits, self.covariates, self.categories]
        lists += [*(self.composites or {}).values(), [self.blocks] if self.blocks else None]
        lists += [list(self.missing)] if isinstance(self.missing, dict) else []
        return [name for names in lists for name in names or []]
