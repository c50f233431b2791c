"""The command ``check``: a thin layer over ``diagnose``."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .options import FILE, OUTPUT, analysis_options, reading_options
from .translation import translate, translate_content, translate_page

if TYPE_CHECKING:
    from sklearn.utils import Bunch

_FORMATS = {".json": "json", ".html": "html", ".htm": "html"}


@click.command(context_settings={"show_default": True})
@click.argument("file", required=False, type=FILE)
@reading_options
@analysis_options
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "json", "html"]),
    help="By default from the output's ending, else text.",
)
@click.option("-o", "--output", type=OUTPUT, help="Write the report here.")
@click.option("--means", type=OUTPUT, help="Write adjusted means or BLUPs, with errors, here.")
@click.option("--control", metavar="LEVEL", help="Compare each entry with this one (Dunnett).")
def check(
    file: str | None, form: str | None, output: Path | None, means: Path | None, **given: Any
) -> None:
    """Rank and test models for FILE. Without one, use the bundled wheat trial.

    FILE is delimited text, a workbook, Parquet, .npy, .npz, NetCDF, GeoTIFF or an ESRI grid,
    compressed or not; a Zarr store; or - for standard input. The exit status is 0 whether or not a
    model survives.
    """
    from ..io._replacing import check_target, write_text
    from ..io._write import check_suffix
    from .shared import as_messages, diagnosis, for_each_field
    from .terms import write_means

    form = form or _FORMATS.get(output.suffix.lower() if output else "", "text")
    reports = []
    several = bool(given["each"]) or len(given["value"] or ()) > 1
    by_level: dict[str | None, Any] = {}

    def report_on(found: "Bunch", target: Path | None, level: str | None) -> None:
        report = diagnosis(found, given)
        reports.append((found.group, report))
        names = [str(found.name), *map(str, found.exog or ())]
        content = translate_content(report.to_dict(), names)
        if form == "json":
            text = _json(content)
        elif form == "html":
            text = translate_page(report.to_html(), names)
        else:
            text = translate(str(report), names)
        if target is not None:
            write_text(target, text + "\n")
        elif level is not None and form == "json":
            by_level[level] = content
        else:
            click.echo(text + "\n" * (level is not None))

    with as_messages():
        if file and several and output is None and form == "html":
            raise ValueError(
                "--each or several --value write a page for each field, so give --output."
            )
        if means is not None:
            check_suffix(means, "frame")
            check_target(means, Path(file) if file and file != "-" else None)
            if output is not None and means.resolve() == output.resolve():
                raise ValueError("--means and --output name one file. Choose another name.")
        failures = for_each_field(file, output, given, report_on)
        if several and output is None and form == "json":
            click.echo(_json(by_level))
        if means is not None and reports:
            write_means(means, reports)
        if failures:
            raise click.ClickException(failures)


def _json(content: object) -> str:
    return json.dumps(content, indent=2, allow_nan=False)
