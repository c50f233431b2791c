import itertools
import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, signal, special, stats
from sklearn.base import clone
from sklearn.gaussian_process import kernels

from skspatial_spec import models as m


def without_addresses(value):
    """A test's name must be the same in every worker."""
    return re.sub(r" at 0x\w+", "", str(value))


def ar_spectrum(frequencies, a):
    return 1 / (1 - 2 * a * np.cos(frequencies[:, 0]) + a * a)


def exponential_covariance(lags, length):
    return np.exp(-np.linalg.norm(lags, axis=1) / length)


OWN_SPECTRUM = m.CustomModel(ar_spectrum, coefficients={"a": (-1, 1)}, ndim=1)
OWN_COVARIANCE = m.CustomModel(covariance=exponential_covariance, coefficients={"length": (0.1, 9)})

SHORT_MEMORY = [
    (m.WhiteNoise(), 2, []),
    (m.SAR(), 1, [0.3]),
    (m.SAR(isotropic=False), 2, [0.3, -0.1]),
    (m.SAR(order=2), 2, [0.1, 0.03]),
    (m.SMA(neighbours="queen"), 3, [0.03]),
    (m.CAR(), 2, [0.24]),
    (m.LatticeARMA([(1, 0), [(0, 1), (0, -1)]], [(1, -1)]), 2, [0.3, 0.2, 0.4]),
    (m.Cepstral(2), 2, [0.3, 0.2, -0.1, 0.05, 0.1, -0.2]),
    (m.Exponential(isotropic=False, nugget=True), 2, [2.0, 1.0, 0.2]),
    (m.Matern(), 2, [2.0, 1.3]),
    (m.Matern(isotropic=False, nugget=True), 3, [1.0, 0.5, 1.5, 0.8, 0.1]),
    (m.ARMA(2, 1, seasonal=(1, 1, 4)), 1, [0.5, -0.3, 0.4, 0.3, -0.2]),
    (m.ARMA([1, 3]), 1, [0.5, -0.3]),
    (m.SAR() + m.WhiteNoise(), 2, [0.2, 0.7]),
    (m.Exponential() + m.SMA(), 2, [1.5, 0.1, 2.0]),
    (m.SMA() * m.Exponential(), 2, [0.1, 1.5]),
    (m.Exponential() * m.SAR(), 2, [1.5, 0.1]),
    (m.SeparableAR(), 2, [0.6, -0.4]),
    (m.Exponential(rotated=True, nugget=True), 2, [2.5, 1.0, 0.7, 0.2]),
    (m.Matern(rotated=True, spacing=(2, 1)), 2, [3.0, 1.5, 2.0, 1.2]),
    (m.Matern(spacing=(2, 0.5)), 2, [1.5, 1.2]),
    (m.Separable(m.Exponential(nugget=True), m.ARMA(1, 0)), 3, [0.8, 0.2, 0.4]),
    (m.Separable(m.SMA(isotropic=False), m.ARMA(1, 1), time_axis=0), 3, [0.2, 0.1, 0.3, 0.2]),
    (m.Separable(m.Matern(), m.ARMA(1, 0)) + m.WhiteNoise(), 2, [2.0, 1.5, 0.5, 0.3]),
    (OWN_SPECTRUM, 1, [0.6]),
    (OWN_COVARIANCE, 1, [2.0]),
]
LONG_MEMORY = [
    (m.ARFIMA(1, 1), 1, [0.5, 0.3, 0.35]),
    (m.ARFIMA(), 1, [-0.3]),
    (m.FractionalGaussianNoise(), 1, [0.8]),
    (m.FractionalBloomfield(2), 1, [0.3, -0.2, 0.3]),
    (m.GARMA(1, 0, pole=1.0), 1, [0.4, 0.35, 1.0]),
    (m.GARMA(pole=[0.0, 2.0]), 1, [0.15, 0.0, 0.3, 2.0]),
    (m.FractionalField("isotropic"), 2, [0.7]),
    (m.FractionalField("separable"), 2, [0.3, 0.1]),
    (m.FractionalField("causal"), 2, [0.6, 0.3]),
    (m.FractionalField("aggregated"), 2, [0.6]),
]
EVERY = pytest.mark.parametrize(
    "model, ndim, coef", SHORT_MEMORY + LONG_MEMORY, ids=without_addresses
)


