"""A solver written as docs/development.md says serves the estimator, the tests and the report."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import skspatial_spec as ss
from skspatial_spec import models as m
from skspatial_spec._precision.choice import SOLVERS
from skspatial_spec._precision.exact_factor import ExactFactor
from skspatial_spec._precision.solver import SingularCovariance, Solver
from skspatial_spec._precision.table import LagTable

pytestmark = pytest.mark.filterwarnings("ignore::skspatial_spec.ReliabilityWarning")


class ToyFactor(ExactFactor):
    def __init__(self, solver, theta):
        super().__init__(solver, theta)
        table = LagTable(solver.family, solver.observed.shape)
        codes = table.codes(np.flatnonzero(solver.observed))
        table.need(places := table.places(codes, codes))
        try:
            self.lower = linalg.cholesky(table.fill(theta)[0][places], lower=True)
        except linalg.LinAlgError:
            raise SingularCovariance from None
        self.logdet = 2 * np.log(np.diag(self.lower)).sum()

    def whiten(self, rows):
        return linalg.solve_triangular(self.lower, rows.T, lower=True).T

    def unwhiten(self, rows):
        return linalg.solve_triangular(self.lower, rows.T, lower=True, trans="T").T


class ToySolver(Solver):
    name = "toy"

    @classmethod
    def cost(cls, family, observed):
        return np.inf if family.n_lost else 0.0

    def factor(self, theta):
        return ToyFactor(self, theta)


def with_and_without_toy(make):
    usual = make()
    SOLVERS.append(ToySolver)
    try:
        return make(), usual
    finally:
        SOLVERS.remove(ToySolver)


def gappy(model, shape, coef):
    X = model.simulate(shape, coef, random_state=0)
    X.flat[5::9] = np.nan
    return X


FIELD = m.SeparableAR(), gappy(m.SeparableAR(), (9, 10), [0.5, 0.3])
SERIES = m.ARMA(1, 0), gappy(m.ARMA(1, 0), 90, [0.5])


def test_the_estimator():
    model, X = FIELD

    def results():
        fit = ss.LikelihoodEstimator(model, detrender=ss.OLSDetrender(1)).fit(X)
        values = fit.coef_, fit.transform(X), fit.loo_residuals(X), *fit.impute(X, True)
        return fit, values, fit.sample(given=X, n_samples=500, random_state=0).std(axis=0)

    (toy, ours, spread), (usual, theirs, _) = with_and_without_toy(results)
    assert "toy (exact)" in toy.summary() and usual.solver_ != "toy"
    assert_allclose(toy.stderr_, usual.stderr_, rtol=0.15)
    for own, other in zip(ours, theirs, strict=True):
        assert_allclose(own, other, atol=5e-3)
    assert_allclose(spread, ours[-1], rtol=0.15, atol=1e-12)


@pytest.mark.parametrize(
    "kind, data",
    [
        (ss.PortmanteauTest, FIELD),
        (ss.LatticeSpecTest, FIELD),
        (ss.StationarityTest, FIELD),
        (ss.MarginalTest, FIELD),
        (ss.CycleTest, SERIES),
    ],
)
def test_every_test(kind, data):
    model, X = data
    toy, usual = with_and_without_toy(
        lambda: kind(model=model, n_bootstrap=99, random_state=0).fit(X)
    )
    assert toy.estimator_.solver_ == "toy"
    assert toy.statistic_ == pytest.approx(usual.statistic_, rel=0.02)
    assert toy.pvalue_ == pytest.approx(usual.pvalue_, abs=0.03)


@pytest.mark.parametrize("model, X", [FIELD, SERIES], ids=["field", "series"])
def test_the_diagnosis(model, X):
    toy, usual = with_and_without_toy(
        lambda: ss.diagnose(X, models=[m.WhiteNoise(), model], n_bootstrap=99)
    )
    assert {fit.solver_ for fit in toy.estimators.values()} == {"toy"}
    assert toy.survivors == usual.survivors == [repr(model)]
    assert toy.to_dict()["notes"] == usual.to_dict()["notes"]
