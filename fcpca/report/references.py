"""The works that a methods paragraph may cite. They are listed in assets/references.yaml."""

import re
import unicodedata
from dataclasses import dataclass
from importlib.resources import files

import yaml

ACCENTS = {"\u0301": "'", "\u0300": "`", "\u0308": '"', "\u0303": "~"}


@dataclass(frozen=True)
class Reference:
    """An article, or a report if it has an `institution` in place of a journal."""

    authors: list[str]  # such as "Sangalli LM"; a last "others" stands for the rest
    year: int
    title: str
    journal: str = ""
    institution: str = ""
    volume: int | None = None
    number: int | str | None = None
    pages: str = ""
    doi: str = ""

    @property
    def surnames(self) -> list[str]:
        """The authors without their initials."""
        return [author.rsplit(" ", 1)[0] for author in self.authors]

    @property
    def is_cited(self) -> re.Pattern:
        """Matches "Holm, 1979" or "Holm (1979)", and likewise "A and B" and "A et al."."""
        names = self.surnames
        who = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
        return re.compile(rf"\b{re.escape(who)}(, | \(){self.year}")

    @property
    def text(self) -> str:
        """Its line in a list of references, without the DOI."""
        if self.institution:
            source = f"{self.number}, {self.institution}"
        else:
            source = self.journal
            if self.volume:
                source += f" {self.volume}"
            if self.number:
                source += f"({self.number})"
            if self.pages:
                source += f", {self.pages}"
        authors = ", ".join(self.authors).replace("others", "et al.")
        return f"{authors} ({self.year}). {self.title}. {source}."

    @property
    def bibtex(self) -> str:
        """Its entry, in ASCII."""
        names = [
            re.sub(r" (\w+)$", lambda last: f", {'. '.join(last[1])}.", author)
            for author in self.authors
        ]
        fields = vars(self) | {"authors": "", "title": f"{{{self.title}}}"}
        fields = {"author": " and ".join(names)} | fields
        lines = "".join(f"  {k} = {{{_latex(str(v))}}},\n" for k, v in fields.items() if v)
        key = re.sub("[^a-z]", "", unicodedata.normalize("NFD", self.surnames[0].lower()))
        return f"@{'techreport' if self.institution else 'article'}{{{key}{self.year},\n{lines}}}\n"


def all_references() -> list[Reference]:
    """Every work, in the order of its authors."""
    listed = yaml.safe_load((files(__package__) / "assets/references.yaml").read_text("utf-8"))
    works = [Reference(**work | {"authors": work["authors"].split(", ")}) for work in listed]
    return sorted(
        works, key=lambda work: (unicodedata.normalize("NFD", work.authors[0]), work.year)
    )


def cited_in(text: str) -> list[Reference]:
    """The works that the text cites."""
    return [work for work in all_references() if work.is_cited.search(text)]


def _latex(text: str) -> str:
    text = unicodedata.normalize("NFD", text).replace("–", "--").replace("Ø", r"{\O}")
    return re.sub(
        f"(.)([{''.join(ACCENTS)}])", lambda found: f"{{\\{ACCENTS[found[2]]}{found[1]}}}", text
    )
