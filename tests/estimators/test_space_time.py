import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import skspatial_spec as sk
from skspatial_spec.models import ARMA, Exponential, Separable, WhiteNoise

MODEL = Separable(Exponential(), ARMA(1, 0))


def dated(cube):
    """With time moved from the last axis to the first."""
    times = pd.date_range("2001", periods=cube.shape[-1], freq="MS")
    return xr.DataArray(np.moveaxis(cube, -1, 0), {"when": times}, ["when", "y", "x"])


def test_the_covariance_is_the_product_of_the_two(rng):
    lags = rng.integers(-4, 5, (20, 3))
    expected = np.exp(-np.hypot(*lags[:, 1:].T) / 3) * 0.6 ** np.abs(lags[:, 0]) / (1 - 0.6**2)
    model = Separable(Exponential(), ARMA(1, 0), time_axis=0)
    assert model.autocovariance(lags, [3, 0.6]) == pytest.approx(expected)
    assert model._bind(3).at_lags(np.array([3, 0.6]), lags)[0] == pytest.approx(expected)
    with pytest.raises(ValueError, match="one of time"):
        model.simulate(30, [3, 0.6])


@pytest.mark.parametrize("kind", [sk.LikelihoodEstimator, sk.DebiasedWhittleEstimator])
def test_dates_say_which_axis_is_time(kind):
    cube = MODEL.simulate((6, 7, 14), [2.0, -0.6], random_state=0)
    last, first = kind(MODEL).fit(cube), kind(MODEL).fit(dated(cube))
    assert first.coef_ == pytest.approx(last.coef_, rel=0.01)
    assert first.coef_ == pytest.approx([2, -0.6], rel=0.25)
    assert first.score(dated(cube).to_numpy()) == pytest.approx(last.score(cube), abs=1e-4)


@pytest.mark.parametrize("kind", [sk.PortmanteauTest, sk.LatticeSpecTest])
def test_the_tests_tell_separable_from_not(kind):
    cube = dated(MODEL.simulate((9, 9, 14), [1.0, -0.6], random_state=0))
    test = kind(MODEL, detrender=sk.OLSDetrender(0), n_bootstrap=99, random_state=0)
    assert test.fit(cube).pvalue_ > 0.05
    lasting = Separable(Exponential(), ARMA(1, 0)).simulate((9, 9, 14), [6.0, 0.8], random_state=1)
    assert test.fit(cube + 1.5 * dated(lasting)).pvalue_ <= 0.05


def test_a_cubes_diagnosis_ranks_a_separable_model():
    cube = MODEL.simulate((4, 4, 10), [3.0, -0.6], random_state=0)
    report = sk.diagnose(dated(cube), search=False, detrender=None, n_bootstrap=39)
    assert report.best == "exponential x AR(1) + noise"


@settings(max_examples=12)
@given(st.integers(0, 2**31), st.integers(0, 2), st.floats(0, 0.6))
def test_per_cell_terms_are_least_squares_on_their_dummies(seed, axis, share):
    rng = np.random.default_rng(seed)
    X, z = rng.normal(5, 1, (2, 20, 2, 3))
    X[rng.random(X.shape) < share] = X[:, 0, 0] = X[2:, 1, 1] = np.nan
    t, pixel = np.indices((20, 6)).reshape(2, -1)
    waves = np.array([t**0, np.cos(np.pi * t / 3), np.sin(np.pi * t / 3)])
    design = np.vstack([*(waves * (pixel == k) for k in range(6)), t, z.ravel()]).T
    seen = ~np.isnan(X).ravel()
    expected = design[seen] @ np.linalg.lstsq(design[seen], X.ravel()[seen], rcond=None)[0]
    terms = sk.OLSDetrender(1, seasonal=6, n_harmonics=1, per_cell=True, time_axis=axis)
    terms.fit(np.moveaxis(X, 0, axis), exog=np.moveaxis(z, 0, axis))
    assert np.moveaxis(terms.trend_, axis, 0).ravel()[seen] == pytest.approx(expected)
    assert len(terms.terms_) == np.linalg.matrix_rank(design[seen])


def test_the_likelihood_takes_per_cell_terms_and_a_pipeline_is_warned(rng):
    seasons = 5 * np.sin(np.pi * np.arange(24) / 6 + rng.uniform(0, 6, (4, 4, 1)))
    truth = dated(MODEL.simulate((4, 4, 24), [2.0, 0.5], random_state=0) + seasons)
    X = truth.where(rng.random(truth.shape) > 0.1)
    terms = sk.OLSDetrender(0, seasonal=12, n_harmonics=1, per_cell=True)
    fit = sk.LikelihoodEstimator(MODEL, detrender=terms).fit(X)
    assert fit.coef_ == pytest.approx([2, 0.5], rel=0.35)
    assert np.abs(fit.impute(X.to_numpy()) - truth).max() < 2.5
    with pytest.warns(sk.ReliabilityWarning, match="give the test detrender="):
        terms.fit_transform(X)


def test_a_local_variance_follows_the_roughness(rng):
    model = Exponential(fixed={"range": 3.0})
    truth = model.simulate((30, 40), random_state=0) * np.geomspace(1, 9, 40)
    gaps = rng.random(truth.shape) < 0.3
    X, spreads = np.where(gaps, np.nan, truth), {}
    for variance in ("even", "local"):
        fit = sk.LikelihoodEstimator(model, variance=variance).fit(X)
        mean, std = fit.impute(X, True)
        z = (truth - mean) / np.where(gaps, std, np.nan)
        spreads[variance] = np.array([np.nanstd(part) for part in np.array_split(z, 3, axis=1)])
    assert spreads["even"].max() > 3 * spreads["even"].min()
    assert np.all((spreads["local"] > 0.7) & (spreads["local"] < 1.25))
    draws = fit.sample(given=X, n_samples=300, random_state=0)
    assert draws.std(axis=0)[gaps] == pytest.approx(std[gaps], rel=0.2)
    with pytest.raises(ValueError, match="variance must be"):
        sk.LikelihoodEstimator(WhiteNoise(), variance="uneven").fit(X)
