"""YAML whose scalars stay text, so that 010 and 1e-3 mean what the schema says they mean."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from fcpca.errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 100_000  # after aliases are expanded
NULLS = ("", "~", "null", "Null", "NULL")

# Web pages and word processors leave these in pasted text, where they look like YAML's own marks.
ODD_SPACE = r"[\xa0\u2000-\u200a\u202f\u3000]"
STARTS_VALUE, ENDS_VALUE = r"(?<![^\s:,\[{])", r"(?![^\s:,\]}])"
PASTED = re.compile(
    rf"""{STARTS_VALUE} (?P<quoted> "[^"\n]*" | '[^'\n]*' )
    | {STARTS_VALUE} [“„‘] (?P<curly> [^\n]*? ) [”“’] {ENDS_VALUE}
    | {STARTS_VALUE} (?P<minus> [−–] ) (?=[\d.])
    | (?P<invisible> [\u200b\u2060\ufeff] )
    | (?<!\w) {ODD_SPACE} | {ODD_SPACE} (?!\w)""",
    re.VERBOSE,
)

KeyPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Document:
    content: Any  # dicts, lists, text and None
    lines: dict[KeyPath, int]


def parse_yaml(text: str) -> Document:
    """Read the text as it looks, and note the line of each key."""
    text = PASTED.sub(_as_typed, text)
    try:
        return _Builder(yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        source = "".join(text.split("\n")[line : line + 1])
        advice = (
            "Indent with spaces, not tabs."
            if "\t" in source
            else "Check the indents, and quote text that starts with * or holds ': '."
        )
        raise InputError(f"line {line + 1}: {error.problem}. {advice}") from error
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError("it holds characters that are not text. Is it the right file?") from error


def dump_yaml(content: object) -> str:
    """YAML with the keys in their order, and the innermost lists and mappings on one line."""
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _as_typed(match: re.Match[str]) -> str:
    """Quoted text stays, and so does a no-break space within a word: a file's name may hold one."""
    if match["curly"] is not None:
        return "'" + match["curly"].replace("'", "''") + "'"
    if match["quoted"]:
        return match["quoted"]
    if match["minus"]:
        return "-"
    return "" if match["invisible"] else " "


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._lines: dict[KeyPath, int] = {}
        self._anchors: dict[str, Any] = {}
        self._values = 0

    def document(self) -> Document:
        documents = [
            self._node(next(self._events), ())
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError("it holds several documents. Remove the '---' between them.")
        return Document(documents[0] if documents else None, self._lines)

    def _node(self, event: Any, path: KeyPath) -> Any:
        line = event.start_mark.line + 1
        self._lines.setdefault(path, line)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(
                    f"line {line}: *{event.anchor} is no alias. Quote text that starts with *."
                )
            return self._copy(self._anchors[event.anchor], len(path))
        self._count(len(path))
        value: Any
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise InputError(
                f"line {line}: the tag {event.tag} is not supported. Write a plain value."
            )
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, (*path, index)) for index, item in enumerate(self._items())]
        else:
            value = self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _items(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._items():
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(f"line {line}: a key must be plain text.")
            key = event.value
            if key in mapping:
                first = self._lines[(*path, key)]
                raise InputError(
                    f"line {line}: duplicate key '{key}', first on line {first}. Keep one."
                )
            self._lines[(*path, key)] = line
            mapping[key] = self._node(next(self._events), (*path, key))
        merged = mapping.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise InputError(f"line {self._lines[(*path, '<<')]}: << needs a mapping to merge.")
            mapping = defaults | mapping
        return mapping

    def _copy(self, value: Any, depth: int) -> Any:
        self._count(depth)
        if isinstance(value, dict):
            return {key: self._copy(item, depth + 1) for key, item in value.items()}
        return [self._copy(item, depth + 1) for item in value] if isinstance(value, list) else value

    def _count(self, depth: int) -> None:
        self._values += 1
        if depth > MAX_DEPTH or self._values > MAX_VALUES:
            raise InputError(
                f"it passes the limit of {MAX_DEPTH} levels and {MAX_VALUES:,} values, counting "
                "what aliases expand to. Simplify it."
            )
