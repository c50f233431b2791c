import numpy as np
import pandas as pd
import pytest
import xarray as xr
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import skspatial_spec as ss
from skspatial_spec import EachField, LikelihoodEstimator, OLSDetrender, WhittleEstimator
from skspatial_spec._many import trends, whittle
from skspatial_spec._many.features import features_of
from skspatial_spec.models import ARFIMA, ARIMA, ARMA, SAR, Exponential

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AR = ARMA(1, 0)
TREND = LikelihoodEstimator(AR, detrender=OLSDetrender(1))
SERIES = 5 + 3 * ARMA(1, 1).simulate(128, [0.15, 0.15], n_samples=6, random_state=0)
SERIES[4] = (SERIES[4] - 5).cumsum()
GAPPY = np.where(np.random.default_rng(0).random((6, 40)) < 0.15, np.nan, SERIES[:, :40])
FIELDS = SAR().simulate((10, 12), [0.15], n_samples=3, random_state=0)


@pytest.mark.parametrize(
    "estimator, X, module",
    [
        (WhittleEstimator(ARFIMA()), SERIES, whittle),
        (WhittleEstimator(ARMA(1, 1), "hann"), SERIES, whittle),
        (ss.DebiasedWhittleEstimator(SAR()), FIELDS, whittle),
        (ss.DebiasedWhittleEstimator(Exponential()), FIELDS, whittle),
        (ss.PortmanteauTest(ARFIMA(), calibration="asymptotic"), SERIES, whittle),
        (
            ss.LatticeSpecTest(AR, calibration="asymptotic", detrender=OLSDetrender()),
            SERIES,
            whittle,
        ),
        (ss.LatticeSpecTest(AR, process="symmetric", calibration="asymptotic"), SERIES, whittle),
        (ss.PortmanteauTest(AR, calibration="asymptotic", robust=True), SERIES, whittle),
        (TREND, GAPPY, trends),
        (LikelihoodEstimator(ARIMA(1, 1, 0), detrender=OLSDetrender()), GAPPY[:1], None),
        (make_pipeline(StandardScaler(), WhittleEstimator(AR)), SERIES[..., None], None),
        (LikelihoodEstimator(AR, detrender=OLSDetrender(2, seasonal=4)), GAPPY, trends),
        (make_pipeline(OLSDetrender(), WhittleEstimator(AR)), SERIES, None),
        (ss.StationarityTest(AR, n_bootstrap=9, random_state=0), GAPPY[:2], None),
        (ss.LocalWhittleEstimator(), [SERIES[0], SERIES[1, :99]], None),
    ],
    ids=lambda x: type(x).__name__,
)
def test_each_row_is_the_single_fit(estimator, X, module):
    each = EachField(estimator)
    table, names = each.fit_transform(X), each.get_feature_names_out().tolist()
    fits = [clone(estimator).fit(x) for x in X]
    single = [features_of(fit[-1] if hasattr(fit, "steps") else fit, names) for fit in fits]
    assert np.isfinite(table).all()
    assert_allclose(table, single, rtol=1e-2, atol=1e-3)
    if module:
        assert len(module.batch(estimator, X)[0]) >= len(X) - 2
        assert_allclose(each.transform(X[::-2]), table[::-2], rtol=1e-7, atol=1e-9)


def test_a_trends_pvalue_is_the_f_test_of_the_same_covariate():
    each = EachField(TREND).set_output(transform="pandas")
    anova = LikelihoodEstimator(AR).fit(GAPPY[0], exog={"t": np.arange(40.0)}).anova()
    assert each.fit_transform(GAPPY).x0_pvalue[0] == pytest.approx(anova.pvalue[0], rel=1e-2)


def test_samples_that_cannot_be_fitted_are_counted_in_one_warning():
    X = SERIES[:4, :40].copy()
    X[0], X[1], X[2, 3:] = np.nan, 7, np.nan
    with pytest.warns(UserWarning) as caught:
        table = EachField(TREND).fit_transform(X)
    assert np.isnan(table[:3]).all() and np.isfinite(table[3]).all() and len(caught) == 1
    for words in ("3 of 4", "no observed cell: 1", "constant: 1", "Too few cells: 1"):
        assert words in str(caught[0].message)


def test_faults_of_the_parameters_are_errors():
    for each, message in [
        (EachField(LogisticRegression()), "this package's estimators"),
        (EachField(WhittleEstimator(AR, covariance="none")), "covariance must be"),
        (EachField(TREND, dims="time"), "for xarray"),
    ]:
        with pytest.raises(ValueError, match=message):
            each.fit(SERIES)


def test_it_feeds_a_classifier_and_is_tuned_by_an_ordinary_search():
    X = np.vstack(
        [ARMA(2).simulate(100, [0, a], n_samples=20, random_state=0) for a in (-0.5, 0.5)]
    )
    pipeline = make_pipeline(EachField(WhittleEstimator()), LogisticRegression())
    grid = {"eachfield__estimator__model": [ARMA(), ARMA(2)]}
    search = GridSearchCV(pipeline, grid, cv=2).fit(X, np.repeat([0, 1], 20))
    assert search.best_params_ == {"eachfield__estimator__model": ARMA(2)}
    assert search.best_score_ == 1