@EVERY
def test_scores_are_derivatives_of_the_log_density(model, ndim, coef):
    frequencies = np.random.default_rng(0).uniform(-np.pi, np.pi, (7, ndim))
    scores = model.scores(frequencies, coef)
    assert scores.shape == (7, len(coef))
    for k, name in enumerate(model.coef_names(ndim)):
        if not name.startswith("pole"):
            step = 1e-6 * np.eye(len(coef))[k]
            up, down = (model.spectral_density(frequencies, coef + s) for s in (step, -step))
            assert_allclose(scores[:, k], np.log(up / down) / 2e-6, atol=1e-5)


@pytest.mark.parametrize("model, ndim, coef", SHORT_MEMORY, ids=without_addresses)
def test_autocovariance_is_the_integral_of_the_density(model, ndim, coef):
    side = {1: 400, 2: 80, 3: 24}[ndim]
    axis = (np.arange(side) + 0.5) * 2 * np.pi / side - np.pi
    points = np.stack(np.meshgrid(*[axis] * ndim), -1).reshape(-1, ndim)
    lags = np.array([[0, 0, 0], [1, 0, 0], [1, -1, 0], [2, 1, 1]])[:, :ndim]
    density = model.spectral_density(points, coef)
    integral = np.cos(lags @ points.T) @ density * (2 * np.pi / side) ** ndim
    assert_allclose(model.autocovariance(lags, coef), integral, atol=2e-6)


@pytest.mark.parametrize(
    "model, ndim, coef", [c for c in LONG_MEMORY if c[1] == 1], ids=without_addresses
)
def test_long_memory_autocovariance_matches_quadrature(model, ndim, coef):
    poles = [v for name, v in zip(model.coef_names(), coef, strict=True) if "pole" in name]
    edges = sorted({0.0, *poles, np.pi})
    for lag in (0, 1, 7):
        integral = 0.0
        for a, b in itertools.pairwise(edges):
            integral += integrate.quad(
                lambda x, lag=lag: 2 * model.spectral_density([x], coef)[0] * np.cos(lag * x),
                a,
                b,
                epsabs=1e-7,
                epsrel=1e-7,
            )[0]
        assert model.autocovariance([lag], coef)[0] == pytest.approx(integral, abs=2e-6)


@pytest.mark.parametrize("kind, coef", [("causal", [0.15, 0.3]), ("aggregated", [0.2])])
def test_quadrant_fields_have_the_papers_moving_average_weights(kind, coef):
    u, v = np.indices((700, 700))
    psi = np.exp(special.gammaln(u + v + coef[0]) - special.gammaln(u + v + 1)) / special.gamma(
        coef[0]
    )
    weights = psi * (stats.binom.pmf(u, u + v, coef[1]) if kind == "causal" else 1 / (u + v + 1))
    products = signal.fftconvolve(weights, weights[::-1, ::-1])
    lags = np.array([(0, 0), (1, 0), (0, 1), (2, -1), (3, 3)])
    expected = products[tuple((lags + 699).T)]
    assert_allclose(m.FractionalField(kind).autocovariance(lags, coef), expected, atol=2e-5)


@pytest.mark.parametrize(
    "model, ndim, coef", [c for c in LONG_MEMORY if c[1] == 2], ids=without_addresses
)
def test_variogram_of_long_memory_fields_is_the_integral_of_the_density(model, ndim, coef):
    axis = (np.arange(900) + 0.5) * 2 * np.pi / 900 - np.pi
    points = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    # The mixed difference of the autocovariance has a weight that vanishes at every pole.
    weight = 4 * (1 - np.cos(points[:, 0])) * (1 - np.cos(points[:, 1]))
    integral = weight @ model.spectral_density(points, coef) * (2 * np.pi / 900) ** 2
    gamma = model.autocovariance([(0, 0), (1, 0), (0, 1), (1, 1), (1, -1)], coef)
    assert gamma @ [4, -4, -4, 2, 2] == pytest.approx(integral, rel=1e-4)


