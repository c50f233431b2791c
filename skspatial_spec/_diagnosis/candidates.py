"""The default candidates, and a bounded search among those that the data point to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, stats
from sklearn.base import clone

from .._field.field import Field
from .._summary import format_lag, one_line
from ..models import (
    ARFIMA,
    ARIMA,
    ARMA,
    CAR,
    GARMA,
    SAR,
    SMA,
    AxisEffects,
    Cepstral,
    Exponential,
    Matern,
    Product,
    SeparableAR,
    SpectralModel,
    Sum,
    WhiteNoise,
)
from ..models._base import check_model
from .ranking import LARGE, TEST_ALL_CELLS, Candidate, Ranking

#: The search fits at most so many models, in so many rounds: on small, middling and large lattices.
_MOST_FITS, _ROUNDS = (14, 6, 4), (3, 2, 1)
#: A model that the search adds must beat one that survives by this much in BIC.
_DECISIVE = 6.0
_SMALL = 1000

#: What is to be tried, the name of the model that has it, and that model.
Proposal = tuple[str, str, SpectralModel]


def default_models(field: Field) -> dict[str, SpectralModel]:
    models: dict[str, SpectralModel] = {"white noise": WhiteNoise()}
    if field.ndim == 1:
        orders = ((1, 0), (0, 1), (2, 0), (1, 1), (3, 0), (2, 1))
        models |= {f"ARMA({p},{q})": ARMA(p, q) for p, q in orders}
        models |= {"ARFIMA(0,d,0)": ARFIMA(), "ARFIMA(1,d,0)": ARFIMA(1, 0)}
        return models | ({"GARMA(1,0)": GARMA(1, 0)} if 50 <= field.n_observed <= LARGE else {})
    models |= {
        "SAR": SAR(),
        "SAR by axis": SAR(isotropic=False),
        "CAR by axis": CAR(isotropic=False),
        "SMA by axis": SMA(isotropic=False),
        "separable AR": SeparableAR(),
        "separable AR + noise": SeparableAR() + WhiteNoise(),
        "exponential + nugget": Exponential(isotropic=False, nugget=True),
    }
    if field.n_observed > LARGE:
        return {
            name: models[name]
            for name in (
                "white noise",
                "SAR by axis",
                "separable AR + noise",
                "exponential + nugget",
            )
        }
    return models | ({"cepstral, order 2": Cepstral(2)} if field.ndim == 2 else {})


def is_futile(model: SpectralModel, ranking: Ranking) -> bool:
    """Whether it is GARMA, whose root would follow that of AR(1) to one, at great cost."""
    return isinstance(model, GARMA) and any(
        c.model == ARMA(1, 0) and c.estimator.at_edge_ for c in ranking.candidates
    )


def read_models(models: Any) -> dict[str, SpectralModel]:
    if isinstance(models, Mapping):
        return {str(name): clone(check_model(model)) for name, model in models.items()}
    return {
        one_line(m): clone(check_model(m)) for m in (models if np.iterable(models) else [models])
    }


@dataclass
class Search:
    """Extends a ranking. Some features are tried on any sign of them, and all if nothing fits."""

    ranking: Ranking
    axes: list[str]
    unit_root: bool = False
    period: float | None = None

    def run(self) -> list[dict[str, Any]]:
        """Return what was tried."""
        ranking, cells = self.ranking, self.ranking.way.given.n_observed
        size = (cells > TEST_ALL_CELLS) + (cells > LARGE)
        tried: list[dict[str, Any]] = []
        seen = {one_line(candidate.model) for candidate in ranking.candidates}
        for _ in range(_ROUNDS[size]):
            leader, survivor = ranking.candidates[0], ranking.survivor if ranking.settled else None
            proposals = self._for_series() if ranking.way.given.ndim == 1 else self._for_field()
            for feature, name, model in proposals:
                small_enough = (
                    10 * model.bind(len(self.axes)).n_estimated <= ranking.way.given.n_observed
                )
                if one_line(model) in seen or len(tried) == _MOST_FITS[size] or not small_enough:
                    continue
                seen.add(one_line(model))
                found = ranking.fit(name, model, added=True)
                tried.append(
                    {"feature": feature, "name": name, "gain": found and leader.bic - found.bic}
                )
                # An integrated model is kept in view, since a unit root cannot be ruled out.
                bar = leader.bic if survivor is None else survivor.bic - _DECISIVE
                if found and found.bic < (
                    leader.bic + _DECISIVE if feature == "differences" else bar
                ):
                    ranking.enter(found)
            ranking.test_leaders()
            if ranking.candidates[0] is leader or ranking.settled:
                break
        return tried

    def _missing_lags(self, candidate: Candidate) -> list[tuple[int, ...]]:
        if (test := candidate.portmanteau) is None:
            return []
        worst = np.argsort(-np.abs(test.zscores_), kind="stable")[: 2 + test.lags_.shape[1]]
        return sorted(tuple(test.lags_[k].tolist()) for k in worst if abs(test.zscores_[k]) > 2)

    def _for_series(self) -> Iterator[Proposal]:
        ranking, period = self.ranking, self.period
        # Lags are added to the best of the models that have them.
        linear = (
            c
            for c in ranking.candidates
            if c.portmanteau and type(c.model) in (ARMA, ARIMA, ARFIMA)
        )
        best = next(linear, ranking.candidates[0])
        if ranking.way.name == "likelihood" and (self.unit_root or not ranking.settled):
            for p, q in ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0)):
                yield "differences", f"ARIMA({p},1,{q})", ARIMA(p, 1, q)
        if period and period == round(period) and ranking.way.name == "likelihood":
            s = round(period)
            yield "seasonal differences", f"ARIMA(0,1,1)(0,1,1){s}", ARIMA(0, 1, 1, (0, 1, 1, s))
            yield "seasonal differences", f"ARIMA(1,0,1)(0,1,1){s}", ARIMA(1, 0, 1, (0, 1, 1, s))
        if ranking.settled:
            return
        lags = [lag for (lag,) in self._missing_lags(best)]
        model = best.model if isinstance(best.model, ARMA | ARIMA) else ARMA(1, 1)
        season = round(period) if period else max(lags, default=0)
        if model.seasonal is None and season >= 4:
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
        for order in (k for k in lags if 3 < k <= 13):
            steps = model.d if isinstance(model, ARIMA) else 0
            yield "the missing lags", f"ARIMA({order},{steps},0)", ARIMA(order, steps, 0)
        yield "a second scale", "ARFIMA(1,d,1)", ARFIMA(1, 1)
        yield "a second scale", "ARMA(2,2)", ARMA(2, 2)

    def _for_field(self) -> Iterator[Proposal]:
        ranking, field = self.ranking, self.ranking.way.residuals
        stuck, small = not ranking.settled, field.n_observed <= _SMALL
        leader = ranking.candidates[0]
        named = {c.name: c for c in ranking.candidates}
        plain = [
            c for c in ranking.candidates if c.portmanteau and not isinstance(c.model, Cepstral)
        ]
        for axis, label in enumerate(self.axes):
            effects = AxisEffects(axis)
            if _has(leader.model, effects) or not _has_stripes(field, axis, 0.2 if stuck else 0.01):
                continue
            # The stripes may have made another model look best, so simple ones get them too.
            simple = [
                named[n]
                for n in ("SAR", "separable AR", "white noise")
                if n in named and small and not leader.added
            ]
            for base in [leader, *simple]:
                yield (
                    f"random effects along {label}",
                    f"{base.name} + {_effects_name(axis, label, field.ndim)}",
                    base.model + effects,
                )
        exponential = named.get("exponential + nugget")
        smooth = exponential is not None and exponential.estimator.params_["nugget"] < 1e-6
        skew = (
            abs(plain[0].zscore((1, 1)) - plain[0].zscore((1, -1)))
            if plain and field.ndim == 2
            else 0
        )
        if skew > (2.0 if stuck else 3.5):
            yield "rotation", "rotated exponential + nugget", Exponential(nugget=True, rotated=True)
            if smooth:
                yield "rotation", "rotated Matern + nugget", Matern(nugget=True, rotated=True)
        elif stuck and smooth:
            yield "a smoother Matern", "Matern + nugget", Matern(isotropic=False, nugget=True)
        if not stuck or (not leader.added and skew > 2.0 and not small):
            return
        if not _has(leader.model, Exponential()):
            yield "a second scale", f"{leader.name} + second scale", leader.model + Exponential()
        if (lags := self._missing_lags(leader)) and not _is_filtered(leader.model):
            name = f"{leader.name} + lags {' '.join(map(format_lag, lags))}"
            yield "the missing lags", name, _with_lags(leader.model, lags)


def _with_lags(model: SpectralModel, lags: list[tuple[int, ...]]) -> SpectralModel:
    """A symmetric filter at these lags, applied to all but any row or column effects."""
    if isinstance(model, Sum) and isinstance(model.right, AxisEffects):
        return _with_lags(model.left, lags) + model.right
    return model * SMA(neighbours=[[lag] for lag in lags])


def _is_filtered(model: SpectralModel) -> bool:
    return isinstance(model, Product) or (isinstance(model, Sum) and _is_filtered(model.left))


def _has(model: SpectralModel, part: SpectralModel) -> bool:
    pair = isinstance(model, Sum | Product) and (_has(model.left, part) or _has(model.right, part))
    return pair or model == part


def _effects_name(axis: int, label: str, ndim: int) -> str:
    return f"{('row', 'column')[axis] if ndim == 2 else label} effects"


def _has_stripes(field: Field, axis: int, level: float) -> bool:
    """Whether the slices' means vary more than the slowest waves within the slices do."""
    slices = np.moveaxis(field.standardised()[0], axis, 0)
    if min(slices.shape) < 4:
        return False
    # Differences between neighbouring slices leave out what is smooth across them.
    squares = fft.dctn(np.diff(slices, axis=0), axes=range(1, field.ndim), norm="ortho") ** 2
    low = (
        squares[(slice(None), *(slice(3),) * (field.ndim - 1))]
        .reshape(len(squares), -1)
        .mean(axis=0)
    )
    count = 2 * len(squares) / 3
    return bool(
        stats.f.sf(low[0] / max(low[1:].mean(), 1e-300), count, count * (len(low) - 1)) < level
    )
