"""Terms, F tests, comparisons and BLUPs."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import skspatial_spec as ss
from skspatial_spec import LikelihoodEstimator, ReliabilityWarning
from skspatial_spec._estimators.pairs import pair_pvalues, quasi_stderr
from skspatial_spec._field.formula import read_terms
from skspatial_spec.datasets import load_oats, load_slate_hall
from skspatial_spec.model_selection import LatticeSplit, likelihood_ratio_test
from skspatial_spec.models import SeparableAR

HERE = Path(__file__).parent
#: Those with independent errors are lme4 1.1.31's, with pbkrtest 0.5.2 and emmeans 1.8.4. The
#: others are from a dense computation that agrees with ASReml's published variances.
REFERENCES = json.loads((HERE / "trial_references.json").read_text("utf-8"))
OATS = load_oats()
SPLIT = LikelihoodEstimator(terms=["gen*nitro"], random=["block/gen"])


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_fits(name):
    compare = runpy.run_path(str(HERE.parents[1] / "examples/replication/trial_fits.py"))["compare"]
    folder = HERE if name.startswith("john") else Path(ss.datasets.__file__).parent / "data"
    error, pairs = compare(REFERENCES[name], folder)
    assert abs(error) < 1e-3 and len(pairs) > 5
    for key, pair in pairs.items():
        assert_allclose(*pair, rtol=2e-3, err_msg=key)


def test_slate_hall_has_the_published_estimates():
    """Model 4 of Gilmour, Cullis and Verbyla (1997), as ASReml gives it."""
    trial = load_slate_hall()
    fit = LikelihoodEstimator(SeparableAR(), terms=["gen", "row"], random=["row", "col"])
    fit.fit(trial.data, exog=trial.exog)
    assert_allclose(fit.coef_, [0.125, 0.439], atol=1e-3)
    assert fit.variance_components_ == pytest.approx({"row": 20290, "col": 2519}, rel=1e-3)
    assert fit.trend_coef_[-1] == pytest.approx(31.72252, rel=1e-4)
    assert "random term" in fit.summary() and np.all(np.diff(fit.conf_int(method="profile")) > 0.2)


def test_a_split_plot_has_the_textbook_analysis():
    fit = pickle.loads(pickle.dumps(clone(SPLIT).fit(OATS.data, exog=OATS.exog)))
    assert_allclose(fit.anova().pvalue[[0, 2]], [0.2724, 0.9322], atol=1e-4)
    cells = fit.adjusted_means("gen:nitro")
    assert cells.levels[1] == "GoldenRain:0.2" and cells.df[0, 1] == pytest.approx(45)
    assert 10 < cells.df[0, 4] < 45
    means = fit.adjusted_means("gen")
    assert_allclose(means.quasi_stderr, means.average_sed / np.sqrt(2))


def test_a_stratum_of_two_degrees_of_freedom_has_its_exact_f():
    part = {key: values[:12, :2] for key, values in OATS.exog.items()}
    fit = clone(SPLIT).fit(OATS.data[:12, :2], exog=part)
    assert fit.anova().df_den[0] == pytest.approx(2)


def test_slopes_and_nested_terms_have_the_f_of_least_squares():
    smf = pytest.importorskip("statsmodels.formula.api")
    exog = OATS.exog | {"dose": OATS.exog["nitro"].astype(float)}
    table = pd.DataFrame({key: x.ravel() for key, x in (exog | {"y": OATS.data}).items()})
    for terms, smaller in ("gen*dose", "gen + dose"), ("block/gen", "block"):
        ours = LikelihoodEstimator(terms=terms).fit(OATS.data, exog=exog).anova()
        theirs = (
            smf.ols(f"y ~ {terms}", table)
            .fit()
            .compare_f_test(smf.ols(f"y ~ {smaller}", table).fit())
        )
        assert_allclose([ours.statistic[-1], ours.pvalue[-1], ours.df_num[-1]], theirs, rtol=1e-6)


def test_a_missing_combination_is_named_and_the_rest_are_compared():
    lost = (OATS.exog["gen"] == "Victory") & (OATS.exog["nitro"] == "0.6")
    fit = clone(SPLIT).fit(np.where(lost, np.nan, OATS.data), exog=OATS.exog)
    assert fit.anova().df_num.tolist() == [1, 2, 5]
    with pytest.warns(ReliabilityWarning, match="means of Victory have no estimate"):
        assert len(fit.adjusted_means("gen").means) == 2


@given(st.lists(st.sampled_from("abcd"), min_size=1, max_size=4, unique=True))
def test_terms_expand_as_in_r(names):
    assert len(read_terms("terms", "*".join(names), names)) == 2 ** len(names) - 1
    nested = read_terms("terms", [" / ".join(names), ":".join(names[::-1])], names)
    assert nested == [tuple(names[: k + 1]) for k in range(len(names))]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"terms": ["gen:nitor"]}, "names 'nitor'.*Did you mean 'nitro'"),
        ({"random": ["(1|block)"]}, "cannot be read"),
        ({"terms": [], "random": ["site"]}, "'site' has only one level"),
        ({"terms": ["gen"], "random": ["gen"]}, "'gen' has no degrees of freedom left"),
        ({"terms": ["gen*nitro*block"]}, "'gen:nitro:block'.*no degrees of freedom"),
        ({"terms": [], "random": ["row:col"]}, "level for every cell"),
        ({"terms": [], "random": ["block", "site:block"]}, "just as 'block' does"),
        ({"terms": ["gen", "site", "gen:site"]}, "'gen:site' has no degrees of freedom"),
    ],
)
def test_a_bad_term_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        LikelihoodEstimator(**options).fit(
            OATS.data, exog=OATS.exog | {"site": np.full((18, 4), "a")}
        )


def test_adjustments_for_many_pairs(rng):
    means, upper = rng.normal(size=6) * 2, np.triu_indices(6, 1)
    t, df = means[:, None] - means, np.full((6, 6), 12.0)
    plain, tukey, holm = (pair_pvalues(t, df, key)[upper] for key in ("none", "tukey", "holm"))
    assert_allclose(tukey, stats.studentized_range.sf(2**0.5 * abs(t[upper]), 6, 12), rtol=2e-3)
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    assert_allclose(holm, multitest.multipletests(plain, method="holm")[1])
    own = rng.uniform(0.5, 2, 6)
    assert_allclose(quasi_stderr(np.hypot(own, own[:, None]) * (1 - np.eye(6))), own, rtol=1e-5)


def test_the_ratio_test_of_a_random_term_halves_its_tail():
    smaller = clone(SPLIT).set_params(random="block")
    found = likelihood_ratio_test(
        *(clone(e).fit(OATS.data, exog=OATS.exog) for e in (smaller, SPLIT))
    )
    assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, 1) / 2) and found.df == 1


def containers():
    exog = {
        "gen": OATS.exog["gen"],
        "nitro": np.rint(10 * OATS.exog["nitro"].astype(float)).astype(int),
    }
    kinds = {"nitro": "category"}
    long = pd.DataFrame({key: x.ravel() for key, x in exog.items()}).astype(kinds)
    cells = pd.MultiIndex.from_product([range(18), range(4)])
    frames = {key: pd.DataFrame(x) for key, x in exog.items()}
    frames["nitro"] = frames["nitro"].astype(pd.CategoricalDtype([0, 2, 4, 6]))
    text = {key: x.astype(str) for key, x in exog.items()}
    labelled = xr.DataArray(OATS.data, {"row": range(18), "col": range(4)})
    return {
        "long": (OATS.data, long),
        "indexed": (OATS.data, long.set_axis(cells).sample(frac=1, random_state=0)),
        "columns": (OATS.data, pd.concat(frames, axis=1)),
        "records": (OATS.data, np.rec.fromarrays(list(text.values()), names=list(text))),
        "layers": (OATS.data, np.stack(list(text.values()), -1)),
        "dataset": (
            labelled,
            xr.Dataset({key: labelled.copy(data=x).T for key, x in text.items()}),
        ),
        "series": (OATS.data.ravel(), long),
    }


@pytest.mark.parametrize("kind", containers())
def test_factors_come_in_any_container(kind):
    X, exog = containers()[kind]
    plain = {key: OATS.exog[key] for key in ("gen", "nitro")}
    ours, known = (
        LikelihoodEstimator().fit(X, exog=exog),
        LikelihoodEstimator().fit(OATS.data, exog=plain),
    )
    assert_allclose(ours.anova().statistic, known.anova().statistic)
    if kind in ("long", "indexed"):
        return
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(LikelihoodEstimator(), X, cv=LatticeSplit(), params={"exog": exog})
    halves = [(OATS.data[s], {k: x[s] for k, x in plain.items()}) for s in (slice(9, 18), slice(9))]
    fit = LikelihoodEstimator().fit(halves[0][0], exog=halves[0][1])
    assert scores[0] == pytest.approx(fit.score(halves[1][0], exog=halves[1][1]))


@pytest.mark.parametrize(
    "kind", [ss.PortmanteauTest, ss.LatticeSpecTest, ss.StationarityTest, ss.MarginalTest]
)
def test_a_mixed_model_can_be_tested(kind):
    trial = load_slate_hall()
    fit = LikelihoodEstimator(SeparableAR(), terms=["row"], random=["gen", "row"])
    test = kind(model=fit, n_bootstrap=99, random_state=0).fit(trial.data, exog=trial.exog)
    assert set(test.estimator_.variance_components_) == {"gen", "row"}
    assert test.score(trial.data) == pytest.approx(test.statistic_)


def test_a_missing_stratum_is_rejected_and_the_true_model_is_not(rng):
    gen, block = rng.permutation(144).reshape(12, 12) // 3, np.arange(144).reshape(12, 12) // 6
    rejected = np.zeros(2)
    for seed in range(10):
        X = rng.normal(size=(12, 12)) + rng.normal(size=48)[gen] + rng.normal(size=24)[block]
        for k, random in enumerate([["gen"], ["gen", "block"]]):
            fit = LikelihoodEstimator(terms=[], random=random)
            test = ss.PortmanteauTest(fit, n_bootstrap=99, random_state=seed)
            rejected[k] += test.fit(X, exog={"gen": gen, "block": block}).pvalue_ <= 0.05
    assert rejected[0] >= 9 and rejected[1] <= 2
