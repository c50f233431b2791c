"""What is not to be filled, and what a fill may not be."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import ndimage

from .._checks import check_integer, warn_unreliable
from .._field.field import squeeze_shape, to_floats
from .._field.kinds import refuse_angles
from .._typing import Array
from .lattice import Index, Lattice
from .outline import outside_share
from .seam import Seam

#: Why a gap is left, in the order in which the reasons are counted.
MASKED, NEVER_SEEN, TOO_LONG, TOO_FAR, NO_TREND = REASONS = (
    "under the mask",
    "missing at every time",
    "in gaps longer than the maximum",
    "beyond the maximum distance",
    "for lack of a covariate, of an observed level, or of a neighbour",
)
#: Up to this many distinct whole numbers may be the codes of classes.
_MOST_CLASSES = 32
#: Classes come in patches, where at least this share of a class's neighbours are its like.
_PATCHY = 0.6
#: A rounded surface steps to the next value at more than this share of its steps.
_GRADUAL = 0.8


@dataclass(frozen=True)
class Reach:
    """How far from the observed cells a gap is filled."""

    max_distance: float = math.inf
    #: The longest run of missing cells along the axis ``time``.
    max_gap: int | None = None
    time: int = 0

    @classmethod
    def of(cls, lattice: Lattice, max_distance: Any, max_gap: Any) -> "Reach":
        if max_distance is not None and not (
            isinstance(max_distance, Real) and float(max_distance) >= 1
        ):
            raise ValueError(
                f"max_distance must be at least 1 cell, or None; got {max_distance!r}."
            )
        distance = math.inf if max_distance is None else float(max_distance)
        if max_gap is None:
            return cls(distance)
        if lattice.time is None:
            raise ValueError(
                f"max_gap={max_gap!r} limits the gaps along time, but neither axis holds dates. "
                "On a map, give max_distance=... instead."
            )
        return cls(distance, check_integer("max_gap", max_gap, 1), lattice.time)

    def margin(self, axis: int) -> int:
        """How far beyond a tile one must look, to tell which of its gaps are left."""
        around = math.ceil(self.max_distance) if self.max_distance < math.inf else 0
        return max(around, (self.max_gap or 0) * (axis == self.time))

    def beyond(self, gaps: Array) -> dict[str, Array]:
        """By reason, the gaps that are out of reach."""
        found = {}
        if self.max_gap is not None:
            along = np.zeros((3,) * gaps.ndim, bool)
            np.moveaxis(along, self.time, -1)[(1,) * (gaps.ndim - 1)] = True
            runs = ndimage.label(gaps, along)[0]
            found[TOO_LONG] = (np.bincount(runs.ravel()) > self.max_gap)[runs]
        if self.max_distance < math.inf:
            distance = math.inf if gaps.all() else ndimage.distance_transform_edt(gaps)
            found[TOO_FAR] = gaps & (distance > self.max_distance)
        return found


@dataclass(frozen=True)
class Limits:
    mask: Lattice | None
    #: On a cube, the pixels that may be filled.
    pixels: Array | None
    reach: Reach
    bounds: tuple[float, float]
    #: The share of a map's gaps that lie outside an outline, if the user has not spoken of them.
    outside: float

    @classmethod
    def of(
        cls,
        lattice: Lattice,
        mask: Any,
        max_distance: Any,
        max_gap: Any,
        bounds: Any,
        fill_all: bool,
        check_angles: bool,
    ) -> "Limits":
        refuse_angles(lattice.survey.turn if check_angles else None)
        return cls(
            None if mask is None else _read_mask(mask, lattice),
            None if fill_all else lattice.survey.ever_seen,
            Reach.of(lattice, max_distance, max_gap),
            read_bounds(bounds, lattice),
            outside_share(lattice) if mask is None and not fill_all else 0.0,
        )

    def unrolled(self, seam: Seam) -> "Limits":
        pixels = self.pixels
        if pixels is not None and seam.axis >= -pixels.ndim:
            pixels = seam.unrolled(pixels)
        return replace(self, mask=self.mask and self.mask.unrolled(seam), pixels=pixels)

    def excluded(self, index: Index) -> dict[str, Array]:
        """By reason, the cells that are not to be filled whatever is observed around them."""
        found = {}
        if self.mask is not None:
            found[MASKED] = np.nan_to_num(self.mask.read(index[-self.mask.ndim :])) != 0
        if self.pixels is not None:
            found[NEVER_SEEN] = ~self.pixels[index[1:]]
        return found


def sort_gaps(values: Array, excluded: dict[str, Array], reach: Reach) -> Array:
    """-1 for an observed cell, 0 for a gap to fill, and else 1 + its place in ``REASONS``."""
    gaps = np.isnan(values)
    kinds = gaps.astype(np.int8) - 1
    for reason, cells in (excluded | reach.beyond(gaps)).items():
        kinds[(kinds == 0) & cells] = 1 + REASONS.index(reason)
    return kinds


def describe_left(left: Mapping[str, int]) -> str:
    reasons = ", and ".join(f"{count:,} {reason}" for reason, count in left.items())
    remedy = " To fill such pixels, give fill_all=True." * (NEVER_SEEN in left)
    return f"These cells were left empty: {reasons}.{remedy}"


def _read_mask(mask: Any, lattice: Lattice) -> Lattice:
    source = mask.source if isinstance(mask, Lattice) else to_floats(mask, "mask")
    whole = squeeze_shape(lattice.source.shape)
    if squeeze_shape(source.shape) == whole:
        return Lattice(source, lattice.first)
    if lattice.ndim > 2 and squeeze_shape(source.shape) == lattice.shape[1:]:
        return Lattice(source, 0)
    also = f", or that of one time, {lattice.shape[1:]}" if lattice.ndim > 2 else ""
    raise ValueError(f"The mask must have the data's shape, {whole}{also}; got {source.shape}.")


def read_bounds(bounds: Any, lattice: Lattice) -> tuple[float, float]:
    survey = lattice.survey
    if bounds is None:
        return -math.inf, math.inf
    if isinstance(bounds, str) and bounds == "auto":
        # Shares and percentages show themselves by reaching their limit.
        full = survey.low >= 0 and survey.high in (1, 100)
        return 0.0 if survey.low >= 0 else -math.inf, survey.high if full else math.inf
    try:
        low, high = bounds
        low, high = (
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise ValueError(
            "bounds must be 'auto', None, or a pair (lower, upper) in which None is no limit; got "
            f"{bounds!r}."
        )
    if survey.low < low or survey.high > high:
        warn_unreliable(
            f"The observed values run from {survey.low:g} to {survey.high:g}, beyond the bounds. "
            "They are kept as they are, and only the fills are bounded."
        )
    return low, high


def check_not_classes(values: Array) -> None:
    """Refuse a map of a few whole numbers, in patches that jump from any one to any other."""
    seen = ~np.isnan(values)
    codes, counts = np.unique(values[seen], return_counts=True)
    if values.ndim == 1 or not 2 <= len(codes) <= _MOST_CLASSES or np.any(codes % 1):
        return
    ranks = np.where(seen, codes.searchsorted(values), np.nan)
    own, steps = (
        np.concatenate([part.ravel() for part in parts])
        for parts in (
            (ranks[..., 1:], ranks[..., 1:, :]),
            (np.diff(ranks, axis=-1), np.diff(ranks, axis=-2)),
        )
    )
    own, steps = own[~np.isnan(steps)], np.abs(steps[~np.isnan(steps)])
    common = [steps[own == rank] == 0 for rank in np.argsort(-counts)[:3]]
    patchy = all(alike.sum() > _PATCHY * len(alike) > 10 for alike in common)
    if patchy and (len(codes) == 2 or np.sum(steps == 1) < _GRADUAL * np.sum(steps > 0)):
        raise ValueError(classes_refused(f"{len(codes)} whole numbers, in patches"))


def classes_refused(evidence: str) -> str:
    return (
        f"The values look like the codes of classes ({evidence}), and an average of codes means "
        "nothing. Fill them with the commonest neighbour in a GIS. If they are measurements, give "
        "fill_all=True."
    )
