"""What a diagnosis says and forecasts of time."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from joblib import parallel_config
from numpy.testing import assert_allclose

from skspatial_spec import Diagnosis, LikelihoodEstimator, OLSDetrender, diagnose
from skspatial_spec._cli import cli
from skspatial_spec.models import ARIMA, ARMA, SeparableAR, WhiteNoise


def quickly(X, *models, **options):
    return diagnose(X, models=models or [WhiteNoise()], n_bootstrap=39, **options)


def words(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize("search", [True, False])
def test_a_shift_is_dated_and_sized_and_joins_the_trend_in_a_search(rng, search):
    x = pd.Series(rng.normal(size=80) - 4 * (np.arange(80) >= 30), range(1869, 1949))
    report = quickly(x, search=search)
    content = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    (shift,) = content["shifts"]
    assert (shift["index"], shift["label"], shift["added"]) == (30, "1899", search)
    assert str(Diagnosis.from_dict(content)) == str(report) and "level shifts at" in words(report)
    direct = OLSDetrender(0 if search else 1, shifts=[30]).fit(x)
    assert shift["size"] == pytest.approx(direct.coef_[direct.terms_.index("shift(30)")])
    assert ("OLSDetrender(shifts=['1899'])" in words(report)) != search
    if search:
        assert not content["unit_root"] and "Dashes mark" in report.to_html()
        assert report.fill(3).filled[-1] == pytest.approx(-4, abs=0.4)


def test_a_power_is_applied_on_request_and_its_bic_compares(rng):
    x = np.exp(ARMA(1, 0).simulate(90, [0.5], random_state=rng))
    raw, logged = (quickly(x, ARMA(1, 0), power=power) for power in (None, "auto"))
    before, after = raw.to_dict(), logged.to_dict()
    assert (before["power"], before["transformation"]["power"]) == (1, 0)
    assert (after["power"], after["transformation"]) == (0, None)
    assert after["models"][0]["bic"] < before["models"][0]["bic"] - 20
    direct = LikelihoodEstimator(ARMA(1, 0), detrender=OLSDetrender(1), power=0).fit(x).forecast(4)
    assert_allclose(logged.fill(4).upper[-4:], direct.upper)
    assert raw.fill(4).lower.min() == 0 and "<img" in logged.to_html()
    by_whittle = quickly(x, ARMA(1, 0), power=0, method="whittle")
    assert_allclose(by_whittle.fill(4).upper[-4:], direct.upper)


def test_a_combined_forecast_includes_the_best_model_and_chooses_a_power(rng):
    x = np.exp((0.05 + 0.1 * rng.normal(size=50)).cumsum())
    report = quickly(x, ARIMA(1, 1, 0))
    alone, mixed = report.fill(3), report.fill(3, combine=True)
    assert (alone.weights, alone.power) == ({report.best: 1}, 1) and mixed.power == 0
    share = sum(w for name, w in mixed.weights.items() if name.startswith(report.best))
    assert share == pytest.approx(1 / 4, abs=0.03) and "damped" in mixed.method
    assert (mixed.filled[:50] == x).all() and (mixed.lower[:50] == x).all()
    assert quickly(x, ARIMA(1, 1, 0), power=1).fill(3, combine=True).power == 1


def test_a_unit_root_is_not_ruled_out_above_a_winner_that_has_one(rng):
    report = quickly(ARMA(1, 0).simulate(200, [0.5], random_state=rng), ARIMA(1, 1, 0))
    content = report.to_dict()
    assert content["unit_root_pvalue"] <= 0.05 and content["unit_root"]
    assert "evidence is mixed" in words(report) and "rule out" not in words(report)


def test_volatility_clustering_is_told_from_a_lasting_change(rng):
    noise, garch, variance = rng.normal(size=600), np.zeros(600), 1.0
    for t in range(600):
        garch[t] = noise[t] * variance**0.5
        variance = 0.1 + 0.25 * garch[t] ** 2 + 0.65 * variance
    assert "volatility clustering" in words(quickly(garch))
    assert "volatility" not in words(quickly(noise * np.repeat([1, 3], 300)))


def test_a_short_series_gets_a_forecast_and_no_claim_of_a_test(tmp_path):
    pd.Series(
        [3, 5, 4, 7, 8, 8, 11, 12.5], pd.Index(range(2001, 2009), name="year"), name="v"
    ).to_csv(tmp_path / "in.csv")
    arguments = ["fill", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv"), "--steps", "2"]
    text = " ".join(CliRunner().invoke(cli, [*arguments, "--transform", "log"]).stdout.split())
    assert "nothing was tested" in text and "p =" not in text and "survives" not in text
    assert "damped" in text and "logarithm" in text
    future = pd.read_csv(tmp_path / "out.csv").iloc[8:]
    assert future.year.tolist() == [2009, 2010] and future.v.between(11, 20).all()


def test_a_cube_has_the_same_season_and_forecast_in_any_order_of_axes(rng):
    dates = pd.date_range("2020", periods=32, freq="QS")
    values = rng.normal(size=(32, 3, 4)) + 2 * (np.arange(32) % 4 == 1)[:, None, None]
    cube = xr.DataArray(values, {"when": dates}, ("when", "y", "x"))
    options = {"detrender": OLSDetrender(0, seasonal=4)}
    first, second = (quickly(c, SeparableAR(), **options).fill(2) for c in (cube, cube.T))
    assert first.filled.shape == (34, 3, 4)
    assert_allclose(second.upper.T, first.upper, atol=2e-3)
    for lattice in (cube, cube.transpose("y", "when", "x"), cube[:, 0]):
        (season,) = quickly(lattice).to_dict()["seasons"]
        assert (season["period"], season["axis"]) == (4, "when")


def test_a_step_without_noise_does_not_cost_the_report():
    report = quickly(np.repeat([1.0, 2.0], [17, 23]), search=True)
    assert "No shift in level was sought" in words(report) and report.best


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_differences_that_a_moving_average_undoes_gain_nothing_in_bic(n_jobs, rng):
    x = ARMA(1, 0).simulate(120, [0.5], random_state=rng) + np.arange(120) % 12
    models = {
        "plain": ARMA(1, 0),
        "once": ARIMA(1, 1, 1, fixed={"ma1": -0.9999}),
        "seasonally": ARIMA(1, 0, 0, (0, 1, 1, 12), fixed={"sma1": -0.9999}),
        "thrice": ARIMA(0, 3, 0),
    }
    options = {"detrender": OLSDetrender(1, seasonal=12), "n_bootstrap": 39, "n_jobs": n_jobs}
    with parallel_config("threading"):
        content = diagnose(x, models=models, **options).to_dict()
    assert len(content["models"]) == 3 and np.ptp([row["bic"] for row in content["models"]]) < 0.05
    assert "cannot be compared" in " ".join(content["notes"])
