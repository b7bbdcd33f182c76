"""What every reader does first: find the file, bound its size, decode it, and name it in errors."""

import codecs
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from fcpca.errors import InputError, about, warn

MB = 1_000_000
MAX_BYTES = 2000 * MB  # of a file that is read whole, after decompression
MAX_INFLATION = 200  # of such a file, once it passes 100 MB
MAX_JSON_BYTES = 20 * MB
OUR_FOLDER_MARK = ".fcpca"  # the hidden folder by which an output folder is known

FilePath = str | os.PathLike[str]

MAX_POINTER_BYTES = 32_768
POINTER_PREFIXES = (b"/annex/objects/", b"version https://git-lfs")
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
STEM_AND_EXTENSION = re.compile(
    r"(.[^.]*+(?:\.[^.]*+)*?)"
    r"(\.(?:func|shape|label|surf|time)\.gii|\.[dp](?:tseries|scalar|label)\.nii|\.(?!gz\Z)[^.]+)?"
    r"(?:\.gz)?",
    re.IGNORECASE | re.DOTALL,
)
NOT_TEXT = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"{\\rtf": "rich text",
}
CODE_FENCE = re.compile(r"\s*```\w*(\n.*\n)```\s*", re.DOTALL)
# Strings, which stay; and what people add to JSON by hand: comments, last commas, no-break spaces.
JSON_EXTRAS = re.compile(r'("(?:[^"\\]|\\.)*+")|(?://|#).*|,(?=\s*[]}])|\xa0')


def require_fetched(path: Path) -> None:
    """Raise if it is a link or a pointer to content that is not here. It may well be absent."""
    if os.path.lexists(path) and not os.access(path, os.F_OK):
        if "annex" in str(path.readlink()):
            raise InputError(f"{path}: its content is not here. Fetch it with 'datalad get'.")
        raise InputError(
            f"{path}: it links to {path.readlink()}, which does not exist. Mend the link."
        )
    with suppress(OSError):
        is_small = path.is_file() and path.stat().st_size < MAX_POINTER_BYTES
        if is_small and path.read_bytes().startswith(POINTER_PREFIXES):
            raise InputError(
                f"{path}: its content is not here. Run 'datalad get' or 'git lfs pull'."
            )


def require_file(path: Path) -> None:
    """Raise unless `path` is a readable file whose content is here."""
    require_fetched(path)
    try:
        if not path.is_file():
            raise InputError(
                f"{path}: {'not a file' if path.exists() else 'no such file'}. Check the path."
            )
        with path.open("rb") as file:
            start = file.read(1)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Check the path and its permissions."
        ) from error
    if not start:
        raise InputError(f"{path}: the file is empty. Copy or export it again.")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Parse a file. Parsers fail in every way on damaged input, and all mean the same to a user."""
    require_file(path)
    with about(path):
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            detail = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(
                f"cannot be read as {kind} ({detail}). It may be damaged or cut short: copy or "
                "export it again."
            ) from error


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_binary(path: Path) -> IO[bytes]:
    """The file's bytes, inflated if it is gzipped."""
    if not is_gzipped(path):
        return path.open("rb")
    from isal import igzip

    return igzip.open(path, "rb")


def inflation_limit(compressed_bytes: int, limit: int = MAX_BYTES) -> int:
    return min(limit, max(100 * MB, MAX_INFLATION * compressed_bytes))


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The whole content, measured before it is held."""
    size = path.stat().st_size
    if is_gzipped(path):
        limit, size = inflation_limit(size, limit), 0
        with open_binary(path) as file:
            while size <= limit and (chunk := file.read(8 * MB)):
                size += len(chunk)
    if size > limit:
        raise InputError(
            f"it holds more than the limit of {limit / MB:,g} MB. Is it the right file?"
        )
    with open_binary(path) as file:
        return file.read()


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """Text in whichever encoding it was saved, with \\n line ends."""
    data = read_bytes(path, limit)
    for start, kind in NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}. Save it as plain text, a table as CSV.")
    encoding = next(
        (name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    if encoding is None and data[:200].count(0) > len(data[:200]) // 5:
        is_little = data[1:200:2].count(0) > data[0:200:2].count(0)
        encoding = "utf-16-le" if is_little else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        warn(f"{path.name} is read as Windows-1252. If its names look wrong, save it as UTF-8.")
        # That is what Excel writes in western locales. Lines that were UTF-8 already stay so.
        text = re.sub("[\udc80-\udcff]", _as_western, data.decode(errors="surrogateescape"))
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
    return fenced[1] if (fenced := CODE_FENCE.fullmatch(text)) else text


def _as_western(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def read_json(path: Path) -> dict[str, Any]:
    """A JSON object, such as a sidecar."""
    with reading(path, "JSON"):
        content = parse_json(read_text(path, MAX_JSON_BYTES))
        if not isinstance(content, dict):
            raise InputError("it must hold a JSON object, in braces.")
        return content


def parse_json(text: str) -> Any:
    """JSON, also as it is after editing by hand."""
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        return json.loads(JSON_EXTRAS.sub(lambda found: found[1] or " ", text), strict=False)


def write_json(path: Path, content: object) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the lower-case extension without .gz: ("lh.a", ".func.gii") or ("b", ".nii")."""
    match = STEM_AND_EXTENSION.fullmatch(path.name)
    return (match[1], (match[2] or "").lower()) if match else (path.name, "")


def sibling(path: Path, extension: str) -> Path:
    return path.with_name(split_name(path)[0] + extension)


def with_companions(path: Path) -> list[Path]:
    """The file, and those beside it that reading it also reads."""
    stem, extension = split_name(path)
    partners = {
        ".hdr": (".img", ".mat"),
        ".img": (".hdr", ".mat"),
        ".head": (".brik",),
        ".brik": (".head",),
        ".node": (".ele",),
        ".ele": (".node",),
    }
    case = str.upper if path.name[len(stem) :][:4].isupper() else str.lower
    others = [
        path.with_name(stem + case(partner) + zipped)
        for partner in partners.get(extension, ())
        for zipped in ("", ".gz", ".bz2")
    ]
    return [path, *filter(os.path.lexists, others)]


def natural_order(text: object) -> list[str]:
    """A sort key under which run2 comes before run10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(text)), str(text)]


def hemisphere_in_name(path: Path) -> str | None:
    """ "left" or "right", if the name says so as BIDS, FreeSurfer or the HCP do."""
    patterns = {
        "left": r"hemi-L|(?:^|[._-])(?:lh|[Ll]eft)(?:[._-]|$)|(?:^|\.)L\.",
        "right": r"hemi-R|(?:^|[._-])(?:rh|[Rr]ight)(?:[._-]|$)|(?:^|\.)R\.",
    }
    sides = [side for side, pattern in patterns.items() if re.search(pattern, path.name)]
    return sides[0] if len(sides) == 1 else None
