import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skspatial_spec import ModifiedWhittleEstimator, ReliabilityWarning
from skspatial_spec.models import ARMA, SAR


@pytest.mark.parametrize("n_steps", [None, 3, "converge"])
def test_a_step_cannot_ruin_a_good_start(n_steps):
    x = ARMA(0, 1).simulate(200, [0.9], random_state=113)
    with pytest.warns(ConvergenceWarning, match="far worse"):
        fit = ModifiedWhittleEstimator(ARMA(0, 1), n_steps=n_steps).fit(x)
    assert fit.coef_[0] == pytest.approx(0.9, abs=0.1) and not fit.converged_


def test_lags_that_alias_are_refused_and_long_ones_warn():
    x = ARMA(2, 0).simulate(400, [0.3, 0.2], random_state=0)
    for truncation in (399, 398):
        with pytest.raises(ValueError, match="inconsistent"):
            ModifiedWhittleEstimator(ARMA(2, 0), truncation=truncation).fit(x)
    with pytest.warns(ReliabilityWarning, match="few pairs"):
        ModifiedWhittleEstimator(ARMA(2, 0), truncation=350).fit(x)


@pytest.mark.parametrize("recursion", [1, 2])
def test_iteration_solves_the_estimating_equations(recursion):
    x = ARMA(1, 0).simulate(101, [0.6], random_state=0)
    fit = ModifiedWhittleEstimator(ARMA(1, 0), n_steps="converge", recursion=recursion).fit(x)
    x, lags, angles = x - x.mean(), np.arange(-50, 51), 2 * np.pi * np.arange(1, 101) / 101
    unbiased = np.correlate(x, x, "full")[100 + lags] / (101 - np.abs(lags))
    gain = 1 - 2 * fit.coef_[0] * np.cos(angles) + fit.coef_[0] ** 2
    errors = np.cos(np.outer(angles, lags)) @ unbiased * gain / fit.sigma2_ - 1
    scores = (np.cos(angles) - fit.coef_[0]) / gain
    assert fit.converged_ and fit.n_steps_ > 1
    assert [errors.mean(), (errors * scores).mean()] == pytest.approx([0, 0], abs=1e-6)


def test_iteration_that_runs_out_of_steps_warns(wheat):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        ModifiedWhittleEstimator(SAR(), n_steps="converge", start=[0.1], max_iter=2).fit(wheat)
