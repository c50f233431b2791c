import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_spec import WhittleEstimator
from skspatial_spec._spectral.residuals import whiten
from skspatial_spec.models import ARFIMA, ARMA, CustomModel

BOUNDS = {"a": (-0.95, 0.95)}


def one_sided(frequencies, a):
    return 1 / (1 - a * np.exp(-1j * frequencies[:, 0]))


MODEL = CustomModel(transfer=one_sided, coefficients=BOUNDS)


def test_residuals_are_those_of_equation_2_8():
    def transfer(frequencies, a):
        return 1 / (1 - a * np.exp(-1j * frequencies @ [1, -2]))

    X = np.random.default_rng(0).standard_normal((9, 12))
    family = CustomModel(transfer=transfer, coefficients=BOUNDS)._bind(2)
    assert_allclose(whiten(family, np.array([0.6]), X), X - 0.6 * np.roll(X, (1, -2), (0, 1)))


def test_only_the_true_filter_recovers_the_kurtosis():
    x = ARMA(1, 0).simulate(4000, [0.8], innovations=stats.uniform(), random_state=0)
    symmetric = CustomModel(lambda f, a: np.abs(one_sided(f, a)) ** 2, coefficients=BOUNDS)
    own, other = (WhittleEstimator(model).fit(x) for model in (MODEL, symmetric))
    assert_allclose(own.coef_, other.coef_)
    assert own.kurtosis_ == pytest.approx(-1.2, abs=0.05) and other.kurtosis_ > -0.7


def test_simulation_runs_forwards_in_time():
    x = MODEL.simulate(500, [0.7], innovations=stats.expon(), random_state=0)
    assert (x[1:] - 0.7 * x[:-1]).min() == pytest.approx(-1, abs=0.02)


def test_a_pole_at_the_origin_is_allowed():
    def fractional(frequencies, d):
        return (1 - np.exp(-1j * frequencies[:, 0])) ** -d

    x = ARFIMA().simulate(500, [0.3], innovations=stats.expon(), random_state=0)
    models = CustomModel(transfer=fractional, coefficients={"d": (-0.49, 0.49)}), ARFIMA()
    own, known = (WhittleEstimator(model).fit(x) for model in models)
    assert_allclose(own.coef_, known.coef_, atol=1e-4)
    assert own.kurtosis_ == pytest.approx(known.kurtosis_, rel=0.01)


def test_bad_functions_are_refused():
    with pytest.raises(ValueError, match="exactly one"):
        CustomModel(one_sided, transfer=one_sided).coef_names()
    with pytest.raises(ValueError, match="real filter"):
        CustomModel(transfer=lambda f: 1j * one_sided(f, 0.5)).simulate(50)
