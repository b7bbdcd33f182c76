import ast
import re
from pathlib import Path

import fcpca
from fcpca.report.references import all_references, cited_in

CITATION = re.compile(r"[A-ZÁ][\w-]+(?: et al\.| and [A-Z][\w-]+)?, (?:19|20)\d\d\b")


def test_every_work_that_a_text_cites_is_listed():
    cited = set()
    for path in Path(fcpca.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and node not in docstrings:
                cited.update(CITATION.findall(node.value))
    for path in Path(fcpca.__file__).parent.rglob("*.j2"):
        cited.update(CITATION.findall(" ".join(path.read_text("utf-8").split())))
    assert "Arnone et al., 2023" in cited
    assert {words for words in cited if not cited_in(words)} == set()


def test_only_the_cited_works_are_found():
    found = cited_in("as in Winkler et al. (2015) and (Smith and Nichols, 2009; Holm, 1980)")
    assert [(work.surnames[0], work.year) for work in found] == [("Smith", 2009), ("Winkler", 2015)]


def test_bibtex_is_ascii_with_distinct_keys():
    entries = [work.bibtex for work in all_references()]
    assert all(entry.isascii() and entry.count("{") == entry.count("}") for entry in entries)
    assert len({entry.partition(",")[0] for entry in entries}) == len(entries)
    assert cited_in("Álvarez-Liébana and Ruiz-Medina, 2017")[0].bibtex == (
        "@article{alvarezliebana2017,\n"
        "  author = {{\\'A}lvarez-Li{\\'e}bana, J. and Ruiz-Medina, M. D.},\n"
        "  year = {2017},\n"
        "  title = {{The effect of the spatial domain in FANOVA models with ARH(1) error term}},\n"
        "  journal = {Statistics and Its Interface},\n"
        "  volume = {10},\n"
        "  number = {4},\n"
        "  pages = {607--628},\n"
        "  doi = {10.4310/SII.2017.v10.n4.a7},\n"
        "}\n"
    )
