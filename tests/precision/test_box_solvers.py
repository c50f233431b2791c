"""The solvers that use the lattice, against the dense one."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft

from skspatial_spec import LikelihoodEstimator, OLSDetrender, ReliabilityWarning, diagnose
from skspatial_spec import models as m
from skspatial_spec._precision.choice import SOLVERS, choose_solver
from skspatial_spec._precision.cosine import CosineSolver
from skspatial_spec._precision.neighbours import NeighbourSolver
from skspatial_spec._precision.solver import Problem
from skspatial_spec.model_selection import likelihood_ratio_test

AR, NOISE = m.SeparableAR(), m.WhiteNoise()
#: A solver, a model, its number of axes and its coefficients.
CASES = [
    ("mirror", m.ARFIMA(1, 0, stationary=True), 1, [0.3, 0.2]),
    ("mirror", m.Matern(isotropic=False, nugget=True), 2, [2.0, 4.0, 1.3, 0.1]),
    ("mirror", m.Exponential(rotated=True), 2, [6.0, 2.0, 0.6]),
    ("mirror", m.SAR() + m.AxisEffects(0), 2, [0.2, 0.7]),
    ("mirror", m.Exponential(), 3, [2.0]),
    ("mirror", m.SMA(neighbours=[[(1, 1, 0)], [(0, 0, 1)]]), 3, [0.2, 0.1]),
    ("mirror", m.SMA(neighbours=[[(1, 0, 1)]]), 3, [0.3]),
    ("mirror", AR, 4, [0.5, -0.3, 0.2, 0.7]),
    ("kronecker", AR, 2, [0.9, -0.4]),
    ("kronecker", AR + NOISE, 2, [0.9, 0.6, 0.5]),
    ("kronecker", NOISE + AR, 3, [0.3, 0.6, -0.5, 2.0]),
    ("kronecker", m.SeparableAR(fixed={"ar_axis0": 0.4}) + NOISE, 2, [0.4, 0.6, 0.5]),
    ("kronecker", m.Sum(AR, NOISE, fixed={"ratio": 0.5}), 2, [0.4, 0.6, 0.5]),
    ("kronecker", AR, 4, [0.5, -0.3, 0.2, 0.7]),
]


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name, model, ndim, coef", [*CASES, ("diagonal", NOISE, 2, [])], ids=str)
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.05, 0.4]), st.booleans())
def test_they_agree_with_the_dense_solver(name, model, ndim, coef, seed, share, restricted):
    rng, theta = np.random.default_rng(seed), np.array(coef)
    observed = rng.random(rng.integers(2, [60, 12, 6, 5][ndim - 1], ndim)) >= share
    n, gaps = observed.sum(), np.arange((~observed).sum())
    assume(n > 8)
    levels = rng.permutation(n) % 3 == np.arange(3)[:, None]
    rows = np.vstack([levels, rng.normal(size=(2, n))])
    problem = Problem(rows, 4 * restricted, n - 4 * restricted)
    own, dense = (choose_solver(s, model._bind(ndim), observed) for s in (name, "dense"))
    found, expected = own.derivatives(theta, problem), dense.derivatives(theta, problem)
    for part in ("deviance", "gradient", "curvature", "scale"):
        close(getattr(found, part), getattr(expected, part))
    close(own.deviance(theta, problem), dense.deviance(theta, problem))
    # ARFIMA's covariances differ by up to 1e-6 when they are computed with their gradient.
    assert own.deviance(theta, problem) == pytest.approx(expected.deviance, abs=1e-5)
    found, expected = own.factor(theta), dense.factor(theta)
    close(found.logdet, expected.logdet)
    close(found.solve(rows), expected.solve(rows))
    close(found.precision_diagonal(), expected.precision_diagonal())
    root = found.whiten(np.eye(n))
    close(root @ root.T, expected.solve(np.eye(n)))
    close(found.unwhiten(np.eye(n)), root.T)
    if len(gaps):
        close(found.krige(rows), expected.krige(rows))
        variance = expected.gap_variance(gaps, 0, rng)
        close(found.gap_variance(gaps, 0, rng), variance)
        assert_allclose(found.gap_errors(rng, 4000).var(axis=0), variance, rtol=0.15)


@pytest.mark.parametrize("name, model", [("mirror", m.SAR()), ("kronecker", AR + NOISE)], ids=str)
def test_a_whole_fit_is_the_dense_one(name, model, rng):
    X = (AR + NOISE).simulate((25, 28), [0.8, 0.6, 1.0], random_state=0)
    X[rng.random(X.shape) < 0.02] = np.nan
    exog = {"variety": rng.choice(list("ABCDE"), X.shape)}
    own, dense = (
        LikelihoodEstimator(model, detrender=OLSDetrender(1), solver=s).fit(X, exog=exog)
        for s in ("auto", "dense")
    )
    assert f"{name} (exact)" in own.summary()
    assert own.log_likelihood_ == pytest.approx(dense.log_likelihood_, abs=1e-4)
    assert np.all(np.abs(own.coef_ - dense.coef_) < 0.01 * dense.stderr_)
    assert_allclose(own.stderr_, dense.stderr_, rtol=0.01)


@pytest.mark.parametrize("name, model, ndim, coef", [CASES[k] for k in (1, 2, 8, 9)], ids=str)
def test_an_innovation_depends_on_the_cells_near_its_own(name, model, ndim, coef, rng):
    observed = rng.random((20, 21)) > 0.05
    factor = choose_solver(name, model._bind(ndim), observed).factor(np.array(coef))
    squares, points = factor.whiten(np.eye(observed.sum())) ** 2, np.argwhere(observed)
    near = np.abs(points[:, None] - points).max(axis=2) <= 3
    assert np.all((squares * near).sum(axis=0) > 0.95 * squares.sum(axis=0))


def test_without_a_nugget_the_kronecker_innovations_are_the_dense_ones(rng):
    observed, rows = np.ones((5, 6, 3), bool), rng.normal(size=(2, 90))
    own, dense = (
        choose_solver(s, AR._bind(3), observed).factor(np.array([0.9, -0.2, 0.0])).whiten(rows)
        for s in ("kronecker", "dense")
    )
    close(own, dense)


def test_the_cosine_solver_has_the_exact_variance_of_each_wave(rng, dense_covariance):
    model, shape, coef = m.Exponential(isotropic=False), (5, 8), np.array([2.0, 4.0])
    waves = np.kron(*(fft.dct(np.eye(n), axis=0, norm="ortho") for n in shape))
    variances, y = (
        np.diag(waves @ dense_covariance(model, shape, coef) @ waves.T),
        rng.normal(size=40),
    )
    solver = CosineSolver(model._bind(2), np.ones(shape, bool))
    deviance = np.log(variances).sum() + 40 * np.log(np.mean((waves @ y) ** 2 / variances))
    close(solver.derivatives(coef, Problem(y[None], 0, 40)).deviance, deviance)


@pytest.mark.parametrize(
    "model, shape, gaps, name",
    [
        (m.SAR(), (8, 9), 0, "dense"),
        (m.SAR(), (48, 48), 50, "mirror"),
        (m.SAR(), (48, 48), 1500, "dense"),
        (m.SAR(), (76, 80), 0, "mirror"),
        (m.Exponential(rotated=True), (76, 80), 0, "neighbours"),
        (m.SAR(), (100, 100), 0, "neighbours"),
        (AR + NOISE, (1000, 1000), 0, "kronecker"),
        (AR + NOISE, (200, 200), 8000, "neighbours"),
        (NOISE, (200, 200), 8000, "diagonal"),
    ],
    ids=str,
)
def test_the_cheapest_solver_is_chosen(model, shape, gaps, name):
    observed = np.arange(np.prod(shape)).reshape(shape) >= gaps
    assert min(SOLVERS, key=lambda kind: kind.cost(model._bind(2), observed)).name == name


@pytest.mark.parametrize(
    "name, model, shape, cause",
    [
        ("kronecker", m.SAR(), (9, 9), "separable model"),
        ("kronecker", AR, (2, 10_001), "at most 10,000 cells"),
        ("mirror", m.SAR(), (150, 150), "at most 20,000 cells"),
        ("diagonal", AR, (9, 9), "for WhiteNoise"),
    ],
    ids=str,
)
def test_a_solver_that_cannot_serve_says_why(name, model, shape, cause, rng):
    with pytest.raises(ValueError, match=cause):
        LikelihoodEstimator(model, solver=name).fit(rng.normal(size=shape))


@pytest.mark.parametrize("most, judge", [(2e7, "neighbours"), (5e7, "dense")])
def test_a_diagnosis_judges_all_by_one_likelihood(most, judge, monkeypatch):
    X = (AR + NOISE).simulate((24, 25), [0.9, 0.9, 9.0], random_state=0)
    # Scaled down: only the separable model is fitted exactly, or all but the rotated one.
    monkeypatch.setattr(NeighbourSolver, "cost", lambda *_: most)
    shape = {"range_major": 9.0, "range_minor": 5.0, "angle": 0.5}
    models = [AR + NOISE, m.Exponential(nugget=True, rotated=True, fixed=shape)]
    report = diagnose(X, models=models, n_bootstrap=39)
    assert {fit.solver_ for fit in report.estimators.values()} == {"kronecker", "neighbours"}
    for row in report.to_dict()["models"]:
        fit = report.estimators[row["name"]]
        assert row["bic"] == pytest.approx(fit.set_params(solver=judge).bic(X), abs=1e-6)


def test_a_ratio_of_an_exact_and_an_approximate_likelihood_warns():
    X = (AR + NOISE).simulate((12, 12), [0.8, 0.8, 2.0], random_state=0)
    fits = LikelihoodEstimator(AR), LikelihoodEstimator(AR + NOISE, solver="neighbours")
    with pytest.warns(ReliabilityWarning, match="One likelihood is exact"):
        likelihood_ratio_test(*(fit.fit(X) for fit in fits))
