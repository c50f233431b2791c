"""Tables 1 to 3, 7 to 10 and 12 of Koul, Mimoto and Surgailis (2015), and the surrogate test."""

from functools import lru_cache

import numpy as np
from common import beside, marked, numbers, repeat, study, table, within
from scipy import fft, signal, stats
from sklearn.base import BaseEstimator

from skspatial_spec import MarginalTest
from skspatial_spec._spec_tests.marginal.weights import cell_averages
from skspatial_spec.models import ARFIMA

# For each table: delta at the two sizes, then kappa at the two sizes; 5% level, four values of d.
PUBLISHED = {
    1: "8.0 6.8 7.7 5.2\n9.6 6.6 6.7 6.0\n23.9 13.3 8.3 5.6\n17.9 7.5 5.6 5.4",
    2: "10.2 8.7 8.1 5.7\n8.4 8.4 6.0 6.6\n39.6 32.5 24.9 17.7\n36.5 24.0 19.8 14.5",
    3: "35.1 22.8 12.9 8.5\n59.4 29.8 17.1 7.2\n100 98.4 57.6 15.4\n100 100 78.4 14.9",
    8: "8.2 7.8 5.2 9.6\n7.2 5.6 5.8 4.8\n3.2 3.4 4.0 3.4\n1.8 4.2 2.8 3.6",
    9: "6.2 6.4 4.4 6.4\n9.4 6.0 5.2 5.2\n7.8 6.4 8.6 10.6\n5.8 6.0 7.4 7.2",
    10: "27.6 14.6 14.6 9.4\n37.6 26.2 18.2 11.0\n95.2 63.4 17.4 7.2\n100 95.4 43.8 12.8",
}
SCENARIOS = ("Gaussian", "plus noise", "exponential")
SERIES_MEMORY, FIELD_MEMORY = (0.1, 0.2, 0.3, 0.4), (0.2, 0.4, 0.6, 0.8)


def series(n, d, scenario):
    def draw(rng):
        x = ARFIMA().simulate(
            n, [d], innovations=exponential if scenario == "exponential" else None, random_state=rng
        )
        return x + 2 * rng.standard_normal(n) if scenario == "plus noise" else x

    return draw


def exponential(rng, size):
    return rng.standard_exponential(size) - 1


@lru_cache(maxsize=1)
def _field_filter(n, d):
    """Their moving average over 2001 x 2001 cells, as a filter on a torus of side 2n.

    The gain gives exactly their covariance. The filter is symmetric, as theirs is, and agrees
    with it but for the many tiny distant weights, whose sum is Gaussian either way.
    """
    squares = np.add.outer(*[np.arange(-1000, 1001) ** 2.0] * 2)
    weights = np.where(squares > 0, 0.25 * np.maximum(squares, 1) ** (d / 2 - 1), 1)
    covariance = signal.fftconvolve(weights, weights)
    lags = 2000 + np.minimum(np.arange(2 * n), 2 * n - np.arange(2 * n))
    eigenvalues = fft.rfft2(covariance[np.ix_(lags, lags)]).real
    assert eigenvalues.min() > 0
    return np.sqrt(eigenvalues)


def field(n, d, scenario):
    gain = _field_filter(n, d)

    def draw(rng):
        size = (2 * n, 2 * n)
        noise = exponential(rng, size) if scenario == "exponential" else rng.standard_normal(size)
        x = fft.irfft2(gain * fft.rfft2(noise))[:n, :n]
        return x + 2 * rng.standard_normal(x.shape) if scenario == "plus noise" else x

    return draw


def _tables(title, tables, source, sizes, orders, replications, **options):
    rows = {}
    for k, n in enumerate(sizes):
        for j, d in enumerate(orders):
            for number, scenario in zip(tables, SCENARIOS, strict=True):
                for i, method in enumerate(("delta", "kappa")):
                    test = MarginalTest(method=method, **options)
                    result = study(
                        (n, d, scenario), test, source(n, d, scenario), replications=replications
                    )
                    figure = numbers(PUBLISHED[number])[2 * i + k][j]
                    rows.setdefault((number, scenario, method, n), []).append(
                        beside(result, figure, replications)
                    )
    header = ["Table", "data", "test", "n", *(f"d = {d}" for d in orders)]
    return table(title, header, [[*key, *cells] for key, cells in sorted(rows.items())])


