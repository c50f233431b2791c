"""Each test fails if one decision of the diagnosis is taken the wrong way."""

import json
from pathlib import Path

import numpy as np

from skspatial_spec import Diagnosis, OLSDetrender, diagnose
from skspatial_spec.models import ARFIMA, ARMA, SAR, WhiteNoise


def quickly(X, models=None, **options):
    return diagnose(X, models=models or [WhiteNoise()], n_bootstrap=39, **options).to_dict()


def test_the_best_model_is_the_first_survivor_and_not_the_first_by_bic():
    content = json.loads(Path(__file__).with_name("report_format_2.json").read_text())
    row = content["models"][0]
    content["models"] = [
        row | {"name": name, "verdict": verdict, "bic": bic}
        for name, verdict, bic in [("a", "fails", 0), ("b", "survives", 20), ("c", "survives", 30)]
    ]
    report = Diagnosis.from_dict(content)
    assert report.best == "b" and "a predicts better" in " ".join(str(report).split())


def test_the_report_names_the_survivors_that_bic_cannot_separate():
    content = json.loads(Path(__file__).with_name("report_format_3.json").read_text())
    rows = [("a", "fails", 0), ("b", "survives", 1), ("c", "survives", 6.9), ("d", "survives", 7.1)]
    content["models"] = [
        content["models"][0] | {"name": name, "verdict": verdict, "bic": bic}
        for name, verdict, bic in rows
    ]
    report = Diagnosis.from_dict(content)
    assert (report.best, report.contenders) == ("b", ["b", "c"])
    for text in (" ".join(str(report).split()), report.to_html()):
        assert "BIC cannot separate: b; and c." in text and "also survive: d." in text
        assert "The best model" not in text


def test_a_survivor_on_a_tiny_field_could_still_be_far_wrong(rng):
    small, large = (quickly(rng.normal(size=(n, n))) for n in (7, 40))
    (row,), (other,) = small["models"], large["models"]
    assert small["contenders"] == large["contenders"] == ["WhiteNoise()"]
    assert row["misfit_bound"] > 0.02 > other["misfit_bound"] > other["misfit"]
    text = " ".join(str(Diagnosis.from_dict(small)).split())
    assert f"could still be {row['misfit_bound']:.2g} " in text and "negligible" not in text


def test_models_are_ranked_by_bic_and_fail_if_either_test_rejects_at_half_of_alpha():
    x = ARMA(1, 0).simulate(80, [0.3], random_state=0)
    models = {"AR": ARMA(1, 0), "noise": WhiteNoise()}
    rows = quickly(x, models)["models"]
    assert rows[0]["bic"] < rows[1]["bic"]
    low, high = sorted(rows[0]["pvalues"].values())
    assert 0.025 < low < min(high, 0.5)
    verdicts = [
        quickly(x, models, alpha=2 * low + d)["models"][0]["verdict"] for d in (-0.01, 0.01)
    ]
    assert verdicts == ["survives", "fails"]


def test_a_season_joins_the_trend_before_the_ranking_and_only_in_a_search(rng):
    x = 3 * np.cos(np.arange(72) * np.pi / 3) + rng.normal(size=72)
    found, left = quickly(x, search=True), quickly(x)
    assert found["season"]["period"] == left["season"]["period"] == 6
    assert "season" in found["trend"] and "season" not in left["trend"]
    noise = next(row for row in found["models"] if row["model"] == "WhiteNoise()")
    assert noise["params"]["sigma2"] < 1.5 < left["models"][0]["params"]["sigma2"]


def test_only_a_possible_unit_root_brings_differences_into_a_settled_search(rng):
    noise = rng.normal(size=100)
    calm, walk = quickly(noise, search=True), quickly(noise.cumsum(), [ARMA(1, 0)], search=True)
    assert not calm["unit_root"] and "differences" not in {row["feature"] for row in calm["tried"]}
    assert walk["unit_root"] and any(row["integrated"] for row in walk["models"])


def test_the_search_adds_the_lag_that_is_missing():
    x = ARMA([1, 3], 0).simulate(200, [0.3, 0.55], random_state=0)
    content = quickly(x, [ARMA(1, 0)], search=True)
    assert "ar3" in content["models"][0]["params"]
    worse = {row["name"] for row in content["tried"] if row["gain"] < -6}
    assert worse and not worse & {row["name"] for row in content["models"]}


def test_one_wrong_value_does_not_bring_the_advice_of_a_transformation():
    X = 10 + SAR().simulate((12, 12), [0.1], random_state=0)
    X[5, 5] *= 10
    content = quickly(X, [SAR()], detrender=OLSDetrender(0))
    assert content["n_outliers"] == 1 and content["transformation"] is None


def test_clean_data_have_no_outliers_and_need_no_transformation(rng):
    content = quickly(20 + rng.normal(size=(20, 20)))
    assert content["outliers"] == [] and content["transformation"] is None


def test_a_cycle_is_sought_beyond_a_model_of_short_memory():
    x = ARFIMA().simulate(120, [0.4], random_state=0)
    content = quickly(x, {"long": ARFIMA(), "short": WhiteNoise()})
    assert content["models"][0]["name"] == "long" and content["cycle"]["null"] == "short"
