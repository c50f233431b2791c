import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skspatial_spec._filling import kriging
from skspatial_spec._filling.errors import ErrorModel, calibrate, cross_validated, crps
from skspatial_spec._filling.kriging import Prediction
from skspatial_spec._filling.patches import Patches
from skspatial_spec._filling.pixels import find_periods
from skspatial_spec._filling.predictors import LocalKriging, Piece
from skspatial_spec._filling.trial import hide
from skspatial_spec.models import ARMA, Exponential, Matern, Separable

UNBOUNDED = (-np.inf, np.inf)


def ordinary_kriging(model, coef, X):
    seen, gaps = np.argwhere(~np.isnan(X)), np.argwhere(np.isnan(X))

    def covariance(a, b):
        lags = (a[:, None] - b).reshape(-1, X.ndim)
        return model.autocovariance(lags, coef).reshape(len(a), len(b))

    system = np.pad(covariance(seen, seen), (0, 1), constant_values=1)
    system[-1, -1] = 0
    right = np.pad(covariance(seen, gaps), ((0, 1), (0, 0)), constant_values=1)
    weights, variance = np.linalg.solve(system, right), covariance(seen[:1], seen[:1])[0, 0]
    return X[~np.isnan(X)] @ weights[:-1], 1 - (weights * right).sum(axis=0) / variance


def in_blocks(model, coef, X, axes):
    gaps = np.isnan(X)
    return LocalKriging(model._bind(X.ndim), np.array(coef), axes).predict(Piece(X, gaps, gaps))


