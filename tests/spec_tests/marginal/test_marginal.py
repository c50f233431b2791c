import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from skspatial_spec import MarginalTest, ReliabilityWarning, rejection_rate
from skspatial_spec._spec_tests.marginal import tie_inflation
from skspatial_spec._spec_tests.marginal.weights import cell_averages
from skspatial_spec.models import ARFIMA, ARMA, SAR, Exponential, FractionalField

X = 3 + 2 * ARFIMA().simulate(600, [0.35], random_state=0)


@pytest.mark.parametrize("dist", [stats.norm(), stats.gamma(9, loc=4, scale=7)])
def test_delta_and_kappa_are_the_papers(dist):
    n, q, z = 600, 48, stats.zscore(X)
    gamma = linalg.toeplitz(np.correlate(z, z, "full")[n - 1 : n - 1 + q] / n)
    peak = dist.std() * dist.pdf(np.linspace(*dist.interval(0.99), 20001)).max()

    def steps(length, cut, below, above):
        return np.where(np.arange(length) < cut * length, below, above)

    def distance(weights):
        return (
            stats.kstest(dist.mean() + dist.std() * (z - z @ weights / n), dist.cdf).statistic
            / peak
        )

    first, second, half = (2 / 3, -1, 2), (1 / 3, 2, -1), (1 / 2, -1, 1)
    a, b, c = (steps(q, *w) for w in (first, second, half))
    delta = MarginalTest(dist, "delta", block=q).fit(X)
    assert delta.statistic_ == pytest.approx(
        distance(steps(n, *first)) / abs(z @ steps(n, *second) / n)
    )
    assert delta.correlation_ == pytest.approx(a @ gamma @ b / (a @ gamma @ a))
    unequal = MarginalTest(dist, "delta", block=q, weights=(1, 0)).fit(X)
    assert unequal.variance_ratio_ == pytest.approx(c @ gamma @ c / (a @ gamma @ a))
    kappa = MarginalTest(dist, "kappa", block=q).fit(X)
    d = kappa.estimator_.d_
    assert kappa.statistic_ == pytest.approx(
        n ** (0.5 - d) * distance(steps(n, *half)) / np.sqrt(q ** (-1 - 2 * d) * c @ gamma @ c)
    )


def test_weights_are_cell_averages():
    functions = [
        lambda x: 3 * x**2 - 1,
        lambda x: 3 * (1 - x) ** 2 - 1,
        lambda x: np.sin(2 * np.pi * x - 1),
        lambda x: np.sin(2 * np.pi * (1 - x) - 1),
    ]
    for number, function in enumerate(functions, 3):
        assert_allclose(
            cell_averages(number, (17,), 0), cell_averages(function, (17,), 0), atol=1e-4
        )
    assert_allclose(cell_averages(1, (4,), 0), [-1, -1, 0, 2], atol=1e-12)


def test_own_weights_on_a_box():
    field = FractionalField().simulate((12, 30, 14), [1.0], random_state=0)
    own = MarginalTest(method="delta", weights=lambda x, y, z: 3 * y**2 + 0 * x * z).fit(field)
    assert own.statistic_ == pytest.approx(
        MarginalTest(method="delta", weights="quadratic").fit(field).statistic_, rel=1e-4
    )


def test_known_mean_and_scale_are_part_of_the_null():
    std = 2 * np.sqrt(ARFIMA().autocovariance([0], [0.35])[0])
    assert MarginalTest(stats.norm(3, std), "known").fit(X).pvalue_ > 0.05
    assert MarginalTest(stats.norm(9, std), "known").fit(X).pvalue_ < 0.01


def test_surrogate_statistic_is_anderson_darling():
    z = np.sort(stats.zscore(X))
    expected = -600 - np.mean(
        (2 * np.arange(600) + 1) * (stats.norm.logcdf(z) + stats.norm.logsf(z[::-1]))
    )
    test = MarginalTest(n_bootstrap=9).fit(X)
    assert test.statistic_ == pytest.approx(expected) and "Gaussian process" in test.summary()


@pytest.mark.parametrize(
    "model, shape, coef, gaps",
    [(ARFIMA(), (300,), [0.45], 0), (SAR(), (20, 20), [0.24], 0), (SAR(), (20, 20), [0.2], 0.2)],
)
def test_surrogate_size(model, shape, coef, gaps, rng):
    observed = rng.random(shape) >= gaps
    study = rejection_rate(
        MarginalTest(n_bootstrap=9),
        model,
        shape,
        coef,
        observed=observed,
        n_replications=600,
        alpha=0.2,
        random_state=0,
    )
    assert study.rate == pytest.approx(0.2, abs=0.05)


def test_surrogate_power():
    x = ARFIMA().simulate(1000, [0.4], innovations=stats.expon(), random_state=0)
    assert MarginalTest(n_bootstrap=99, random_state=0).fit(x).pvalue_ == 0.01


def test_ties_warn_when_they_matter(rng):
    z = rng.standard_normal(4000)
    rounded = np.round(z * 4)
    with pytest.warns(ReliabilityWarning, match="Ties"):
        test = MarginalTest(n_bootstrap=99, random_state=0).fit(rounded)
    clean = MarginalTest(n_bootstrap=99, random_state=0).fit(z.round(3))
    assert test.statistic_ - clean.statistic_ == pytest.approx(tie_inflation(rounded), rel=0.15)


def test_short_memory_warns(rng):
    with pytest.warns(ReliabilityWarning, match="no long memory"):
        MarginalTest(method="delta").fit(rng.standard_normal(500))


@pytest.mark.parametrize(
    "test, message",
    [
        (MarginalTest("cauchy"), "finite variance"),
        (MarginalTest("t"), "frozen"),
        (MarginalTest(stats.poisson(3)), "continuous"),
        (MarginalTest(stats.gamma(0.5)), "unbounded"),
        (MarginalTest("laplace", "surrogate"), "norm"),
        (MarginalTest(method="delta", weights=(1, 1)), "proportional"),
        (MarginalTest(method="delta", weights="cubic"), "weights must"),
        (MarginalTest(method="kappa", block=700), "block"),
    ],
)
def test_bad_parameters_name_the_cause(test, message):
    with pytest.raises(ValueError, match=message):
        test.fit(X)


def test_scattered_gaps_in_persistent_data_keep_the_size_or_warn(rng):
    test, observed = MarginalTest(n_bootstrap=9), rng.random(200) < 0.5
    study = rejection_rate(
        test, ARMA(1), 200, [0.95], observed=observed, n_replications=600, alpha=0.2, random_state=0
    )
    assert 0.1 < study.rate < 0.24
    field = Exponential().simulate((30, 30), [5.0], random_state=0)
    with pytest.warns(ReliabilityWarning, match="scattered gaps"):
        test.fit(np.where(rng.random(field.shape) < 0.5, np.nan, field))