def test_scikit_learns_checks():
    results = check_estimator(EachField(WhittleEstimator()), on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert {"check_methods_subset_invariance", "check_methods_sample_order_invariance"} <= {
        r["check_name"] for r in results if r["status"] == "passed"
    }


def test_a_cube_gives_maps_and_stays_lazy_under_dask():
    cube = xr.DataArray(GAPPY.T.reshape(40, 2, 3), {"x": [10, 20, 30]}, ("time", "y", "x"))
    each = EachField(TREND, dims="time")
    maps, lazy = each.fit_transform(cube), each.transform(cube.chunk(time=9, x=2))
    assert maps.x0.dims == ("y", "x") and list(maps.x) == [10, 20, 30] and lazy.x0.chunks
    assert_allclose(
        maps.to_dataarray().values.reshape(-1, 6).T, EachField(TREND).fit_transform(GAPPY)
    )
    xr.testing.assert_allclose(lazy.compute(), maps)


def test_workers_do_not_change_the_rows():
    X = np.tile(SERIES[:4], (80, 1))
    with parallel_config("threading"):
        one, two = (EachField(WhittleEstimator(AR), n_jobs=k).fit_transform(X) for k in (1, 2))
    assert_array_equal(one, two)


def test_a_local_cluster_gives_the_serial_maps():
    distributed = pytest.importorskip("distributed")
    cube = xr.DataArray(GAPPY.reshape(2, 3, 40), dims=("y", "x", "time"))
    each = EachField(TREND, dims="time").fit(cube)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp",
    }
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        maps = client.compute(each.transform(cube.chunk(y=1, x=2))).result()
    xr.testing.assert_allclose(maps, each.transform(cube), rtol=1e-7)


def test_a_generator_gives_each_row_the_same_draws_whatever_the_other_rows():
    test = ss.PortmanteauTest(AR, n_bootstrap=99, random_state=np.random.default_rng(0))
    each = EachField(test).fit(SERIES)
    assert_array_equal(each.transform(SERIES[:3])[::-2], each.transform(SERIES[2::-2]))


def test_a_cube_gives_maps_under_any_set_output_and_is_unpacked():
    packed = np.where(np.isnan(GAPPY), -9999, np.round(10 * GAPPY)).astype("i2")
    cube = xr.DataArray(packed, attrs={"_FillValue": -9999, "scale_factor": 0.1})
    each = EachField(TREND).set_output(transform="pandas")
    expected = each.fit_transform(GAPPY.round(1)).x0
    assert_allclose(each.fit_transform(cube).x0, expected, rtol=1e-5)
    assert_allclose(each.transform(cube.chunk(dim_0=2)).x0, expected, rtol=1e-5)


@pytest.mark.parametrize("pack", [lambda x: x, lambda x: x.to_pandas(), list], ids=list("xpl"))
def test_labels_count_as_in_a_single_fit(pack):
    dates = pd.date_range("2001", periods=40, freq="MS")
    cube = xr.DataArray(GAPPY[:2], {"time": dates}, ("site", "time"))
    dated, placed = (
        EachField(LikelihoodEstimator(AR, detrender=OLSDetrender(0, shifts=[when])))
        for when in ("2002-09", 20)
    )
    found = dated.fit_transform(pack(cube))
    found = found.to_dataarray().T if isinstance(found, xr.Dataset) else found
    assert_allclose(found, placed.fit_transform(GAPPY[:2]), rtol=1e-2, atol=1e-3)
    with pytest.warns(UserWarning, match="along time skip"):
        placed.fit_transform(pack(cube.drop_isel(time=range(25, 30))))


def test_the_season_of_a_field_follows_its_dates():
    dates = pd.date_range("2001", periods=10, freq="QS")
    cube = xr.DataArray(FIELDS[:1], {"time": dates}, ("site", "time", "x"))
    steps = make_pipeline(OLSDetrender(0, seasonal=4), WhittleEstimator())
    single = clone(steps).fit(cube[0])[-1].sigma2_
    assert EachField(steps).fit_transform(cube).sigma2.item() == pytest.approx(single)


def test_a_list_may_hold_any_lengths_whatever_was_fitted():
    each = EachField(WhittleEstimator(AR)).fit(list(SERIES))
    table = each.transform([SERIES[0, :0], SERIES[0, :1], SERIES[0, :50]])
    assert np.isnan(table[:2]).all()
    assert_allclose(each.transform([SERIES[0, :50]]), table[2:])
    assert table[2, 0] == pytest.approx(WhittleEstimator(AR).fit(SERIES[0, :50]).coef_[0], 1e-3)
    with pytest.raises(ValueError, match="number of axes"):
        each.transform([SERIES[0], FIELDS[0]])
