"""What the commands do alike: reading, naming their outputs, diagnosing and failing."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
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
    """Call ``act(field, output, level)`` on the file's field, or on each level of ``--each``.

    One level's failure does not stop the others. Returns a line for each that failed.
    """
    source = Path(file) if file and file != "-" else None
    if output is not None:
        check_target(output, source)
    each = given["each"]
    if each is None or file is None:
        found = _read(file, given)
        if file is not None:
            check_usable(found, given["max_cells"])
        act(found, output, None)
        return ""
    fields = read_with_terms(partial(read_each, file, each), given)
    outputs = {} if output is None else _outputs(output, list(fields))
    for target in outputs.values():
        check_target(target, source)
    failures = []
    for level, found in fields.items():
        found.name = f"{found.name}, {each}={level}"
        try:
            check_usable(found, given["max_cells"])
            act(found, outputs.get(level), level)
        except ValueError as error:
            failures.append(f"For {each}={level}: {translate(str(error))}")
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


def _read(file: str | None, given: dict[str, Any]) -> Bunch:
    if file is not None:
        return read_with_terms(lambda **options: {0: read_lattice(file, **options)}, given)[0]
    flags = [READING[name][0] for name in READING if given[name] and given[name] != "auto"]
    if flags := flags + [f"--{name}" for name in ("each", "random") if given[name]]:
        raise ValueError(f"{flags[0]} needs a FILE.")
    return Bunch(data=load_wheat().data, exog=None, name="Mercer and Hall's wheat", notes=[])


def diagnosis(found: Bunch, given: dict[str, Any], models: Any = None) -> Diagnosis:
    degree = given["degree"]
    detrender = OLSDetrender(
        min(as_field(found.data).ndim, 2) if degree is None else degree,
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
        method=given["method"],
        power=given["transform"],
        models=models,
        search=models is None and not given["no_search"],
    )
    report.add_notes(found.notes)
    return report
