import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from skspatial_spec import LikelihoodEstimator, OLSDetrender
from skspatial_spec import models as m
from skspatial_spec._precision.forms import Forms
from skspatial_spec._precision.moments import exact_moments
from skspatial_spec._resampling.exact import known_innovations


def test_the_moments_are_those_of_the_dense_matrices(rng):
    model, shape = m.Exponential(), (7, 8)
    X = np.where(rng.random(shape) < 0.1, np.nan, model.simulate(shape, [3.0], random_state=2))
    fit = LikelihoodEstimator(model, detrender=OLSDetrender(1)).fit(X)
    cells, y = np.argwhere(~np.isnan(X)), X[~np.isnan(X)]
    apart = (cells[:, None] - cells).reshape(-1, 2)

    def matrix(shift=0, coef=fit.coef_):
        both = [model.autocovariance(apart + sign * shift, coef) for sign in (1, -1)]
        return np.mean(both, axis=0).reshape(len(y), -1)

    lags = np.array([[0, 1], [1, -2], [3, 0]])
    R = np.linalg.inv(linalg.sqrtm(matrix()))
    Q = np.linalg.qr(R @ np.column_stack([np.ones(len(y)), cells]))[0]
    M = np.eye(len(y)) - Q @ Q.T
    v = (M @ R @ y) ** 2 / np.diag(M)
    slope = (matrix(0, fit.coef_ + 1e-5) - matrix(0, fit.coef_ - 1e-5)) / 2e-5
    A = np.array([M @ R @ T @ R @ M for T in (slope, *map(matrix, lags))])
    scale = np.diag(M) @ v
    mean = np.einsum("aii,i->a", A, v) / scale
    B = (A - mean[:, None, None] * M) * (1 - np.eye(len(y)))
    covariance = 2 * np.einsum("aik,bik,i,k->ab", B, B, v, v) / scale**2
    B = A - np.einsum("aii->a", A)[:, None, None] * M / np.trace(M)
    information = 2 * np.einsum("aik,ik->a", B, B[0]) / scale**2

    posterior = fit._fitted_model().symmetric
    squares = known_innovations(posterior)[0][~np.isnan(X)] ** 2
    assert_allclose(squares, v, rtol=1e-6)
    found = exact_moments(posterior, Forms(posterior, lags), squares, True, 4)
    assert_allclose(found.mean, mean, atol=1e-7)
    assert_allclose(found.covariance, covariance, atol=1e-8)
    assert_allclose(found.information[:, 0], information, atol=1e-8)


def _with_blocks(rng):
    blocks = np.arange(120).reshape(10, 12) // 10
    X = m.SAR().simulate((10, 12), [0.15], random_state=0) + rng.normal(size=12)[blocks]
    return LikelihoodEstimator(m.SAR(), random=["b"]).fit(X, exog={"b": blocks.astype(str)})


def _integrated(rng):
    model, blocks = m.ARIMA(0, 1, 1, seasonal=(0, 1, 0, 4)), rng.integers(9, size=130)
    x = model.simulate(130, [-0.4], random_state=0) + rng.normal(size=9)[blocks]
    x[[20, 50, 51]] = np.nan
    return LikelihoodEstimator(model, random=["b"]).fit(x, exog={"b": blocks.astype(str)})


@pytest.mark.parametrize("flipped", [True, False])
@pytest.mark.parametrize("make", [_with_blocks, _integrated])
def test_the_moments_are_those_of_many_replicates(make, flipped, rng):
    posterior = make(rng)._fitted_model().symmetric
    ndim, count = posterior.solver.family.ndim, 20_000
    forms = Forms(posterior, np.array([[1, 1], [2, 0], [3, -1]])[:, :ndim])
    errors = known_innovations(posterior)[0][posterior.solver.observed]
    found = exact_moments(posterior, forms, errors**2, flipped, forms.width)
    sizes = errors if flipped else rng.choice(errors[errors != 0], (count, len(errors)))
    noise = sizes * rng.choice([-1.0, 1.0], (count, len(errors)))
    drawn = forms.unscaled(posterior.project(posterior.factor.unwhiten(noise)))
    # The ratio to the scale's form, to first order.
    centred = (drawn[:, 1:] - found.mean * drawn[:, :1]) / drawn[:, 0].mean()
    units = np.sqrt(np.diag(found.covariance))
    assert_allclose(centred.mean(axis=0) / units, 0, atol=4 / count**0.5)
    assert_allclose((np.cov(centred.T) - found.covariance) / np.outer(units, units), 0, atol=0.06)
