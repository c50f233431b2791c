"""What ``fill`` does with a file: by the imputer or by the diagnosis, whole or by windows."""

from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import numpy as np
from sklearn.utils import Bunch

from .._checks import noting
from .._diagnosis.run import diagnose
from .._field.field import as_field
from .._filling.errors import signed_root
from .._filling.imputer import LatticeImputer
from .._filling.lattice import Lattice, as_lattice, dated_lattice
from .._filling.limits import Limits, classes_refused, describe_left
from .._filling.tiles import FILLED
from .._filling.windows import sample_window
from .._notes import collecting
from .._summary import Block, describe_shape, render
from ..io._replacing import check_target, replacing
from ..io._request import warn_left_out
from ..io._windows import LargeFile, open_large
from ..io._write import check_output, check_suffix, write_lattice
from ..models import SpectralModel
from .masks import Mask, on_grid, read_mask
from .models import read_model
from .options import reading_arguments
from .shared import diagnosis, for_each_field
from .translation import translate

_DEFAULT_STEPS = 12
#: The flags that speak of the diagnosis' trend or candidates, and so ask for it.
_OF_DIAGNOSIS = ("row_effects", "col_effects", "seasonal", "no_search", "steps")
_NOTHING_TO_FILL = "No cell is missing, so there is nothing to fill. To forecast, give --steps."


def fill_file(file: str, output: Path, given: dict[str, Any]) -> None:
    with ExitStack() as stack:
        mask = None if given["mask"] is None else read_mask(stack, given["mask"], output)
        if not _asks_for_diagnosis(given) and given["each"] is None:
            large = stack.enter_context(open_large(file, reading_arguments(given)))
            if large is not None and len(np.flatnonzero(np.array(large.shape) > 1)) in (2, 3):
                _fill_by_windows(large, output, mask, given)
                return
        if failures := for_each_field(
            file, output, given, lambda found, to, _: _fill(found, to, mask, given)
        ):
            raise ValueError(failures)


def _asks_for_diagnosis(given: dict[str, Any]) -> bool:
    chosen = given["model"] == "diagnosis" or given["method"] != "auto"
    chosen |= given["transform"] not in (None, "auto")
    return chosen or given["degree"] is not None or any(given[name] for name in _OF_DIAGNOSIS)


def _limits(given: dict[str, Any], mask: object, classes: str | None) -> dict[str, Any]:
    """The arguments that say what not to fill."""
    if classes and not given["fill_all"]:
        raise ValueError(classes_refused(f"the file has {classes}"))
    bounds = given["bounds"] or ("none" if given["fill_all"] else "auto")
    shared = {name: given[name] for name in ("max_distance", "max_gap", "fill_all")}
    shared["check_angles"] = not given["no_check_angles"]
    return shared | {"mask": mask, "bounds": None if bounds == "none" else bounds}


def _named(given: dict[str, Any], ndim: int) -> SpectralModel | None:
    return None if given["model"] in ("auto", "diagnosis") else read_model(given["model"], ndim)


def _imputer(lattice: Lattice, limits: dict[str, Any], given: dict[str, Any]) -> LatticeImputer:
    if lattice.survey.n_observed == lattice.size:
        raise ValueError(_NOTHING_TO_FILL)
    settings = {"n_jobs": given["n_jobs"], "random_state": given["seed"]}
    settings["gap_share"] = given["gap_share"]
    model = _named(given, lattice.ndim) or "auto"
    return LatticeImputer(model, verbose=not given["quiet"], **settings, **limits).fit(lattice)


def _fill(found: Bunch, output: Path, mask: Mask | None, given: dict[str, Any]) -> None:
    check_output(output, found)
    limits, field = (
        _limits(given, on_grid(mask, found.data.labels), found.classes),
        as_field(found.data),
    )
    if field.ndim == 1 or found.exog is not None or _asks_for_diagnosis(given):
        _fill_by_diagnosis(found, output, limits, given)
        return
    lattice, notes = as_lattice(found.data, "auto"), list(found.notes)
    with noting(notes):
        imputer = _imputer(lattice, limits, given)
        result = imputer._tiling(lattice).gather()
        written = write_lattice(output, found, result.values, result.std, dtype=given["dtype"])
    account = _account(result.n_filled, result.left, imputer.name_, imputer.hold_out_, written)
    click.echo(translate(render(*notes, *account)))
    click.echo(translate("\n" + render(*_verdict(imputer, lattice, given))))


