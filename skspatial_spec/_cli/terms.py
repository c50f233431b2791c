"""The command's terms: from its flags to the columns that are read, and on to the file of means."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from sklearn.utils import Bunch

from .._diagnosis.report import Diagnosis
from .._field.formula import Formula, Term, read_terms
from ..io._write import write_table
from .options import reading_arguments

T = TypeVar("T")


def read_with_terms(
    read: Callable[..., dict[T, Bunch]], columns: Callable[..., list[str]], given: dict[str, Any]
) -> dict[T, Bunch]:
    """Read the columns that the terms name, and give each field's covariates those terms."""
    texts, arguments = (given["factors"], given["random"]), reading_arguments(given)
    joined = bool(set("".join(itertools.chain(*texts))) & set(":*/+`"))
    if not (given["random"] or joined):
        return read(**arguments)
    # A column's own name may hold an operator, as "N kg/ha" does.
    names = columns(**arguments | {"factors": None}) if joined else []
    return _read(read, arguments, *(read_terms("the flags", own, names, False) for own in texts))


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


def write_means(path: Path, reports: list[tuple[dict[str, str], Diagnosis]]) -> None:
    """A row for each compared mean and each BLUP, after the site or trait that it belongs to."""
    rows = [(group, row) for group, report in reports for row in _estimates(report.to_dict())]
    if not rows:
        raise ValueError(
            "--means has nothing to write, since no levels were compared or predicted. Name the "
            "varieties with --factor or --random."
        )
    usual = ["factor", "level", "mean", "stderr", "weight"]
    header = list(dict.fromkeys(itertools.chain(usual, *(row for _, row in rows))))
    lines = [[*group.values(), *(row.get(key) for key in header)] for group, row in rows]
    write_table(path, [[*rows[0][0], *header], *lines])


def _estimates(content: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A mean's weight in a second stage is one over its variance. A shrunken BLUP has none."""
    for table in content["adjusted_means"]:
        if table["pvalues"] is None:
            continue
        for k, level in enumerate(table["levels"]):
            row = {"factor": table["factor"], "level": level, "mean": table["means"][k]}
            if kinds := table["sed_by_kind"]:
                row |= {f"sed, {kind}": sed for kind, sed in kinds.items()}
            else:
                row |= {"stderr": table["stderr"][k], "weight": table["stderr"][k] ** -2}
            if table["back_transformed"]:
                row["back_transformed"] = table["back_transformed"][k]
            if table["control_pvalues"]:
                row["control_pvalue"] = table["control_pvalues"][k]
            yield row
    for table in content["random_effects"]:
        if table["treatment"]:
            for level, blup, error in zip(
                table["levels"], table["effects"], table["stderr"], strict=True
            ):
                yield {"factor": table["term"], "level": level, "blup": blup, "stderr": error}
