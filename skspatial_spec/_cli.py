"""The command ``skspatial-spec``: a thin layer over ``diagnose``."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from sklearn.utils import Bunch

from ._checks import noting
from ._diagnosis.report import Diagnosis
from ._diagnosis.run import diagnose
from ._diagnosis.wording import cautions
from ._field.field import as_field
from ._summary import render
from ._version import __version__
from .datasets import load_wheat
from .io import read_each, read_lattice, write_lattice
from .preprocessing import OLSDetrender

_FORMATS = {".json": "json", ".html": "html", ".htm": "html"}
_DEFAULT_STEPS = 12
_FILE = click.Path(exists=True, dir_okay=False, allow_dash=True)


def _pairs(context: click.Context, option: click.Parameter, given: list[str]) -> dict[str, str]:
    pairs = {name.strip(): value for name, _, value in (item.partition("=") for item in given)}
    if len(pairs) < len(given) or not all("=" in item for item in given):
        raise click.BadParameter("Give NAME=VALUE, once for each name.")
    return pairs


#: The arguments of ``read_lattice``: the flag of each, its help, and its other settings.
_READING: dict[str, tuple[str, str, dict[str, Any]]] = {
    "coords": ("--coords", "The coordinates, in axis order, such as row,col.", {}),
    "value": ("--value", "The column, variable, array or band to analyse, by name or number.", {}),
    "covariates": ("--covariate", "A column to regress on. Repeatable.", {"multiple": True}),
    "factors": (
        "--factor",
        "A column of levels, such as varieties. Repeatable.",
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
        "A coordinate's step, where the file does not show it, such as x=2.5 or time=6h.",
        {"multiple": True, "callback": _pairs, "metavar": "NAME=STEP"},
    ),
    "max_cells": ("--max-cells", "The largest grid to build.", {"type": click.IntRange(1)}),
}


def _reading_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, (flag, text, settings) in reversed(_READING.items()):
        command = click.option(flag, name, help=text, **settings)(command)
    return command


def _analysis_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.option(
            "--degree",
            type=click.IntRange(0),
            help="The trend's degree: by default 1 for a series, else 2.",
        ),
        click.option("--row-effects", is_flag=True, help="Remove a level for each row."),
        click.option("--col-effects", is_flag=True, help="Remove a level for each column."),
        click.option(
            "--seasonal", type=float, multiple=True, help="Remove this period along the last axis."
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
        click.option("-q", "--quiet", is_flag=True, help="Show no progress."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _reading(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments for ``read_lattice``, from among a command's."""
    options = {name: given[name] for name in _READING}
    return options | {"coords": given["coords"].split(",") if given["coords"] else None}


@contextmanager
def _as_messages() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError, ImportError) as error:
        raise click.ClickException(str(error)) from error
    except MemoryError as error:
        raise click.ClickException(
            "There is not enough memory. Take a part of the data."
        ) from error


@click.group()
@click.version_option(__version__, prog_name="skspatial-spec")
def cli() -> None:
    """Fit spectral models to data on a regular lattice, and test whether they are right."""


@cli.command(context_settings={"show_default": True})
@click.argument("file", required=False, type=_FILE)
@_reading_options
@click.option("--each", metavar="COLUMN", help="Report on each of its values, such as each site.")
@_analysis_options
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "json", "html"]),
    help="By default from the output's ending, else text.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Write the report here.",
)
def check(
    file: str | None, each: str | None, form: str | None, output: Path | None, **given: Any
) -> None:
    """Rank and test models for FILE. Without one, use the bundled wheat trial.

    FILE is delimited text, a workbook, .npy, .npz, NetCDF, GeoTIFF or an ESRI grid, compressed or
    not, or - for standard input. The exit status is 0 whether or not a model survives.
    """
    form = form or _FORMATS.get(output.suffix.lower() if output else "", "text")
    with _as_messages():
        _protect(file, output)
        if each is None or file is None:
            _emit(_rendered(_diagnose(_read(file, each, given), given), form), output)
            return
        if output is None and form == "html":
            raise ValueError("--each writes a page for each field, so give --output.")
        fields = read_each(file, each, **_reading(given))
        outputs = _outputs(output, list(fields))
        for target in outputs.values():
            _protect(file, target)
        reports, failures = {}, []
        for level, found in fields.items():
            found.name = f"{found.name}, {each}={level}"
            try:
                reports[level] = _diagnose(found, given)
            except ValueError as error:
                failures.append(f"For {each}={level}: {error}")
                continue
            if output is not None or form == "text":
                _emit(_rendered(reports[level], form) + "\n" * (not output), outputs.get(level))
        if output is None and form == "json":
            _emit(_json({level: report.to_dict() for level, report in reports.items()}), None)
        if failures:
            raise ValueError("\n".join(failures))


