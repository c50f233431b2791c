"""Examining the best model's residuals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._checks import noting
from .._estimators.likelihood import LikelihoodEstimator
from .._field.field import Field, as_field
from .._field.labels import Labelled
from .._precision.fit import mask_of
from .._spec_tests.cycle import CycleTest
from .._spec_tests.marginal import MarginalTest
from .._spec_tests.stationarity import StationarityTest
from .._trend.design import REMOVED_MEANS
from .findings import better_scale, describe_change, factor_means, find_outliers, outlier_rows
from .pictures import Fitted
from .ranking import TEST_ALL_CELLS, Ranking
from .ways import ExactWay, Way


def examine(
    ranking: Ranking, fitted: Fitted, way_for: Callable[[object, Field], Way]
) -> dict[str, Any]:
    """What the best model's residuals show."""
    way, best, labels = ranking.way, ranking.best, fitted.labels
    found: dict[str, Any] = {"outliers": [], "n_outliers": 0, "adjusted_means": []}
    clean = ranking
    ranking.say("Looking at the residuals")
    with ranking.guarded("The residuals were not examined."):
        fitted.innovations, left_out = way.standardised(best.estimator)
        outliers = find_outliers(left_out, mask_of(way.given), ranking.alpha)
        found |= {
            "outliers": outlier_rows(outliers, way.given, labels),
            "n_outliers": len(outliers),
        }
        warned: list[str] = []
        with noting(warned):
            fitted.marginal = MarginalTest(**ranking.options).fit(fitted.innovations)
        found["normality"] = {"pvalue": fitted.marginal.pvalue_, "warnings": warned}
        if outliers and way.name == "likelihood":
            clean = _without(ranking, [cell for cell, _ in outliers], way_for)
            same = next(c for c in clean.candidates if c.name == best.name)
            found["without_outliers"] = {
                "best": clean.best.name,
                "survives": clean.survivor is not None,
                "verdict": same.verdict,
                "params": same.estimator.params_,
            }
    with ranking.guarded("Stationarity was not tested."):
        warned = []
        with noting(warned):
            fitted.stationarity = ranking.run(StationarityTest, best)
        found["stationarity"] = describe_change(fitted.stationarity, labels) | {"warnings": warned}
    if isinstance(way, ExactWay) and isinstance(clean.way, ExactWay):
        with ranking.guarded("No transformation was sought."):
            # One wrong value can make a logarithm look good.
            found["transformation"] = better_scale(clean.way.posterior(clean.best.estimator))
        posterior = way.posterior(best.estimator)
        fitted.residuals = Labelled(
            posterior.detrended().values.reshape(way.given.full_shape), labels
        )
        factors = posterior.regression.design.factors
        for name in sorted(factors, key=lambda name: len(factors[name].levels)):
            if not name.startswith(REMOVED_MEANS):
                with ranking.guarded(f"There are no adjusted means for {name}."):
                    found["adjusted_means"].append(
                        factor_means(cast(LikelihoodEstimator, best.estimator), name)
                    )
    if way.given.ndim == 1:
        with ranking.guarded("No cycle was tested for."):
            found["cycle"] = _cycle(ranking)
    return found


def _without(
    ranking: Ranking, cells: list[tuple[int, ...]], way_for: Callable[[object, Field], Way]
) -> Ranking:
    """Rank the leading candidates again, with these cells missing."""
    given = ranking.way.given
    values = given.values.copy()
    values[tuple(np.array(cells).T)] = np.nan
    field = as_field(values.reshape(given.full_shape))
    other = replace(ranking, way=way_for(field, field), candidates=[], notes=[])
    # An outlier looks like a nugget, so the ranking itself may change.
    count = 5 if given.n_observed <= 1000 else 3 if given.n_observed <= TEST_ALL_CELLS else 0
    for candidate in {c.name: c for c in (ranking.best, *ranking.candidates[:count])}.values():
        other.enter(other.fit(candidate.name, candidate.model))
    for candidate in other.candidates:
        if candidate.name == ranking.best.name or other.survivor is None:
            other.test(candidate)
    return other


def _cycle(ranking: Ranking) -> dict[str, Any] | None:
    short = (c for c in (ranking.best, *ranking.candidates) if not c.model.bind(1).long_memory)
    null = next(short, None)
    if null is None or (ranking.way.name == "whittle" and ranking.way.given.observed is not None):
        return None
    ranking.say("Testing for a cycle")
    warned: list[str] = []
    with noting(warned):
        test = ranking.run(CycleTest, null)
    found = test.cycle_ is not None
    return {
        "null": null.name,
        "pvalue": test.pvalue_,
        "period": test.period_ if found or test.pole_ else None,
        "kind": test.cycle_,
        "interval": list(test.period_interval_) if found else None,
        "warnings": warned,
    }
