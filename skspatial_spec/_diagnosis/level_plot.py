"""A picture of the levels of a factor, with their errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..plotting._display import BLUE, literal

#: More levels than this are drawn by rank, since their names would overlap.
_NAMED = 30


def draw_levels(
    title: str, levels: Sequence[str], values: Sequence[float], errors: Sequence[float], ax: Any
) -> None:
    order, named = np.argsort(values, kind="stable"), len(levels) <= _NAMED
    ranks, x = np.arange(len(order), 0, -1), np.take(values, order)
    style = {"color": BLUE, "markersize": 4 if named else 1.5, "elinewidth": 1 if named else 0.3}
    ax.errorbar(x, ranks, xerr=np.take(errors, order), fmt="o", **style)
    ax.set(title=literal(title), ylim=(len(order) + 0.7, 0.3), ylabel="" if named else "rank")
    if named:
        names = [literal(levels[k][:24]) for k in order]
        ax.set_yticks(ranks, names, fontsize=min(9, 170 / len(order)))
