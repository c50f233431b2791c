import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from skspatial_spec import _cli, diagnose
from skspatial_spec._cli import shared
from skspatial_spec.models import SAR


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(
        shared,
        "diagnose",
        lambda X, **given: diagnose(X, **given | {"models": [SAR()], "search": False}),
    )

    def call(*arguments, **options):
        arguments = ["check", "-q", "--n-bootstrap", "39", *map(str, arguments)]
        return CliRunner().invoke(_cli.cli, arguments, **options)

    return call


def test_every_format_gives_one_report(run, saved, wheat):
    paths = saved(np.where(np.eye(20, 25), np.nan, wheat))
    results = [run(path, "--format", "json") for path in paths.values()]
    results.append(run("-", "--format", "json", input=paths["tif"].read_bytes()))
    first, *others = (json.loads(result.stdout) for result in results)
    assert first["shape"] == [20, 25] and first["n_missing"] == 20
    for other in others:
        assert (other["models"], other["normality"]) == (first["models"], first["normality"])


def test_each_site_gets_its_own_report(run, tmp_path, wheat):
    long = pd.DataFrame(wheat).stack().rename_axis(["row", "col"]).reset_index(name="kg")
    sites = [long[:250].assign(site="A"), long.assign(site="../B"), long[:2].assign(site="C")]
    pd.concat(sites).to_csv(path := tmp_path / "sites.csv", index=False)
    assert "--each site" in run(path).stderr
    each = run(path, "--each", "site", "--format", "json")
    assert each.exit_code == 1 and "For site=C" in each.stderr
    reports = json.loads(each.stdout)
    assert [report["shape"] for report in reports.values()] == [[10, 25], [20, 25]]
    one = json.loads(run(path, "--select", "site=A", "--format", "json").stdout)
    assert one["models"] == reports["A"]["models"]
    run(path, "--each", "site", "-o", tmp_path / "out.txt")
    assert sorted(p.name for p in tmp_path.glob("*.txt")) == ["out-.._B.txt", "out-A.txt"]


def test_factors_reach_the_diagnosis(run, tmp_path, monkeypatch):
    def report_the_terms(X, exog, **options):
        raise ValueError({name: term.tolist() for name, term in exog.items()})

    monkeypatch.setattr(shared, "diagnose", report_the_terms)
    (path := tmp_path / "a.csv").write_text("t,gen,clay,v\n1,7,0.5,2.5\n2,8,1,1.5\n3,7,2,3.5\n")
    result = run(path, "--factor", "gen", "--covariate", "clay")
    assert "{'clay': [0.5, 1.0, 2.0], 'gen': ['7', '8', '7']}" in result.stderr
    assert "--value needs a FILE" in run("--value", "v").stderr


def test_help_imports_no_numerical_code():
    code = """
import sys
from skspatial_spec._cli import cli
for arguments in (["--help"], ["--version"], *([name, "--help"] for name in cli.commands)):
    cli(arguments, standalone_mode=False)
assert "numpy" not in sys.modules
import pickle, skspatial_spec
assert pickle.loads(b"cskspatial_spec._lattice.labels\\nlike\\n.").__name__ == "like"
assert {"diagnose", "models", "__version__"} <= set(dir(skspatial_spec))
from skspatial_spec import *
assert diagnose and not hasattr(skspatial_spec, "absent")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and "--steps" in done.stdout, done.stderr


def test_fill_takes_each_site(tmp_path, wheat):
    long = pd.DataFrame(wheat[:8, :8]).stack().rename_axis(["row", "col"]).reset_index(name="kg")
    sites = [long.drop(index=9).assign(site="A"), long.drop(index=[20, 30]).assign(site="B")]
    pd.concat(sites).to_csv(path := tmp_path / "sites.csv", index=False)
    flags = ["--each", "site", "-q", "--no-search", "--n-bootstrap", "39", "-o"]
    result = CliRunner().invoke(_cli.cli, ["fill", str(path), *flags, str(tmp_path / "o.csv.gz")])
    assert result.exit_code == 0, result.output
    for site, gaps in (("A", [9]), ("B", [20, 30])):
        table = pd.read_csv(tmp_path / f"o-{site}.csv.gz")
        assert set(table.site) == {site} and np.flatnonzero(table.filled).tolist() == gaps


def test_a_wrong_suffix_is_refused_before_the_fit(saved, tmp_path):
    # No model can be fitted to a constant, so any later refusal would say that.
    for path in saved(np.where(np.eye(6, 7), np.nan, 1.5)).values():
        result = CliRunner().invoke(_cli.cli, ["fill", str(path), "-o", str(tmp_path / "o.ods")])
        assert result.exit_code == 1 and "cannot end in .ods" in result.stderr
