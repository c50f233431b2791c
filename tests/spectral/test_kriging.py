import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_spec import DebiasedWhittleEstimator, WhittleEstimator
from skspatial_spec._precision.neighbours import NeighbourSolver
from skspatial_spec._spectral import kriging
from skspatial_spec.models import ARFIMA, ARMA, SAR, Matern


@pytest.mark.parametrize(
    "model, shape, coef",
    [(SAR(), (12, 13), [0.15]), (Matern(1.5), (12, 11), [2.0]), (ARFIMA(), (150,), [0.3])],
)
@pytest.mark.filterwarnings("ignore:The data are smooth and have gaps")
def test_impute_is_dense_kriging(model, shape, coef, rng, dense_covariance):
    X = 5 + model.simulate(shape, coef, random_state=0)
    gaps = rng.random(shape) < 0.2
    X[gaps] = np.nan
    fit = DebiasedWhittleEstimator(model).fit(X)
    filled, std = fit.impute(X, return_std=True)
    covariance, hole = dense_covariance(model, shape, fit.params_), gaps.ravel()
    weights = np.linalg.solve(covariance[~hole][:, ~hole], covariance[~hole][:, hole])
    assert_allclose(filled[gaps], fit.mean_ + (X[~gaps] - fit.mean_) @ weights, atol=1e-6)
    assert_allclose(
        std[gaps] ** 2,
        np.diag(covariance[hole][:, hole] - covariance[hole][:, ~hole] @ weights),
        atol=1e-6,
    )
    assert_array_equal(filled[~gaps], X[~gaps])
    assert not std[~gaps].any() and np.isnan(X[gaps]).all()
    assert_array_equal(np.isnan(fit.transform(X)), gaps)


def test_forecast_of_an_autoregression():
    x = ARMA(1, 0).simulate(200, [0.7], random_state=0)
    fit = WhittleEstimator(ARMA(1, 0)).fit(x)
    forecast, std = fit.impute(np.append(x, [np.nan] * 5), return_std=True)
    powers = fit.coef_[0] ** np.arange(6)
    assert_allclose(forecast[-5:], fit.mean_ + powers[1:] * (x[-1] - fit.mean_), atol=1e-6)
    assert_allclose(std[-5:] ** 2, fit.sigma2_ * np.cumsum(powers[:-1] ** 2), atol=1e-6)


def test_simulated_errors_agree_with_exact_ones(wheat, rng, monkeypatch):
    fit = DebiasedWhittleEstimator(SAR()).fit(wheat)
    gaps = rng.random(wheat.shape) < 0.4
    X = np.where(gaps, np.nan, wheat)
    exact = fit.impute(X, return_std=True)[1]
    monkeypatch.setattr(kriging, "_EXACT_WORK", 0)
    monkeypatch.setattr(NeighbourSolver, "cost", lambda *_: 0)
    ratio = fit.impute(X, return_std=True, n_draws=100)[1][gaps] / exact[gaps]
    assert ratio.mean() == pytest.approx(1, abs=0.02)
    assert 0 < ratio.std() < 1 / np.sqrt(200)
