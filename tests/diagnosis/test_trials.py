"""The report reads a trial's design, and the command takes its terms."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import skspatial_spec
from skspatial_spec import Diagnosis, diagnose
from skspatial_spec._cli import cli
from skspatial_spec._trend import layout
from skspatial_spec.datasets import load_oats
from skspatial_spec.models import WhiteNoise

OATS = load_oats()
OATS_FILE = Path(skspatial_spec.__file__).parent / "datasets" / "data" / "yates_oats.csv"
ALPHA_FILE = Path(__file__).parents[1] / "estimators" / "john_alpha.csv"


def report_of(X, exog, **options):
    report = diagnose(X, exog=exog, n_bootstrap=39, **{"models": [WhiteNoise()]} | options)
    return report.to_dict(), " ".join(str(report).split())


def run(path, *flags, code=0):
    flags = ["check", str(path), "--value", "yield", "-q", "--n-bootstrap", "39", *map(str, flags)]
    result = CliRunner().invoke(cli, flags, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout) if "json" in flags else result.output


@pytest.mark.parametrize("random, added", [(None, [6, 18]), (["block"], [18]), (["block/gen"], [])])
def test_the_oats_get_the_textbook_analysis_whatever_is_declared(random, added):
    content, text = report_of(OATS.data, OATS.exog, terms=["gen*nitro"], random=random)
    assert [stratum["units"] for stratum in content["design"]["strata"]] == added
    assert_allclose([row["df_den"] for row in content["anova"]], [10, 45, 45], rtol=1e-3)
    assert content["anova"][0]["pvalue"] == pytest.approx(0.2724, abs=1e-3)
    assert content["design"]["residual_df"] == 45 and "0 of the 3 pairs differ" in text


def test_the_design_can_be_left_unread():
    content, _ = report_of(OATS.data, OATS.exog, terms=["gen", "nitro", "block"], design=False)
    assert content["design"] is None and content["anova"][0]["df_den"] > 50


@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 99))
def test_whole_plots_are_found_across_alleys_and_lost_plots(height, width, seed):
    rng = np.random.default_rng(seed)
    plan = np.kron(
        rng.permuted(np.tile(np.arange(4), (5, 1)), axis=1), np.ones((height, width), int)
    )
    plan = np.insert(plan, 2 * height, -1, axis=0)
    plan[0, 0] = -1
    found = layout.units(plan)
    assert found is None if height * width == 1 else layout.count(found) == 20


def test_staggered_whole_plots_are_found(rng):
    rows = [np.roll(rng.permutation(6).repeat(4), k) for k in range(4)]
    assert 18 <= layout.count(layout.units(np.array(rows))) <= 28


def test_strips_each_get_a_stratum(rng):
    row, col = np.indices((8, 6))
    block = row // 4 * 2 + col // 3
    a, b = (rng.permuted(np.tile(np.arange(k), (4, 1)), axis=1) for k in (4, 3))
    exog = {"a": a[block, row % 4].astype(str), "b": b[block, col % 3].astype(str)}
    content, _ = report_of(rng.normal(size=(8, 6)), exog, terms=["a*b"])
    assert_allclose([row["df_den"] for row in content["anova"]], [9, 6, 18], rtol=1e-3)


def test_a_factor_without_replicated_units_is_not_compared(rng):
    exog = {"water": np.repeat(["dry", "wet"], 36).reshape(18, 4), "nitro": OATS.exog["nitro"]}
    content, text = report_of(OATS.data, exog)
    water, nitro = content["adjusted_means"]
    assert water["pvalues"] is None and content["anova"][0]["pvalue"] is None
    assert np.shape(nitro["pvalues"]) == (4, 4) and "levels of water are not compared" in text


def test_an_augmented_trial_gets_a_simple_model_and_advice(rng):
    gen = np.hstack([np.arange(54).reshape(6, 9), np.tile([-1, -2, -3], (6, 1))])
    exog = {"gen": rng.permuted(gen, axis=1).astype(str)}
    content, text = report_of(rng.normal(size=(6, 12)), exog, models=None)
    assert [row["name"] for row in content["models"]] == ["white noise"]
    assert content["trend"] == "a mean" and "random=['gen']" in text


def test_counts_get_a_note(rng):
    exog = {"gen": OATS.exog["nitro"]}
    assert "small counts" in report_of(rng.poisson(3, (18, 4)), exog)[1]
    assert "counts" not in report_of(OATS.data, exog)[1]


def test_a_factor_that_comes_round_in_order_belongs_to_a_series(rng):
    content, _ = report_of(rng.normal(size=70), {"day": (np.arange(70) % 7).astype(str)})
    assert content["design"] is None and content["unit_root_pvalue"] is not None


@pytest.mark.parametrize("flag", ["--factor", "--random"])
def test_blocks_in_one_line_are_nested_in_their_replicates(flag):
    content = run(
        ALPHA_FILE, "--factor", "gen", "--factor", "rep", flag, "block", "--format", "json"
    )
    assert (
        content["design"]["nested"][0] | {"term": "rep:block", "blocks": 18}
        == content["design"]["nested"][0]
    )
    assert not content.get("unit_root_pvalue") and content["cycle"] is None
    assert max(content["adjusted_means"][-1]["stderr"]) < 0.25


def test_blocks_are_told_apart_by_position_if_no_replicates_are_named():
    design = run(ALPHA_FILE, "--factor", "gen", "--random", "block", "--format", "json")["design"]
    assert [design["nested"][0]["blocks"], design["strata"][0]["units"]] == [18, 3]


def test_labels_that_are_nested_as_declared_are_not_compared():
    content = run(ALPHA_FILE, "--factor", "gen", "--factor", "rep/block", "--format", "json")
    compared = {row["factor"]: row["pvalues"] is not None for row in content["adjusted_means"]}
    assert compared == {"rep": False, "gen": True}


def test_random_varieties_have_blups_and_pictures(tmp_path):
    flags = ["--factor", "REP", "--random", "gen", "--random", "rep:block"]
    assert "spell each alike" in run(ALPHA_FILE, *flags, code=1).lower()
    content = run(ALPHA_FILE, "--factor", "rep", *flags[2:], "--format", "json")
    assert [len(row["levels"]) for row in content["random_effects"]] == [24, 18]
    found = skspatial_spec.io.read_lattice(
        ALPHA_FILE, value="yield", factors=["gen", "rep", "block"]
    )
    white = report_of(found.data, found.exog, terms=["rep"], random=["gen", "rep:block"])[0]
    assert white["random_effects"][0]["heritability"] == pytest.approx(0.809, abs=1e-3)
    assert "BLUPs for gen" in str(Diagnosis.from_dict(content))
    report = diagnose(OATS.data, exog=OATS.exog, terms=["nitro"], random=["gen"], n_bootstrap=39)
    assert [p.caption[:18] for p in report._pictures()[-2:]] == [
        "Each level's predi",
        "Each adjusted mean",
    ]


def test_means_are_written_for_a_second_stage(tmp_path):
    text = OATS_FILE.read_text("utf-8").replace("Victory", "=Victory").replace("nitro", "N kg/ha")
    (tmp_path / "oats.csv").write_text(text, "utf-8")
    flags = ["--factor", "gen", "--factor", "N kg/ha", "--means", tmp_path / "means.csv"]
    run(tmp_path / "oats.csv", *flags)
    rows = list(csv.DictReader((tmp_path / "means.csv").read_text("utf-8-sig").splitlines()))
    assert [row["factor"] for row in rows] == ["gen"] * 3 + ["N kg/ha"] * 4
    assert not any(row["level"].startswith("=") for row in rows)
    assert float(rows[0]["weight"]) == pytest.approx(float(rows[0]["stderr"]) ** -2)


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--factor", "gen:nitor"], "nitor"),
        (["--factor", "gen", "--random", "gen"], "no degrees of freedom"),
        (["--factor", "gen*nitro*block"], "no degrees of freedom"),
        (["--random", "block", "--method", "whittle"], "Random terms need"),
    ],
)
def test_a_bad_term_ends_the_command_with_one_line(flags, message):
    output = run(OATS_FILE, *flags, code=1)
    assert output.count(message) == 1 and len(output.splitlines()) == 1
