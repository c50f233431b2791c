"""Ordinary trials get the textbook analysis, and the results that a breeder needs."""

import csv
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_spec import LikelihoodEstimator, diagnose
from skspatial_spec._cli import cli
from skspatial_spec._field.formula import read_terms
from skspatial_spec._trend import layout
from skspatial_spec.datasets import load_oats
from skspatial_spec.models import SeparableAR, WhiteNoise

#: For each design, the factors that label each stratum's units within a block, coarsest first.
STRATA = {
    "blocks": ["ab"],
    "split": ["a", "ab"],
    "strip": ["a", "b", "ab"],
    "split-split": ["a", "ab", "abc"],
    "strip-split": ["a", "b", "ab", "abc"],
}


def shuffled(rng, groups, levels):
    return rng.permuted(np.tile(np.arange(levels), (groups, 1)), axis=1)


def randomised(rng, kind, shape):
    """The level of each factor, at each position within each block."""
    at = dict(zip("rabc", np.indices(shape), strict=False))
    sizes, levels = dict(zip("rabc", shape, strict=False)), {"r": at["r"]}
    if kind == "blocks":
        joint = shuffled(rng, shape[0], shape[1] * shape[2]).reshape(shape)
        return levels | {"a": joint // shape[2], "b": joint % shape[2]}
    within = {"a": "r", "b": "r" if "strip" in kind else "ra", "c": "rab"}
    for name in list(at)[1:]:
        outer = [sizes[k] for k in within[name]]
        group = np.ravel_multi_index([at[k] for k in within[name]], outer)
        levels[name] = shuffled(rng, np.prod(outer), sizes[name])[group, at[name]]
    return levels


def textbook(cube, strata):
    """F and its degrees of freedom, from the sums of squares of a blocks x a x b (x c) table."""
    names = "rabc"[: cube.ndim]

    def squares(term):
        effect = cube
        for axis, name in enumerate(names):
            mean = effect.mean(axis, keepdims=True)
            effect = effect - mean if name in term else mean
        df = np.prod([cube.shape[names.index(name)] - 1 for name in term])
        return np.array([(effect**2).mean() * cube.size, df])

    terms = [t for k in (1, 2, 3) for t in itertools.combinations(names[1:], k)]
    home = {term: next(s for s in strata if set(term) <= set(s)) for term in terms}
    errors = {s: sum(squares(("r", *t)) for t in terms if home[t] == s) for s in strata}
    return {
        ":".join(t): (np.divide(*squares(t)) / np.divide(*errors[s]), squares(t)[1], errors[s][1])
        for t, s in home.items()
    }


def report_of(X, exog, **options):
    return diagnose(X, exog=exog, models=[WhiteNoise()], n_bootstrap=39, **options)


@settings(max_examples=15)
@given(st.sampled_from(list(STRATA)), st.integers(0, 10**6))
def test_balanced_designs_get_the_textbook_analysis_however_they_lie(kind, seed):
    rng, strata = np.random.default_rng(seed), STRATA[kind]
    shape = (*rng.integers(3, 5, 3), 2)[: 1 + len(strata[-1])]
    levels = randomised(rng, kind, shape)
    names = "".join(levels)
    # The textbook pools no strata, so each has a variance well above those within it.
    cube = rng.normal(size=shape)
    for units in ["", *strata[:-1]]:
        sides = [n if name in "r" + units else 1 for name, n in zip(names, shape, strict=True)]
        cube = cube + 6.0 ** (len(strata[-1]) - len(units)) * rng.normal(size=sides)
    down = rng.random(len(shape)) < 0.5
    if "strip" in kind:
        down[2] = not down[1]
    assume(0 < down.sum() < len(shape))
    order = np.argsort(~down, kind="stable")
    plan = {
        k: x.transpose(order).reshape(np.prod(shape, where=down), -1) for k, x in levels.items()
    }
    X, exog = cube[tuple(plan.values())], {name: x.astype(str) for name, x in plan.items()}
    right, terms = textbook(cube, strata), ["*".join(names[1:])]
    random = ["r", *(":".join("r" + units) for units in strata[:-1])]
    declared = report_of(X, exog, terms=terms, random=random).to_dict()
    assert declared["design"]["strata"] == []
    assume(all(row["variance"] > 0 for row in declared["random_effects"]))
    assert len(declared["anova"]) == len(right)
    for row in declared["anova"]:
        found = row["statistic"], row["df_num"], row["df_den"]
        assert_allclose(found, right[row["term"]], rtol=5e-3)
    # Whole plots or strips that happen to form a Latin square are one, for all that the plan shows.
    for name in {"a", "b"} & set(strata):
        across_blocks = np.sort(levels[name].reshape(shape[0], -1), axis=0)
        assume(shape[0] != shape[names.index(name)] or not np.diff(across_blocks, axis=0).all())
    undeclared = report_of(X, exog, terms=terms).to_dict()
    assert undeclared["anova"] or undeclared["unread_design"]
    for row in undeclared["anova"]:
        if row["pvalue"] is not None:
            found = row["statistic"], row["df_num"], row["df_den"]
            assert_allclose(found, right[row["term"]], rtol=5e-3)


def blocks_in_rows(rng, blocks=3, entries=12):
    row, col = np.indices((blocks, entries))
    gen = shuffled(rng, blocks, entries)
    table = {"row": row + 1, "col": col + 1, "block": np.char.add("B", row.astype(str))}
    table |= {"gen": np.char.add("G", gen.astype(str))}
    table["yield"] = 20 + 3 * row + gen + rng.normal(size=row.shape)
    return pd.DataFrame({name: x.ravel() for name, x in table.items()})


def check(tmp_path, table, *flags, code=0):
    table.to_csv(tmp_path / "trial.csv", index=False)
    words = ["check", tmp_path / "trial.csv", "-q", "--no-search", "--n-bootstrap", 39, *flags]
    result = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout) if "json" in flags else " ".join(result.output.split())


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


