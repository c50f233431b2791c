"""Flipping or transposing a field changes nothing in its diagnosis but the names of the axes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skspatial_spec import OLSDetrender, PortmanteauTest, diagnose
from skspatial_spec._diagnosis.findings import search
from skspatial_spec.models import SAR, SMA, SeparableAR, WhiteNoise

#: Each p-value of 399 replicates has a standard error of at most 0.025.
DRAWS, ERROR = 399, 4 * np.sqrt(2) * 0.025


@settings(max_examples=4)
@given(st.integers(0, 1000), st.integers(1, 7), st.booleans())
def test_the_ranking_and_the_tests_do_not_turn_with_the_field(seed, way, gaps):
    rng = np.random.default_rng(seed)
    X = SeparableAR().simulate((9, 12), [0.6, 0.2], random_state=seed)
    X[rng.random(X.shape) < 0.1 * gaps] = np.nan
    turned = np.rot90(X.T if way > 3 else X, way)
    models = [WhiteNoise(), SAR(isotropic=False), SeparableAR(), SeparableAR() + WhiteNoise()]
    one, other = (diagnose(x, models=models, n_bootstrap=DRAWS).to_dict() for x in (X, turned))
    for a, b in zip(one["models"], other["models"], strict=True):
        assert a["name"] == b["name"] and a["bic"] == pytest.approx(b["bic"], abs=1e-3)
        assert a["misfit_bound"] == pytest.approx(b["misfit_bound"], abs=1e-3)
        assert a["pvalues"] == pytest.approx(b["pvalues"], abs=ERROR)
    assert one["normality"]["pvalue"] == pytest.approx(other["normality"]["pvalue"], abs=ERROR)


def test_the_lags_that_the_search_follows_have_no_simulation_error():
    X = SMA().simulate((26, 27), [0.2], random_state=0) + np.arange(26)[:, None]
    options = {"model": SAR(), "detrender": OLSDetrender(0, row_effects=True), "random_state": 0}
    test = PortmanteauTest(**options).fit(X)
    assert np.abs(test.zscores_).max() > 3
    assert test._leads == pytest.approx(test.zscores_, abs=0.5, rel=0.1)
    flipped = PortmanteauTest(n_bootstrap=9, **options).fit(X[::-1])
    assert np.sort(flipped._leads) == pytest.approx(np.sort(test._leads), abs=1e-6)


def test_a_cube_has_a_steady_statistic_with_a_reports_number_of_replicates():
    X = SMA().simulate((9, 9, 9), [0.1], random_state=0)
    tests = (PortmanteauTest(SAR(), max_lag=4, n_bootstrap=499, random_state=k) for k in range(5))
    statistics = [test.fit(X).statistic_ for test in tests]
    # The covariance of 128 lags from 499 replicates alone would give an error of 8%.
    assert np.std(statistics, ddof=1) < 0.03 * np.mean(statistics)


def test_a_search_with_one_fit_left_tries_the_clearer_stripes(monkeypatch, rng):
    monkeypatch.setattr(search, "_MOST_FITS", (1, 1, 1))
    X = rng.normal(size=(12, 12)) + 2 * rng.normal(size=(12, 1)) + 5 * rng.normal(size=12)
    options = {"models": {"white noise": WhiteNoise()}, "search": True, "n_bootstrap": 39}
    tried = [diagnose(x, **options).to_dict()["tried"] for x in (X, X.T)]
    assert [[row["name"] for row in rows] for rows in tried] == [
        ["white noise + column effects"],
        ["white noise + row effects"],
    ]
