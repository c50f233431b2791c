"""A test of a cube follows its time axis, wherever that stands and however it is named."""

import pandas as pd
import pytest

from skspatial_spec import (
    DebiasedWhittleEstimator,
    LatticeSpecTest,
    LikelihoodEstimator,
    OLSDetrender,
    PortmanteauTest,
    StationarityTest,
)
from skspatial_spec.model_selection import likelihood_ratio_test
from skspatial_spec.models import ARMA, Exponential, Separable

MODEL, WIDER = (Separable(Exponential(), ARMA(p, 0)) for p in (1, 2))
STATED, STATED_WIDER = (Separable(Exponential(), ARMA(p, 0), time_axis=0) for p in (1, 2))
X = STATED.simulate((10, 5, 6), [1.0, 0.8], random_state=0)
QUICK = {"n_bootstrap": 9, "random_state": 0}


def dated(cube):
    time = {"time": pd.date_range("2000", periods=len(cube))}
    return pytest.importorskip("xarray").DataArray(cube, time, ("time", "y", "x"))


def assert_as_stated(test, stated, data=X):
    assert test.fit(data).statistic_ == pytest.approx(stated.fit(X).statistic_, rel=1e-3)
    assert test.score(X) == pytest.approx(stated.statistic_, rel=1e-3)


@pytest.mark.parametrize(
    "kind, options", [(StationarityTest, {}), (PortmanteauTest, {"coef": [1.0, 0.8]})]
)
def test_the_estimator_names_it(kind, options):
    named = LikelihoodEstimator(MODEL, time_axis=0), LikelihoodEstimator(STATED)
    assert_as_stated(*(kind(fit, **options, **QUICK) for fit in named))


@pytest.mark.parametrize(
    "kind, options", [(StationarityTest, {}), (PortmanteauTest, {"method": "lm"})]
)
def test_the_detrender_names_it(kind, options):
    test = kind(MODEL, detrender=OLSDetrender(0, time_axis=0), **options, **QUICK)
    assert_as_stated(test, kind(STATED, **options, **QUICK))


@pytest.mark.parametrize(
    "kind, fit, options",
    [
        (PortmanteauTest, LikelihoodEstimator, {}),
        (PortmanteauTest, DebiasedWhittleEstimator, {}),
        (LatticeSpecTest, LikelihoodEstimator, {"statistic": "directional"}),
    ],
)
def test_an_alternative_follows_the_dates(kind, fit, options):
    pairs = (MODEL, WIDER), (STATED, STATED_WIDER)
    tests = (kind(fit(null), alternative=other, **options, **QUICK) for null, other in pairs)
    assert_as_stated(*tests, dated(X))


def test_fits_are_nested_only_along_one_time_axis():
    smaller = LikelihoodEstimator(MODEL, time_axis=0).fit(X)
    assert likelihood_ratio_test(smaller, LikelihoodEstimator(STATED_WIDER).fit(X)).df == 1
    with pytest.raises(ValueError, match="special case"):
        likelihood_ratio_test(smaller, LikelihoodEstimator(WIDER).fit(X))
