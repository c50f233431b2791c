"""The command ``skspatial-spec``: a thin layer over ``diagnose``."""

import json
from pathlib import Path
from typing import Any

import click

from ._diagnosis.run import diagnose
from ._field.field import as_field
from ._field.labels import Labelled
from ._reading.layout import Data, Options, read_field
from ._version import __version__
from .datasets import load_wheat
from .preprocessing import OLSDetrender

_FORMATS = {".json": "json", ".html": "html", ".htm": "html"}


@click.group()
@click.version_option(__version__, prog_name="skspatial-spec")
def cli() -> None:
    """Fit spectral models to data on a regular lattice, and test whether they are right."""


@cli.command(context_settings={"show_default": True})
@click.argument(
    "file", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--coords", help="A long table's coordinate columns, in axis order, such as row,col.")
@click.option("--value", help="The column to analyse, by name or number.")
@click.option(
    "--layout",
    type=click.Choice(["auto", "long", "wide"]),
    default="auto",
    help="Long has a row for each cell; wide is the matrix itself.",
)
@click.option("--delimiter", help="One character, or 'tab'.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--encoding", help="Such as cp1250.")
@click.option(
    "--missing", multiple=True, help="A further spelling of a missing cell, such as -999."
)
@click.option(
    "--max-cells", type=click.IntRange(1), help="The largest grid that coordinates may imply."
)
@click.option(
    "--degree",
    type=click.IntRange(0),
    help="The trend's degree: by default 1 for a series, else 2.",
)
@click.option("--row-effects", is_flag=True, help="Remove a level for each row.")
@click.option("--col-effects", is_flag=True, help="Remove a level for each column.")
@click.option(
    "--seasonal", type=float, multiple=True, help="Remove this period along the last axis."
)
@click.option("--alpha", type=float, default=0.05, help="The level of the tests.")
@click.option("--n-bootstrap", type=click.IntRange(1), default=499)
@click.option("--n-jobs", type=int, default=1, help="Workers; -1 is all cores.")
@click.option("--seed", type=click.IntRange(0), default=0)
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
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
def check(
    file: Path | None, form: str | None, output: Path | None, quiet: bool, **given: Any
) -> None:
    """Rank and test models for FILE, a CSV or .npy file. Without one, use the bundled wheat trial.

    The exit status is 0 whether or not a model survives.
    """
    if output is not None and not output.parent.is_dir():
        raise click.ClickException(f"The folder {output.parent} does not exist.")
    if output is not None and file is not None and output.exists() and output.samefile(file):
        raise click.ClickException("The output would overwrite the input. Choose another name.")
    try:
        data = _read(file, given)
        degree = given["degree"]
        detrender = OLSDetrender(
            min(as_field(data.values).ndim, 2) if degree is None else degree,
            row_effects=given["row_effects"],
            col_effects=given["col_effects"],
            seasonal=list(given["seasonal"]) or None,
        )
        report = diagnose(
            data.values if data.labels is None else Labelled(data.values, data.labels),
            detrender=detrender,
            alpha=given["alpha"],
            n_bootstrap=given["n_bootstrap"],
            name=data.name,
            n_jobs=given["n_jobs"],
            random_state=given["seed"],
            verbose=not quiet,
        )
        report._content["notes"] += data.notes
        form = form or _FORMATS.get(output.suffix.lower() if output else "", "text")
        if form == "json":
            text = json.dumps(report.to_dict(), indent=2, allow_nan=False)
        else:
            text = report.to_html() if form == "html" else str(report)
        if output is None:
            click.echo(text)
        else:
            output.write_text(text + "\n", encoding="utf-8")
    except (ValueError, OSError) as error:
        raise click.ClickException(str(error)) from error


def _read(file: Path | None, given: dict[str, Any]) -> Data:
    if file is None:
        return Data(load_wheat().data, "Mercer and Hall's wheat")
    names = ("layout", "value", "delimiter", "decimal", "encoding", "missing", "max_cells")
    coords = given["coords"].split(",") if given["coords"] else ()
    return read_field(file, Options(coords=coords, **{name: given[name] for name in names}))
