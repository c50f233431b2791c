import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.base import clone

from skspatial_spec import (
    CycleTest,
    LatticeSpecTest,
    LikelihoodEstimator,
    PortmanteauTest,
    StationarityTest,
    WhittleEstimator,
    rejection_rate,
)
from skspatial_spec import models as m
from skspatial_spec._estimators.choice import choose_method
from skspatial_spec._field.field import as_field
from skspatial_spec._precision.forms import Forms
from skspatial_spec._spec_tests.comparison import likelihood_ratio_test
from skspatial_spec._spec_tests.misfit import Correlations, misfit_lags
from skspatial_spec._trend.trend import Trend
from skspatial_spec.model_selection import neg_bic_scorer

GAPS = np.random.default_rng(0).random((16, 16)) < 0.1
AIRLINE = m.ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12))


def test_the_forms_are_those_of_the_dense_matrices(rng):
    model, shape = m.Exponential(rotated=True, fixed={"angle": 0.5}), (7, 8)
    X = np.where(GAPS[:7, :8], np.nan, model.simulate(shape, [3.0, 1.5], random_state=2))
    fit = LikelihoodEstimator(model).fit(X)
    cells, y = np.argwhere(~np.isnan(X)), X[~np.isnan(X)]
    apart = (cells[:, None] - cells).reshape(-1, 2)

    def matrix(shift=0, coef=fit.coef_):
        return model.autocovariance(apart + shift, coef).reshape(len(y), -1)

    Q = np.linalg.inv(matrix())
    r = (Q - np.outer(Q.sum(0), Q.sum(0)) / Q.sum()) @ y
    lags, posterior = np.array([[0, 1], [1, -2], [3, 0]]), fit._fitted_model().posterior
    slopes = [
        (matrix(0, fit.coef_ + h) - matrix(0, fit.coef_ - h)) / 2e-5 for h in 1e-5 * np.eye(3)[:2]
    ]
    expected = [r @ T @ r / (r @ matrix() @ r) for T in (*slopes, *map(matrix, lags))]
    assert_allclose(Forms(posterior, lags)(posterior.dual[None])[0], expected, atol=1e-6)


def test_the_method_for_a_bare_model_does_not_turn_on_one_cell(rng):
    def exact(model, X, exog=None):
        return choose_method(Trend(None, as_field(X), exog).detrend([as_field(X)])[0], model)

    small, rough = (m.SAR().simulate((n, n), [0.15], random_state=0) for n in (16, 60))
    smooth = m.Matern(1.5).simulate((60, 60), [8], random_state=0)
    for X, method in ((small, "likelihood"), (rough, "whittle"), (smooth, "likelihood")):
        holed = X.copy()
        holed[0, 0] = np.nan
        assert exact(m.SAR(), X) == exact(m.SAR(), holed) == method
    varieties = {"variety": rng.integers(40, size=(60, 60)).astype(str)}
    assert exact(m.SAR(), rough, varieties) == "likelihood"
    assert exact(m.SAR(), np.where(rng.random((60, 60)) < 0.1, np.nan, rough)) == "likelihood"
    assert exact(AIRLINE, AIRLINE.simulate(100, [-0.4, -0.4], random_state=0)) == "likelihood"


def test_the_bound_narrows_with_the_data_and_holds_the_truth():
    tiny = PortmanteauTest(m.SAR(), random_state=0).fit(
        m.SAR().simulate((12, 12), [0.1], random_state=0)
    )
    assert tiny.misfit_bound_ > 0.05 and "negligible" not in tiny.summary()
    x, truth = m.ARMA(1).simulate(20_000, [0.3], random_state=0), -np.log(1 - 0.3**2) / 2
    for kind in (PortmanteauTest, LatticeSpecTest):
        assert truth < kind(n_bootstrap=1).fit(x).misfit_bound_ < 1.25 * truth
        assert kind(m.ARMA(1), n_bootstrap=1).fit(x).misfit_bound_ < 0.002


def test_a_short_autoregression_is_not_charged_for_the_lags_that_it_lacks():
    shape, cells = (200,), 200
    lags = misfit_lags(shape)[:, 0]
    clean, left = (Correlations(shape, rho**lags, cells, 0) for rho in (0.0, 0.2))
    assert left.gain() == pytest.approx(-np.log(1 - 0.2**2) / 2 - 1 / (2 * cells))
    assert left.bound() > clean.bound() + left.gain()


