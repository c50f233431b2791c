import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import skspatial_spec as sk
from skspatial_spec.model_selection import (
    LatticeSplit,
    WholeField,
    neg_aic_scorer,
    neg_bic_scorer,
    pvalue_scorer,
)
from skspatial_spec.models import SAR, SMA, Cepstral, WhiteNoise

ONE_AXIS = {"check_fit1d": "a 1-d array is a series, which is valid"}
WHOLE_FIELD = {
    "check_methods_sample_order_invariance": "rows are neighbours, so their order matters",
    "check_methods_subset_invariance": "a row's result depends on the other rows",
}
ESTIMATORS = [
    (sk.WhittleEstimator(), WHOLE_FIELD),
    (sk.WhittleEstimator(SAR()), WHOLE_FIELD),
    (sk.DebiasedWhittleEstimator(SAR()), WHOLE_FIELD),
    (sk.ModifiedWhittleEstimator(SAR()), WHOLE_FIELD),
    (sk.LocalWhittleEstimator(), {}),
    (sk.OLSDetrender(), WHOLE_FIELD),
    (sk.LatticeSpecTest(SAR(), n_bootstrap=9), {}),
    (sk.PortmanteauTest(SAR(), n_bootstrap=9), {}),
    (sk.MarginalTest(n_bootstrap=9), {}),
    (sk.MarginalTest(model=SAR(), n_bootstrap=9), {}),
    (sk.StationarityTest(SAR(), n_bootstrap=9), {}),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator, exceptions", ESTIMATORS, ids=str)
def test_estimator_checks(estimator, exceptions):
    results = check_estimator(estimator, expected_failed_checks=ONE_AXIS | exceptions, on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert sum(r["status"] == "passed" for r in results) > 30


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator, refusal",
    [
        (sk.CycleTest(n_bootstrap=9), "is for series"),
        (sk.UnitRootTest(n_bootstrap=9), "is for series|needs at least 15"),
        (
            sk.TableToLattice(),
            "irregular|repeated|over the limit|no column|is empty|has missing|must hold|Complex",
        ),
    ],
)
def test_estimator_checks_fail_only_for_data_that_the_estimator_is_not_for(estimator, refusal):
    # The checks feed random matrices, which are neither series nor tables of lattice coordinates.
    results = check_estimator(estimator, expected_failed_checks=ONE_AXIS, on_fail=None)
    for result in results:
        if result["status"] == "failed":
            error = result["exception"]
            assert (
                pd.Series([f"{error} {error.__cause__} {error.__context__}"])
                .str.contains(refusal)
                .all()
            ), result["check_name"]
    assert sum(r["status"] == "passed" for r in results) > 10


def test_the_main_job(wheat):
    check = make_pipeline(
        sk.OLSDetrender(degree=2),
        sk.LatticeSpecTest(SAR(isotropic=False), n_jobs=-1, random_state=0),
    ).fit(wheat)
    test = check[-1]
    assert check.score(wheat) == test.statistic_ > test.critical_values_[0.05]
    assert test.pvalue_ == (1 + np.sum(test.null_distribution_ >= test.statistic_)) / 1000
    assert all(
        words in test.summary() for words in ("Null hypothesis", "Alternative", "is rejected")
    )
    assert pickle.loads(pickle.dumps(check)).score(wheat) == test.statistic_
    assert clone(check).set_params(latticespectest__model__isotropic=True).fit(wheat)[
        -1
    ].estimator_.coef_.shape == (1,)
    assert test.transform(wheat) is wheat


def test_score_does_not_refit(wheat):
    other = SAR().simulate(wheat.shape, [-0.1], random_state=0)
    test = sk.LatticeSpecTest(SAR(), "tp", n_bootstrap=1)
    assert test.fit(wheat).score(other) > 10 * test.fit(other).statistic_


@pytest.mark.parametrize("scorer", [neg_bic_scorer, neg_aic_scorer, pvalue_scorer])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_search_from_a_table_through_a_pipeline(scorer):
    field = SMA().simulate((30, 30), [0.2], random_state=0)
    table = (
        pd.DataFrame(field)
        .stack()
        .rename("v")
        .rename_axis(["r", "c"])
        .reset_index()
        .sample(frac=0.95, random_state=0)
    )
    steps = (
        sk.TableToLattice(["r", "c"], "v"),
        sk.OLSDetrender(),
        sk.PortmanteauTest(n_bootstrap=39, random_state=0),
    )
    search = GridSearchCV(
        make_pipeline(*steps),
        {"portmanteautest__model": [WhiteNoise(), SAR(), SMA()]},
        scoring=scorer,
        cv=WholeField(),
        error_score="raise",
    )
    assert search.fit(table).best_estimator_[-1].model == SMA()


def test_search_over_orders_on_held_out_slabs():
    field = Cepstral(2, isotropic=True).simulate((40, 30), [0.2, 0.2], random_state=0)
    estimator = sk.DebiasedWhittleEstimator(Cepstral(isotropic=True))
    search = GridSearchCV(
        estimator, {"model__order": [0, 1, 2]}, cv=LatticeSplit(3, gap=2), error_score="raise"
    )
    assert search.fit(field).best_params_ == {"model__order": 2}
    for train, test in LatticeSplit(4, gap=2).split(field):
        assert np.all(np.diff(train) == 1) and np.abs(train[:, None] - test).min() == 3


def test_pvalue_scorer_tests_held_out_data_afresh(wheat, rng):
    test = sk.PortmanteauTest(n_bootstrap=99, random_state=0).fit(wheat)
    assert (
        pvalue_scorer(test, wheat) == 0.01 < pvalue_scorer(test, rng.standard_normal(wheat.shape))
    )


@pytest.mark.parametrize("detrender", [None, sk.OLSDetrender(1)])
def test_scores_and_scorers_allow_for_the_covariates(detrender, rng):
    exog = rng.standard_normal((30, 30))
    errors = SAR().simulate(exog.shape, [0.2], random_state=0)
    field = errors + 50 * exog
    test = sk.PortmanteauTest(SAR(), detrender=detrender, n_bootstrap=9).fit(field, exog=exog)
    assert test.score(field) == test.statistic_
    assert -neg_bic_scorer(test, field) == pytest.approx(
        sk.LikelihoodEstimator(SAR(), detrender=detrender).fit(field, exog=exog).bic(field)
    )
    search = GridSearchCV(
        test, {"model": [WhiteNoise(), SAR()]}, scoring=neg_bic_scorer, cv=WholeField()
    )
    assert search.fit(field, exog=exog).best_params_ == {"model": SAR()}
    for scorer in (neg_bic_scorer, pvalue_scorer, type(test).score):
        with pytest.warns(sk.ReliabilityWarning, match="fitted with covariates"):
            scorer(test, errors)


@pytest.mark.parametrize(
    "kind", [sk.PortmanteauTest, sk.LatticeSpecTest, sk.StationarityTest, sk.MarginalTest]
)
def test_every_test_has_a_criterion_for_a_field_without_its_covariates(kind, rng):
    X, other, exog = rng.standard_normal((3, 8, 9))
    test = kind(model=SAR(), n_bootstrap=9, random_state=0).fit(X, exog=exog)
    with pytest.warns(sk.ReliabilityWarning, match="fitted with covariates"):
        found = test.bic(other)
    plain = sk.LikelihoodEstimator(SAR()).fit(X)
    plain.coef_, plain.sigma2_ = test.estimator_.coef_, test.estimator_.sigma2_
    assert found == pytest.approx(plain.bic(other))
