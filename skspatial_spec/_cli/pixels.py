"""The command ``pixels``."""

from pathlib import Path
from typing import Any

import click

from .options import FILE, OUTPUT, READING


def _reading(command: Any) -> Any:
    for name, (flag, text, settings) in reversed(READING.items()):
        if name not in ("covariates", "factors"):
            command = click.option(flag, name, help=text, **settings)(command)
    return command


@click.command(context_settings={"show_default": True})
@click.argument("file", type=FILE)
@click.option(
    "-o", "--output", required=True, type=OUTPUT, help="Write the maps here, as .nc or .zarr."
)
@click.option("--time", metavar="AXIS", help="The axis of time. By default the one of dates.")
@click.option(
    "--seasonal", type=float, multiple=True, help="A period in steps. By default the calendar's."
)
@click.option("--no-season", is_flag=True, help="Fit no seasonal terms.")
@click.option("--n-jobs", type=int, default=1, help="Workers; -1 is all cores.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
@_reading
def pixels(file: str, output: Path, **given: Any) -> None:
    """Map each pixel's trend over time in the cube FILE.

    The trend is estimated with any season, under AR(1) errors. The maps hold it, its standard
    error, its p-value, that p-value adjusted for the false discovery rate, the autocorrelation,
    and a test of the model.
    """
    from .mapping import map_trends
    from .shared import as_messages

    with as_messages():
        map_trends(file, output, given | {"covariates": (), "factors": ()})
