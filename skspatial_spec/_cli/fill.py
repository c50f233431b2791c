"""The command ``fill``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .options import FILE, OUTPUT, analysis_options, reading_options

if TYPE_CHECKING:
    from sklearn.utils import Bunch

_DEFAULT_STEPS = 12


@click.command(context_settings={"show_default": True})
@click.argument("file", type=FILE)
@click.option("-o", "--output", required=True, type=OUTPUT, help="Write the filled data here.")
@click.option(
    "--steps",
    type=click.IntRange(0),
    help="How far to forecast. By default 12 steps for a series without gaps, else 0.",
)
@reading_options
@analysis_options
def fill(file: str, output: Path, **given: Any) -> None:
    """Fill the gaps in FILE, or forecast it, by the model that check would choose.

    The output has the format and the coordinates of FILE, and a standard error for each cell.
    """
    from .shared import as_messages, for_each_field

    with as_messages():
        failures = for_each_field(file, output, given, lambda found, to, _: _fill(found, to, given))
        if failures:
            raise ValueError(failures)


def _fill(found: "Bunch", output: Path, given: dict[str, Any]) -> None:
    from .._checks import noting
    from .._field.field import as_field
    from .._summary import render
    from ..io._write import check_output, write_lattice
    from .shared import diagnosis

    check_output(output, found)
    steps = given["steps"]
    field = as_field(found.data)
    if steps is None:
        steps = _DEFAULT_STEPS if field.is_complete_series and found.exog is None else 0
    if field.observed is None and not steps:
        raise ValueError(
            "No cell is missing, so there is nothing to fill. To forecast, give --steps."
        )
    report = diagnosis(found, given)
    warned: list[str] = []
    with noting(warned):
        result = report.fill(steps)
    shape = list(field.full_shape)
    shape[max(k for k, n in enumerate(shape) if n > 1)] += steps
    written = write_lattice(output, found, result.filled.reshape(shape), result.std.reshape(shape))
    count = result.filled.size - field.n_observed - result.n_unknown
    left = (
        f" {result.n_unknown} cells lack a covariate, and stay empty." if result.n_unknown else ""
    )
    if trial := result.hold_out.get(result.model):
        left += (
            f" Of {len(result.hold_out)} models, it best predicted cells hidden in the pattern "
            f"of the gaps: RMSE {trial['rmse']:.3g}, with {trial['coverage']:.0%} inside their "
            "95% intervals."
        )
    click.echo(
        render(
            *report.cautions(),
            *warned,
            f"{count} {'cell was' if count == 1 else 'cells were'} predicted by "
            f"{result.model}, and written to {' and '.join(map(str, written))}.{left}",
        )
    )
