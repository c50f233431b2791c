import itertools
import json
import re
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

from skspatial_spec import Diagnosis, LikelihoodEstimator, OLSDetrender, diagnose
from skspatial_spec._cli import cli
from skspatial_spec.models import (
    ARFIMA,
    ARMA,
    GARMA,
    SAR,
    SMA,
    AxisEffects,
    CustomModel,
    Matern,
    WhiteNoise,
)

MARKUP = "<script>alert(1)</script> $\\x$"


def test_finds_the_true_model_despite_gaps(rng):
    field = np.where(
        rng.random((30, 30)) < 0.05, np.nan, SMA().simulate((30, 30), [0.2], random_state=0)
    )
    report = diagnose(field, models=[WhiteNoise(), SAR(), SMA(), ARMA(1, 0)], n_bootstrap=99)
    assert report.survivors == ["SMA()"]
    text = " ".join(str(report).split())
    assert "approximate" in text and "ARMA(p=1) was not fitted" in text


def test_is_honest_when_nothing_fits():
    field = SAR(neighbours=[(0, 3)]).simulate((24, 24), [0.3], random_state=0)
    report = diagnose(
        xr.DataArray(field, dims=["north", MARKUP], name=MARKUP),
        models={MARKUP: SAR()},
        n_bootstrap=99,
    )
    assert report.survivors == [] and "None of the models fits" in str(report)
    assert report.to_dict()["models"][0]["lags"][0]["lag"] == [0, 3]
    page = report.to_html()
    assert (
        "<script" not in page
        and "&lt;script&gt;" in page
        and "data:image/png" in page
        and "http" not in page.split("base64")[0]
    )


def test_a_cycle_is_reported_and_the_dict_round_trips():
    x = GARMA().simulate(400, [0.4, np.pi / 4], random_state=0)
    report = diagnose(x, models={"AR(1)": ARMA(1, 0), "GARMA(1,0)": GARMA(1, 0)}, n_bootstrap=99)
    content = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert report.survivors[0] == "GARMA(1,0)" and content["format_version"] == 4
    assert content["cycle"]["period"] == pytest.approx(8, rel=0.05)
    assert str(Diagnosis.from_dict(content)) == str(report)
    with pytest.raises(ValueError, match="later release"):
        Diagnosis.from_dict(content | {"format_version": 5})


def test_a_stored_report_of_format_1_opens():
    content = json.loads(Path(__file__).with_name("report_format_1.json").read_text())
    report = Diagnosis.from_dict(content)
    assert (
        report.to_dict() == content
        and report.survivors[0] in str(report)
        and "<table>" in report.to_html()
    )


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_report_keeps_every_number_that_it_printed(version):
    stored = Path(__file__).with_name(f"report_format_{version}.json")
    content = json.loads(stored.read_text())
    report = Diagnosis.from_dict(content)
    assert report.to_dict() == content
    numbers = re.compile(r"\d+(?:\.\d+)?").findall
    assert set(numbers(stored.with_suffix(".txt").read_text())) <= set(numbers(str(report)))


def test_too_few_replicates_are_refused(wheat):
    with pytest.raises(ValueError, match="at least 39"):
        diagnose(wheat, n_bootstrap=19)


def run(*arguments):
    return CliRunner().invoke(cli, ["check", "--n-bootstrap", "39", *map(str, arguments)])


def test_command_analyses_the_wheat_with_progress_kept_out_of_the_json():
    result = run("--format", "json")
    assert result.exit_code == 0 and "Testing" in result.stderr
    assert json.loads(result.stdout)["models"][0]["name"] == "separable AR + noise"


def test_command_reads_csv_and_npy_alike_and_writes_html(tmp_path):
    x = ARMA(1, 0).simulate(45, [0.5], random_state=0)
    np.save(tmp_path / "x.npy", x)
    (tmp_path / "x.csv").write_text(
        f"year,{MARKUP}\n" + "".join(f"{1900 + t},{v}\n" for t, v in enumerate(x))
    )
    first, second = (
        json.loads(run(tmp_path / name, "--format", "json").stdout) for name in ("x.npy", "x.csv")
    )
    assert first["models"] == second["models"] and second["axes"] == ["year"]
    assert run(tmp_path / "x.csv", "-q", "-o", tmp_path / "out.html").output == ""
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page and "<script" not in page


def test_command_errors_are_messages_and_lose_nothing(tmp_path):
    path = tmp_path / "far.csv"
    path.write_text("row,col,v\n1,1,2.5\n2,2,1.5\n900000,900000,7.1\n")
    for arguments, message in [
        ((), "limit of 1,000,000"),
        (("-o", path), "overwrite"),
        (("-o", tmp_path / "no" / "x"), "does not exist"),
    ]:
        result = run(path, *arguments)
        assert result.exit_code == 1 and message in result.stderr
    assert path.read_text().startswith("row")