def test_causal_variance_with_strong_memory_is_the_sum_of_squared_weights():
    d, j = 0.65, np.arange(2_000_000)
    psi = np.exp(special.gammaln(j + d) - special.gammaln(j + 1) - special.gammaln(d))
    returns = np.exp(special.gammaln(j + 0.5) - special.gammaln(j + 1)) / np.sqrt(np.pi)
    tail = len(j) ** (2 * d - 1.5) / (1.5 - 2 * d) / special.gamma(d) ** 2 / np.sqrt(np.pi)
    variance = m.FractionalField("causal").autocovariance([(0, 0)], [d, 0.5])[0]
    assert variance == pytest.approx(psi**2 @ returns + tail, rel=1e-5)


def test_isotropic_field_on_one_axis_is_arfima():
    lags = np.arange(50)
    expected = 2**0.4 * m.ARFIMA().autocovariance(lags, [0.4])
    assert_allclose(m.FractionalField().autocovariance(lags, [0.4]), expected, rtol=1e-7)


@pytest.mark.parametrize("nu", [0.2, 0.5, 1.5, 8.0])
def test_matern_matches_scikit_learn(nu):
    lags = np.array([(1.0, 0), (2, 3), (10, -4)])
    expected = kernels.Matern(4.0, nu=nu)(np.zeros((1, 2)), lags)[0]
    assert_allclose(m.Matern(nu).autocovariance(lags, [4.0]), expected, atol=1e-8)


@EVERY
def test_simulated_fields_have_the_models_covariance_between_any_cells(model, ndim, coef):
    # Feeding unit impulses through the simulator gives its exact covariance matrix.
    shape = {1: (12,), 2: (4, 5), 3: (2, 3, 2)}[ndim]
    simulator = model._simulator(shape, coef, 2.0, None)
    cells = np.indices(shape).reshape(ndim, -1).T
    expected = 2 * model.autocovariance(cells, coef)
    impulse = np.zeros((1, *shape))
    impulse.flat[0] = 1
    found = sum(s**2 * e.colour(e.adjoint(impulse)) for e, s in simulator.parts)
    assert_allclose(found.ravel(), expected, atol=2e-6)


def test_simulation_recovers_the_innovations_of_a_causal_model():
    x = m.ARMA(1, 0).simulate(20000, [0.8], innovations=stats.expon(), random_state=0)
    innovations = x[1:] - 0.8 * x[:-1]
    assert innovations.min() == pytest.approx(-1, abs=1e-2)
    assert innovations.var() == pytest.approx(1, abs=0.08)


def test_simulation_with_a_pool_uses_its_values_on_the_sum_of_neighbours():
    x = m.SAR().simulate((30, 30), [0.2], innovations=[0, 1], random_state=0)
    e = x[1:-1, 1:-1] - 0.2 * (x[:-2, 1:-1] + x[2:, 1:-1] + x[1:-1, :-2] + x[1:-1, 2:])
    assert_allclose(np.abs(e), 1, atol=1e-4)


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=5))
def test_autoregression_is_admissible_when_its_roots_are(coef):
    radius = np.abs(np.roots([1, *-np.array(coef)])).max(initial=0)
    if abs(radius - 1) > 1e-2:
        assert m.ARMA(len(coef), 0).is_admissible(coef) == (radius < 1)
        backwards = m.LatticeARMA([(-k - 1,) for k in range(len(coef))])
        assert backwards.is_admissible(coef, ndim=1) == (radius < 1)


@given(st.floats(-0.5, 0.5), st.floats(-0.3, 0.3))
def test_second_order_region_matches_a_dense_search(first, second):
    a, b = np.meshgrid(*[np.linspace(0, np.pi, 301)] * 2)
    ring = 2 * np.cos(2 * a) + 2 * np.cos(2 * b) + 4 * np.cos(a) * np.cos(b)
    least = np.min(1 - 2 * first * (np.cos(a) + np.cos(b)) - second * ring)
    if abs(least) > 1e-3:
        assert m.CAR(order=2).is_admissible([first, second]) == (least > 0)


