import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from skspatial_spec import PortmanteauTest, ReliabilityWarning, WhittleEstimator, rejection_rate
from skspatial_spec.datasets import load_nile_minima, load_sunspots
from skspatial_spec.models import ARFIMA, ARMA, SAR, SMA, Cepstral

AR = ARMA(1, 0)
X = AR.simulate(200, [0.5], random_state=0)


def asymptotic(*args, **options):
    return PortmanteauTest(*args, calibration="asymptotic", **options)


def ar_correlations(x, ar):
    e = signal.lfilter([1, -ar], [1], x - x.mean())
    e -= e.mean()
    return np.correlate(e, e, "full")[len(e) :] / (e @ e), e


def projected(weights, nuisance):
    return weights - nuisance @ np.linalg.lstsq(nuisance, weights, rcond=None)[0]


def quadratic_form(weights, rho):
    return (len(rho) + 1) * rho @ weights @ np.linalg.solve(weights.T @ weights, weights.T @ rho)


def test_ljung_box_matches_statsmodels_0_15_and_r_4_2():
    nile, sunspots = load_nile_minima().data, load_sunspots().data
    test = PortmanteauTest(max_lag=10, method="ljung-box").fit(nile)
    assert (test.statistic_, test.pvalue_) == pytest.approx(
        (926.1170015, 1.521738951e-192), rel=1e-6, abs=0
    )
    # The residuals of R's arima are exact innovations.
    test = PortmanteauTest(
        ARMA(2, 0),
        10,
        "ljung-box",
        residuals="exact",
        coef=[1.390656419, -0.6885715373],
        mean=49.65939572,
    )
    assert test.fit(sunspots).statistic_ == pytest.approx(32.96166192, abs=1e-6)
    assert test.pvalue_ == pytest.approx(stats.chi2.sf(32.96166192, 8))


def test_series_statistics_are_the_papers():
    rho, errors = ar_correlations(X, 0.45)
    lags = np.arange(1, 200)
    score, first = (0.45 ** (lags - 1.0))[:, None], np.eye(199)[:, :3]
    weights, fractional = projected(first, score), projected(1 / lags[:, None], score)

    def statistic(*args, **options):
        return PortmanteauTest(AR, *args, coef=[0.45], n_bootstrap=1, **options).fit(X).statistic_

    assert statistic(3) == pytest.approx(quadratic_form(weights, rho))
    assert statistic(weights=np.eye(3)) == pytest.approx(quadratic_form(weights, rho))
    assert statistic(weights=lambda j: 1 / j) == pytest.approx(quadratic_form(fractional, rho))
    assert statistic(alternative=ARFIMA(1, 0)) == pytest.approx(
        quadratic_form(fractional, rho), rel=1e-2
    )
    assert statistic(alternative=ARFIMA(), side="greater") == pytest.approx(
        np.sqrt(200) * rho @ fractional[:, 0] / np.linalg.norm(fractional), rel=1e-2
    )
    assert statistic(3, "lm") == pytest.approx(
        200 * rho[:3] @ np.linalg.solve(weights.T @ weights, rho[:3])
    )
    assert statistic(3, "box-pierce") == pytest.approx(200 * np.sum(rho[:3] ** 2))
    terms = np.array([errors * signal.lfilter(np.append(0, w), [1], errors) for w in weights.T])
    assert statistic(3, robust=True) == pytest.approx(
        terms.sum(1) @ np.linalg.solve(terms @ terms.T, terms.sum(1))
    )


@pytest.mark.parametrize("ar", [1e-2, 1e-4, 0.0])
def test_an_autoregressive_coefficient_near_zero(ar):
    # In the limit the projected weights are the lags 2 to 6; at zero itself, 2 to 5.
    test = asymptotic(AR, 5, coef=[ar]).fit(X)
    rho = ar_correlations(X, ar)[0]
    assert test.df_ == (5 if ar == 1e-2 else 4)
    assert test.statistic_ == pytest.approx(200 * np.sum(rho[1 : 1 + test.df_] ** 2), rel=0.05)


def test_lattice_statistic_is_the_literal_projection(wheat):
    test = PortmanteauTest(WhittleEstimator(SAR(isotropic=False)), 2, n_bootstrap=1).fit(wheat)
    model, coef = SAR(isotropic=False), test.estimator_.coef_
    frequencies = 2 * np.pi * np.indices(wheat.shape).reshape(2, -1).T[1:] / wheat.shape
    u = (np.abs(np.fft.fft2(wheat)) ** 2).ravel()[1:] / model.spectral_density(frequencies, coef)
    weights = projected(
        np.cos(frequencies @ test.lags_.T),
        np.column_stack([np.ones(499), model.scores(frequencies, coef)]),
    )
    sums = (u / u.mean() - 1) @ weights
    assert sorted(map(tuple, test.lags_)) == [(0, 1), (0, 2), (1, -1), (1, 0), (1, 1), (2, 0)]
    assert test.statistic_ == pytest.approx(sums @ np.linalg.solve(weights.T @ weights, sums) / 2)
    assert_allclose(test.zscores_, sums / np.sqrt(2 * (weights**2).sum(axis=0)), rtol=1e-5)


