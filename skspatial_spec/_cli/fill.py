"""The command ``fill``."""

from pathlib import Path
from typing import Any

import click

from .options import FILE, OUTPUT, analysis_options, reading_options


def _bounds(context: click.Context, option: click.Parameter, text: str | None) -> object:
    if text is None or text.lower() in ("auto", "none"):
        return text and text.lower()
    try:
        lower, upper = (float(part) if part.strip() else None for part in text.split(","))
    except ValueError:
        raise click.BadParameter("Give LOWER,UPPER, such as 0,100 or 0, or auto or none.") from None
    return lower, upper


@click.command(context_settings={"show_default": True})
@click.argument("file", type=FILE)
@click.option("-o", "--output", required=True, type=OUTPUT, help="Write the filled data here.")
@click.option(
    "--steps",
    type=click.IntRange(0),
    help="How far to forecast. By default 12 steps for a series without gaps, else 0.",
)
@click.option("--no-combine", is_flag=True, help="Forecast a series by its best model alone.")
@click.option(
    "--model",
    default="auto",
    help="A model, such as 'Matern(nugget=True)'; or diagnosis, for those that check ranks.",
)
@click.option(
    "--mask",
    type=click.Path(exists=True),
    help="A file on the same grid. Gaps are left wherever it is not zero.",
)
@click.option(
    "--max-distance",
    type=click.FloatRange(1),
    help="Leave the gaps that are more than this number of cells from an observed one.",
)
@click.option(
    "--max-gap",
    type=click.IntRange(1),
    help="Leave whole each run of more than this number of missing times.",
)
@click.option(
    "--bounds",
    callback=_bounds,
    metavar="LOWER,UPPER",
    help="Limits for the fills, or none. By default data that are never negative stay so.",
)
@click.option(
    "--fill-all",
    is_flag=True,
    help="Also fill pixels that are always missing, and class codes, and assume no bounds.",
)
@click.option(
    "--no-check-angles", is_flag=True, help="Take values that look like angles as they are."
)
@click.option(
    "--gap-share",
    is_flag=True,
    help="If a map's gaps hide high or low values: take their local share as a covariate.",
)
@click.option(
    "--dtype",
    type=click.Choice(["source", "float64"]),
    default="source",
    help="How a raster, NetCDF, Zarr, Parquet or NumPy output stores its values.",
)
@reading_options
@analysis_options
def fill(file: str, output: Path, **given: Any) -> None:
    """Fill the gaps in FILE, or forecast it.

    A map or a cube is filled by the model that best predicts cells hidden in the pattern of its
    gaps. A series, or a table with covariates, is filled by the model that check would choose.
    The output has the format and the coordinates of FILE, and a standard error for each cell.
    """
    from .filling import fill_file
    from .shared import as_messages

    with as_messages():
        if len(given["value"] or ()) > 1:
            raise ValueError("fill takes one --value. Run it again on its output for the next.")
        fill_file(file, output, given)
