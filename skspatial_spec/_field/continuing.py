"""Carrying an axis's labels on beyond its end, for forecasts."""

import datetime as dt
from typing import Any

import numpy as np

from .._checks import noting, warn_unreliable
from .._notes import ignoring
from .._typing import Array
from .calendars import as_times, date_codes
from .coordinates import find_axis
from .labels import Labelled, axis_labels, library_of, like
from .numbering import numbered


def continued(X: Any, values: Array, steps: int, time: int = -1) -> Any:
    """Give ``values`` the container of ``X``, and the labels that follow those of ``X``.

    ``values`` has the shape of ``X``, except that one axis has ``steps`` entries: ``time``, among
    those that are longer than one. Labels that have no regular sequel give way to positions.
    """
    shape = list(np.shape(X))
    axis = ([k for k, n in enumerate(shape) if n > 1] or [0])[time]
    length, shape[axis] = shape[axis], steps
    values = np.reshape(values, shape)
    if isinstance(X, Labelled):
        labels = list(X.labels)
        name, at = labels[time]
        labels[time] = name, next_labels(at, steps, name)
        return Labelled(values, labels)
    library = library_of(X)
    if library == "xarray":
        dim = X.dims[axis]
        along = [name for name, at in getattr(X, "coords", {}).items() if dim in at.dims]
        frame = (X.drop_vars(along) if along else X).isel({dim: np.zeros(steps, int)})
        if dim in along:
            following = _next_index(X.indexes[dim], steps)
            frame = frame.assign_coords({dim: following})
            frame[dim].attrs = X[dim].attrs
        return like(frame, values)
    if library == "pandas" and hasattr(X, "axes"):
        frame = X.take(np.full(steps, length - 1), axis=axis)
        return like(frame.set_axis(_next_index(X.axes[axis], steps), axis=axis), values)
    return values


def warn_if_backwards(name: str, at: Array) -> None:
    if (times := as_times(at)) is not None and times[-1] < times[0]:
        warn_unreliable(
            f"The dates along {name} run backwards, so the forecast is of the times before them. "
            "Sort the data with the oldest first."
        )


def check_future_dates(exog: Any, past: Any, future: Any, time: int = -1) -> None:
    """Warn if covariates are dated, and not as the future cells that they are given for."""
    if not library_of(exog) or library_of(exog) != library_of(past):
        return
    if library_of(past) == "xarray":
        own, due = (x.indexes.get(axis_labels(past)[time][0]) for x in (exog, future))
    else:
        axis = [k for k, n in enumerate(np.shape(past)) if n > 1][time]
        own, due = (x.axes[min(axis, x.ndim - 1)] for x in (exog, future))
    if own is None or due is None or len(own) != len(due):
        return
    # A period is the same whether it is dated by its start or by its end.
    for period, other in ((own, due), (due, own)):
        if str(period.dtype).startswith("period") and other.dtype.kind == "M":
            own, due = (x if x is period else x.to_period(period.freq) for x in (own, due))
    given, wanted = as_times(own), as_times(due)
    if given is not None and wanted is not None and not np.array_equal(given, wanted):
        warn_unreliable(
            f"exog is dated {own[0]} to {own[-1]}, but the forecast is for {due[0]} to {due[-1]}. "
            "It is matched by position."
        )


def _next_index(index: Any, steps: int) -> Any:
    import pandas as pd

    if isinstance(index, pd.RangeIndex):
        start = index[-1] + index.step
        return pd.RangeIndex(start, start + steps * index.step, index.step, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        # Later versions of pandas infer an offset and not its name, and warn of it. Either will do.
        with ignoring(Warning, "(?s).*freq"):
            frequency = index.freq or index.inferred_freq
        if frequency:
            dates = pd.date_range(index[-1], periods=steps + 1, freq=frequency, name=index.name)
            return dates[1:].as_unit(index.unit)
    elif isinstance(index, pd.MultiIndex):
        return pd.RangeIndex(len(index), len(index) + steps)
    elif isinstance(index, pd.PeriodIndex):
        ordinals = _sequel(index.asi8 - index.asi8[-1], steps, index.name)
        if ordinals is not None:
            base = index[-1].ordinal
            periods = [pd.Period(ordinal=base + int(k), freq=index.freq) for k in ordinals]
            return pd.PeriodIndex(periods, name=index.name)
        return pd.RangeIndex(len(index), len(index) + steps)
    following = pd.Index(next_labels(index, steps, index.name), name=index.name)
    if getattr(index, "tz", None) is None or not isinstance(following, pd.DatetimeIndex):
        return following
    if np.array_equal(np.asarray(as_times(index)), index.tz_localize(None)):
        return following.tz_localize(
            index.tz, ambiguous=np.ones(steps, bool), nonexistent="shift_forward"
        )
    return following.tz_localize("UTC").tz_convert(index.tz)


def next_labels(labels: Any, steps: int, name: object = None) -> Array:
    """The ``steps`` labels that follow these, or else the positions that do."""
    at = np.asarray(labels)
    positions = np.arange(len(at), len(at) + steps)
    times = as_times(labels)
    if times is None and at.dtype.kind not in "iuf":
        series = numbered(at)
        if series is None:
            return positions
        numbers = _sequel(series.numbers, steps, name)
        return positions if numbers is None else np.array(series.spell(numbers), object)
    following = _sequel(at if times is None else times, steps, name)
    if following is None:
        return positions
    if following.dtype.kind != "M":
        return following
    if times is None:
        return date_codes(following, at[-1]).astype(at.dtype)
    if isinstance(at[-1], str):
        unit = {7: "M", 10: "D"}.get(len(at[-1]), "s")
        return np.datetime_as_string(following.astype(f"datetime64[{unit}]")).astype(object)
    if type(at[-1]) is dt.date:
        return following.astype("datetime64[D]").astype(object)
    return following


def _sequel(at: Array, steps: int, name: object) -> Array | None:
    try:
        with noting([]):
            axis = find_axis(name, at)
        moves = np.diff(axis.index)
    except ValueError:
        moves = np.zeros(1)
    if len(moves) and (np.all(moves > 0) or np.all(moves < 0)):
        return axis.label(axis.index[-1] + np.sign(moves[0]) * np.arange(1, steps + 1))
    warn_unreliable(
        f"The labels along {name or 'the last axis'} are not evenly spaced and in order, so they "
        "cannot be carried on. The new cells are labelled by their positions."
    )
    return None
