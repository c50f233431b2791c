"""The candidates for a series."""

from collections.abc import Iterator

import numpy as np
from sklearn.base import clone

from ..._field.field import Field
from ..._series.trend import seasonal_lag
from ..._trend.terms import TrendTerms
from ...models import ARFIMA, ARIMA, ARMA, GARMA, SpectralModel, WhiteNoise
from ..ranking import LARGE, Ranking
from .proposal import Proposal, missing_lags

#: Fewer cells are not tested, since no test would have any power.
FEWEST_TESTED = 15
#: Fewer values do not locate the pole of a GARMA.
_GARMA_CELLS = 50
#: The default models reach lag 3. A longer lag may be a season, and up to the last lag a full
#: autoregression is cheap enough to try.
_DEFAULT_ORDER, _HIGHEST_ORDER = 3, 13


def defaults(field: Field) -> dict[str, SpectralModel]:
    models: dict[str, SpectralModel] = {"white noise": WhiteNoise()}
    if field.n_observed < FEWEST_TESTED:
        return models | {"ARIMA(0,1,0)": ARIMA(0, 1, 0)}
    orders = ((1, 0), (0, 1), (2, 0), (1, 1), (3, 0), (2, 1))
    models |= {f"ARMA({p},{q})": ARMA(p, q) for p, q in orders}
    models |= {"ARFIMA(0,d,0)": ARFIMA(), "ARFIMA(1,d,0)": ARFIMA(1, 0)}
    if _GARMA_CELLS <= field.n_observed <= LARGE:
        models["GARMA(1,0)"] = GARMA(1, 0)
    return models


def is_futile(model: SpectralModel, ranking: Ranking) -> bool:
    """Whether it is GARMA, whose root would follow that of AR(1) to one, at great cost."""
    return isinstance(model, GARMA) and any(
        c.model == ARMA(1, 0) and c.estimator.at_edge_ for c in ranking.candidates
    )


def proposals(ranking: Ranking, terms: TrendTerms | None, unit_root: bool) -> Iterator[Proposal]:
    period = seasonal_lag(terms) if terms else None
    # Lags are added to the best of the models that have them.
    linear = (
        c for c in ranking.candidates if c.portmanteau and type(c.model) in (ARMA, ARIMA, ARFIMA)
    )
    best = next(linear, ranking.candidates[0])
    if ranking.fitting.method == "likelihood" and (unit_root or not ranking.settled):
        for p, q in ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0)):
            yield "differences", f"ARIMA({p},1,{q})", ARIMA(p, 1, q)
    # Their likelihood compares only if the trend has the line that they remove.
    if (s := period) and terms and ranking.fitting.method == "likelihood":
        if terms.degree:
            yield "seasonal differences", f"ARIMA(0,1,1)(0,1,1){s}", ARIMA(0, 1, 1, (0, 1, 1, s))
        yield "seasonal differences", f"ARIMA(1,0,1)(0,1,1){s}", ARIMA(1, 0, 1, (0, 1, 1, s))
    if ranking.settled:
        return
    lags = [lag for (lag,) in missing_lags(best)]
    model = best.model if isinstance(best.model, ARMA | ARIMA) else ARMA(1, 1)
    season = period or max(lags, default=0)
    if model.seasonal is None and season > _DEFAULT_ORDER:
        seasonal = (1, 0, 1, season) if isinstance(model, ARIMA) else (1, 1, season)
        yield (
            "seasonal terms",
            f"{best.name} with seasonal lag {season}",
            clone(model).set_params(seasonal=seasonal),
        )
    own = set(model.p if np.iterable(model.p) else range(1, model.p + 1))
    if set(lags) - own:
        name = f"{best.name} with lags {', '.join(str(k) for k in lags if k not in own)}"
        yield "the missing lags", name, clone(model).set_params(p=sorted(own | set(lags)))
    for order in (k for k in lags if _DEFAULT_ORDER < k <= _HIGHEST_ORDER):
        steps = model.d if isinstance(model, ARIMA) else 0
        yield "the missing lags", f"ARIMA({order},{steps},0)", ARIMA(order, steps, 0)
    yield "a second scale", "ARFIMA(1,d,1)", ARFIMA(1, 1)
    yield "a second scale", "ARMA(2,2)", ARMA(2, 2)
