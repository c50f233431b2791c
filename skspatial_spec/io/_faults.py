"""Faults in data that were read rightly: misspelt levels, blank covariates and stray cells."""

from collections import defaultdict

import numpy as np
from sklearn.utils import Bunch

from .._summary import describe_shape
from .._typing import Array
from ._request import Found, Request, listed

#: The command refuses a grid of over this many cells if under this share are observed. The work
#: grows with the grid, and so empty a one nearly always comes of a mistyped coordinate.
_LARGE, _LEAST_OBSERVED = 20_000, 0.01


def note_levels(found: Found, request: Request) -> None:
    """Name the levels of each factor that have no value, and those that may be one."""
    for name, cells in found.exog.items():
        if cells.dtype != object:
            continue
        levels = sorted(set(cells.flat) - {None})
        observed = set(cells[np.isfinite(found.values)])
        if lost := [level for level in levels if level not in observed]:
            request.note(
                f"Every value is missing where {name!r} is {listed(lost)}. Such a level has no "
                "estimate, and its cells cannot be predicted."
            )
        spellings = defaultdict(list)
        for level in levels:
            spellings["".join(level.split()).casefold()].append(level)
        if alike := [listed(same) for same in spellings.values() if len(same) > 1]:
            request.note(
                f"Some levels of {name!r} differ only in case or spaces, and were kept apart: "
                f"{'; '.join(alike[:12])}. If they are the same, spell them alike."
            )


def check_usable(found: Bunch, max_cells: int | None) -> None:
    """Refuse what no model could be fitted to, and say where in the file to look."""
    observed = ~np.isnan(np.asarray(found.data))
    for name, cells in (found.exog or {}).items():
        blank = np.equal(cells, np.array(None)) if cells.dtype == object else ~np.isfinite(cells)
        if len(lacking := np.flatnonzero(blank & observed)):
            raise ValueError(
                f"There is a value but no {name!r} at {_where(found, lacking)}. Fill in "
                f"{name!r} there, or blank the value."
            )
    count = np.count_nonzero(observed)
    if not max_cells and observed.size > _LARGE and 0 < count < _LEAST_OBSERVED * observed.size:
        cause = found.doubt or "Cut the data down to the part that has values."
        if "=" not in cause:
            cause += f" To go on with this grid, give max_cells={observed.size}."
        raise ValueError(
            f"Only {count:,} of the {describe_shape(observed.shape)} cells have a value. {cause}"
        )


def _where(found: Bunch, cells: Array) -> str:
    if found.where is not None:
        return str(found.where(cells))
    coords = found.data.coords
    first = np.unravel_index(cells[0], [len(at) for at in coords.values()])
    place = ", ".join(
        f"{name}={at[k]}" for (name, at), k in zip(coords.items(), first, strict=True)
    )
    return place + (f" and {len(cells) - 1:,} more cells" if len(cells) > 1 else "")
