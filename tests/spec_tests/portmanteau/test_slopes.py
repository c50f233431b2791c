import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal

from skspatial_spec import LikelihoodEstimator, OLSDetrender, PortmanteauTest
from skspatial_spec.models import ARIMA, ARMA

NOISE = np.random.default_rng(0).standard_normal((3, 400))
RAIN, HEAT = 500 + 100 * NOISE[0], 0.01 * NOISE[1]
ERRORS = signal.lfilter([1], [1, -0.6], NOISE[2])
Y = 7 + 0.02 * RAIN - 300 * HEAT + ERRORS


def least_squares(y, *columns):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), *columns]), y, rcond=None)[0][1:]


def test_white_errors_give_least_squares_by_name():
    table = pd.DataFrame({"one": 1.0, "rain": RAIN, "heat": HEAT, "again": 2 * RAIN})
    test = PortmanteauTest().fit(Y, exog=table)
    assert test.slope_names_ == ["one", "rain", "heat", "again"]
    assert_allclose(test.slopes_, [np.nan, *least_squares(Y, RAIN, HEAT), np.nan])
    test.set_params(calibration="asymptotic").fit(Y)
    assert test.slope_names_ == [] and test.slopes_.shape == (0,)


def test_a_lagged_response_gets_the_joint_estimate():
    y = signal.lfilter([1], [1, -0.5], 0.02 * (RAIN - 500) + ERRORS)
    test = PortmanteauTest(ARMA(1, 0)).fit(y[1:], exog={"last": y[:-1], "rain": RAIN[1:]})

    def innovations(p):
        errors = y[1:] - p[0] * y[:-1] - p[1] * RAIN[1:] - p[2]
        return errors[1:] - p[3] * errors[:-1]

    joint = optimize.least_squares(innovations, [0.5, 0.02, -10, 0.6]).x[:2]
    assert_allclose(test.slopes_, joint, rtol=0.01)
    assert least_squares(y[1:], y[:-1], RAIN[1:])[0] > test.slopes_[0] + 0.05


def test_a_field_has_the_slopes_beside_its_trend():
    kind = np.where(NOISE[1] > 0, "b", "a")
    test = PortmanteauTest(detrender=OLSDetrender(1), calibration="asymptotic")
    test.fit(Y.reshape(20, 20), exog={"rain": RAIN.reshape(20, 20), "kind": kind.reshape(20, 20)})
    assert test.slope_names_ == ["rain", "kind[b]"]
    assert_allclose(
        test.slopes_, least_squares(Y, RAIN, kind == "b", *divmod(np.arange(400), 20))[:2]
    )


def test_a_likelihood_fit_gives_generalised_least_squares():
    test = PortmanteauTest(LikelihoodEstimator(ARMA(1, 0)), n_bootstrap=19, random_state=0)
    test.fit(Y, exog=np.column_stack([RAIN, HEAT]))
    design = np.column_stack([np.ones(400), RAIN, HEAT])
    solved = np.linalg.solve(linalg.toeplitz(test.estimator_.coef_[0] ** np.arange(400)), design)
    assert test.slope_names_ == ["exog0", "exog1"]
    assert_allclose(test.slopes_, np.linalg.solve(solved.T @ design, solved.T @ Y)[1:], rtol=1e-6)


def test_a_random_walk_has_the_slope_of_its_differences():
    y = 0.02 * RAIN + np.cumsum(NOISE[2])
    test = PortmanteauTest(ARIMA(0, 1, 0), n_bootstrap=19, random_state=0).fit(y, exog=RAIN)
    steps = np.diff(RAIN)
    assert test.slopes_ == pytest.approx([steps @ np.diff(y) / (steps @ steps)])
