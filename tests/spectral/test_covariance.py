import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_spec import DebiasedWhittleEstimator, ModifiedWhittleEstimator, WhittleEstimator
from skspatial_spec._field.field import as_field
from skspatial_spec._lattice.frequencies import flat_positions, signed_indices
from skspatial_spec._spectral.covariance import sandwich_covariance
from skspatial_spec.models import ARMA, SAR, SMA, Exponential, LatticeARMA, Matern


def dense_variances(fitter, coef, covariance):
    """The sandwich from the covariance matrix of the discrete Fourier transform."""
    shape, periodogram = fitter.shape, fitter.periodogram
    spectrum, scores = (x[0] for x in fitter.spectrum(np.array([coef])))
    whole = flat_positions(np.ix_(*map(signed_indices, shape)), shape).ravel()[1:]
    cells = np.eye(periodogram.size).reshape(-1, *shape)
    window = 1 if periodogram.window is None else periodogram.window
    transform = np.fft.fftn(periodogram.centre(cells) * window, axes=range(1, 1 + len(shape)))
    transform = transform.reshape(len(cells), -1)[:, 1:] / np.sqrt(periodogram.energy)
    moments = transform.conj().T @ covariance @ transform
    regressors = np.vstack([np.ones(len(spectrum)), scores])[:, whole]
    w = regressors / spectrum[whole]
    inverse = np.linalg.inv((w * np.diag(moments).real) @ regressors.T)
    return np.diag(inverse @ (2 * w @ np.abs(moments) ** 2 @ w.T) @ inverse)


@pytest.mark.parametrize(
    "estimator, shape, coef, gaps, tolerance",
    [
        (DebiasedWhittleEstimator(ARMA(1, 1)), (51,), [0.9, 0.5], False, 1e-6),
        (DebiasedWhittleEstimator(SMA()), (20, 15), [0.2], False, 0.01),
        (DebiasedWhittleEstimator(Exponential()), (21, 20), [6.0], False, 0.04),
        (DebiasedWhittleEstimator(Matern(1.5)), (16, 20), [3.0, 1.5], False, 0.04),
        (
            DebiasedWhittleEstimator(LatticeARMA([(1, 1), (1, 0)])),
            (12, 13),
            [0.5, 0.3],
            False,
            0.01,
        ),
        (DebiasedWhittleEstimator(SAR()), (6, 7, 8), [0.15], False, 0.02),
        (WhittleEstimator(SAR()), (14, 15), [0.2], False, 0.01),
        # Probing stops at a standard error of 2.5%.
        (WhittleEstimator(SAR(), "hann"), (14, 15), [0.2], False, 0.075),
        (DebiasedWhittleEstimator(Exponential()), (14, 15), [4.0], True, 0.075),
    ],
    ids=str,
)
def test_sandwich_matches_dense_algebra(
    estimator, shape, coef, gaps, tolerance, rng, dense_covariance
):
    X = rng.standard_normal(shape)
    if gaps:
        X[rng.random(shape) < 0.2] = np.nan
    field = as_field(X)
    fitter = estimator._fitter_for(field)
    ratios = fitter.ratios(fitter.periodogram(field.centred()[0][None]), np.array([coef]))
    found = np.diag(sandwich_covariance(fitter, np.array(coef), ratios, 0.0))
    expected = dense_variances(fitter, coef, dense_covariance(estimator.model, shape, coef))
    assert_allclose(found, expected, rtol=tolerance)


@pytest.mark.parametrize("residuals", ["circular", "padded"])
def test_asymptotic_covariance_is_the_papers_formula(wheat, residuals):
    fit = ModifiedWhittleEstimator(SAR(), covariance="asymptotic", residuals=residuals).fit(wheat)
    (rho,), x = fit.coef_, wheat - wheat.mean()
    edged = np.pad(x, 1, mode="wrap" if residuals == "circular" else "constant")
    e = x - rho * (edged[:-2, 1:-1] + edged[2:, 1:-1] + edged[1:-1, :-2] + edged[1:-1, 2:])
    assert_allclose(fit.transform(wheat), e, atol=1e-12)
    e = (e - e.mean()) / e.std()
    v = 2 * np.add.outer(*(np.cos(2 * np.pi * np.arange(n) / n) for n in x.shape)).ravel()[1:]
    scores = np.array([2 * v / (1 - rho * v), np.full(len(v), 1 / fit.sigma2_)])
    inverse = np.linalg.inv(scores @ scores.T / len(v))
    xi = inverse @ scores.mean(axis=1)
    expected = (2 * inverse + (np.mean(e**4) - 3) * np.outer(xi, xi)) / x.size
    assert_allclose(fit.full_covariance_, expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The periodogram leaks")
def test_standard_errors_match_the_spread_of_estimates():
    fields = SMA().simulate(
        (24, 24), [0.2], innovations=[0, 0, 0, 1], n_samples=150, random_state=0
    )
    fits = [ModifiedWhittleEstimator(SMA()).fit(X) for X in fields]
    for value, error in (("coef_", "stderr_"), ("sigma2_", "sigma2_stderr_")):
        spread = np.std([getattr(fit, value) for fit in fits])
        # Three standard errors of a deviation from 150 values.
        assert np.mean([getattr(fit, error) for fit in fits]) == pytest.approx(spread, rel=0.18)
