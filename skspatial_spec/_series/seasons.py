"""Which seasons a series has.

A period is tested by adding its harmonics to a regression of each value on the past. The past
takes up the slow random part, which therefore neither hides a season nor passes for one,
whether or not there is a unit root.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, optimize, signal, special

from .._trend.design import independent
from .._trend.terms import harmonics
from .._typing import Array

#: A whole period up to this gets a level for each season. BIC gives a longer one its harmonics.
MOST_LEVELS = 24
#: The chance of a false season among the likely periods, and among all the others.
_LEVEL, _OTHERS_LEVEL = 0.02, 0.001
#: The F test of a long period's slow waves is too liberal under a unit root, so its level is
#: divided by this.
_SLOW = 4
#: A period gives way to its divisor unless what it adds is significant: at this level for quarters
#: and months, which are likelier than their divisors, and else at that of the other periods.
_DIVISOR_LEVEL = 0.05
#: What a term costs when periods are compared. At AIC's 2, a multiple would often win by chance.
_PENALTY = 2.5
#: Without dates, the likely periods are those of quarters, days, months, hours and weeks.
_USUAL = (4.0, 7.0, 12.0, 24.0, 48.0, 52.0, 168.0, 336.0, 365.25)
#: Any other whole period is sought up to this. A longer one is hard to tell from its neighbours.
_LONGEST_OTHER = 60
#: A period needs so many cycles if the dates suggest it, if it is a usual one, and otherwise.
_DATED_CYCLES, CYCLES, _OTHER_CYCLES = 2, 3, 6
#: A wave of any other fractional period is a season once it has kept its phase for so many cycles.
STEADY_CYCLES = 20
#: Three years of quarters.
_FEWEST = 12
#: The latest values that are used, and the harmonics, which are all those of a week of half hours.
_MOST_VALUES, _MOST_HARMONICS = 30_000, 168


@dataclass(frozen=True)
class Season:
    period: float
    n_harmonics: int
    pvalue: float = 0.0
    #: By how much it lowers the penalised deviance of the regression.
    gain: float = 0.0

    @property
    def has_levels(self) -> bool:
        """Whether its harmonics amount to a level for each season."""
        return self.period.is_integer() and self.n_harmonics == self.period // 2


class _Regression:
    """Each observed value on a line and on the past: the last values, and means of ever more."""

    def __init__(self, values: Array, lags: int):
        seen = np.flatnonzero(~np.isnan(values))
        values = values[seen[0] : seen[-1] + 1][-_MOST_VALUES:]
        time, observed = np.arange(len(values)), ~np.isnan(values)
        values = (values - np.nanmean(values)) / (np.nanstd(values) or 1)
        past = np.nan_to_num(values[np.maximum.accumulate(time * observed)])
        self.n = len(values)
        rows = [np.ones(self.n), time / self.n]
        for span in 4.0 ** np.arange(1, math.log(self.n / 8, 4)):
            rows.append(signal.lfilter([0, 1 / span], [1, 1 / span - 1], past - past[0]))
        # A value after a gap has only a stale past, so it is left out unless most are such.
        fresh = observed & np.roll(observed, 1)
        self.time = time[lags:][(fresh if 2 * fresh.sum() > observed.sum() else observed)[lags:]]
        self.base = np.array(rows)[:, self.time]
        self.lags = past[self.time - np.arange(1, lags + 1)[:, None]]
        self.y = values[self.time]

    def terms(self, period: float, count: int) -> Array:
        return harmonics(self.time, period, count)[1]

    def residuals(self, given: Sequence[Season], lags: int = 1) -> tuple[Array, Array]:
        """What the past and these seasons leave, and an orthonormal basis of them."""
        rows = np.vstack(
            [self.base, self.lags[:lags], *(self.terms(s.period, s.n_harmonics) for s in given)]
        )
        basis = _orthonormal(rows)[1]
        return self.y - basis @ self.y @ basis, basis

    def test(self, period: float, given: Sequence[Season], most: int = _MOST_HARMONICS) -> Season:
        """The F test of a further period."""
        # With more lags, the past could stand in for a short season whose pattern drifts.
        lags = max(int(period // 3), 1) if period in _USUAL else len(self.lags)
        left, basis = self.residuals(given, lags)
        dof, total = len(left) - len(basis), float(left @ left)
        levels = period.is_integer() and period <= MOST_LEVELS
        most = int(period // 2) if levels and most > 1 else min(int(period // 2), most, dof // 4)
        kept, rows = _orthonormal(np.vstack([basis, self.terms(period, most)]))
        new = kept >= len(basis)
        order = (kept[new] - len(basis)) // 2 + 1
        counts = np.cumsum(np.bincount(order, minlength=most + 1))
        explained = np.cumsum(np.bincount(order, (rows[new] @ left) ** 2, most + 1))
        usable = np.flatnonzero((counts > 0) & (counts < dof - 1))
        if not len(usable) or total < 1e-20:
            return Season(period, most, 1.0)
        counts, share = counts[usable], np.maximum(1 - explained[usable] / total, 1e-20)
        pvalues = special.betainc((dof - counts) / 2, counts / 2, share)
        # Half the level goes to all the harmonics, and half to the first few.
        pvalue = min(2 * pvalues[-1], (2 * usable * (usable + 1) * pvalues).min(), 1.0)
        gains = -dof * np.log(share)
        count = most if levels else int(usable[np.argmax(gains - counts * math.log(dof))])
        return Season(period, count, float(pvalue), float(np.max(gains - _PENALTY * counts)))

    def strongest(self, periods: Sequence[int], left: Array) -> list[float]:
        """The two periods whose seasonal means explain most of these residuals, by AIC."""
        scores = []
        for period in periods:
            phase = self.time % period
            between = np.sum(np.bincount(phase, left) ** 2 / np.maximum(np.bincount(phase), 1))
            scores.append(between - 2 * (period - 1) * left.var())
        return [float(periods[k]) for k in np.argsort(scores)[:-3:-1]]

    def wave(self, left: Array, basis: Array) -> float:
        """The period of the sinusoid that explains most of these residuals."""

        def loss(cycles: float) -> float:
            rows = self.terms(self.n / cycles, 1)
            rows -= rows @ basis.T @ basis
            return -float(np.linalg.lstsq(rows.T, left, rcond=None)[0] @ rows @ left)

        heights = np.abs(fft.rfft(np.bincount(self.time, left), 4 * self.n))
        peak = CYCLES + heights[4 * CYCLES : -2].argmax() / 4
        return self.n / optimize.minimize_scalar(loss, bounds=(peak - 0.4, peak + 0.4)).x

    def shortest(self, season: Season) -> Season:
        """The season, or one of a divisor of its period that leaves it nothing to explain."""
        level = _DIVISOR_LEVEL if season.period in (4, 12) else _OTHERS_LEVEL
        for period in range(2, min(int(season.period) // 2, MOST_LEVELS) + 1):
            if season.period % period == 0:
                shorter = self.test(float(period), [])
                if self.test(season.period, [shorter]).pvalue > level:
                    return shorter
        return season


def _orthonormal(rows: Array) -> tuple[Array, Array]:
    kept, factor = independent(rows @ rows.T)
    return kept, linalg.solve_triangular(factor, rows[kept], lower=True, check_finite=False)


def find_seasons(
    values: Array, calendar: Sequence[float] | None = None, known: Sequence[Season] = ()
) -> list[Season]:
    """The seasons beyond those known, shortest first. ``calendar`` is what any dates suggest."""
    count = int(np.sum(~np.isnan(values)))
    if count < _FEWEST:
        return []
    # Further lags keep a cycle whose phase drifts from passing for a season.
    regression = _Regression(values, max(int(math.log2(count / 12)), 1))
    cycles = CYCLES if calendar is None else _DATED_CYCLES
    likely = [
        p for p in (_USUAL if calendar is None else calendar) if cycles * p <= regression.n + 1
    ]
    levels = {p: _LEVEL / len(likely) / (_SLOW if p > _LONGEST_OTHER else 1) for p in likely}
    found = [] if calendar is None else _add_likely(regression, levels, known, [])
    if not found and not known and (first := _first(regression, _Regression(values, 1), levels)):
        # Without dates, a second season must be beyond doubt.
        further = {p: level**2 for p, level in levels.items() if first.period % p}
        found = _add_likely(regression, further, known, [first])
    steady = [
        s
        for s in found
        if s.period % 1 == 0 or s.period in likely or regression.n >= STEADY_CYCLES * s.period
    ]
    return sorted(steady, key=lambda season: season.period)


def _add_likely(
    regression: _Regression,
    levels: dict[float, float],
    known: Sequence[Season],
    found: list[Season],
) -> list[Season]:
    """Test each period at its level, given those found so far."""
    for period, level in levels.items():
        if all(abs(period - season.period) > 0.01 * period for season in known):
            season = regression.test(period, [*known, *found])
            if season.pvalue <= level:
                found = [s for s in found if not _is_part(s, period, regression.n)] + [season]
    return found


def _is_part(season: Season, period: float, n: int) -> bool:
    """Whether it is a harmonic of a period that has a level for each season, as 6 is of 12."""
    order = round(period / season.period)
    return period <= MOST_LEVELS and n * abs(1 / season.period - order / period) < 1


def _first(
    regression: _Regression, plain: _Regression, levels: dict[float, float]
) -> Season | None:
    """The best significant one of the likely periods, the other whole ones, and any single wave.

    Several lags can mimic a wave, so the ``plain`` regression, with one, proposes the periods.
    """
    n, (left, basis) = plain.n, plain.residuals([])
    others = [p for p in range(2, min(n // _OTHER_CYCLES, _LONGEST_OTHER) + 1) if p not in levels]
    whole = plain.strongest(others, left)
    wave = float(f"{plain.wave(left, basis):.6g}")
    # A wave of period 9.5 is also the fourth harmonic of 38, so the first harmonic must show too.
    whole = [
        p
        for p in {*whole, float(round(wave))}
        if _OTHER_CYCLES * p <= n and plain.test(p, [], 1).pvalue <= _LEVEL
    ]
    levels = {period: _OTHERS_LEVEL / max(len(others), period) for period in whole} | levels
    scores = {}
    for period, level in ({wave: _OTHERS_LEVEL / (2 * n)} | levels).items():
        single = period not in levels
        most = 1 if single else _MOST_HARMONICS
        if (season := regression.test(period, [], most)).pvalue <= level:
            # A wave's frequency is a further coefficient, and a whole period is to win a tie.
            gain = plain.test(period, [], most).gain - 2 * _PENALTY * single
            scores[season] = gain + 2 * math.log(level)
    best = max(scores, key=scores.__getitem__, default=None)
    return plain.shortest(best) if best and best.period.is_integer() else best