@settings(max_examples=10)
@given(st.integers(0, 2**31), st.integers(2, 7), st.integers(2, 7))
def test_a_block_that_sees_every_cell_is_ordinary_kriging(seed, rows, columns):
    rng = np.random.default_rng(seed)
    X = rng.normal(50, 3, (rows, columns))
    X.flat[rng.choice(X.size, X.size // 3, replace=False)] = np.nan
    model, coef = Matern(rotated=True, nugget=True), [4.0, 2.0, 0.6, 1.2, 0.05]
    found, (mean, variance) = in_blocks(model, coef, X, (1, 2)), ordinary_kriging(model, coef, X)
    assert found.mean == pytest.approx(mean)
    assert found.variance == pytest.approx(variance)


@pytest.mark.parametrize(
    "model, coef, shape, axes",
    [
        (Matern(), [9.0, 1.5], (36, 40), (1, 2)),
        (Separable(Exponential(), ARMA(1, 0), time_axis=0), [5.0, 0.7], (7, 13, 14), (0, 1, 2)),
    ],
)
def test_thinned_neighbours_lose_little_beside_all_the_cells(model, coef, shape, axes):
    X = model.simulate(shape, coef, random_state=0)
    X[..., 3, 2::3] = np.nan
    (X if X.ndim == 2 else X[3])[5:22, 4:20] = np.nan
    found, (mean, variance) = in_blocks(model, coef, X, axes), ordinary_kriging(model, coef, X)
    scale = model.autocovariance([(0,) * X.ndim], coef)[0]
    assert np.mean((found.mean - mean) ** 2 / variance) < 0.15 * scale
    assert np.all(found.variance > 0.999 * variance)
    assert found.variance.mean() < 1.1 * variance.mean()


def test_patches_recover_a_model_whose_mean_and_variance_drift(rng):
    model = Matern(isotropic=False, fixed={"nu": 1.5})
    X = model.simulate((200, 200), [8.0, 3.0], random_state=0)
    X = 100 + X * np.exp(np.linspace(0, 2, 200))
    X[rng.random(X.shape) < 0.2] = np.nan
    found = Patches([X[None]], 4, rng).fit(model._bind(2), (1, 2))
    assert found == pytest.approx([8, 3, 1.5], rel=0.15)


def test_the_patches_gradient_is_that_of_their_deviance(rng):
    family, theta = Exponential(nugget=True)._bind(2), np.array([3.0, 0.2])
    patches = Patches([rng.normal(size=(1, 12, 12))], 3, rng)

    def deviance(theta):
        return patches.deviance(family.at_lags(theta, patches.lags[:, 1:], True))

    slopes = [(deviance(theta + h)[0] - deviance(theta - h)[0]) / 2e-5 for h in 1e-5 * np.eye(2)]
    assert deviance(theta)[1] == pytest.approx(slopes, rel=1e-5)


def test_crps_is_its_integral():
    x = np.linspace(-30, 30, 60001)
    expected = np.sum((stats.norm.cdf(x, 0, 2) - (x >= 1.3)) ** 2) * 1e-3
    assert crps(np.array(1.3), np.array(2.0)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("local", [0.0, 1.0])
def test_calibration_finds_how_far_errors_follow_the_roughness(local, rng):
    variance, roughness = rng.uniform(0.1, 1, 4000), np.exp(rng.normal(size=4000))
    std = 7 * np.sqrt(variance * roughness**local)
    found, truth = Prediction(np.zeros(4000), variance, roughness), rng.normal(0, std)
    fitted = calibrate(found, truth, False, UNBOUNDED)
    assert fitted.local == pytest.approx(local, abs=0.08)
    assert np.median(fitted(found, UNBOUNDED)[1] / std) == pytest.approx(1, abs=0.08)


def test_the_reported_coverage_is_not_that_of_the_cells_that_set_it(rng):
    std = np.repeat([1, 3] * 4, 500)
    found = Prediction(np.zeros(4000), np.ones(4000), np.ones(4000))
    assert cross_validated(found, rng.normal(0, std), False, UNBOUNDED)["coverage"] < 0.8


def test_square_roots_come_back_with_the_moments_of_the_square(rng):
    found = Prediction(np.array([3.0]), np.array([0.25]), np.ones(1))
    draws = rng.normal(3, 0.5, 10**5) ** 2
    moments = np.ravel(ErrorModel(root=True)(found, (0, np.inf)))
    assert moments == pytest.approx([draws.mean(), draws.std()], rel=0.01)


def test_hidden_cells_have_the_shape_of_the_gaps(rng):
    gaps = np.zeros((40, 40), bool)
    gaps[:9, 2:14] = True
    assert np.array_equal(hide(~gaps, gaps, 0, rng), np.flip(gaps))


@settings(max_examples=20)
@given(st.integers(0, 2**31), st.floats(0, 0.9), st.integers(1, 3))
def test_hidden_cells_are_observed_and_leave_most(seed, share, ndim):
    rng = np.random.default_rng(seed)
    gaps = rng.random((round(3000 ** (1 / ndim)),) * ndim) < share
    hidden = hide(~gaps, gaps, seed % 4, rng)
    assert not (hidden & gaps).any() and 0.01 < hidden.sum() / (~gaps).sum() < 0.6


def test_a_season_is_found_without_dates_and_not_invented(rng):
    walks = rng.normal(size=(72, 30)).cumsum(axis=0)
    angle = 2 * np.pi * np.arange(72)[:, None] / 12 + rng.random(30)
    assert find_periods(walks + 4 * np.sin(angle) + 3 * np.cos(2 * angle), None) == (12,)
    assert find_periods(walks, None) == ()
    assert find_periods(walks, [7, 365.25]) == (7,)


def test_blocks_far_from_the_data_are_interpolated_closely(monkeypatch):
    model, coef, X = Exponential(), [150.0], np.full((100, 260), np.nan)
    X[:, :20] = model.simulate((100, 20), [30.0], random_state=0)
    found = in_blocks(model, coef, X, (1, 2))
    monkeypatch.setattr(kriging, "_FAR", np.inf)
    solved = in_blocks(model, coef, X, (1, 2))
    assert 0 < np.abs(found.mean - solved.mean).max() < 0.002
    assert found.variance == pytest.approx(solved.variance, rel=0.002)


def test_the_mean_of_a_square_allows_for_heavy_tails(rng):
    centre = rng.uniform(3, 4, 20_000)
    truth = (centre + rng.laplace(0, 1, 20_000) * (rng.random(20_000) < 0.5)).clip(0) ** 2
    found, bounds = Prediction(centre, *np.ones((2, 20_000))), (0, np.inf)
    mean = calibrate(found, truth, True, bounds)(found, bounds)[0]
    assert mean.mean() == pytest.approx(truth.mean(), rel=0.01)
    assert (
        calibrate(found, truth, True, bounds, False)(found, bounds)[0].mean() < 0.98 * truth.mean()
    )
