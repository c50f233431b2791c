"""The report looks for causes in order, and claims only what holds."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

from skspatial_spec import LikelihoodEstimator, OLSDetrender, UnitRootTest, diagnose
from skspatial_spec._field.kinds import unsuited
from skspatial_spec._spec_tests.cycle import estimate_period
from skspatial_spec.models import ARMA, SAR, Matern, WhiteNoise


def quickly(X, *models, **options):
    return diagnose(X, models=models or [ARMA(1, 0)], n_bootstrap=39, **options)


def opening(report):
    text = " ".join(str(report).split("\n\n")[1].split())
    assert 1 <= len(re.findall(r"[.]( [A-Z]|$)", text)) <= 3
    return text


def test_a_wrong_scale_leads_and_its_symptoms_are_not_listed(rng):
    t = np.arange(144)
    logs = (
        t / 40 + 0.3 * np.cos(t * np.pi / 6) + 0.1 * ARMA(1).simulate(144, [0.5], random_state=rng)
    )
    x = pd.Series(np.exp(logs), pd.date_range("2000", periods=144, freq="MS"))
    report = quickly(x, search=True)
    content = report.to_dict()
    assert opening(report).startswith("Analyse the logarithm of the values, with power=0.")
    assert content["mended"]["contenders"] and not content["volatility_clustering"]
    assert not (content["cycle"]["period"] or content["outliers"] or content["shifts"])
    assert content["power"] == 1 and all(fit.power_ == 1 for fit in report.estimators.values())
    assert quickly(x, search=True, power=1).to_dict()["mended"] is None


def test_skewed_innovations_do_not_bring_a_transformation(rng):
    x = 5 + signal.lfilter([1], [1, -0.5], rng.exponential(size=300))
    assert quickly(x).to_dict()["transformation"] is None


def test_unsuited_values_are_named_and_ordinary_ones_are_not(rng):
    rain = (rng.random(200) < 0.1) * rng.exponential(size=200)
    wind = np.round(20 * rng.normal(size=200)) % 360
    for x, words in (
        (rain, "Most values are zero"),
        (rng.poisson(2, 200), "counts"),
        (wind, "angles"),
    ):
        report = quickly(x)
        content = report.to_dict()
        assert words in opening(report)
        assert not (content["transformation"] or content["shifts"] or content["outliers"])
    spike = np.where(np.arange(200) == 50, 350, rng.normal(10, 1, 200))
    for x in (rng.uniform(0, 360, 200), spike, 1.0 * rng.poisson(30, 200), np.linspace(0, 360, 50)):
        assert unsuited(x) is None


def test_a_heavy_tail_is_a_lead_and_a_mistake_is_an_outlier(rng):
    firm = [quickly(rng.standard_t(3, 200), WhiteNoise()).to_dict() for _ in range(6)]
    assert (
        sum(c["n_outliers"] > 0 for c in firm)
        <= 1
        < sum(bool(c["possible_outliers"]) for c in firm)
    )
    x = np.where(np.arange(200) == 70, 7, rng.normal(size=200))
    assert opening(quickly(x, WhiteNoise())).startswith("Check the value at")


def test_a_curve_joins_the_trend_unless_the_user_named_one(rng):
    x = rng.normal(size=150) + 15 * np.linspace(0, 1, 150) ** 2
    found, named = (quickly(x, search=True, detrender=d) for d in ("auto", OLSDetrender(1)))
    assert found.to_dict()["trend"] == "quadratic" and not found.to_dict()["shifts"]
    assert named.to_dict()["trend"] == "linear" and "OLSDetrender(degree=2)" in opening(named)


def test_a_fixed_pattern_gives_each_pixel_a_mean_and_a_slow_field_does_not(rng):
    def pattern(values):
        dates = pd.date_range("2000", periods=12, freq="YS")
        cube = xr.DataArray(values, {"time": dates}, ("time", "y", "x"))
        return quickly(cube, WhiteNoise()).to_dict()["pixel_means"]

    noise = rng.normal(size=(12, 4, 5))
    assert pattern(noise + 3 * rng.normal(size=(4, 5)))["share"] > 0.7
    assert pattern(noise) is None and pattern(noise.cumsum(axis=0)) is None


def test_what_was_not_found_takes_one_line_and_losers_leave_no_notes(rng):
    report = diagnose(rng.normal(size=60), n_bootstrap=39)
    text = " ".join(str(report).split())
    assert text.count("Looked for and not found") == 1 and "shifts in level;" in text
    assert opening(report).startswith("Use ") and "Notes" not in text


def test_a_plain_failure_needs_few_replicates_and_one_test():
    X = Matern(1.5).simulate((14, 14), [3.0], random_state=0)
    wrong, right = (
        diagnose(X, models=[model], n_bootstrap=199).to_dict()["models"][0]
        for model in (WhiteNoise(), Matern(1.5))
    )
    assert (wrong["verdict"], wrong["pvalues"]) == ("fails", {"portmanteau": 0.01})
    assert set(right["pvalues"]) == {"portmanteau", "lattice"}


def test_white_noise_seldom_keeps_a_unit_root(rng):
    test = UnitRootTest(n_bootstrap=39, random_state=0)
    assert sum(test.fit(rng.normal(size=60)).pvalue_ > 0.05 for _ in range(30)) <= 2


def test_a_cycle_of_changing_height_is_not_taken_for_a_harmonic():
    rng = np.random.default_rng(0)
    phase = np.cumsum(2 * np.pi / 40 + 0.05 * rng.normal(size=1600))
    height = 1 + 0.5 * np.cos(2 * np.pi * np.arange(1600) / 200)
    x = height * (1 + np.cos(phase)) + 0.1 * rng.normal(size=1600)
    assert estimate_period(x).value == pytest.approx(40, rel=0.1)


@pytest.mark.parametrize("level", [20, 0])
def test_a_slope_that_is_zero_by_chance_does_not_cost_a_covariate(level, rng):
    age = np.arange(60.0)
    y = level + OLSDetrender(1).fit_transform(rng.normal(size=60))
    with pytest.warns(UserWarning, match="already been removed") if not level else np.errstate():
        fit = LikelihoodEstimator(ARMA(1, 0)).fit(y, exog={"age": age})
    assert list(fit.anova().terms) == ["age"]


@pytest.mark.parametrize(("model", "shape", "coef"), [(ARMA(1), 100, 0.5), (SAR(), (12, 12), 0.15)])
def test_skewed_innovations_are_not_taken_for_a_wrong_scale(model, shape, coef, rng):
    def advised(X):
        return quickly(X, WhiteNoise()).to_dict()["transformation"] is not None

    skewed, normal = (
        model.simulate(shape, [coef], innovations=law, n_samples=8, random_state=rng)
        for law in (stats.expon(), None)
    )
    assert sum(advised(X - X.min() + 3 * X.std()) for X in skewed) <= 2
    assert sum(advised(np.exp(0.7 * X)) for X in normal) >= 6


def test_no_term_that_the_report_adds_displaces_a_covariate(rng):
    t = np.arange(120.0)
    exog = {"age": 30 + t / 12, "daylight": np.cos(t * np.pi / 6)}
    x = ((t - 60) / 20) ** 2 + 4 * (t % 12 == 0) + rng.normal(size=120)
    content = quickly(x, exog=exog, search=True).to_dict()
    assert [row["term"] for row in content["anova"]] == ["age", "daylight"]
    assert content["seasons"] and not content["seasons"][0]["added"]
