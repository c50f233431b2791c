"""The command's terms: from its flags to the columns that are read, and on to the file of means."""

import contextlib
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from sklearn.utils import Bunch

from .._diagnosis.report import Diagnosis
from .._field.formula import Formula, Term, read_terms
from ..io._write import write_table
from .options import reading_arguments

T = TypeVar("T")


def read_with_terms(read: Callable[..., dict[T, Bunch]], given: dict[str, Any]) -> dict[T, Bunch]:
    """Read the columns that the terms name, and give each field's covariates those terms."""
    texts, arguments = (given["factors"], given["random"]), reading_arguments(given)
    if not given["random"] and not set("".join(given["factors"])) & set(":*/+"):
        return read(**arguments)
    try:
        return _read(read, arguments, *(read_terms("the flags", own, None) for own in texts))
    except ValueError as error:
        # A column's own name may hold an operator, as "N kg/ha" does.
        with contextlib.suppress(ValueError):
            literal: list[list[Term]] = [[(text,) for text in own] for own in texts]
            return _read(read, arguments, *literal)
        raise error


def _read(
    read: Callable[..., dict[T, Bunch]], arguments: dict[str, Any], *terms: list[Term]
) -> dict[T, Bunch]:
    slopes, (fixed, random) = list(arguments["covariates"]), terms
    names = list(dict.fromkeys(itertools.chain(slopes, *fixed, *random)))
    fields = read(**arguments | {"factors": [name for name in names if name not in slopes]})
    for found in fields.values():
        if len(found.exog) != len(names):
            raise ValueError(f"{names} name one column in two ways. Spell each alike everywhere.")
        # A flag may give a column by its number, or in another case.
        spelt = dict(zip(names, found.exog, strict=True))
        own = [*((name,) for name in slopes), *fixed], random
        found.exog = Formula.of(found.exog, *([tuple(spelt[k] for k in t) for t in x] for x in own))
    return fields


def write_means(path: Path, reports: dict[str | None, Diagnosis], each: str | None) -> None:
    """One row for each compared level. Its weight in a second stage is one over its variance."""
    rows: list[list[Any]] = [[each] * bool(each) + ["factor", "level", "mean", "stderr", "weight"]]
    for site, report in reports.items():
        for table in report.to_dict()["adjusted_means"]:
            if table["pvalues"] is not None:
                rows += [
                    [site] * bool(each) + [table["factor"], level, mean, error, error**-2]
                    for level, mean, error in zip(
                        table["levels"], table["means"], table["stderr"], strict=True
                    )
                ]
    if len(rows) == 1:
        raise ValueError(
            "--means has nothing to write, since no factor's levels were compared. Name the "
            "varieties with --factor: a second stage needs them fixed."
        )
    write_table(path, rows)