def test_regions_are_not_boxes():
    assert m.SMA(neighbours="queen").bounds(2) == {"theta": (-0.125, 0.25)}
    assert m.SAR(isotropic=False).is_admissible([0.45, 0.04])
    assert not m.SAR(isotropic=False).is_admissible([0.3, -0.21])
    quadrant = m.LatticeARMA([(1, 0), (0, 1), (1, 1)])
    assert quadrant.is_admissible([0.9, 0.9, -0.81])
    assert not quadrant.is_admissible([0.9, 0.9, -0.7])
    assert not m.GARMA().is_admissible([0.3, 0.0])


@EVERY
def test_models_clone_and_pickle(model, ndim, coef):
    assert clone(model) == model == pickle.loads(pickle.dumps(model))
    assert model != m.SAR(order=3)


def test_fixed_coefficients_may_be_left_out():
    model = m.ARMA(1, 1, fixed={"ma1": 0.4})
    full = m.ARMA(1, 1).simulate(30, [0.5, 0.4], random_state=1)
    for coef in ([0.5], [0.5, 0.4], {"ar1": 0.5}):
        assert_allclose(model.simulate(30, coef, random_state=1), full)


def test_shared_names_are_told_apart():
    assert (m.SAR() * m.CAR()).coef_names() == ["left_rho", "right_rho"]
    assert len(set((m.SAR() + m.SMA() + m.WhiteNoise()).coef_names())) == 4


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: m.SAR().simulate((5, 5), [0.25]), "admissible"),
        (lambda: m.SAR().simulate((5, 5), [0.1, 0.1]), "one value for each"),
        (lambda: m.SAR().simulate((5, 5), {"r": 0.1}), "must name"),
        (lambda: m.SAR().simulate((5, 0), [0.1]), "shape"),
        (lambda: m.SAR().simulate((5, 5), [0.1], sigma2=-1), "sigma2"),
        (lambda: m.SAR().simulate((5, 5), [0.1], innovations=stats.cauchy()), "finite variance"),
        (lambda: m.SAR(fixed={"x": 0}).coef_names(), "Cannot fix"),
        (lambda: m.SAR(fixed={"rho": 0.1}).simulate((5, 5), [0.2]), "fixes rho"),
        (lambda: m.SAR(neighbours="king").coef_names(), "rook"),
        (lambda: m.ARMA(1, 0).simulate((5, 5), [0.1]), "dimension"),
        (lambda: m.ARMA(-1).coef_names(), "order"),
        (lambda: m.LatticeARMA([(1, 0)]).coef_names(3), "dimension"),
        (lambda: m.LatticeARMA([(1, 0), (1, 0)]).coef_names(2), "repeats"),
        (lambda: m.Exponential(nugget=0.1).coef_names(), "True or False"),
        (lambda: m.FractionalField("causal").coef_names(3), "dimension"),
        (lambda: m.CustomModel().coef_names(), "exactly one"),
        (lambda: m.CustomModel(lambda f: np.cos(f[:, 0])).simulate(9), "not positive"),
        (lambda: (m.ARFIMA() * m.GARMA()).simulate(9, [0.1, 0.1, 1]), "two long-memory"),
    ],
)
def test_bad_models_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("first, second", [(0.99999, 0.0), (0.999, 0.99), (-0.9999, 0.5)])
def test_autoregression_near_a_unit_root_matches_the_formula_in_its_roots(first, second):
    lags = np.array([0, 1, 2, 50, 20_000])
    terms = [root ** (lags + 1) / (1 - root**2) for root in (first, second)]
    expected = (terms[0] - terms[1]) / ((first - second) * (1 - first * second))
    coef = [first + second, -first * second]
    assert_allclose(m.ARMA(2, 0).autocovariance(lags, coef), expected, rtol=1e-6)
    seasonal = m.ARMA(seasonal=(2, 0, 3)).autocovariance([*3 * lags, 4], coef)
    assert_allclose(seasonal, [*expected, 0], rtol=1e-6)