def on_series():
    return _tables("Series", (1, 2, 3), series, (1000, 5000), SERIES_MEMORY, 1000)


def on_fields():
    return _tables(
        "Fields of n x n",
        (8, 9, 10),
        field,
        (150, 300),
        FIELD_MEMORY,
        500,
        memory="log-periodogram",
    )


def limit_covariance(first, second, d, n=60_000):
    """(2.4), by exact integration of the kernel over pairs of small cells."""
    lags = np.arange(1 - n, n)
    kernel = sum(c * np.abs(lags + k) ** (1 + 2 * d) for k, c in ((-1, 1), (0, -2), (1, 1)))
    return signal.correlate(*(cell_averages(k, (n,), 0) for k in (first, second))) @ kernel


def theory():
    published = [
        (7, "rho", 1, 2, [-0.544, -0.585, -0.627, -0.667]),
        (7, "rho", 3, 4, [-0.888, -0.898, -0.909, -0.919]),
        (7, "rho", 5, 6, [0.384, 0.344, 0.305, 0.265]),
        (12, "theta", 1, 4, [0.418, 0.423, 0.434, 0.445]),
        (12, "theta", 1, 6, [0.251, 0.239, 0.230, 0.219]),
    ]
    rows = []
    for number, name, a, b, figures in published:
        cells = []
        for d, figure in zip(SERIES_MEMORY, figures, strict=True):
            first, cross, second = (limit_covariance(*pair, d) for pair in ((a, a), (a, b), (b, b)))
            value = cross / np.sqrt(first * second) if name == "rho" else second / first

            def estimate(rng, a=a, b=b, d=d, name=name):
                test = MarginalTest(method="delta", weights=(a, b)).fit(
                    series(5000, d, "Gaussian")(rng)
                )
                return test.correlation_ if name == "rho" else test.variance_ratio_

            mean = repeat((a, b, d), estimate, 100).mean()
            cells.append(
                marked(f"{value:.3f} ({figure:.3f})", abs(value - figure) > 0.0015)
                + f", {mean:.3f}"
            )
        rows.append([number, f"{name}({a}, {b})", *cells])
    title = "Theoretical values, and the mean estimate at n = 5,000"
    return table(title, ["Table", "", *(f"d = {d}" for d in SERIES_MEMORY)], rows)


class IndependentAndersonDarling(BaseEstimator):
    """The usual test, for comparison. Its 5% point is 0.752 (D'Agostino and Stephens)."""

    def fit(self, X):
        z = np.sort(stats.zscore(X, axis=None, ddof=1), axis=None)
        terms = (2 * np.arange(len(z)) + 1) * (stats.norm.logcdf(z) + stats.norm.logsf(z[::-1]))
        self.statistic_ = -len(z) - terms.mean()
        self.pvalue_ = float(self.statistic_ < 0.752)
        return self


def surrogate():
    rows = []
    designs = [(series, 1000, d, 39, 2000) for d in (0, 0.1, 0.2, 0.3, 0.4, 0.45)]
    designs += [(field, 150, d, 19, 1000) for d in FIELD_MEMORY]
    for source, n, d, draws, replications in designs:
        test, null = MarginalTest(n_bootstrap=draws), source(n, d, "Gaussian")
        size = study((n, d), test, null, replications=replications).rate
        usual = study((n, d), IndependentAndersonDarling(), null, replications=500).rate
        power = study((n, d), test, source(n, d, "exponential"), replications=300).rate
        name = "1,000" if source is series else "150 x 150"
        rows.append([name, d, within(size), f"{100 * usual:.1f}", f"{100 * power:.1f}"])
    header = [
        "cells",
        "d",
        "size",
        "size if taken as independent",
        "power, exponential innovations",
    ]
    return table("The surrogate test", header, rows)


TABLES = [on_series, on_fields, theory, surrogate]
