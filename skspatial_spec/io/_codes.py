"""Numbers that stand for missing cells."""

from collections.abc import Sequence

import numpy as np

from .._field.axes import distinct
from .._typing import Array
from ._cells import LIKELY_CODE, Parser, kind_of
from ._names import role
from ._request import Request, Where, position
from ._sheet import Column, Sheet

#: A code beyond this is one of the huge floats, which programs print to few digits.
_HUGE = 1e15
#: Values with more distinct positive numbers than this are amounts, and not scores.
_MOST_SCORES = 10


def apply_codes(
    values: Array, exog: dict[str, Array], request: Request, where: Where | None = None
) -> tuple[Array, dict[str, Array]]:
    """Blank the user's codes in the values and covariates, and ask about any likely others."""
    codes = _given_codes(request)
    genuine = _numbers(request.not_missing, "not_missing=")
    unmatched = set(codes)

    def cleaned(values: Array, of: str) -> Array:
        for code in codes:
            if (same := _equal(values, code)).any():
                values = np.where(same, np.nan, values)
                unmatched.discard(code)
                request.note(
                    f"The code {code:.10g} marks {same.sum():,} of the values{of} as missing."
                )
        if (likely := _likely_code(values, genuine)) is not None:
            first = np.flatnonzero(_equal(values, float(likely)))[:1]
            at = f" at {where(first)}" if where else ""
            raise ValueError(
                f"The value {likely}{of}{at} looks like a code for missing cells. If it is one, "
                f"give missing=[{likely}]; if it was measured, give not_missing=[{likely}]."
            )
        return values

    values = cleaned(values, "")
    exog = {
        name: cells if cells.dtype == object else cleaned(cells, f" of {name!r}")
        for name, cells in exog.items()
    }
    for code in sorted(unmatched):
        request.note(f"The missing code {code:.10g} matches no value that was not missing already.")
    return values, exog


def without_dummies(sheet: Sheet, request: Request) -> Sheet:
    """A long table less any rows, such as a last one of 999999, whose coordinates are all codes."""
    placing = [sheet.columns[position(sheet.names, name)] for name in request.coords]
    if not placing:
        placing = [c for c in sheet.columns if c.kind == "date" or role(c.name)]
        # Without its partner, x or y may be the value.
        if not {"x", "y"} <= {role(column.name) for column in placing}:
            placing = [column for column in placing if role(column.name) not in ("x", "y")]
    dummy = np.full(len(sheet), bool(placing))
    for column in placing:
        if not (dummy := dummy & _holds_code(column)).any():
            return sheet
    if not dummy.any() or dummy.all():
        return sheet
    row, first = int(dummy.argmax()), placing[0]
    code = first.text()[row]
    if _numbers([code], "")[0] in _numbers(request.not_missing, "not_missing="):
        return sheet
    if _numbers([code], "")[0] not in _given_codes(request):
        raise ValueError(
            f"{first.where(row)}: the coordinate {first.name!r} is {code}, which looks like a code "
            f"and not a place. To skip such rows, give missing=[{code}]."
        )
    request.note(
        f"Rows whose {first.name!r} is the code {code} were skipped ({dummy.sum():,} in all), such "
        f"as {first.where(row).lower()}.",
        "the rows that have a code for their coordinates",
    )
    return sheet.take(np.flatnonzero(~dummy))


def _holds_code(column: Column) -> Array:
    """Where a coordinate is written like a code, and is no part of the run of the others."""
    if column.parsed is None:
        codes, cells = column.levels
        return np.array([bool(LIKELY_CODE.fullmatch(cell)) for cell in cells])[codes]
    found = np.zeros(len(column.lines), bool)
    for end in (column.parsed.min(), column.parsed.max()) if column.kind == "number" else ():
        if np.isfinite(end) and _spelling(float(end)):
            rest = distinct(column.parsed[column.parsed != end]).astype(float)
            if len(rest) and np.abs(rest - end).min() > 10 * np.diff(rest).max(initial=1):
                found |= column.parsed == end
    return found


def _given_codes(request: Request) -> list[float]:
    return _numbers([code for code in request.missing if kind_of(code) == "number"], "missing=")


def _numbers(codes: Sequence[str], flag: str) -> list[float]:
    numbers = []
    for code in codes:
        number = Parser(".").number(code)
        number = Parser(",").number(code) if number is None else number
        if number is None:
            raise ValueError(f"{code!r} is not a number. Correct {flag}.")
        numbers.append(number)
    return numbers


def _equal(values: Array, code: float) -> Array:
    """A code may have been stored in single precision, and a huge one printed short."""
    if _HUGE < abs(code) < np.inf:
        return np.asarray(np.abs(values - code) <= 1e-5 * abs(code))
    return np.asarray((values == code) | (values == float(np.float32(code))))


def _spelling(value: float) -> str | None:
    """The value as a code would be written, if it is like one."""
    text = f"{value:.0f}" if value == round(value) and abs(value) < _HUGE else f"{value:.7g}"
    return text if LIKELY_CODE.fullmatch(text) and _equal(np.array(value), float(text)) else None


def _is_only_negative(values: Array, code: float) -> bool:
    """Whether this number recurs among amounts, and not among a few scores such as -1, 0 and 1."""
    negative = values[values < 0]
    return (
        len(negative) > 2
        and negative.max() == code
        and len(np.unique(values[values > 0])) > _MOST_SCORES
    )


def _likely_code(values: Array, genuine: Sequence[float]) -> str | None:
    """An extreme value that is written like a code, and stands apart from all the others."""
    finite = np.isfinite(values)
    if not finite.any():
        return None
    ends = [values.min(initial=np.inf, where=finite), values.max(initial=-np.inf, where=finite)]
    if ends[0] in (-1, -9) and ends[0] not in genuine and _is_only_negative(values, ends[0]):
        return f"{ends[0]:.0f}"
    suspects = {float(end): text for end in ends if (text := _spelling(end))}
    if not suspects:
        return None
    rest = values[finite & ~np.isin(values, list(suspects))]
    for code, text in suspects.items() if len(rest) else ():
        if any(_equal(np.array(code), number) for number in genuine):
            continue
        gap, spread, nearest = np.abs(rest - code).min(), np.ptp(rest), np.abs(rest).max()
        if abs(code) > _HUGE:
            apart = nearest < 1e-6 * abs(code)
        else:
            piled_up = abs(code) >= 999 and np.sum(values == code) > 2 and gap > spread / 4
            apart = gap > spread > 0 or piled_up or (code <= -99 and gap >= -code / 2)
        if apart:
            return text
    return None