def test_a_mistyped_value_is_named_by_its_labels_and_the_fit_repeated_without_it():
    values = 50 + SAR().simulate((14, 15), [0.2], random_state=0)
    values[3, 8] *= 1.4
    X = xr.DataArray(values, {"row": np.arange(1, 15), "col": 10 * np.arange(15)})
    report = diagnose(X, models={"SAR": SAR()}, n_bootstrap=39)
    content = report.to_dict()
    assert [row["cell"] for row in content["outliers"]] == [[3, 8]]
    assert "row = 4, col = 80" in " ".join(str(report).split())
    values[3, 8] = np.nan
    clean = LikelihoodEstimator(SAR(), detrender=OLSDetrender(2)).fit(values)
    assert content["without_outliers"]["params"] == pytest.approx(clean.params_)


def test_a_trial_leads_with_its_adjusted_means(tmp_path, rng):
    names = rng.permutation(np.repeat([MARKUP, *"abcdefghi"], 12)).reshape(10, 12)
    X = SAR().simulate((10, 12), [0.15], random_state=0) + 3 * (names == "c")
    report = diagnose(X, exog={"gen": names}, models=[SAR()], n_bootstrap=39)
    (found,) = report.to_dict()["adjusted_means"]
    direct = LikelihoodEstimator(SAR()).fit(X, exog={"gen": names}).adjusted_means("gen")
    assert_allclose(found["means"], direct.means)
    assert_allclose(found["sed"], direct.sed)
    assert str(report).split("Adjusted means for gen")[1].split("\n")[4].startswith("c ")
    assert "<script" not in report.to_html()


def test_a_seasonal_walk_gets_seasons_differences_and_a_forecast(tmp_path, rng):
    season = 5 * np.cos(np.arange(132) * np.pi / 6)
    dates = pd.date_range("2001-01-01", periods=120, freq="MS", name="date")
    walk = np.cumsum(rng.normal(size=120))
    pd.Series(walk + season[:120], dates, name="level").to_csv(tmp_path / "in.csv")
    arguments = [
        "fill",
        str(tmp_path / "in.csv"),
        "-o",
        str(tmp_path / "out.csv"),
        "--n-bootstrap",
        "39",
    ]
    result = CliRunner().invoke(cli, arguments)
    text = " ".join(result.stdout.split())
    assert "season of period 12" in text and "possible unit root" in text and "by ARIMA" in text
    future = pd.read_csv(tmp_path / "out.csv").iloc[120:]
    assert future["date"].iloc[[0, -1]].tolist() == ["2011-01-01", "2011-12-01"]
    assert np.corrcoef(future["level"], season[120:])[0, 1] > 0.9
    assert np.all(np.diff(future["level_std"]) > 0)


@pytest.mark.parametrize(
    "model, coef, feature",
    [
        (Matern(1.5, rotated=True), [4.0, 1.5, 0.8], "rotated"),
        (SAR() + AxisEffects(0), [0.15, 2.0], "row effects"),
    ],
)
def test_the_search_finds_what_the_default_models_lack(model, coef, feature):
    report = diagnose(model.simulate((14, 14), coef, random_state=0), n_bootstrap=39)
    assert feature in report.best and "the search tried" in " ".join(str(report).split())


def test_a_skewed_scale_and_uneven_variance_are_reported():
    X = SAR().simulate((16, 16), [0.15], random_state=0)
    assert (
        diagnose(np.exp(X), models=[SAR()], n_bootstrap=39).to_dict()["transformation"]["power"]
        == 0
    )
    X[8:] *= 3
    found = diagnose(X, models=[SAR()], n_bootstrap=39).to_dict()["stationarity"]
    assert found["pvalue"] <= 0.05 and "variance" in found["changes"]


def test_no_candidate_can_cost_the_report(wheat):
    broken = CustomModel(lambda frequencies, a: 1 // 0, coefficients={"a": (0, 1)})
    report = diagnose(wheat, models={"broken": broken, "SAR": SAR()}, n_bootstrap=39)
    assert report.best == "SAR" and "broken was not fitted. ZeroDivisionError" in str(report)


def test_the_clock_does_not_change_a_report(wheat, monkeypatch):
    usual = diagnose(wheat[:10, :10], models=[SAR()], n_bootstrap=39).to_dict()
    for clock in ("monotonic", "perf_counter", "time"):
        monkeypatch.setattr(time, clock, itertools.count(step=1000).__next__)
    assert diagnose(wheat[:10, :10], models=[SAR()], n_bootstrap=39).to_dict() == usual


def test_a_series_that_is_fitted_by_differences_is_not_told_to_take_them():
    x = ARFIMA().simulate(100, [1.3], random_state=0)
    report = diagnose(x, n_bootstrap=39, search=False)
    rows, text = report.to_dict()["models"], " ".join(str(report).split())
    assert {row["name"] for row in rows if row["integrated"]} >= {report.best, "ARFIMA(0,d,0)"}
    assert f"{report.best} allows for that" in text and "prefer an ARIMA" not in text
    assert "GARMA(1,0)" not in report.estimators
