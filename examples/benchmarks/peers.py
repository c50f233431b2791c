"""Time this package and one peer side by side, on the same data and one thread.

Usage: python peers.py {dsw,statsmodels,whittlehurst,spreg}. tox's bench-* environments install
each peer. Our times include the standard errors.
"""

import sys

from timing import best_time  # isort: split

import numpy as np

from skspatial_spec import DebiasedWhittleEstimator, WhittleEstimator
from skspatial_spec.models import ARFIMA, ARMA, SAR, Exponential


def compare(job, estimator, X, peer, repeats=3):
    """Print the ratio of the times, and fail if the estimates are a standard error apart."""
    ours, fit = best_time(lambda: estimator.fit(X), 7)
    theirs, estimate = best_time(peer, repeats)
    print(f"{job}: ours {ours:.4f} s, peer {theirs:.3f} s, ratio {theirs / ours:.1f}")
    print(f"  estimates: ours {fit.coef_} (standard error {fit.stderr_}), peer {estimate}")
    if np.any(np.abs(fit.coef_ - estimate) > fit.stderr_):
        sys.exit("The estimates disagree.")


def dsw():
    from debiased_spatial_whittle.grids.base import RectangularGrid
    from debiased_spatial_whittle.inference.likelihood import DebiasedWhittle, Estimator
    from debiased_spatial_whittle.inference.periodogram import ExpectedPeriodogram, Periodogram
    from debiased_spatial_whittle.models.univariate import ExponentialModel

    X = Exponential().simulate((512, 512), [10.0], random_state=0)

    # From its default start the peer stops at a range of 1.3, so it gets a nearer one.
    def peer():
        periodogram = Periodogram()
        expected = ExpectedPeriodogram(RectangularGrid(X.shape), periodogram)
        return Estimator(DebiasedWhittle(periodogram, expected))(
            ExponentialModel(rho=5.0), X - X.mean()
        ).rho

    compare("debiased exponential fit, 512 x 512", DebiasedWhittleEstimator(Exponential()), X, peer)


def statsmodels():
    from statsmodels.tsa.arima.model import ARIMA

    x = ARMA(1, 1).simulate(100_000, [0.6, 0.3], random_state=0)

    def peer():
        return ARIMA(x, order=(1, 0, 1)).fit(method="innovations_mle").params[1:3]

    def search_alone():
        from statsmodels.tsa.arima.estimators.innovations import innovations_mle

        return innovations_mle(x, order=(1, 0, 1))[0].params[:2]

    compare("ARMA(1,1), n = 100,000", WhittleEstimator(ARMA(1, 1)), x, peer)
    compare("  against its search alone", WhittleEstimator(ARMA(1, 1)), x, search_alone)


def whittlehurst():
    from whittlehurst import whittle

    x = ARFIMA().simulate(2**20, [0.3], random_state=0)
    compare(
        "ARFIMA(0,d,0), n = 2^20",
        WhittleEstimator(ARFIMA()),
        x,
        lambda: whittle(x, "arfima") - 0.5,
        7,
    )


def spreg():
    from libpysal.weights import lat2W
    from scipy import optimize, sparse
    from spreg import ML_Error, ml_error

    X = SAR().simulate((100, 100), [0.2], random_state=0)
    y, weights = X.reshape(-1, 1), lat2W(100, 100)
    # spreg insists on a regressor beside its constant, and searches (-1, 1): dividing the binary
    # weights by four makes that the stationary range.
    covariate = np.random.default_rng(0).standard_normal(y.shape)
    weights = type(weights)(
        weights.neighbors, {k: [0.25] * len(v) for k, v in weights.neighbors.items()}
    )

    def search_alone():
        matrix, design = weights.sparse, np.column_stack([np.ones(len(y)), covariate])
        arguments = (
            len(y),
            y,
            matrix @ y,
            design,
            matrix @ design,
            sparse.identity(len(y)),
            matrix,
        )
        found = optimize.minimize_scalar(
            ml_error.err_c_loglik_sp, bounds=(-1, 1), args=arguments, method="bounded"
        )
        return np.ravel(found.x) / 4

    ours = DebiasedWhittleEstimator(SAR())
    compare(
        "SAR fit, 100 x 100",
        ours,
        X,
        lambda: ML_Error(y, covariate, weights, method="LU").lam / 4,
        1,
    )
    compare("  against its search alone", ours, X, search_alone)


if __name__ == "__main__":
    {job.__name__: job for job in (dsw, statsmodels, whittlehurst, spreg)}[sys.argv[1]]()
