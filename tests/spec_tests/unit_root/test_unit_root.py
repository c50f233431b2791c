import numpy as np
import pytest

from skspatial_spec import OLSDetrender, UnitRootTest, rejection_rate
from skspatial_spec import models as m
from skspatial_spec._field.field import as_field
from skspatial_spec._precision.unit_root import UnitRootRatio


def test_the_replicates_closed_form_is_the_likelihood_ratio(rng):
    x = m.ARMA(1).simulate(120, [0.7], random_state=0)
    x[[5, 6, 70]] = np.nan
    field = as_field(x)
    check = UnitRootRatio(field, OLSDetrender(1)._design_for(field, None), 0)
    steps = np.diff(x[check.times]) / np.sqrt(np.diff(check.times))
    assert check.statistic > 2
    assert check.null_statistics(steps[None])[0] == pytest.approx(check.statistic, abs=0.03)


def test_walks_keep_their_root_and_autoregressions_lose_it():
    test = UnitRootTest(n_bootstrap=19)
    options = {"n_replications": 100, "alpha": 0.2, "random_state": 0}
    assert rejection_rate(test, m.ARIMA(d=1), 100, **options).rate == pytest.approx(0.2, abs=0.11)
    assert rejection_rate(test, m.ARMA(1), 100, [0.6], **options).rate > 0.95


def test_a_line_changes_nothing_and_a_field_is_refused(wheat):
    x = m.ARMA(2).simulate(150, [1.2, -0.4], random_state=0)
    first, second = (
        UnitRootTest(n_bootstrap=9).fit(x + slope * np.arange(150)) for slope in (0, 5)
    )
    assert first.statistic_ == pytest.approx(second.statistic_, abs=1e-4)
    assert "ARIMA(d=1, p=1)" in first.summary()
    with pytest.raises(ValueError, match="for series"):
        UnitRootTest().fit(wheat)


def test_a_walk_buried_in_noise_keeps_its_root():
    test, truth = UnitRootTest(n_bootstrap=19), m.ARIMA(0, 1, 1)
    assert rejection_rate(test, truth, 200, [-0.8], n_replications=40, random_state=0).rate < 0.3