RCB = "--value", "yield", "--factor", "gen", "--random", "block"


@pytest.mark.parametrize("entries", [4, 7])
def test_three_blocks_in_three_rows_lead_with_their_results(tmp_path, rng, entries):
    table = blocks_in_rows(rng, 3, entries)
    cube = table.pivot(index="block", columns="gen", values="yield").to_numpy()
    f, above, below = textbook(cube, ["a"])["a"]
    content = check(tmp_path, table, *RCB, "--format", "json")
    (row,) = content["anova"]
    assert_allclose([row["statistic"], row["df_num"], row["df_den"]], [f, above, below], rtol=1e-3)
    text = check(tmp_path, table, *RCB, "--control", "G0")
    order = [text.index(x) for x in ("The F tests", "Analysis of var", "p against G0", "Models")]
    assert order == sorted(order) and content["trend"] == "a mean"
    assert "not a level" in check(tmp_path, table, *RCB, "--control", "G99", code=1)


def test_a_design_that_cannot_be_read_gets_no_comparison(rng):
    gen = np.array([[0, 1, 2, 3], [2, 3, 0, 1], [1, 2, 3, 0], [0, 3, 2, 1]])
    report = report_of(rng.normal(size=(4, 4)), {"gen": gen.astype(str)})
    content = report.to_dict()
    assert content["anova"] == content["adjusted_means"] == []
    assert "2 ways" in content["unread_design"]
    assert "The design was not read" in str(report).splitlines()[3]


def test_sparse_or_repeating_rectangles_are_not_replicates(rng):
    plots = np.arange(364).reshape(14, 26)
    assert layout.replicates(plots % 2, plots) == []
    lines = np.where(rng.random(plots.shape) < 0.1, plots % 26, -1)
    lines[:, 0], lines[0] = 0, np.arange(26)
    assert layout.replicates(lines, np.where(lines < 0, -1, plots)) == []


