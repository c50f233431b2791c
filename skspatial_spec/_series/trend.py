"""Putting the seasons and shifts that were found into a trend, and finding its scale."""

from collections.abc import Sequence
from typing import TypeVar, cast

from sklearn.base import clone

from .._field.field import Field
from .._lattice.boxcox import BoxCox, lower_bound
from .._precision.posterior import Posterior
from .._trend.terms import TrendTerms
from ..models import ARIMA
from .grid import LOCAL_LEVEL, CoefficientGrid
from .seasons import Season
from .shifts import ShiftSearch, Steps, find_shifts

TermsT = TypeVar("TermsT", bound=TrendTerms)


def with_seasons(terms: TermsT, found: Sequence[Season], axis: int = 0, ndim: int = 1) -> TermsT:
    every = [*(Season(*known) for known in terms._seasons()), *found]
    periods, counts = [s.period for s in every], [s.n_harmonics for s in every]
    changed = clone(terms).set_params(
        seasonal=periods[0] if len(periods) == 1 else periods or None,
        n_harmonics=None if all(season.has_levels for season in every) else counts,
    )
    return cast(TermsT, changed if axis == ndim - 1 else changed.set_params(time_axis=axis))


def with_shifts(terms: TermsT, steps: Steps, keep_line: bool = False) -> TermsT:
    """The line gives way to shifts that leave it nothing to explain."""
    if not steps.cells:
        return terms
    degree = terms.degree if keep_line or steps.degree else 0
    return cast(
        TermsT, clone(terms).set_params(shifts=[*(terms.shifts or ()), *steps.cells], degree=degree)
    )


def seasonal_lag(terms: TrendTerms) -> int | None:
    """The longest period that has a level for each season."""
    return max((int(s[0]) for s in terms._seasons() if Season(*s).has_levels), default=None)


def local_level(field: Field, terms: TrendTerms, exog: object = None) -> Posterior:
    """The fit of a level that wanders under noise, which spans white noise and a random walk."""
    grid = CoefficientGrid(
        field, terms._design_for(field, exog), ARIMA(0, 1, 1)._bind(1), LOCAL_LEVEL[1::2]
    )
    return grid.posterior(int(grid.deviances.argmin()))


def gains_of_powers(field: Field, terms: TrendTerms, exog: object = None) -> dict[BoxCox, float]:
    """What each safe power gains under a local level."""
    return {} if lower_bound(field.values) < 0 else local_level(field, terms, exog).power_gains()


def seek_shifts(
    field: Field, terms: TrendTerms, gains: dict[BoxCox, float], exog: object = None
) -> ShiftSearch:
    """On the likeliest scale, however slight its lead, since uneven variance hides a shift."""
    scale = max([BoxCox(), *gains], key=lambda scale: gains.get(scale, 0.0))
    rest = clone(terms).set_params(degree=0) if terms.degree == 1 else terms
    return find_shifts(scale.of(field), rest._design_for(field, exog), seasonal_lag(terms))
