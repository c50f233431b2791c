"""Sizes, orders and labels in a report's words, against those of the data."""

import re

import numpy as np
import pandas as pd
import pytest

from skspatial_spec import LikelihoodEstimator, OLSDetrender, diagnose
from skspatial_spec.models import WhiteNoise

QUICK = {"models": [WhiteNoise()], "n_bootstrap": 39}
TIME = np.arange(144)
NOISE = np.random.default_rng(0).normal(size=144)


def words(X, **options):
    return " ".join(str(diagnose(X, **QUICK | options)).split())


def test_a_shift_has_its_size_on_the_named_scale_and_a_label_that_leads_back_to_it():
    y = pd.Series((10 + 3 * (TIME >= 74) + NOISE / 4) ** 2, 2000 + TIME / 12)
    label, size = re.search(r"shifts at axis 0 = (\S+), by (\S+)", words(y, power=0.5)).groups()
    assert float(size) == pytest.approx(3, abs=0.3)
    fit = LikelihoodEstimator(detrender=OLSDetrender(0, shifts=[label])).fit(y)
    assert fit.trend_terms_[-1] == "shift(74)"


def test_a_trial_on_the_reciprocal_scale_selects_the_highest_yield():
    rng = np.random.default_rng(0)
    codes = np.array([rng.permutation(12) for _ in range(3)])
    y = 1 / (20 - codes + NOISE[:36].reshape(3, 12) / 10)
    text = words(y, exog={"gen": np.char.add("G", codes.astype(str))}, random=["gen"], power=-1)
    assert "for gen on the data's scale is that of G11" in text


def test_the_error_variance_is_on_the_named_scale():
    text = words((10 + NOISE[:40]) ** 2, power=0.5, detrender=None)
    assert float(re.search(r"sigma2 (\S+)", text)[1]) == pytest.approx(NOISE[:40].var(ddof=1), 1e-3)


def test_a_cycle_beside_a_season_is_a_lead_unless_it_may_be_the_seasons_drift():
    season, terms = 3 * np.cos(TIME * np.pi / 6) + NOISE, OLSDetrender(seasonal=12)
    apart, near = (
        words(season + 1.5 * np.sin(2 * np.pi * TIME / period), detrender=terms)
        for period in (4.9, 11)
    )
    assert "may have a cycle of period 4.9" in apart and "cycle of period" not in near


@pytest.mark.parametrize("exog", [None, {"gen": (TIME % 12).astype(str).reshape(12, 12)}])
def test_a_control_that_would_be_ignored_is_refused(exog):
    with pytest.raises(ValueError, match="not a level of a fixed factor"):
        diagnose(NOISE.reshape(12, 12), exog=exog, random=exog and ["gen"], control="3")
