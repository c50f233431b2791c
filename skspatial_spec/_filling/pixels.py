"""What a cube's repeats in time tell of each pixel: its seasons, and its ties to other pixels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._typing import Array, Shape
from .kriging import Covariance, Stationary
from .neighbourhoods import Block

#: The harmonics of each season, and the times that each term of a pixel's fit must have.
_HARMONICS, _TIMES_PER_TERM = 2, 4
#: Without dates, periods up to this are tried. One counts if it has this many times the power of
#: those around it.
_LONGEST_PERIOD, _PEAK = 366, 4
#: The empirical covariance's share, and its taper's deviation in cells. On monthly sea
#: temperatures, shares from 0.4 to 0.6 did about as well.
_SHARE, _TAPER = 0.5, 6.0


def _waves(count: int, periods: Sequence[float], harmonics: int) -> Array:
    angles = np.outer(
        np.arange(count), [2 * np.pi * k / p for p in periods for k in range(1, harmonics + 1)]
    )
    return np.hstack([np.cos(angles), np.sin(angles)])


def find_periods(series: Array, suggested: Sequence[float] | None) -> tuple[float, ...]:
    """Those of the calendar that the series can hold or, without one, that of their highest peak.

    ``series`` is a cube with time first. The power is summed over its pixels, so a season shows
    even where something slower rules the leading pattern, which is all that ``find_seasons`` sees.
    """
    count = len(series)
    most = (count // _TIMES_PER_TERM - 1) // (2 * _HARMONICS)
    if suggested is not None:
        return tuple(period for period in suggested if period <= count)[: max(most, 0)]
    periods = np.arange(3, min(count // 2, _LONGEST_PERIOD) + 1)
    if most < 1:
        return ()
    # In the differences, a slow random part cannot hide a season.
    steps = np.nan_to_num(np.diff(series.reshape(count, -1), axis=0))
    power = (
        ((_waves(count - 1, periods.tolist(), 1).T @ steps) ** 2)
        .reshape(2, len(periods), -1)
        .sum(axis=(0, 2))
    )
    usual = np.array([np.median(power[(periods >= p / 2) & (periods <= 2 * p)]) for p in periods])
    peaks = np.flatnonzero(power > _PEAK * usual)
    # A season's harmonics are peaks too. In the levels, its own is the highest.
    return (float(periods[peaks[(power * periods**2)[peaks].argmax()]]),) if len(peaks) else ()


def seasonal_fit(cube: Array, periods: Sequence[float]) -> Array:
    """Each pixel's mean and harmonics, by least squares on a cube whose pixels have no gaps."""
    count, pixels = len(cube), cube.reshape(len(cube), -1)
    usable = [period for period in periods if period <= count]
    basis = linalg.orth(np.column_stack([np.ones(count), _waves(count, usable, _HARMONICS)]), 1e-8)
    return np.asarray(basis @ (basis.T @ pixels)).reshape(cube.shape)


@dataclass(frozen=True)
class Empirical:
    """The sample covariance of the pixels' anomalies, tapered, times an AR(1) correlation in time.

    It knows coasts and fronts, which a stationary model cannot.
    """

    #: The variance that puts it on the scale of the model's correlations, and the AR coefficient.
    variance: float
    persistence: float

    @classmethod
    def of(cls, anomalies: Sequence[Array], model: Stationary) -> "Empirical":
        """Both are matched on the differences between adjacent pixels, which kriging rests on."""
        steps = np.hstack(
            [np.diff(x, axis=axis).reshape(len(x), -1) for x in anomalies for axis in (1, 2)]
        )
        square = float(np.nanmean(steps**2))
        expected = 2 * (1 - model.at_lags(np.eye(3, dtype=int)[1:])).mean()
        persistence = np.nanmean(steps[1:] * steps[:-1]) / square
        return cls(square / expected, float(np.clip(persistence, -0.9, 0.98)))

    def mixed(self, model: Covariance, anomalies: Array, origin: Shape) -> Covariance:
        count, _, width = anomalies.shape
        pixels = np.nan_to_num(anomalies.reshape(count, -1).T) * np.sqrt(
            _SHARE / self.variance / count
        )
        pixels = np.ascontiguousarray(pixels)
        in_time = self.persistence ** np.arange(count)
        taper = np.exp(-np.minimum((np.arange(max(anomalies.shape)) / _TAPER) ** 2 / 2, 50))

        def covariance(block: Block) -> tuple[Array, Array, Array, Array]:
            among, across, own, close = model(block)
            size = len(among)
            times, rows, columns = (np.vstack([block.neighbours, block.targets]) - (0, *origin)).T
            distinct, places = np.unique(rows * width + columns, return_inverse=True)
            series = pixels[distinct]
            # The block's own time holds the first fill, which must not vouch for itself.
            series[:, times[-1]] = 0
            products = series @ series.T
            for at in np.divmod(distinct, width):
                products *= taper[np.abs(at[:, None] - at)]
            both = products[places].take(places[:size], axis=1)
            both *= in_time[np.abs(times[:, None] - times[:size])]
            return (
                (1 - _SHARE) * among + both[:size],
                (1 - _SHARE) * across + both[size:],
                (1 - _SHARE) * own + products.diagonal()[places[size:]],
                close,
            )

        return covariance
