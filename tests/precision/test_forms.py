import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_spec import LikelihoodEstimator, PortmanteauTest
from skspatial_spec import models as m
from skspatial_spec._precision import forms
from skspatial_spec._resampling import exact


@pytest.mark.parametrize(
    "model, shape",
    [(m.SAR(), (9, 12)), (m.SeparableAR(), (5, 4, 7))],
    ids=str,
)
def test_tables_of_waves_give_the_forms_that_the_fft_does(model, shape, rng, monkeypatch):
    X = np.where(rng.random(shape) < 0.1, np.nan, rng.normal(size=shape))
    posterior = LikelihoodEstimator(model).fit(X)._fitted_model().posterior
    lags, duals = rng.integers(-2, 3, (5, len(shape))), rng.normal(size=(3, len(posterior.dual)))
    by_tables = forms.Forms(posterior, lags)(duals)
    monkeypatch.setattr(forms, "_SHORT_SIDE", 0)
    assert_allclose(by_tables, forms.Forms(posterior, lags)(duals), rtol=1e-9, atol=1e-12)


def test_replicates_in_single_precision_are_those_in_double(rng, monkeypatch):
    model = m.Matern(1.5, fixed={"range": 6.0})
    X = np.where(rng.random((33, 34)) < 0.01, np.nan, model.simulate((33, 34), random_state=0))
    test = PortmanteauTest(LikelihoodEstimator(model), max_lag=2, n_bootstrap=19, random_state=0)
    single = test.fit(X).null_distribution_
    monkeypatch.setattr(exact, "_SINGLE_CONDITION", 0)
    assert 0 < np.abs(single / test.fit(X).null_distribution_ - 1).max() < 1e-3