def test_a_tiny_nugget_is_found_despite_gaps_and_its_misfit_measured():
    X = np.where(
        GAPS, np.nan, m.Matern(1.5, nugget=True).simulate((16, 16), [6.0, 0.01], random_state=0)
    )
    test = PortmanteauTest(m.Matern(1.5), n_bootstrap=99, random_state=0).fit(X)
    aimed = clone(test).set_params(alternative=m.Matern(1.5, nugget=True), side="greater").fit(X)
    assert test.pvalue_ == aimed.pvalue_ == 0.01 and aimed.df_ == 1
    assert test.score(X) == pytest.approx(test.statistic_)
    assert test.lags_[test.zscores_.argmin()].tolist() in ([0, 1], [1, 0])
    fits = [LikelihoodEstimator(m.Matern(1.5, nugget=b)).fit(X) for b in (False, True)]
    ratio = likelihood_ratio_test(*fits)
    assert ratio.n_on_boundary == 1
    assert ratio.pvalue == pytest.approx(stats.chi2.sf(ratio.statistic, 1) / 2)
    assert test.misfit_ == pytest.approx(ratio.statistic / 2 / np.sum(~GAPS), rel=0.5)
    with pytest.raises(ValueError, match="special case"):
        likelihood_ratio_test(LikelihoodEstimator(m.Exponential()).fit(X), fits[1])


def test_the_misfit_of_white_noise_is_the_autoregressions_gain():
    x = m.ARMA(1).simulate(20_000, [0.5], random_state=0)
    assert PortmanteauTest(n_bootstrap=1).fit(x).misfit_ == pytest.approx(
        -np.log(0.75) / 2, rel=0.06
    )
    assert PortmanteauTest(m.ARMA(1), n_bootstrap=1).fit(x).misfit_ < 3e-4


def test_size_holds_under_uneven_variance_with_gaps():
    def draw(rng):
        x = signal.lfilter([1], [1, -0.5], rng.normal(size=120) * np.repeat([1, 4], [90, 30]))
        return np.where(GAPS.ravel()[:120], np.nan, x)

    test = PortmanteauTest(m.ARMA(1), n_bootstrap=9)
    assert rejection_rate(
        test, draw, n_replications=200, alpha=0.2, random_state=0
    ).rate == pytest.approx(0.2, abs=0.08)


@pytest.mark.parametrize("kind", [PortmanteauTest, LatticeSpecTest, CycleTest, StationarityTest])
def test_every_test_takes_an_integrated_model_with_gaps_and_a_regressor(kind, rng):
    z = rng.normal(size=150)
    x = AIRLINE.simulate(150, [-0.4, -0.5], random_state=0)
    x[[20, 77]] = np.nan
    first, second = (
        kind(AIRLINE, n_bootstrap=40, random_state=0, n_jobs=k).fit(x + k * z, exog={"z": z})
        for k in (1, 2)
    )
    assert_allclose(first.null_distribution_, second.null_distribution_, rtol=1e-3)
    assert first.statistic_ == pytest.approx(second.statistic_, rel=1e-3)
    assert first.score(x + z) == pytest.approx(first.statistic_)


def test_default_lags_reach_the_seasons_and_bare_models_share_a_criterion():
    x = m.ARMA(0, 0, seasonal=([2], 0, 12)).simulate(240, [0.5], random_state=0)
    tests = [
        PortmanteauTest(model, n_bootstrap=99, random_state=0).fit(x)
        for model in (m.ARMA(0, 0, seasonal=(1, 0, 12)), m.ARMA(1))
    ]
    assert tests[0].lags_[np.abs(tests[0].zscores_).argmax()] == 24 and tests[0].pvalue_ == 0.01
    assert neg_bic_scorer(tests[0], x) == pytest.approx(
        -WhittleEstimator(tests[0].model).fit(x).bic(x)
    )


def test_a_gross_misfit_is_not_overstated():
    """White noise loses half the log of an autoregression's variance over its innovations'."""
    model, coef = m.ARMA(2, 0), [1.6, -0.7]
    x = model.simulate(300, coef, random_state=0)
    test = PortmanteauTest(LikelihoodEstimator(), n_bootstrap=9).fit(x)
    errors = x[2:] - coef[0] * x[1:-1] - coef[1] * x[:-2]
    assert test.misfit_ == pytest.approx(np.log(x.var() / errors.var()) / 2, rel=0.2)
