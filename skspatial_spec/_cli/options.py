"""The flags that the commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

#: A Zarr store is a folder.
FILE = click.Path(exists=True, allow_dash=True)
OUTPUT = click.Path(writable=True, path_type=Path)


def _pairs(context: click.Context, option: click.Parameter, given: list[str]) -> dict[str, str]:
    pairs = {name.strip(): value for name, _, value in (item.partition("=") for item in given)}
    if len(pairs) < len(given) or not all("=" in item for item in given):
        raise click.BadParameter("Give NAME=VALUE, once for each name.")
    return pairs


def _distinct(
    context: click.Context, option: click.Parameter, given: list[str]
) -> list[str] | None:
    return list(dict.fromkeys(given)) or None


_SEVERAL: dict[str, Any] = {"multiple": True, "callback": _distinct}
#: The arguments of ``read_lattice``: the flag of each, its help, and its other settings.
READING: dict[str, tuple[str, str, dict[str, Any]]] = {
    "coords": ("--coords", "The coordinates, in axis order, such as row,col.", {}),
    "value": (
        "--value",
        "The column, variable, array or band to analyse, by name or number. Repeatable in check.",
        _SEVERAL,
    ),
    "covariates": ("--covariate", "A column to regress on. Repeatable.", {"multiple": True}),
    "factors": (
        "--factor",
        "A column of levels, or a term such as gen:nitro or gen*nitro. Repeatable.",
        {"multiple": True},
    ),
    "select": (
        "--select",
        "Keep only these rows or slices, such as site=A. Repeatable.",
        {"multiple": True, "callback": _pairs, "metavar": "NAME=VALUE"},
    ),
    "layout": (
        "--layout",
        "Long has a row for each cell; wide is the matrix itself.",
        {"type": click.Choice(["auto", "long", "wide"]), "default": "auto"},
    ),
    "sheet": ("--sheet", "A workbook's sheet, by name or number.", {}),
    "delimiter": ("--delimiter", "One character, or 'tab'.", {}),
    "decimal": ("--decimal", "The decimal mark.", {"type": click.Choice([".", ","])}),
    "encoding": ("--encoding", "Such as cp1250.", {}),
    "date_format": ("--date-format", "Such as %d/%m/%Y.", {}),
    "missing": (
        "--missing",
        "A further code for a missing cell, such as -999.",
        {"multiple": True},
    ),
    "not_missing": (
        "--not-missing",
        "A value that looks like such a code, but was measured.",
        {"multiple": True},
    ),
    "spacing": (
        "--spacing",
        "A coordinate's step, where the file does not show it, such as x=2.5, time=6h or date=1M.",
        {"multiple": True, "callback": _pairs, "metavar": "NAME=STEP"},
    ),
    "max_cells": ("--max-cells", "The largest grid to build.", {"type": click.IntRange(1)}),
}


_POWERS = {"auto": "auto", "none": 1, "log": 0, "sqrt": 0.5, "reciprocal": -1, "square": 2}


def _power(context: click.Context, option: click.Parameter, given: str | None) -> object:
    try:
        return given if given is None else _POWERS[given] if given in _POWERS else float(given)
    except ValueError:
        raise click.BadParameter(f"Give {', '.join(_POWERS)} or a number.") from None


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    each = "Take each of its values in turn, such as each site. Repeatable."
    command = click.option("--each", metavar="COLUMN", help=each, **_SEVERAL)(command)
    random = "A random term, such as gen or rep:block. Repeatable."
    command = click.option("--random", metavar="TERM", multiple=True, help=random)(command)
    for name, (flag, text, settings) in reversed(READING.items()):
        command = click.option(flag, name, help=text, **settings)(command)
    return command


def analysis_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.option(
            "--degree",
            type=click.IntRange(0),
            help="The trend's degree: by default 1 for a series, 0 for a trial, else 2.",
        ),
        click.option("--row-effects", is_flag=True, help="Remove a level for each row."),
        click.option("--col-effects", is_flag=True, help="Remove a level for each column."),
        click.option(
            "--seasonal", type=float, multiple=True, help="Remove this period along the time axis."
        ),
        click.option("--per-cell", is_flag=True, help="Give each pixel its own mean and seasons."),
        click.option(
            "--shift", "shifts", multiple=True, help="The date or label where a new level starts."
        ),
        click.option(
            "--transform",
            callback=_power,
            metavar="|".join([*_POWERS, "POWER"]),
            help="A Box-Cox power. By default check only advises one, and fill chooses one.",
        ),
        click.option("--alpha", type=float, default=0.05, help="The level of the tests."),
        click.option("--n-bootstrap", type=click.IntRange(1), default=499),
        click.option("--n-jobs", type=int, default=1, help="Workers; -1 is all cores."),
        click.option("--seed", type=click.IntRange(0), default=0),
        click.option(
            "--method",
            type=click.Choice(["auto", "likelihood", "whittle"]),
            default="auto",
            help="How the candidates are fitted.",
        ),
        click.option(
            "--no-search", is_flag=True, help="Keep to the default models and the trend as given."
        ),
        click.option(
            "--no-design", is_flag=True, help="Do not read a trial's design off its plan."
        ),
        click.option("-q", "--quiet", is_flag=True, help="Show no progress."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def reading_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments for ``read_lattice``, from among a command's."""
    options = {name: given[name] for name in READING} | {"value": (given["value"] or [None])[0]}
    return options | {"coords": given["coords"].split(",") if given["coords"] else None}
