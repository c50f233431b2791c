"""A picture of the levels of a factor, with their errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..plotting._display import BLUE, literal

#: More levels than this are drawn by rank, since their names would overlap.
_NAMED = 30


def draw_kinds(
    title: str, levels: Sequence[str], values: Sequence[float], seds: Mapping[str, float], ax: Any
) -> None:
    """The means without bars, and below them a bar for each kind of difference."""
    draw_levels(title, levels, values, [0.0] * len(levels), ax)
    step = max(len(levels) / 10, 1)
    for k, (kind, sed) in enumerate(seds.items(), 1):
        ends, at = [min(values), min(values) + sed], len(levels) + k * step
        ax.plot(ends, [at, at], color="black", marker="|")
        label = {"xytext": (4, 0), "textcoords": "offset points", "va": "center", "fontsize": 7}
        ax.annotate(literal(f"SED, {kind}"), (ends[1], at), **label)
    ax.set_ylim(len(levels) + (len(seds) + 0.7) * step, 0.3)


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
