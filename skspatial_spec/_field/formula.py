"""Fixed and random terms, written over the names in ``exog`` as in R."""

import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

#: The names whose interaction it is.
Term: TypeAlias = tuple[str, ...]


class Formula(dict[str, Any]):
    """Columns by name, with the terms that are made of them."""

    fixed: list[Term]
    random: list[Term]

    @classmethod
    def of(cls, columns: Mapping[str, Any], fixed: list[Term], random: list[Term]) -> "Formula":
        formula = cls(columns)
        formula.fixed, formula.random = fixed, random
        return formula

    @classmethod
    def read(cls, columns: Mapping[str, Any], terms: object, random: object) -> "Formula":
        """By default each column that no random term names is a fixed main effect."""
        drawn = read_terms("random", random, columns)
        named = {name for term in drawn for name in term}
        rest: list[Term] = [(name,) for name in columns if name not in named]
        return cls.of(
            columns, rest if terms is None else read_terms("terms", terms, columns), drawn
        )

    def parameters(self) -> dict[str, list[str]]:
        """The estimator's parameters that give these terms."""
        return {"terms": [*map(term_name, self.fixed)], "random": [*map(term_name, self.random)]}


def term_name(term: Term) -> str:
    return ":".join(term)


def read_terms(
    argument: str, given: Any, names: Collection[str], checked: bool = True
) -> list[Term]:
    """Expand ``a*b`` to a, b and a:b, and ``a/b`` to a and a:b. Lower orders come first."""
    texts = [] if given is None else [given] if isinstance(given, str) else given
    if not np.iterable(texts) or not all(isinstance(text, str) for text in texts):
        raise ValueError(f"{argument} must be a list such as ['gen', 'rep:block']; got {given!r}.")
    distinct: dict[frozenset[str], Term] = {}
    for text in texts:
        for term in _split(text, names):
            for name in term:
                _check_name(name, f"{text!r} in {argument}", names if checked else None)
            distinct.setdefault(frozenset(term), term)
    return sorted(distinct.values(), key=len)


def _split(text: str, columns: Collection[str]) -> list[Term]:
    """The terms of one text. A column's name, or one in backticks, is never split."""
    own = [name for name in sorted(columns, key=len, reverse=True) if re.search("[:*/+]", name)]
    whole = "|".join(["`[^`]+`", *map(re.escape, own)])
    kept: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        kept.append(match[1] if match[1] in columns else match[1].strip("`"))
        return f"\0{len(kept) - 1}"

    text = re.sub(rf"(?<![^:*/+])\s*({whole})\s*(?![^:*/+])", set_aside, text, flags=re.IGNORECASE)
    terms = [(text,)] if text in columns else _expanded(text)
    return [tuple(kept[int(n[1:])] if n[:1] == "\0" else n for n in term) for term in terms]


def _expanded(text: str) -> list[Term]:
    terms: list[Term] = []
    for summand in text.split("+"):
        own: list[Term] = []
        for operator, part in re.findall(r"([*/])([^*/]*)", "*" + summand):
            new = tuple(name.strip() for name in part.split(":"))
            if operator == "/":
                own.append(_joined(*own, new))
            elif new != ("1",):
                own += [new, *(_joined(old, new) for old in own)]
        terms += map(_joined, own)
    return terms


def _joined(*terms: Term) -> Term:
    return tuple(dict.fromkeys(name for term in terms for name in term))


def _check_name(name: str, where: str, names: Collection[str] | None) -> None:
    if name and (names is None or name in names):
        return
    if not name or (set(name) & set("()|~^")):
        raise ValueError(
            f"The term {where} cannot be read. Join names by ':', '*' or '/', as in 'rep/block', "
            "with no brackets."
        )
    close = difflib.get_close_matches(name, list(names or ()), 1)
    raise ValueError(
        f"The term {where} names {name!r}, but exog has {list(names or ()) or 'no columns'}."
        + (f" Did you mean {close[0]!r}?" if close else "")
    )
