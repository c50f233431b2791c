import threading
import time

import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from skspatial_spec import (
    LatticeSpecTest,
    MarginalTest,
    PortmanteauTest,
    ReliabilityWarning,
    TableToLattice,
    rejection_rate,
)
from skspatial_spec._resampling.engine import run_batches
from skspatial_spec.model_selection import LatticeSplit, WholeField, neg_bic_scorer
from skspatial_spec.models import SAR, WhiteNoise

TEST = PortmanteauTest(n_bootstrap=1)
GRID = {"model": [WhiteNoise(), SAR()]}


def test_absurd_counts_are_refused(wheat):
    with pytest.raises(ValueError, match=r"n_bootstrap.*limit of 10,000,000"):
        PortmanteauTest(n_bootstrap=10**12).fit(wheat)
    for options in ({"n_replications": 10**12}, {"method": "warp", "n_draws": 10**6}):
        with pytest.raises(ValueError, match=r"n_replications.*limit"):
            rejection_rate(TEST, SAR(), (9, 9), [0.1], **options)


def test_an_interruption_stops_the_other_threads():
    calls, lock = [], threading.Lock()

    def task(rng, count):
        with lock:
            calls.append(count)
            if len(calls) == 5:
                raise KeyboardInterrupt
        time.sleep(0.002)
        return rng.random(count)

    with pytest.raises(KeyboardInterrupt):
        run_batches(task, 100_000, 1, [0], n_jobs=2)
    made = len(calls)
    time.sleep(0.2)
    assert len(calls) <= made + 2


@pytest.mark.parametrize("test", [PortmanteauTest(n_bootstrap=1), MarginalTest(n_bootstrap=1)])
def test_output_can_be_a_frame(test, wheat):
    frame = test.set_output(transform="pandas").fit_transform(wheat)
    assert list(frame) == list(test.get_feature_names_out()) == [f"x{k}" for k in range(25)]
    assert_array_equal(frame, wheat)
    named = frame.add_prefix("plot ")
    pd.testing.assert_frame_equal(test.fit_transform(named), named)
    assert test.fit_transform(wheat.ravel()).shape == (500, 1)


def test_default_scoring_warns_in_a_search_alone(wheat):
    with pytest.warns(ReliabilityWarning, match="worst model"):
        GridSearchCV(TEST, GRID, cv=WholeField()).fit(wheat)
    with pytest.warns(ReliabilityWarning, match="worst model"):
        GridSearchCV(make_pipeline(TEST), {}, cv=WholeField()).fit(wheat)
    search = GridSearchCV(TEST, GRID, cv=LatticeSplit(), scoring=lambda t, X: -t.score(X))
    assert search.fit(wheat).best_params_ == {"model": SAR()}
    assert cross_val_score(TEST, wheat, cv=WholeField())[0] > 0


def test_default_folds_warn_on_a_field_but_not_on_a_long_table(wheat):
    with pytest.warns(ReliabilityWarning, match="not neighbours"):
        GridSearchCV(TEST, GRID, scoring=neg_bic_scorer).fit(wheat)
    table = pd.DataFrame(wheat).stack().rename("v").rename_axis(["r", "c"]).reset_index()
    steps = make_pipeline(TableToLattice(["r", "c"], "v"), TEST)
    shuffled = table.sample(frac=1, random_state=0)
    scores = cross_val_score(steps, shuffled, scoring=lambda p, X: p[-1].statistic_)
    assert scores.min() > 10


@pytest.mark.parametrize("kind", [LatticeSpecTest, PortmanteauTest])
def test_refit_is_checked_where_it_has_no_effect(kind, rng):
    with pytest.raises(ValueError, match="refit must be one of"):
        kind(refit="ful").fit(rng.standard_normal((6, 6)))
