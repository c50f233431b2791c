import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import dates, pyplot
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

import skspatial_spec as sk
from skspatial_spec import model_selection, plotting
from skspatial_spec.models import SAR

DAYS = pd.date_range("2021-01-01", periods=400)
#: Each index, with the length of 399 days in the units of its axis.
TIMES = {
    "zoned": (DAYS.tz_localize("Europe/Paris"), 399),
    "periods": (DAYS.to_period(), 399),
    "dates": (DAYS.date, 399),
    "text": (DAYS.astype(str), 399),
    "durations": (DAYS - DAYS[0], 399),
    "360 days": (xr.date_range("2021-01-01", periods=400, calendar="360_day"), 399 / 360),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("index, span", TIMES.values(), ids=TIMES)
def test_dates_of_every_kind_are_a_continuous_axis(index, span, rng):
    series = pd.Series(rng.standard_normal(400), index)
    ax = plotting.FieldDisplay.from_estimator(sk.OLSDetrender().fit(series), series).ax_[0]
    at = ax.lines[0].get_xdata()
    at = dates.date2num(at) if at.dtype.kind == "M" else at
    assert_allclose(np.diff(at), span / 399)
    frame = pd.DataFrame(rng.standard_normal((400, 5)), index)
    ax = plotting.FieldDisplay.from_estimator(sk.OLSDetrender().fit(frame), frame).ax_[0]
    assert len(ax.get_yticks()) < 12
    assert -np.diff(ax.get_ylim())[0] == pytest.approx(span * 400 / 399)


def test_a_raster_has_north_at_the_top(wheat):
    raster = xr.DataArray(wheat, {"lat": 50 - np.arange(20) / 10, "lon": np.arange(25)})
    ax = plotting.FieldDisplay.from_estimator(sk.OLSDetrender().fit(raster), raster).ax_[0]
    assert ax.get_ylim() == pytest.approx((48.05, 50.05))


def test_scorers_and_plots_see_through_frozen_estimators(wheat):
    test = sk.PortmanteauTest(SAR(), n_bootstrap=19, random_state=0)
    fitted = make_pipeline(sk.OLSDetrender(), clone(test)).fit(wheat)
    for frozen in (FrozenEstimator(fitted), make_pipeline(*map(FrozenEstimator, fitted))):
        for scorer in (model_selection.neg_bic_scorer, model_selection.pvalue_scorer):
            assert scorer(frozen, wheat) == scorer(fitted, wheat)
        display = plotting.FieldDisplay.from_estimator(frozen, wheat)
        assert_allclose(display.data - display.residuals, fitted[0].trend_)
