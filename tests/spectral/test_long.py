"""The short cuts on long series and large fields, against the plain computation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_spec import DebiasedWhittleEstimator, WhittleEstimator
from skspatial_spec import models as m
from skspatial_spec._lattice.periodograms import Periodogram
from skspatial_spec._spectral import fitter, leakage


@pytest.mark.parametrize("n", [2**18, 16 * 5 * 3**8])
def test_a_long_periodogram_is_the_plain_one(n, rng):
    x = rng.normal(size=n)
    assert_allclose(Periodogram((n,))(x[None])[0], np.abs(np.fft.rfft(x)) ** 2 / n, atol=1e-10)


@pytest.mark.parametrize(
    "model, coef, smooth",
    [
        (m.ARFIMA(1, 0), [0.5, 0.3], True),
        (m.ARMA(1, 1), [0.98, 0.3], True),
        (m.ARMA(2, 0), [0.8, -0.9999], False),
    ],
    ids=str,
)
def test_a_long_series_is_fitted_on_bins_unless_it_has_a_sharp_peak(
    model, coef, smooth, monkeypatch
):
    x, estimator = model.simulate(2**17, coef, random_state=0), WhittleEstimator(model, "hann")
    found, errors = np.array(list(estimator.fit(x).params_.values())), estimator.full_covariance_
    monkeypatch.setattr(fitter, "_SMOOTH_STEP", 0)
    moves = found - list(estimator.fit(x).params_.values())
    assert moves.any() == smooth and np.all(np.abs(moves) < 0.02 * np.sqrt(np.diag(errors)))
    assert_allclose(np.diag(errors), np.diag(estimator.full_covariance_), rtol=1e-3)


@pytest.mark.parametrize(
    "model, coef",
    [(m.SAR(isotropic=False), [-0.3, 0.19]), (m.Exponential(isotropic=False), [2.0, 3.0])],
    ids=str,
)
def test_a_sample_of_lines_gives_the_standard_errors_of_all(model, coef, monkeypatch):
    X, estimator = model.simulate((200, 230), coef, random_state=0), DebiasedWhittleEstimator(model)
    sampled = estimator.fit(X).stderr_
    monkeypatch.setattr(leakage, "_LINES", 1000)
    assert 0 < np.abs(sampled / estimator.fit(X).stderr_ - 1).max() < 0.005
