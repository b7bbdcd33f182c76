"""Reading a model such as `arm * visit + age`. It is parsed, and never evaluated."""

import re
from collections.abc import Callable

from fcpca.errors import InputError

Term = tuple[str, ...]
"""The columns whose interaction it is; or one column."""

TOKEN = re.compile(r"`[^`]+`|[+*:()]|[^+*:()`]+|`")
MOST_TERMS = 127
HELP = "Join columns with +, * and :, as in arm * visit + age. Put an odd name between backticks."


def parse(formula: str, spelling: Callable[[str], str] = str) -> list[Term]:
    """The terms, main effects first. `a * b` is `a + b + a:b`, and brackets group.

    `spelling` gives each column's own name, or raises if there is no such column.
    """
    tokens = [token.strip() for token in TOKEN.findall(formula) if token.strip()][::-1]

    def refuse(problem: str) -> InputError:
        return InputError(f"'{formula}' cannot be read: {problem}. {HELP}")

    def takes(symbol: str) -> bool:
        return tokens[-1:] == [symbol] and bool(tokens.pop())

    def joined(symbol: str, operand: Callable[[], list[Term]]) -> list[Term]:
        terms = operand()
        while takes(symbol):
            right = operand()
            crossed = [tuple(dict.fromkeys(a + b)) for a in terms for b in right]
            terms = _distinct(
                {"+": terms + right, "*": terms + right + crossed, ":": crossed}[symbol]
            )
            if len(terms) > MOST_TERMS:
                raise refuse(f"it has over {MOST_TERMS} terms")
        return terms

    def whole() -> list[Term]:
        return joined("+", lambda: joined("*", lambda: joined(":", column)))

    def column() -> list[Term]:
        if takes("("):
            terms = whole()
            if not takes(")"):
                raise refuse("a bracket is not closed")
            return terms
        if not tokens or tokens[-1] in "+*:)`":
            raise refuse("a column's name is missing")
        name = tokens.pop()
        if not name.startswith("`") and ("~" in name or "|" in name or tokens[-1:] == ["("]):
            raise refuse("it takes no left side, functions or random effects")
        return [(spelling(name.strip("`")),)]

    if formula.count("(") > MOST_TERMS:
        raise refuse("it has too many brackets")
    terms = whole()
    if tokens:
        raise refuse(f"'{tokens[-1]}' is out of place")
    return sorted(terms, key=len)


def _distinct(terms: list[Term]) -> list[Term]:
    first: dict[frozenset[str], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return list(first.values())