@cli.command(context_settings={"show_default": True})
@click.argument("file", type=_FILE)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Write the filled data here.",
)
@click.option(
    "--steps",
    type=click.IntRange(0),
    help="How far to forecast. By default 12 steps for a series without gaps, else 0.",
)
@_reading_options
@_analysis_options
def fill(file: str, output: Path, steps: int | None, **given: Any) -> None:
    """Fill the gaps in FILE, or forecast it, by the model that check would choose.

    The output has the format and the coordinates of FILE, and a standard error for each cell.
    """
    with _as_messages():
        _protect(file, output)
        found = _read(file, None, given)
        field = as_field(found.data)
        if steps is None:
            steps = _DEFAULT_STEPS if field.is_complete_series and found.exog is None else 0
        if field.observed is None and not steps:
            raise ValueError(
                "No cell is missing, so there is nothing to fill. To forecast, give --steps."
            )
        report = _diagnose(found, given)
        warned: list[str] = []
        with noting(warned):
            result = report.fill(steps)
        shape = list(field.full_shape)
        shape[max(k for k, n in enumerate(shape) if n > 1)] += steps
        written = write_lattice(
            output, found, result.filled.reshape(shape), result.std.reshape(shape)
        )
        count = result.filled.size - field.n_observed - result.n_unknown
        left = (
            f" {result.n_unknown} cells lack a covariate, and stay empty."
            if result.n_unknown
            else ""
        )
        if trial := result.hold_out.get(result.model):
            left += (
                f" Of {len(result.hold_out)} models, it best predicted cells hidden in the pattern "
                f"of the gaps: RMSE {trial['rmse']:.3g}, with {trial['coverage']:.0%} inside their "
                "95% intervals."
            )
        click.echo(
            render(
                *cautions(report._content),
                *warned,
                f"{count} {'cell was' if count == 1 else 'cells were'} predicted by "
                f"{result.model}, and written to {' and '.join(map(str, written))}.{left}",
            )
        )


def _protect(file: str | None, output: Path | None) -> None:
    if output is not None and not output.parent.is_dir():
        raise ValueError(f"The folder {output.parent} does not exist.")
    if output and file and file != "-" and output.exists() and output.samefile(file):
        raise ValueError("The output would overwrite the input. Choose another name.")


def _outputs(output: Path | None, levels: list[str]) -> dict[str, Path]:
    """A file for each level, whose name ends in it, and in a number if two would be alike."""
    endings = [re.sub(r"[^\w.-]+", "_", level)[:60] for level in levels]
    if len({ending.lower() for ending in endings}) < len(endings):
        endings = [f"{ending}-{k}" for k, ending in enumerate(endings, 1)]
    return {
        level: output.with_name(f"{output.stem}-{ending}{output.suffix}")
        for level, ending in zip(levels, endings, strict=True)
        if output is not None
    }


def _read(file: str | None, each: str | None, given: dict[str, Any]) -> Bunch:
    if file is not None:
        return read_lattice(file, **_reading(given))
    flags = [_READING[name][0] for name in _READING if given[name] and given[name] != "auto"]
    if flags or each:
        raise ValueError(f"{flags[0] if flags else '--each'} needs a FILE.")
    return Bunch(data=load_wheat().data, exog=None, name="Mercer and Hall's wheat", notes=[])


def _diagnose(found: Bunch, given: dict[str, Any]) -> Diagnosis:
    degree = given["degree"]
    detrender = OLSDetrender(
        min(as_field(found.data).ndim, 2) if degree is None else degree,
        row_effects=given["row_effects"],
        col_effects=given["col_effects"],
        seasonal=list(given["seasonal"]) or None,
    )
    report = diagnose(
        found.data,
        detrender=detrender,
        alpha=given["alpha"],
        n_bootstrap=given["n_bootstrap"],
        name=found.name,
        n_jobs=given["n_jobs"],
        random_state=given["seed"],
        verbose=not given["quiet"],
        exog=found.exog,
        method=given["method"],
        search=not given["no_search"],
    )
    report._content["notes"] += found.notes
    return report


def _json(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=2, allow_nan=False)


def _rendered(report: Diagnosis, form: str) -> str:
    if form == "json":
        return _json(report.to_dict())
    return report.to_html() if form == "html" else str(report)


def _emit(text: str, output: Path | None) -> None:
    if output is None:
        click.echo(text)
    else:
        output.write_text(text + "\n", encoding="utf-8")
