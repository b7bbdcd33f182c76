"""Value types for the config. The YAML reader hands every scalar over as text."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    Tag,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from fcpca.errors import listing, suggestion
from fcpca.widths import Width

T = TypeVar("T")
N = TypeVar("N")


class KeyProblem(ValueError):
    """A fault in one key of a section."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """A section of the config. Keys may have any letter case, and unknown ones are refused."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {} if given is None else given
        known = {}
        for key, value in given.items():
            name = key.lower()
            if name not in cls.model_fields:
                raise KeyProblem(key, f"unknown key. {suggestion(key, cls.model_fields)}")
            if name in known:
                raise KeyProblem(key, "duplicate key, in another letter case. Keep one.")
            known[name] = value
        return known

    def files(self) -> Iterator[Path]:
        """Every file that the section names, at any depth."""
        for _, value in self:
            for item in _as_list(value):
                if isinstance(item, Section):
                    yield from item.files()
                elif isinstance(item, Path):
                    yield item

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def _exactly_one(self, *names: str) -> str:
        given = self._given(*names)
        if len(given) != 1:
            raise ValueError(
                f"give exactly one of {listing(names)}; found {listing(given) or 'none'}."
            )
        return given[0]

    def _only_with(self, is_met: bool, need: str, *names: str) -> None:
        if not is_met and (given := self._given(*names)):
            raise KeyProblem(given[0], f"it applies only with {need}. Remove it.")


def lower_case(value: Any) -> Any:
    """Text in lower case, and anything else as it is."""
    return value.lower() if isinstance(value, str) else value


def _decimal_point(value: Any) -> Any:
    """0,008 can only be a decimal; 1,000 could be either, and is left to fail."""
    is_decimal = isinstance(value, str) and re.fullmatch(r"-?(0,\d+|\d+,(\d{1,2}|\d{4,}))", value)
    return value.replace(",", ".") if is_decimal else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    return Path(folder, os.path.expanduser(path)).absolute()  # noqa: PTH111 (never raises)


def _printable(text: str) -> str:
    if not text or "\0" in text:
        raise ValueError("it must be some text.")
    return text


def _amount(value: Any, as_number: ValidatorFunctionWrapHandler) -> float | Width:
    if isinstance(value, str) and re.search(r"[^\d\s.,e+-]", value.lower()):
        if width := Width.read(value):
            return width
        raise ValueError(f"give a positive λ, or a width in millimetres such as 8 mm, not {value}.")
    return as_number(value)


def _amount_as_written(amount: float | Width) -> float | str:
    return str(amount) if isinstance(amount, Width) else amount


def one_or_more(shown: Any) -> BeforeValidator:
    """Accept a single item for a list. `shown` is the item's type in the JSON Schema."""
    return BeforeValidator(_as_list, json_schema_input_type=shown | list[shown])


def _rule_or_numbers(value: Any) -> str:
    return "[rule]" if isinstance(value, str) and value.isalpha() else "[numbers]"


Number = Annotated[float, BeforeValidator(_decimal_point)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_decimal_point)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_decimal_point)]
Count = Annotated[int, Field(ge=1, le=10**9)]
RandomState = Annotated[int, Field(ge=0)]
Text = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(_printable)]
Word = Annotated[T, BeforeValidator(lower_case)]
# An error then speaks only of the kind of value that was given.
RuleOr = Annotated[
    Annotated[T, BeforeValidator(lower_case), Tag("[rule]")] | Annotated[N, Tag("[numbers]")],
    Discriminator(_rule_or_numbers),
]
Point = Annotated[list[Number], Field(min_length=3, max_length=3)]
File = Annotated[Path, AfterValidator(_beside_config), PlainSerializer(str)]
Files = Annotated[list[File], Field(min_length=1, max_length=2), one_or_more(str)]
Globs = Annotated[list[Text], Field(min_length=1), one_or_more(str)]
Labels = Annotated[list[Text], Field(min_length=1), one_or_more(str | int)]
Positives = Annotated[list[Positive], Field(min_length=1), one_or_more(float)]
_Written = Annotated[float, Field(gt=0)] | Annotated[str, Field(pattern=r"[mM]{2}\s*$")]
if TYPE_CHECKING:
    Amount = float | Width
else:  # of smoothing: a λ, or a width such as 8 mm
    Amount = Annotated[
        Positive,
        WrapValidator(_amount, json_schema_input_type=_Written),
        PlainSerializer(_amount_as_written),
    ]
Amounts = Annotated[list[Amount], Field(min_length=1), one_or_more(_Written)]