def _fill_by_diagnosis(
    found: Bunch, output: Path, limits: dict[str, Any], given: dict[str, Any]
) -> None:
    steps, field = given["steps"], as_field(found.data)
    if steps is None:
        steps = _DEFAULT_STEPS if field.is_complete_series and found.exog is None else 0
    if field.observed is None and not steps:
        raise ValueError(_NOTHING_TO_FILL)
    if given["gap_share"]:
        raise ValueError(
            "gap_share=True is for a map without covariates, and without a flag that asks for the "
            "diagnosis. Leave it out."
        )
    # What cannot be filled is refused before the long search.
    with collecting():
        Limits.of(as_lattice(found.data, "auto"), **limits)
    model = _named(given, field.ndim)
    if given["transform"] is None:
        given = given | {"transform": "auto"}
    report = diagnosis(found, given, None if model is None else {given["model"]: model})
    warned: list[str] = []
    with noting(warned):
        result = report.fill(steps, combine=False if given["no_combine"] else None, **limits)
        lengths = iter(result.filled.shape)
        shape = [next(lengths) if n > 1 else 1 for n in field.full_shape]
        filled, std = result.filled.reshape(shape), result.std.reshape(shape)
        written = write_lattice(output, found, filled, std, dtype=given["dtype"])
    method = result.method
    if field.observed is not None and list(result.weights) != [result.model]:
        method = f"{result.model} in the gaps and, ahead, by {method}"
    account = _account(result.n_filled, result.left, method, result.hold_out, written)
    if steps and result.power != 1:
        account.append("The forecasts are medians, so their sum is not the expected total.")
    click.echo(translate(render(*report._cautions(), *warned, *account)))


def _fill_by_windows(
    large: LargeFile, output: Path, mask: Mask | None, given: dict[str, Any]
) -> None:
    check_target(output, large.path)
    check_suffix(output, large.content.form)
    limits = _limits(given, on_grid(mask, large.content.labels), large.content.classes)
    notes = large.request.notes
    lattice = dated_lattice(large, large.content.labels, "auto")
    counts: Counter[str] = Counter()
    with noting(notes):
        imputer = _imputer(lattice, limits, given)
        with (
            replacing(output, large.path) as draft,
            large.writing(draft.path, given["dtype"]) as put,
        ):
            for tile, part in imputer._tiling(lattice).run():
                put(
                    lattice.restore(part.values), lattice.restore(part.std), lattice.in_source(tile)
                )
                counts += part.counts
        warn_left_out(large.request.left_out)
    count = counts.pop(FILLED, 0)
    click.echo(
        translate(
            render(
                *notes, *_account(count, counts, imputer.name_, imputer.hold_out_, draft.written)
            )
        )
    )
    click.echo(translate("\n" + render(*_verdict(imputer, lattice, given))))


def _account(
    count: int,
    left: Mapping[str, int],
    model: str,
    hold_out: Mapping[str, Mapping[str, float]],
    written: list[Path],
) -> list[Block]:
    text = (
        f"{count} {'cell was' if count == 1 else 'cells were'} predicted by {model}, and written "
        f"to {' and '.join(map(str, written))}."
    )
    if scores := hold_out.get(model):
        among = f" It was chosen there from {len(hold_out)} models." * (len(hold_out) > 1)
        text += (
            f" On cells hidden in the pattern of the gaps, its RMSE was {scores['rmse']:.3g}, with "
            f"{scores['coverage']:.0%} inside their 95% intervals.{among}"
        )
    return [text, *([describe_left(left)] if left else [])]


def _verdict(imputer: LatticeImputer, lattice: Lattice, given: dict[str, Any]) -> list[Block]:
    """What the tests say of the model that filled, once the output is safe."""
    try:
        values = np.moveaxis(sample_window(lattice), 0, lattice.first)
        report = diagnose(
            values if imputer.power_ == 1 else signed_root(values),
            models=[imputer.model_],
            detrender=None,
            search=False,
            alpha=given["alpha"],
            n_bootstrap=given["n_bootstrap"],
            n_jobs=given["n_jobs"],
            random_state=given["seed"],
        )
    except ValueError as error:
        return [f"The model could not be tested: {error}"]
    where = "the data"
    if values.size < lattice.size:
        where = f"a sample of {describe_shape(values.shape)} cells"
    verdict = f"Tested on {where}, the model survives."
    if not report.survivors:
        verdict = (
            f"Tested on {where}, the model fails: it leaves correlation in its residuals, so "
            "another may fill better. "
        ) + (
            "The standard errors come from the hidden cells, and do not rest on it."
            if imputer.hold_out_
            else "Treat the standard errors as rough."
        )
    if count := len(report.to_dict()["outliers"]):
        verdict += (
            f" Outliers, which spread into the fills near them, lie in {count} of those cells."
        )
    return [f"{verdict} For the whole diagnosis, run check."]
