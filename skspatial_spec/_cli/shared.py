"""What the commands do alike: reading, naming their outputs, diagnosing and failing."""

import io
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from sklearn.utils import Bunch

from .._diagnosis.report import Diagnosis
from .._diagnosis.run import diagnose
from .._field.field import as_field
from ..datasets import load_wheat
from ..io import read_each, read_lattice
from ..io._faults import check_usable
from ..io._read import columns_of, describe_group
from ..io._replacing import check_target, uncompressed
from ..preprocessing import OLSDetrender
from .options import READING
from .terms import read_with_terms
from .translation import translate

_TREND = "row_effects", "col_effects", "seasonal", "per_cell", "shifts"


@contextmanager
def as_messages() -> Iterator[None]:
    """End with one line and the exit status 1, where the cause is the user's data or machine."""
    try:
        yield
    except (ValueError, OSError, ImportError) as error:
        raise click.ClickException(translate(str(error))) from error
    except MemoryError as error:
        raise click.ClickException(
            "There is not enough memory. Take a part of the data."
        ) from error


def for_each_field(
    file: str | None,
    output: Path | None,
    given: dict[str, Any],
    act: Callable[[Bunch, Any, str | None], None],
) -> str:
    """Call ``act(field, output, level)`` on the file's field, or on each that the flags name.

    Each field has its site, year or trait in ``group``. One's failure does not stop the others.
    Returns a line for each that failed.
    """
    source = Path(file) if file and file != "-" else None
    if output is not None:
        check_target(output, source)
    read = _read(file, given)
    if not read[0].group:
        if file is not None:
            check_usable(read[0], given["max_cells"])
        act(read[0], output, None)
        return ""
    fields = {", ".join(found.group.values()): found for found in read}
    if len(fields) < len(read):
        fields = {describe_group(found.group): found for found in read}
    outputs = {} if output is None else _outputs(output, list(fields))
    for target in outputs.values():
        check_target(target, source)
    failures = []
    for level, found in fields.items():
        try:
            check_usable(found, given["max_cells"])
            act(found, outputs.get(level), level)
        except ValueError as error:
            failures.append(f"For {describe_group(found.group)}: {translate(str(error))}")
    return "\n".join(failures)


def _outputs(output: Path, levels: list[str]) -> dict[str, Path]:
    """A file for each level, whose name ends in it, and in a number if two would be alike."""
    endings = [re.sub(r"[^\w.-]+", "_", level)[:60] for level in levels]
    if len({ending.lower() for ending in endings}) < len(endings):
        endings = [f"{ending}-{k}" for k, ending in enumerate(endings, 1)]
    stem = uncompressed(output).stem
    return {
        level: output.with_name(f"{stem}-{ending}{output.name.removeprefix(stem)}")
        for level, ending in zip(levels, endings, strict=True)
    }


def _source(file: str) -> Callable[[], Any]:
    """Gives the file as often as it is read. Standard input can itself be read only once."""
    if file != "-":
        return lambda: file
    content = sys.stdin.buffer.read()

    def again() -> io.BytesIO:
        stream = io.BytesIO(content)
        stream.name = getattr(sys.stdin.buffer, "name", None)
        return stream

    return again


def _read_file(file: str, given: dict[str, Any]) -> Iterator[Bunch]:
    source, each, values = _source(file), given["each"] or [], given["value"] or [None]

    def read(**options: Any) -> dict[tuple[str, ...], Bunch]:
        if each:
            return read_each(source(), each, **options)
        return {(): read_lattice(source(), **options)}

    def columns(**options: Any) -> list[str]:
        return columns_of(source(), **options)

    for value in values:
        for levels, found in read_with_terms(read, columns, given | {"value": [value]}).items():
            group = dict(zip(each, levels, strict=True))
            found.group = group | ({"trait": str(found.name)} if len(values) > 1 else {})
            found.name = f"{found.name}, {describe_group(group)}" if group else found.name
            yield found


def _read(file: str | None, given: dict[str, Any]) -> list[Bunch]:
    if file is not None:
        return list(_read_file(file, given))
    flags = [READING[name][0] for name in READING if given[name] and given[name] != "auto"]
    if flags := flags + [f"--{name}" for name in ("each", "random") if given[name]]:
        raise ValueError(f"{flags[0]} needs a FILE.")
    name = "Mercer and Hall's wheat"
    return [Bunch(data=load_wheat().data, exog=None, name=name, notes=[], group={})]


def diagnosis(found: Bunch, given: dict[str, Any], models: Any = None) -> Diagnosis:
    degree, ndim = given["degree"], as_field(found.data).ndim
    trial = ndim == 2 and (given["factors"] or given["random"])
    detrender = OLSDetrender(
        (0 if trial else min(ndim, 2)) if degree is None else degree,
        row_effects=given["row_effects"],
        col_effects=given["col_effects"],
        seasonal=list(given["seasonal"]) or None,
        per_cell=given["per_cell"],
        shifts=list(given["shifts"]) or None,
    )
    report = diagnose(
        found.data,
        detrender=detrender if degree is not None or any(given[k] for k in _TREND) else "auto",
        design=not given["no_design"],
        alpha=given["alpha"],
        n_bootstrap=given["n_bootstrap"],
        name=found.name,
        n_jobs=given["n_jobs"],
        random_state=given["seed"],
        verbose=not given["quiet"],
        exog=found.exog,
        control=given.get("control"),
        method=given["method"],
        power=given["transform"],
        models=models,
        search=models is None and not given["no_search"],
    )
    report.add_notes(found.notes)
    return report
