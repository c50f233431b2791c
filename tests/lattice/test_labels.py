import numpy as np
import pandas as pd
import pytest
import xarray as xr

import skspatial_spec as sk
from skspatial_spec.models import ARMA

VALUES = np.random.default_rng(0).standard_normal(120)
MONTHS = pd.date_range("2000-01-01", periods=120, freq="MS")
HOLES = np.where(np.arange(120) % 7 == 3, np.nan, VALUES)


@pytest.mark.parametrize(
    "X, message",
    [
        (pd.Series(HOLES).dropna(), "skip values"),
        (pd.Series(HOLES, MONTHS).dropna(), "skip values"),
        (xr.DataArray(HOLES, {"time": MONTHS}).dropna("time"), "along time skip"),
        (pd.DataFrame({"year": 1900 + np.arange(120), "value": VALUES}), "long table"),
        (pd.DataFrame(VALUES.reshape(10, 12)).stack(), "MultiIndex"),
    ],
)
def test_labels_that_contradict_the_lattice_warn(X, message):
    for estimator in (sk.WhittleEstimator(), sk.OLSDetrender(), sk.MarginalTest(n_bootstrap=1)):
        with pytest.warns(sk.ReliabilityWarning, match=message):
            estimator.fit(X)
    report = sk.diagnose(X, models=[sk.models.WhiteNoise()], n_bootstrap=39).to_dict()
    assert str(report).count(message) == 1


@pytest.mark.parametrize(
    "index",
    [MONTHS, pd.bdate_range("2001-01-01", periods=121).delete(20), np.arange(120)[::-1] / 10],
)
def test_regular_labels_do_not(index):
    fit = sk.WhittleEstimator(ARMA(1)).fit(pd.Series(VALUES, index))
    assert fit.coef_ == sk.WhittleEstimator(ARMA(1)).fit(VALUES).coef_


def test_xarray_covariates_are_matched_by_label(rng):
    exog = xr.DataArray(rng.standard_normal((12, 12)), {"y": range(12), "x": range(12)})
    field = 3 * exog + 0.01 * rng.standard_normal(exog.shape)
    shuffled = exog.T.sortby("y", ascending=False)
    assert sk.OLSDetrender(0).fit(field, exog=shuffled).coef_[1] == pytest.approx(3, abs=0.01)
    test = sk.PortmanteauTest(n_bootstrap=1).fit(field, exog=shuffled)
    assert test.score(field, exog=exog) == test.statistic_


def test_doubtful_pandas_covariates_warn_and_lagged_ones_do_not():
    series = pd.Series(VALUES)
    with pytest.warns(sk.ReliabilityWarning, match="another order"):
        sk.OLSDetrender().fit(series, exog=series.sort_values())
    with pytest.warns(sk.ReliabilityWarning, match="categorical"):
        sk.OLSDetrender().fit(series, exog=pd.Series([1, 2, 3] * 40, dtype="category"))
    lagged = sk.OLSDetrender(0).fit(series[1:], exog=series[:-1])
    assert lagged.coef_[1] == pytest.approx(np.polyfit(VALUES[:-1], VALUES[1:], 1)[0])