@pytest.mark.parametrize(
    "model, shape", [(SAR(), (12, 15)), (SMA(isotropic=False), (16, 7)), (Cepstral(), (6, 7, 8))]
)
def test_transposing_or_flipping_changes_nothing(model, shape):
    field = SAR().simulate(shape, [0.08], random_state=0)
    found = [
        PortmanteauTest(model, n_bootstrap=1).fit(Y).statistic_
        for Y in (field, field.T, field[::-1], field[:, ::-1])
    ]
    assert_allclose(found, found[0], rtol=1e-6)


def test_a_rejection_shows_the_missing_lags():
    field = SAR(neighbours=[(0, 2)]).simulate((30, 30), [0.2], random_state=0)
    test = PortmanteauTest(SAR(), n_bootstrap=99, random_state=0).fit(field)
    assert test.pvalue_ == 0.01 and test.lags_[test.zscores_.argmax()].tolist() == [0, 2]
    assert "is rejected" in test.summary() and "(0, 2)" in test.summary()


def test_coefficients_from_statsmodels_and_a_fully_specified_null():
    params = pd.Series({"const": 0.1, "ar.L1": 0.5, "ma.S.L4": 0.1, "sigma2": 2.0})
    model = ARMA(1, 0, seasonal=(0, 1, 4))
    assert asymptotic(model, 4, coef=params).fit(X).estimator_.coef_.tolist() == [0.5, 0.1]
    assert model.fixed is None
    specified = asymptotic(ARMA(1, 0, fixed={"ar1": 0.5}), 4).fit(X)
    assert specified.statistic_ == pytest.approx(200 * np.sum(ar_correlations(X, 0.5)[0][:4] ** 2))


def test_size_with_a_lagged_dependent_regressor():
    def draw(rng):
        z, e = rng.standard_normal((2, 301))
        y = signal.lfilter([1], [1, -0.3], 0.3 * z + e)
        return y[1:], np.column_stack([y[:-1], z[1:]])

    transformed, ljung_box = (
        rejection_rate(
            PortmanteauTest(None, 1, method), draw, n_replications=400, alpha=0.2, random_state=0
        ).rate
        for method in ("transformed", "ljung-box")
    )
    assert transformed == pytest.approx(0.2, abs=0.06) and ljung_box < 0.05


def test_size_with_gaps_and_near_a_pole(rng):
    designs = [(SAR(), (10, 10), [0.2], rng.random((10, 10)) > 0.2), (ARFIMA(), 100, [0.45], None)]
    for model, shape, coef, observed in designs:
        test = PortmanteauTest(model, n_bootstrap=9)
        study = rejection_rate(
            test,
            model,
            shape,
            coef,
            observed=observed,
            n_replications=300,
            alpha=0.2,
            random_state=0,
        )
        assert study.rate == pytest.approx(0.2, abs=0.07)


def test_twenty_points_of_white_noise(rng):
    x = rng.standard_normal(20)
    for test in (PortmanteauTest(), PortmanteauTest(AR), PortmanteauTest(AR, method="ljung-box")):
        assert 0.05 < test.set_params(random_state=0).fit(x).pvalue_ <= 1


@pytest.mark.parametrize("method", ["ljung-box", "box-pierce"])
def test_classical_tests_warn_when_predictions_outreach_the_lags(method):
    x = ARMA(0, 1).simulate(2000, [-0.95], random_state=0)
    with pytest.warns(ReliabilityWarning, match="beyond max_lag"):
        PortmanteauTest(ARMA(0, 1), 10, method).fit(x)
    assert PortmanteauTest(ARMA(0, 1), 100, method).fit(x).df_ == 99


def test_asymptotic_lm_warns():
    with pytest.warns(ReliabilityWarning, match="LM"):
        asymptotic(AR, 2, "lm").fit(X)


@pytest.mark.parametrize(
    "test, message",
    [
        (PortmanteauTest(max_lag=200), "too long"),
        (PortmanteauTest(max_lag=np.inf), "max_lag"),
        (PortmanteauTest(max_lag=1.5), "whole"),
        (PortmanteauTest(AR, 1, "ljung-box"), "Nothing is left"),
        (PortmanteauTest(Cepstral(2), 2), "Nothing is left"),
        (PortmanteauTest(robust=True, calibration="bootstrap"), "heteroskedasticity"),
        (PortmanteauTest(side="greater"), "side="),
        (PortmanteauTest(weights=np.ones(300)), "weights must"),
        (PortmanteauTest(AR, coef=[1.2]), "admissible"),
    ],
)
def test_bad_parameters_name_the_cause(test, message):
    with pytest.raises(ValueError, match=message):
        test.fit(X)


@pytest.mark.parametrize("shape", [(12, 9), (7, 8, 6)])
def test_the_route_for_large_lattices_gives_the_same_statistic(shape, monkeypatch):
    X = SAR().simulate(shape, [0.1], random_state=0)
    test = PortmanteauTest(SAR(isotropic=False), n_bootstrap=5, random_state=0).fit(X)
    expected = [test.statistic_, *test.null_distribution_]
    monkeypatch.setattr("skspatial_spec._spec_tests.portmanteau.correlations._LARGE", 0)
    assert [test.fit(X).statistic_, *test.null_distribution_] == pytest.approx(expected)
