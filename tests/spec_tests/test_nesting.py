import numpy as np
import pytest

from skspatial_spec import LatticeSpecTest, PortmanteauTest
from skspatial_spec.models import ARMA, SAR, SMA, Exponential, LatticeARMA, Matern


def aimed(null, X, **options):
    return PortmanteauTest(null, n_bootstrap=9, random_state=0, **options).fit(X)


def test_the_order_of_an_alternatives_lags_does_not_matter():
    X = LatticeARMA([(1, 0), (0, 1)]).simulate((30, 30), [0.4, 0.3], random_state=0)
    first, second = (
        aimed(LatticeARMA([(1, 0)]), X, alternative=LatticeARMA(lags), side="greater")
        for lags in ([(1, 0), (0, 1)], [(0, 1), (1, 0)])
    )
    assert first.statistic_ > 5 and second.statistic_ == pytest.approx(first.statistic_)
    assert second.null_distribution_ == pytest.approx(first.null_distribution_)


@pytest.mark.parametrize(
    "null, alternative, df",
    [
        (SAR(), SAR(2), 1),
        (SAR(), SAR(isotropic=False), 1),
        (SAR(isotropic=False), SMA(isotropic=False), 2),
        (Exponential(), Matern(), 1),
        (Exponential(), Exponential(nugget=True), 1),
        (Exponential(), Exponential(isotropic=False), 1),
        (Exponential(), Exponential(rotated=True), 1),
    ],
    ids=str,
)
def test_degrees_of_freedom_are_the_directions_that_are_added(null, alternative, df, wheat):
    assert aimed(null, wheat, alternative=alternative).df_ == df


def test_the_direction_is_the_alternatives_score_at_the_null_fit(wheat):
    def fit(alternative):
        options = {"statistic": "directional", "alternative": alternative, "side": "greater"}
        return LatticeSpecTest(Exponential(), n_bootstrap=1, **options).fit(wheat)

    test = fit(Matern())
    point = [test.estimator_.coef_[0], 0.5]
    assert test.statistic_ == pytest.approx(
        fit(lambda frequencies: Matern().scores(frequencies, point)[:, 1]).statistic_, rel=1e-4
    )


def test_a_model_that_adds_nothing_describes_the_residuals():
    x = ARMA(1, 0).simulate(200, [0.5], random_state=0)
    assert aimed(ARMA(1, 0), x, alternative=ARMA(1, 0)).statistic_ == pytest.approx(
        aimed(ARMA(1, 0), x, weights=np.ones(1)).statistic_
    )