def test_unreplicated_lines_have_no_heritability(rng):
    X, exog = rng.normal(size=(5, 6)), {"gen": np.arange(30).reshape(5, 6).astype(str)}
    content = report_of(X, exog, random=["gen"]).to_dict()
    assert content["random_effects"] == [] and content["design"]["inseparable"] == ["gen"]


def test_partly_replicated_lines_are_tested_without_a_chosen_model(rng):
    gen = rng.permutation(np.arange(80) % 50).reshape(10, 8)
    X = SeparableAR().simulate((10, 8), [0.9, 0.9], random_state=rng)
    report = diagnose(X, exog={"gen": gen.astype(str)}, n_bootstrap=39)
    (row,) = report.to_dict()["anova"]
    assert report.best == "separable AR" and row["by_randomisation"]
    assert row["pvalue"] == pytest.approx(stats.f_oneway(*(X[gen == k] for k in range(50))).pvalue)


def test_rows_and_columns_may_start_again_in_each_replicate(tmp_path, rng):
    table = blocks_in_rows(rng, 3, 9).rename(columns={"block": "rep"})
    table["row"], table["col"] = np.divmod(table["col"] - 1, 3)
    flags = [*RCB[:5], "rep", "--random", "rep:row", "--random", "rep:col", "--format", "json"]
    content = check(tmp_path, table, *flags)
    assert content["shape"] == [9, 3] and content["design"]["strata"] == []
    assert [len(row["levels"]) for row in content["random_effects"]] == [3, 9, 9]
    assert content["anova"][0]["pvalue"] < 0.05


@pytest.mark.parametrize("power, scale", [(0.5, np.sqrt), (0, np.log), (-1, np.reciprocal)])
def test_means_are_on_the_scale_that_is_named(rng, power, scale):
    X, exog = rng.gamma(9, size=(5, 4)), {"gen": np.tile(list("ABCD"), (5, 1))}
    fit, plain = (
        LikelihoodEstimator(power=power).fit(X, exog=exog),
        LikelihoodEstimator().fit(scale(X), exog=exog),
    )
    found = fit.adjusted_means("gen")
    assert_allclose(found.means, scale(X).mean(axis=0))
    assert_allclose(scale(found.back_transformed), found.means)
    assert_allclose(found.sed, plain.adjusted_means("gen").sed)
    ours, right = (list(own.contrast("gen", {"A": 1, "B": -1}).values()) for own in (fit, plain))
    assert_allclose(ours, right)


def test_dunnett_agrees_with_scipy(rng):
    gen = np.repeat(list("ABCDE"), [9, 4, 5, 6, 6])
    X = rng.normal(size=30) + 0.45 * np.unique(gen, return_inverse=True)[1]
    fit = LikelihoodEstimator().fit(X, exog={"gen": gen})
    found = fit.adjusted_means("gen", control="A").pvalues
    right = stats.dunnett(*(X[gen == g] for g in "BCDE"), control=X[gen == "A"]).pvalue
    assert_allclose(found[0, 1:], right, atol=2e-3)
    assert np.isnan(found[1, 2])
    with pytest.raises(ValueError, match="no mean for the level"):
        fit.adjusted_means("gen", control="Z")


def test_contrasts_agree_with_emmeans_on_a_split_plot_with_two_plots_lost():
    oats = load_oats()
    X = np.array(oats.data)
    X[0, 0] = X[4, 2] = np.nan
    fit = LikelihoodEstimator(terms=["gen*nitro"], random=["block/gen"]).fit(X, exog=oats.exog)
    for term, weights, right in [
        ("gen", {"GoldenRain": 1, "Marvellous": -0.5, "Victory": -0.5}, [1.09326, 6.3608, 9.88]),
        ("nitro", {"0.0": -3, "0.2": -1, "0.4": 1, "0.6": 3}, [147.579, 14.4613, 43.28]),
        ("gen:nitro", {"GoldenRain:0.0": 1, ("Marvellous", 0.2): -1}, [-28.5, 9.93415, 28.61]),
    ]:
        found = fit.contrast(term, weights)
        assert_allclose([found.estimate, found.stderr, found.df], right, rtol=1e-3)
    assert found.pvalue == pytest.approx(0.0077, abs=1e-4)


