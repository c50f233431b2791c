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
        (pd.Series(HOLES).dropna(), "skip or"),
        (pd.Series(HOLES, MONTHS).dropna(), "skip or"),
        (xr.DataArray(HOLES, {"time": MONTHS}).dropna("time"), "along time skip"),
        (pd.Series(HOLES, MONTHS.tz_localize("Asia/Tokyo")).dropna(), "skip or"),
        (pd.Series(HOLES, MONTHS.to_period()).dropna(), "skip or"),
        (pd.Series(HOLES, MONTHS.date).dropna()[::-1], "skip or"),
        (pd.Series(VALUES, MONTHS).sort_values(), "out of order"),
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
    [
        MONTHS,
        MONTHS.strftime("%Y%m").astype(int),
        pd.bdate_range("2001-01-01", periods=121, tz="Asia/Tokyo").delete(20),
        pd.date_range("2001-03-23", periods=120, freq="h", tz="Europe/Paris"),
        np.arange(120)[::-1] / 10,
        [f"plot {k}" for k in range(120)],
    ],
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
    rounded = shuffled.assign_coords(y=(shuffled.y + 1e-5).astype("float32"))
    for X, other in [(field.expand_dims("z"), rounded), (field.variable, exog.T.variable)]:
        assert sk.OLSDetrender(0).fit(X, exog=other).coef_[1] == pytest.approx(3, abs=0.01)


def test_doubtful_pandas_covariates_warn_and_lagged_ones_do_not():
    series = pd.Series(VALUES)
    with pytest.warns(sk.ReliabilityWarning, match="another order"):
        sk.OLSDetrender().fit(series, exog=series.sort_values())
    levels = pd.Series([1, 2, 3] * 40, dtype="category")
    effects = sk.OLSDetrender(0).fit(series, exog=levels).coef_[1:]
    assert effects == pytest.approx([VALUES[k::3].mean() - VALUES[::3].mean() for k in (1, 2)])
    stacked = pd.DataFrame(VALUES.reshape(10, 12)).stack()
    assert sk.OLSDetrender(0).fit(series, exog=stacked).coef_[1] == pytest.approx(1)
    lagged = sk.OLSDetrender(0).fit(series[1:], exog=series[:-1])
    assert lagged.coef_[1] == pytest.approx(np.polyfit(VALUES[:-1], VALUES[1:], 1)[0])
