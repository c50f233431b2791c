import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

import skspatial_spec as sk
from skspatial_spec.models import ARMA, SAR

FITS = [
    sk.WhittleEstimator(SAR()),
    sk.DebiasedWhittleEstimator(SAR()),
    sk.ModifiedWhittleEstimator(SAR()),
    sk.LocalWhittleEstimator(),
    sk.LatticeSpecTest(SAR(), n_bootstrap=19, random_state=0),
    sk.PortmanteauTest(SAR(), n_bootstrap=19, random_state=0),
    sk.CycleTest(SAR(), n_bootstrap=19, random_state=0),
    sk.MarginalTest(n_bootstrap=19, random_state=0),
]
EVERY = pytest.mark.parametrize("estimator", FITS, ids=lambda e: type(e).__name__)
SERIES = ARMA(1, 0).simulate(80, [0.3], random_state=0)


def result(estimator, X):
    fit = clone(estimator).fit(X)
    return np.hstack(
        [getattr(fit, name, 0) for name in ("coef_", "stderr_", "d_", "statistic_", "pvalue_")]
    )


@EVERY
@given(st.integers(-12, 12), st.floats(-1e3, 1e3), st.sampled_from([-1, 1]))
def test_units_and_origin_change_nothing(estimator, power, shift, sign):
    sign = 1 if isinstance(estimator, sk.MarginalTest) else sign
    assert_allclose(
        result(estimator, sign * 10.0**power * (SERIES + shift)),
        result(estimator, SERIES),
        rtol=1e-6,
    )


@EVERY
def test_containers_and_axes_of_length_one(estimator):
    frozen = SERIES.copy()
    frozen.flags.writeable = False
    forms = [
        frozen,
        SERIES.tolist(),
        SERIES[:, None],
        SERIES[None, :, None],
        pd.Series(SERIES),
        pd.DataFrame(SERIES),
        xr.DataArray(SERIES),
    ]
    for X in forms:
        assert_array_equal(result(estimator, X), result(estimator, SERIES))
    for X in (SERIES.astype(np.float32), (1e6 * SERIES).astype(int)):
        assert_allclose(result(estimator, X), result(estimator, SERIES), rtol=1e-4)


def test_every_spelling_of_a_missing_cell(wheat):
    gaps = np.eye(20, 25, dtype=bool)
    expected = result(FITS[1], np.where(gaps, np.nan, wheat))
    assert not np.allclose(expected, result(FITS[1], wheat))
    masked = np.ma.masked_array(np.where(gaps, np.inf, wheat), gaps)
    for X in (
        masked,
        pd.DataFrame(wheat).astype("Float64").mask(gaps, pd.NA),
        np.where(gaps, None, wheat),
    ):
        assert_array_equal(result(FITS[1], X), expected)


def test_labels_survive(wheat):
    frame = pd.DataFrame(wheat, index=np.arange(20) * 3, columns=[f"c{k}" for k in range(25)])
    array = xr.DataArray(wheat, {"north": np.arange(20) * 3.3, "east": np.arange(25)})
    for step in (sk.OLSDetrender(), sk.DebiasedWhittleEstimator(SAR())):
        out = step.fit_transform(frame)
        assert out.index.equals(frame.index) and out.columns.equals(frame.columns)
        assert step.fit_transform(array).coords.equals(array.coords)
    assert step.impute(array.where(array.east != 3)).coords.equals(array.coords)


@EVERY
@pytest.mark.parametrize(
    "X, message",
    [
        (np.append(SERIES, np.inf), "infinite"),
        (SERIES + 1j, "Complex"),
        (np.full(80, 0.1), "constant"),
        (np.full(80, 1e9 + 0.1), "constant"),
        (np.empty((0, 3)), "empty"),
        (np.full(80, np.nan), "missing"),
        (SERIES[:4], "Too few cells"),
        (3.0, "single value"),
        ([[1, 2], [3]], "ragged"),
        (["a", "b"], "numbers only"),
        (sparse.eye(9), "sparse"),
    ],
)
def test_bad_fields_name_the_cause(estimator, X, message):
    with pytest.raises(ValueError, match=message):
        clone(estimator).fit(X)


@pytest.mark.parametrize(
    "estimator, remedy",
    [
        (sk.WhittleEstimator(), "DebiasedWhittleEstimator"),
        (sk.ModifiedWhittleEstimator(), "DebiasedWhittleEstimator"),
        (sk.LocalWhittleEstimator(), "DebiasedWhittleEstimator"),
        (sk.LatticeSpecTest(sk.WhittleEstimator()), "DebiasedWhittleEstimator"),
        (sk.CycleTest(sk.DebiasedWhittleEstimator()), "PortmanteauTest"),
        (sk.PortmanteauTest(method="ljung-box"), "defaults"),
        (sk.PortmanteauTest(calibration="asymptotic"), "bootstrap"),
        (sk.MarginalTest("logistic"), "surrogate"),
    ],
)
def test_a_method_that_cannot_take_gaps_names_one_that_can(estimator, remedy):
    with pytest.raises(ValueError, match=f"missing cells.*{remedy}"):
        estimator.fit(np.append(SERIES, np.nan))


def test_a_cell_with_a_term_to_itself_is_not_called_missing():
    test = sk.PortmanteauTest(sk.LikelihoodEstimator(), calibration="asymptotic")
    with pytest.raises(ValueError, match="leaves some cells without an innovation"):
        test.fit(SERIES, exog=1.0 * (np.arange(len(SERIES)) == 7))


def test_wrong_dimension(wheat):
    for estimator in (
        sk.WhittleEstimator(ARMA(1, 0)),
        sk.PortmanteauTest(ARMA(1, 0)),
        sk.CycleTest(),
    ):
        with pytest.raises(ValueError, match="dimension"):
            estimator.fit(wheat)
