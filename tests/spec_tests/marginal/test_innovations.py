import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_spec import (
    DebiasedWhittleEstimator,
    LikelihoodEstimator,
    MarginalTest,
    ReliabilityWarning,
    rejection_rate,
)
from skspatial_spec._field.field import as_field
from skspatial_spec._spec_tests.cells import ExpectedInnovations
from skspatial_spec._spectral.corners import corners
from skspatial_spec.models import ARMA, SAR, LatticeARMA, Separable, SeparableAR, WhiteNoise

AR = ARMA(1, 0)


def test_the_statistic_is_anderson_darling_of_the_residuals():
    x = 5 * AR.simulate(200, [0.5], random_state=0)
    test = MarginalTest(model=AR, n_bootstrap=1).fit(x)
    centred = x - x.mean()
    residuals = (centred[1:] - test.estimator_.coef_[0] * centred[:-1])[:-1]
    assert_allclose(test.innovations_[1:-1], residuals, atol=1e-9)
    known = {"loc": residuals.mean(), "scale": residuals.std()}
    peer = stats.goodness_of_fit(stats.norm, residuals, known_params=known, n_mc_samples=1)
    assert test.statistic_ == pytest.approx(peer.statistic) == test.score(x)
    assert test.method_ == "innovations" and "norm innovations" in test.summary()


def test_on_a_field_the_statistic_is_that_of_the_normal_probability_plot(rng):
    X = rng.exponential(size=(9, 11))
    test = MarginalTest(model=WhiteNoise(), n_bootstrap=1).fit(X)
    scores = stats.norm.ppf((np.arange(1, 100) - 3 / 8) / (99 + 1 / 4))
    r = stats.pearsonr(np.sort(X, axis=None), scores)[0]
    assert test.statistic_ == pytest.approx(99 * (1 - r**2)) == test.score(X)
    assert_allclose(test.innovations_ / test.innovations_.std(), (X - X.mean()) / X.std())
    assert "Shapiro-Francia" in test.summary()


@pytest.mark.parametrize(
    "model, coef, ndim, expected",
    [
        (AR, [0.5], 1, [()]),
        (SAR(), [0.2], 2, [()]),
        (SeparableAR(), [0.5, 0.3], 2, [(), (0,), (1,), (0, 1)]),
        (LatticeARMA([(1, 0), (0, 1)]), [0.3, 0.2], 2, [(), (0, 1)]),
        (Separable(SAR(), AR), [0.2, 0.5], 3, [()]),
        (Separable(SeparableAR(), AR, time_axis=0), [0.2, 0.3, 0.5], 3, [(), (1,), (2,), (1, 2)]),
    ],
)
def test_a_causal_filter_has_corners_but_time_keeps_its_direction(model, coef, ndim, expected):
    assert corners(model._bind(ndim), np.array(coef)) == expected


def test_expected_innovations_are_the_filter_of_the_kriged_field(rng):
    X = SeparableAR().simulate((8, 9), [0.6, 0.4], random_state=0)
    X[rng.random(X.shape) < 0.1] = np.nan
    fit = LikelihoodEstimator(SeparableAR()).fit(X)
    posterior, (a, b) = fit._fitted_model(as_field(X)).posterior, fit.coef_
    dual = np.zeros(X.shape)
    dual[~np.isnan(X)] = posterior.regression.sigma * posterior.dual
    x = fit.impute(X) - posterior.trend().reshape(X.shape)
    literal = x[1:, 1:] - a * x[:-1, 1:] - b * x[1:, :-1] + a * b * x[:-1, :-1]
    assert_allclose(ExpectedInnovations(posterior)(dual[None])[0, 0, 1:, 1:], literal, atol=5e-3)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_skewed_innovations_are_found_from_any_corner_by_any_solver(gaps, rng):
    model, law = SeparableAR(), stats.expon()
    X = model.simulate((13, 10), [0.6, 0.5], innovations=law, random_state=0)
    X[rng.random(X.shape) < gaps] = np.nan
    solvers = [LikelihoodEstimator(model, solver=name) for name in ("dense", "kronecker")]
    for pair in (solvers, [DebiasedWhittleEstimator(model)] * 2):
        first, second = (
            MarginalTest(model=estimator, n_bootstrap=19, random_state=0).fit(x)
            for estimator, x in zip(pair, (X, np.rot90(X)), strict=True)
        )
        assert first.pvalue_ == second.pvalue_ == 0.05
        assert second.statistic_ == pytest.approx(first.statistic_, rel=1e-3)
        assert_allclose(second.innovations_, np.rot90(first.innovations_), atol=1e-3)


def test_innovations_show_what_dependence_hides(rng):
    x = AR.simulate(300, [0.95], innovations=stats.uniform(), random_state=0)
    options = {"n_bootstrap": 99, "random_state": 0}
    assert MarginalTest(**options).fit(x).pvalue_ > 0.05
    assert MarginalTest(model=AR, **options).fit(x).pvalue_ == 0.01
    x[rng.random(300) < 0.05] = np.nan
    assert MarginalTest(model=AR, **options).fit(x).pvalue_ == 0.01
    assert MarginalTest("uniform", model=AR, **options).fit(x).pvalue_ > 0.05


@pytest.mark.parametrize(
    "model, shape, coef, law, gaps",
    [(AR, (80,), [0.7], stats.expon(), 0), (SAR(), (10, 10), [0.15], stats.norm(), 0.1)],
)
def test_size(model, shape, coef, law, gaps, rng):
    test = MarginalTest(law, model=model, n_bootstrap=4)
    options = {"innovations": law, "observed": rng.random(shape) >= gaps, "random_state": 0}
    study = rejection_rate(test, model, shape, coef, n_replications=300, alpha=0.2, **options)
    assert study.rate == pytest.approx(0.2, abs=0.07)


def test_rounding_matters_only_if_whitening_does_not_blur_it():
    test = MarginalTest(model=AR, n_bootstrap=19, random_state=0)
    test.fit((2 * AR.simulate(2000, [0.6], random_state=0)).round())
    with pytest.warns(ReliabilityWarning, match="Ties"):
        test.fit((2 * AR.simulate(2000, [0.0], random_state=0)).round())


@pytest.mark.parametrize(
    "options, message",
    [({"method": "delta"}, "either method or model"), ({"calibration": "asymptotic"}, "bootstrap")],
)
def test_bad_parameters_name_the_cause(options, message, rng):
    with pytest.raises(ValueError, match=message):
        MarginalTest(model=WhiteNoise(), **options).fit(rng.standard_normal(50))
