"""Which columns of a long table are its axes, and which is its value."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import noting
from .._field.axes import Axis, distinct
from .._field.coordinates import find_axis
from .._field.numbering import numbered
from .._typing import Array
from ._cells import is_value
from ._names import DESIGN, PAIRS, PARTS_OF_DATE, POSSIBLE_AXES, is_spatial, rank, role
from ._request import Request, listed, position
from ._sheet import Column, Coordinate, Sheet, as_text, is_whole
from ._times import joined_time, roles_among

#: The least share of its grid that a table must fill, for columns with and without the name of a
#: coordinate, before they are preferred to other candidates.
_FILL_NAMED, _FILL_GUESSED = 0.05, 0.5
#: Subsets of the candidates are searched, so their number is bounded.
_MOST_CANDIDATES = 8
#: Text with this share of numbers may be measurements, and labels must fill this share of their run
#: to order a series.
_PARTLY_NUMBERS, _FILL_LABELS = 0.2, 0.8
#: Fewer rows than this may be in order by chance.
_FEWEST_ORDERED = 10


@dataclass
class PossibleAxis:
    """A possible axis."""

    columns: list[Column]
    joined: Coordinate | None = None
    #: The axis, if it has been looked for, and was found without a warning.
    found: Axis | None = None

    @property
    def name(self) -> str:
        return self.joined.name if self.joined else self.columns[0].name

    @property
    def coordinate(self) -> Coordinate:
        return self.joined or self.columns[0].coordinate

    @cached_property
    def axis(self) -> Axis | None:
        """The regular grid on which the values lie, if there is one."""
        doubts: list[str] = []
        try:
            with noting(doubts):
                axis = find_axis(self.name, self.coordinate.values, merge=True)
        except ValueError:
            return None
        self.found = None if doubts else axis
        return axis

    @cached_property
    def codes(self) -> Array:
        if self.axis is not None and self.axis.length < 2**31:
            return self.axis.index
        return _combined([column.levels[0] for column in self.columns])


def _combined(codes: Sequence[Array]) -> Array:
    """One code for each combination of several."""
    total = codes[0]
    for more in codes[1:]:
        if total.max() >= 2**31:
            total = np.unique(total, return_inverse=True)[1]
        total = total * (more.max() + 1) + more
    return total


def count_groups(codes: Sequence[Array]) -> int:
    return len(distinct(_combined(codes))) if codes else 1


def find_roles(
    sheet: Sheet, constant: list[int], request: Request, told: bool
) -> tuple[list[PossibleAxis], Column] | None:
    """The axes and the value, or None if the table is better taken as a matrix."""

    def find(name: str) -> Column:
        return sheet.columns[position(sheet.names, name)]

    value = None if request.value is None else find(request.value)
    terms = {find(name).number for name in (*request.covariates, *request.factors)}
    if value is not None and value.number in terms:
        raise ValueError(
            f"{value.name!r} cannot be both the value and a covariate or factor. Name it once."
        )
    free = [c for c in sheet.columns if c is not value and c.number not in constant]
    doubted: list[Column] = []
    if request.coords:
        axes = _candidates([find(name) for name in request.coords], told=True)
    else:
        roles = zip(free, roles_among(free), strict=True)
        named = [
            c for c, own in roles if c.kind in ("date", "clock") or (own and c.kind != "empty")
        ]
        # The date of a download, or a trial's season, is the same in every row.
        named = [c for c in named if len(named) == 1 or not _is_one_date(c)] or named
        others = [c for c in free if c.number not in terms and not _among(c, named)]
        if value is None and not _measurements(others, sheet):
            # A series is often called x or y.
            options = [c for c in named if role(c.name) in ("x", "y") and c.kind == "number"]
            options = [column for column in options if column.number not in terms]
            if options:
                others.append(max(options, key=lambda c: (not _is_running(c), role(c.name))))
                named = [column for column in named if column is not others[-1]]
        candidates = _candidates(named, told=False)
        placing = [c for c in candidates if not _is_scattered(c, named)]
        axes = _needed(placing or candidates, terms)
        # An axis may be a factor too, as with random effects of a trial's ranges.
        both = [c for c in free if c.number in terms and POSSIBLE_AXES.fullmatch(c.name)]
        axes = _completed(axes, others + both, value, sheet)
        if not axes and sum(c.kind == "number" for c in others) > 1 and value is None:
            if not told and sheet.header is None:
                return None
            if len(options := _measurements(others, sheet)) > 1:
                raise ValueError(
                    f"The layout is ambiguous: none of {listed(sheet.names)} looks like a "
                    f"coordinate. For a series in row order, name its column, as with "
                    f"value={options[-1].name!r}, and for a long table add coords=. If each column "
                    "is a place along an axis, give layout='wide'."
                )
        axes = _in_order(axes)
        free = others
        # Several series, one below another, leave most of a grid of their dates by y empty.
        sparse = len(axes) > 1 and len(sheet) < _FILL_GUESSED * _n_cells(axes)
        lone = [c for c in named if sparse and role(c.name) == "y" and not _is_paired(c, named)]
        sure = [a for a in axes if placing and not _among(a.columns[0], lone)]
        spare = [c for c in named if not any(_among(c, axis.columns) for axis in sure)]
        doubted = [c for c in spare if value is None and _may_be_measured(c, spare, sure)]
    taken = [column for axis in axes for column in axis.columns]
    if value is None:
        rest = [c for c in (*doubted, *free) if c.number not in terms]
        rest = [c for c in rest if not _among(c, taken) or _among(c, doubted)]
        value = _only_value(_measurements(rest, sheet) + _partly_numbers(rest), sheet)
    if len({column.name for column in (*taken, value)}) <= len(taken):
        raise ValueError(
            f"{listed([column.name for column in (*taken, value)])} cannot be the coordinates and "
            "the value, since a name comes twice. Give other coords= or value=, or rename a column."
        )
    return axes, value


def _is_one_date(column: Column) -> bool:
    return column.kind == "date" and column.parsed is None and len(column.levels[1]) == 1


def _among(column: Column, columns: Sequence[Column]) -> bool:
    return any(column is other for other in columns)


def _candidates(columns: list[Column], told: bool) -> list[PossibleAxis]:
    """A candidate for each column, or for those that together give a time."""
    candidates = _joined(columns, told)
    # A few days of each year, or hours of each day, are a field: as a series they are mostly gaps.
    if not told and any(c.joined and c.axis and c.axis.fill < _FILL_GUESSED for c in candidates):
        apart = _joined(columns, told=True)
        if _n_cells(apart) < _FILL_GUESSED * _n_cells(candidates):
            candidates = apart
    dated = [c for c in candidates if c.joined or c.columns[0].kind == "date"]
    if told or not dated:
        return candidates
    # A date's own month and day would pass for two axes.
    n_dates = count_groups([dated[0].codes]) if len(candidates) > 1 else 0
    return [
        c
        for c in candidates
        if c is dated[0] or count_groups([dated[0].codes, c.codes]) > n_dates or is_spatial(c.name)
    ]


def _joined(columns: list[Column], told: bool) -> list[PossibleAxis]:
    time, used = joined_time(columns, told) or (None, [])
    return [
        PossibleAxis(used, time) if _among(column, used) else PossibleAxis([column])
        for column in columns
        if not _among(column, used[1:])
    ]


def _n_cells(axes: list[PossibleAxis]) -> float:
    return math.prod(c.axis.length if c.axis else count_groups([c.codes]) for c in axes)


def _is_paired(column: Column, columns: Sequence[Column]) -> bool:
    roles = {role(c.name) for c in columns}
    return any(role(column.name) in pair and set(pair) <= roles for pair in PAIRS)


def _is_monotone(values: Array) -> bool:
    return bool(np.all(values[1:] >= values[:-1]) or np.all(values[1:] <= values[:-1]))


def _is_scattered(candidate: PossibleAxis, named: Sequence[Column]) -> bool:
    """Whether its numbers seldom repeat, come in no order, and leave most of any grid empty."""
    column = candidate.columns[0]
    if candidate.joined or column.kind != "number" or _is_paired(column, named):
        return False
    if candidate.axis is not None and candidate.axis.fill >= _FILL_GUESSED:
        return False
    values = column.numbers()
    values = values[np.isfinite(values)]
    return 2 * len(distinct(values)) > len(values) and not _is_monotone(values)


def _may_be_measured(column: Column, spare: Sequence[Column], axes: list[PossibleAxis]) -> bool:
    """Whether a column that is named like a coordinate, but is no axis, could be the value.

    y, T and HR are also a response, a temperature and a heart rate.
    """
    own = role(column.name)
    if column.kind != "number" or own in ("row", "col", "easting", "northing", "lat", "lon"):
        return False
    if len(axes) > 1:
        follows = (
            count_groups([a.codes, column.levels[0]]) == count_groups([a.codes]) for a in axes
        )
        if _is_paired(column, spare) or any(follows):
            return False
    values = column.numbers()
    if own in ("x", "y"):
        return len(column.levels[1]) > 1
    dated = any(axis.joined or axis.columns[0].kind == "date" for axis in axes)
    in_calendar = dated and own in PARTS_OF_DATE and not np.any(values > PARTS_OF_DATE[own])
    return own is not None and not in_calendar and not _is_monotone(values)


def leading_coordinates(sheet: Sheet) -> int:
    """How many of the first columns count through the rows, as a date's parts or a grid's do."""
    numbers = itertools.takewhile(lambda c: c.kind == "number", sheet.columns[:-1][:5])
    columns = [column.parsed for column in numbers if column.parsed is not None]
    for count in range(2, len(columns) + 1) if len(sheet) >= _FEWEST_ORDERED else ():
        for order in (columns[:count], columns[:count][::-1]):
            tied = np.ones(len(sheet) - 1, bool)
            for values in order:
                moves = np.sign(np.diff(values.astype(float)))[tied]
                if not (np.all(moves >= 0) or np.all(moves <= 0)):
                    break
                tied[tied] = moves == 0
            if not tied.any() and 2 * len(distinct(order[0])) <= len(sheet):
                return count
    return 0


def _measurements(columns: Sequence[Column], sheet: Sheet) -> list[Column]:
    """The columns of numbers, less any running number beside other numbers."""
    numeric = [column for column in columns if column.kind == "number"]
    if sum(column.kind != "text" for column in sheet.columns) == 1:
        return numeric
    return [column for column in numeric if not _is_running(column)]


def _partly_numbers(columns: Sequence[Column]) -> list[Column]:
    """Columns of text that may be measurements, with many cells such as <0.1."""
    samples = ((c, c.load()[:: 1 + len(c.lines) // 500]) for c in columns if c.kind == "text")
    return [
        c
        for c, cells in samples
        if np.mean([is_value(as_text(x)) for x in cells]) > _PARTLY_NUMBERS
    ]


def _is_running(column: Column) -> bool:
    if column.parsed is None or len(column.parsed) < 3 or column.name.lower() == "value":
        return False
    if not np.isfinite(column.parsed).all():
        return False
    whole = is_whole(column.parsed[:99])
    steps = np.diff(np.sort(column.parsed) if whole else column.parsed)
    # The row numbers that pandas writes have gaps if the table was filtered.
    unnamed = column.number == 0 and column.name in ("column 1", "Unnamed: 0")
    if unnamed and whole:
        return bool(steps.min() > 0)
    return bool(np.ptp(steps) < (1e-6 if whole else 0.02) * steps[0])


def _only_value(options: list[Column], sheet: Sheet) -> Column:
    options = [column for column in options if column.name.lower() == "value"] or options
    options = [column for column in options if not DESIGN.fullmatch(column.name)]
    if not options and (empty := [c.name for c in sheet.columns if c.kind == "empty"]):
        raise ValueError(f"No column holds values: {listed(empty)} has none. Fill it in.")
    if not options:
        raise ValueError(
            f"No column holds values, beside the coordinates. The table has {listed(sheet.names)}. "
            "Name one with value=, and remove any units from its cells."
        )
    if len(options) > 1:
        names = [column.name for column in sorted(options, key=lambda column: column.number)]
        each = " or ".join(f"value={name!r}" for name in names[:4]) + " or the like" * (
            len(names) > 4
        )
        raise ValueError(
            f"The value is ambiguous: it could be any of {listed(names)}. Give {each}, and name "
            "any regressor with covariates=. If each column is a place along an axis, give "
            "layout='wide'."
        )
    return options[0]


def _lattices(
    candidates: Sequence[PossibleAxis],
    n_groups: int,
    least_fill: float,
    base: Sequence[PossibleAxis] = (),
) -> list[tuple[list[PossibleAxis], float]]:
    """The sets that with ``base`` tell the groups apart and have none to spare, with their fill."""
    regular = [c for c in candidates if c.axis is not None and c.axis.length > 1]
    found: list[tuple[list[PossibleAxis], float]] = []
    enough: list[set[int]] = []
    for size in range(1, 5):
        for subset in itertools.combinations(regular[:_MOST_CANDIDATES], size):
            axes, members = [*base, *subset], set(map(id, subset))
            fill = n_groups / math.prod(c.axis.length for c in axes if c.axis)
            if not least_fill <= fill <= 1 or any(smaller <= members for smaller in enough):
                continue
            if count_groups([c.codes for c in axes]) == n_groups:
                enough.append(members)
                found.append((axes, fill))
    return found


def _needed(named: list[PossibleAxis], terms: set[int]) -> list[PossibleAxis]:
    """The named coordinates, less those that repeat what the others say."""
    if len(named) < 2:
        return named
    named = sorted(named, key=lambda c: (c.columns[0].number in terms, rank(c.name)))
    lattices = _lattices(named, count_groups([c.codes for c in named]), _FILL_NAMED)
    if lattices:
        # A running number tells the rows apart too, so more axes are better.
        return max(lattices, key=lambda found: (len(found[0]), found[1]))[0]
    kept: list[PossibleAxis] = []
    for candidate in named:
        paired = _is_paired(candidate.columns[0], [c.columns[0] for c in (*kept, candidate)])
        codes = [c.codes for c in kept]
        if paired or count_groups([*codes, candidate.codes]) > count_groups(codes):
            kept.append(candidate)
    return kept or named[:1]


def _completed(
    axes: list[PossibleAxis], others: list[Column], value: Column | None, sheet: Sheet
) -> list[PossibleAxis]:
    """Add columns without the name of a coordinate, if they are needed and form a lattice."""
    numeric = [column for column in others if column.kind == "number"]
    if axes:
        others = [column for column in others if POSSIBLE_AXES.fullmatch(column.name)]
        if not others or count_groups([c.codes for c in axes]) == len(sheet):
            return axes
    elif sheet.header is None and value is None:
        others = [column for column in others if not _among(column, numeric[-1:])]
    possible = [
        PossibleAxis([column])
        for column in others
        if not DESIGN.fullmatch(column.name)
        and (column.kind == "number" or (column.kind == "text" and numbered(column.levels[1])))
    ]
    best: list[PossibleAxis] = []
    for found, _ in _lattices(possible, len(sheet), _FILL_GUESSED, axes):
        columns = [c.columns[0] for c in found]
        left = [column for column in numeric if not _among(column, columns)]
        if value is None and not left:
            continue
        # A small matrix of whole numbers can hold a lattice by chance, but not in all but one.
        if sheet.header is None and value is None and any(c.number for c in left[:-1]):
            continue
        if len(found) == 1 and not _orders_a_series(found[0]):
            continue
        best = max(best, found, key=len)
    return best or axes


def _orders_a_series(candidate: PossibleAxis) -> bool:
    """Whether a column that tells the rows apart is a position, and not a name or a count."""
    column, rising = candidate.columns[0], bool(np.all(np.diff(candidate.codes) > 0))
    if column.kind == "text":
        return rising and candidate.axis is not None and candidate.axis.fill > _FILL_LABELS
    return rising or column.number == 0


def _in_order(axes: list[PossibleAxis]) -> list[PossibleAxis]:
    """The order of the file, except that it must not transpose rows and columns."""
    axes = sorted(axes, key=lambda axis: axis.columns[0].number)
    if [role(axis.name) for axis in axes[:2]] == ["col", "row"]:
        axes[:2] = axes[1::-1]
    return axes
