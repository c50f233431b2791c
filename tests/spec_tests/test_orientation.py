"""One field has one verdict. Every test of a field and every exact solver is found by itself."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import skspatial_spec
from skspatial_spec import (
    BaseSpecTest,
    CycleTest,
    LikelihoodEstimator,
    OLSDetrender,
    UnitRootTest,
)
from skspatial_spec import models as m
from skspatial_spec._precision.choice import SOLVERS
from skspatial_spec.io import read_lattice

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::skspatial_spec.ReliabilityWarning"
)

PUBLIC = [getattr(skspatial_spec, name) for name in skspatial_spec.__all__]
TESTS = [
    kind
    for kind in PUBLIC
    if isinstance(kind, type)
    and issubclass(kind, BaseSpecTest)
    and kind not in (BaseSpecTest, CycleTest, UnitRootTest)
]
#: A search ends within 0.003 standard errors of the optimum.
CLOSE = {"rel": 5e-3, "abs": 2e-3}


def exact_solvers(model, X):
    family = model._bind(X.ndim)
    return [k.name for k in SOLVERS if k.exact and np.isfinite(k.cost(family, ~np.isnan(X)))]


@st.composite
def fields(draw):
    shape = draw(st.sampled_from([(9, 12), (4, 22), (6, 17), (16, 19), (4, 5, 6)]))
    model, coef = draw(
        st.sampled_from(
            [(m.SAR(), [0.1]), (m.Exponential(), [2.0]), (m.SeparableAR(), [0.5] * len(shape))]
        )
    )
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    X = model.simulate(shape, coef, innovations=stats.gamma(4), random_state=rng)
    X[rng.random(shape) < draw(st.sampled_from([0, 0.06]))] = np.nan
    flips = tuple(draw(st.sets(st.integers(0, X.ndim - 1), min_size=1)))
    turned = np.flip(X, flips).transpose(draw(st.permutations(range(X.ndim))))
    return model, X, turned, draw(st.sampled_from(exact_solvers(model, X)))


def assert_same(first, second):
    assert second.statistic_ == pytest.approx(first.statistic_, **CLOSE)
    assert second.misfit_ == pytest.approx(first.misfit_, abs=1e-3)
    p, count = (first.pvalue_ + second.pvalue_) / 2, len(first.null_distribution_)
    assert abs(first.pvalue_ - second.pvalue_) <= 4 * np.sqrt(2 * p * (1 - p) / count)


@pytest.mark.parametrize("kind", TESTS)
@settings(max_examples=8)
@given(fields())
def test_neither_orientation_nor_solver_changes_a_test(kind, drawn):
    model, X, turned, solver = drawn
    options = {"detrender": OLSDetrender(1), "n_bootstrap": 199, "random_state": 0}
    named = LikelihoodEstimator(model, solver=solver)
    assert_same(kind(model=model, **options).fit(X), kind(model=named, **options).fit(turned))


@pytest.mark.parametrize("kind", TESTS)
@pytest.mark.parametrize(
    "name, model",
    [
        ("hartman_tomato", m.SeparableAR()),
        ("eden_tea", m.SeparableAR()),
        ("davies_pasture", m.SeparableAR() + m.WhiteNoise()),
    ],
)
def test_real_trials_that_once_turned_with_the_map(kind, name, model):
    X = np.asarray(read_lattice(Path(__file__).parents[1] / "data" / f"{name}.csv").data)
    options = {"detrender": OLSDetrender(2), "random_state": 0}
    first = kind(model=model, **options).fit(X)
    turned = kind(model=LikelihoodEstimator(model, solver="mirror"), **options).fit(X[::-1].T)
    p = (first.pvalue_ + turned.pvalue_) / 2
    assert abs(first.pvalue_ - turned.pvalue_) <= 4 * np.sqrt(2 * p * (1 - p) / 999)


@pytest.mark.parametrize("kind", TESTS)
@pytest.mark.parametrize("side", [20, 52])
def test_a_missing_corner_moves_a_test_little(kind, side):
    X = m.SAR().simulate((side, side), [0.15], random_state=0)
    holed = X.copy()
    holed[0, 0] = np.nan
    whole, less = (kind(model=m.SAR(), random_state=0).fit(x) for x in (X, holed))
    assert type(whole.estimator_) is type(less.estimator_)
    assert less.pvalue_ == pytest.approx(whole.pvalue_, abs=0.1)
