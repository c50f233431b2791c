import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from skspatial_spec import Diagnosis, diagnose
from skspatial_spec._cli import cli
from skspatial_spec.models import ARMA, GARMA, SAR, SMA, WhiteNoise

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
    assert report.survivors[0] == "GARMA(1,0)" and content["format_version"] == 2
    assert content["cycle"]["period"] == pytest.approx(8, rel=0.05)
    assert str(Diagnosis.from_dict(content)) == str(report)
    with pytest.raises(ValueError, match="later release"):
        Diagnosis.from_dict(content | {"format_version": 3})


def test_a_stored_report_of_format_1_opens():
    content = json.loads(Path(__file__).with_name("report_format_1.json").read_text())
    report = Diagnosis.from_dict(content)
    assert (
        report.to_dict() == content
        and report.survivors[0] in str(report)
        and "<table>" in report.to_html()
    )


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
