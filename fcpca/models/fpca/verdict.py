"""What to make of a component. diagnostics.py decides it."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "reliable",
    "not distinguishable from noise",
    "carried by one unit",
    "follows motion",
    "can't tell",
]


@dataclass(frozen=True)
class Verdict:
    """A word and its reasons. `warnings` and the milder `remarks` are also part of `sentence`."""

    kind: Kind
    sentence: str
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