def test_a_split_plot_has_an_error_for_each_kind_of_comparison():
    oats = load_oats()
    report = report_of(oats.data, oats.exog, terms=["gen*nitro"], random=["block/gen"])
    gen, _, both = report.to_dict()["adjusted_means"]
    # From Yates's mean squares: 601.33 between whole plots, and 177.08 within them.
    within, between = np.sqrt(177.08 / 3), np.sqrt((3 * 177.08 + 601.33) / 12)
    right = {"same gen": within, "same nitro": between, "no level shared": between}
    assert both["sed_by_kind"] == pytest.approx(right, rel=1e-3) and gen["sed_by_kind"] is None
    assert "same gen" in str(report) and "each kind" in report._pictures()[-1].caption


def test_a_factorial_with_a_control_tests_all_treatments(rng):
    code = rng.permutation(np.arange(20) % 5).reshape(4, 5)
    exog = {"form": np.array(list("0aabb"))[code], "dose": np.array(list("01212"))[code]}
    X = rng.normal(size=(4, 5)) + (code > 0)
    row = report_of(X, exog, terms=["form*dose"], design=False).to_dict()["anova"][0]
    assert row["term"] == "all treatments"
    assert row["pvalue"] == pytest.approx(stats.f_oneway(*(X[code == k] for k in range(5))).pvalue)


def test_any_column_name_can_stand_in_a_term(tmp_path, rng):
    names = ["N rate (kg/ha)", "N:P", "a+b"]
    assert read_terms("terms", "N rate (kg/ha) / N:P + `a+b`", names) == [
        (names[0],),
        (names[2],),
        (*names[:2],),
    ]
    table = blocks_in_rows(rng, 3, 6)
    code = table.pop("gen").str[1:].astype(int)
    table["Variety"], table[names[0]] = code // 2, code % 2
    flags = [*RCB[:3], f"Variety*{names[0]}", *RCB[4:], "--format", "json"]
    content = check(tmp_path, table, *flags)
    assert content["anova"][2]["term"] == content["adjusted_means"][2]["factor"]
    assert content["anova"][2]["term"] == f"Variety:{names[0]}"


def test_each_trait_site_and_year_is_analysed_and_blups_are_written(tmp_path, rng):
    groups = [("A", "2020"), ("A", "2021"), ("B", "2021")]
    table = pd.concat(blocks_in_rows(rng, 3, 4).assign(site=s, year=y) for s, y in groups)
    table["height"] = 2 * table["yield"]
    flags = ["--value", "height", "--each", "site", "--each", "year", "--means", tmp_path / "m.csv"]
    reports = check(tmp_path, table, *RCB, *flags, "--format", "json")
    rows = rows_of(tmp_path / "m.csv")
    assert len(reports) == 6 and [(r["site"], r["year"]) for r in rows[:12:4]] == groups
    assert [row["trait"] for row in rows] == ["yield"] * 12 + ["height"] * 12
    assert float(rows[12]["mean"]) == pytest.approx(2 * float(rows[0]["mean"]))
    flags = ["--value", "yield", "--random", "gen", "--means", tmp_path / "b.csv"]
    content = check(tmp_path, blocks_in_rows(rng, 3, 6), *flags, "--format", "json")
    blups = [float(row["blup"]) for row in rows_of(tmp_path / "b.csv")]
    assert_allclose(blups, content["random_effects"][0]["effects"])


def test_the_search_does_not_duplicate_a_random_term_for_rows(rng):
    rows = np.indices((12, 10))[0]
    X = rng.normal(size=rows.shape) + 3 * rng.normal(size=(12, 1))
    options = {"models": [WhiteNoise()], "search": True, "n_bootstrap": 39}
    declared = diagnose(X, exog={"strip": rows.astype(str)}, random=["strip"], **options)
    tried = [report.to_dict()["tried"] for report in (diagnose(X, **options), declared)]
    assert [any("row effects" in row["name"] for row in rows) for rows in tried] == [True, False]
