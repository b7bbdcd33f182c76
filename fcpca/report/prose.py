"""Methods text and captions, from the Jinja templates in a package's `templates` folder.

They give plain text, which the page escapes. A line break in a template is only a space.
"""

import re
from collections.abc import Callable
from functools import cache

import jinja2

from fcpca.errors import in_words, listing, plural


class Captions:
    """The macros of a package's captions.j2, as methods."""

    def __init__(self, package: str) -> None:
        self._package = package

    def __getattr__(self, name: str) -> Callable[..., str]:
        macro = getattr(_template(self._package, "captions").module, name)
        return lambda *arguments: _paragraph(macro(*arguments))


def methods_text(package: str, **facts: object) -> str:
    """The package's methods.j2, filled in."""
    return _paragraph(_template(package, "methods").render(facts))


def _template(package: str, name: str) -> jinja2.Template:
    folder = package.removeprefix("fcpca.").replace(".", "/")
    return _environment().get_template(f"{folder}/templates/{name}.j2")


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("fcpca", ".")
    environment = jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined)
    environment.filters |= {
        "in_words": lambda items: in_words(list(items)),
        "listing": listing,
        "plural": plural,
        "as": format,  # {{ share | as(".0%") }}
        "g": "{:g}".format,
        "thousands": "{:,}".format,
    }
    return environment


def _paragraph(text: str) -> str:
    return re.sub(r"[ \n]+", " ", text).strip()
