import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skspatial_spec._families.family import LagRequest
from skspatial_spec._lattice.frequencies import fourier_grid, fourier_weights
from skspatial_spec._lattice.periodograms import Periodogram, TruncatedPeriodogram
from skspatial_spec._lattice.tapers import taper_values
from skspatial_spec.models import SAR, LatticeARMA

shapes = st.lists(st.integers(2, 5), min_size=1, max_size=4).map(tuple)


@given(shapes)
def test_weights_give_parsevals_identity(shape):
    x = np.random.default_rng(0).standard_normal(shape)
    assert Periodogram(shape)(x[None])[0] @ fourier_weights(shape) == pytest.approx(x.var(ddof=1))


@pytest.mark.parametrize("taper, gaps", list(itertools.product([None, "hann"], [False, True])))
@pytest.mark.parametrize(
    "model, coef",
    [(LatticeARMA([(1, 1), (0, 1)]), [0.5, 0.3]), (SAR(isotropic=False), [0.3, -0.19])],
)
def test_expectation_is_exact(model, coef, taper, gaps, rng, dense_covariance):
    shape = (5, 6)
    periodogram = Periodogram(shape, rng.random(shape) > 0.3 if gaps else None, taper)
    # The periodogram is quadratic, so its mean is its sum over the columns of a square root.
    root = np.linalg.cholesky(dense_covariance(model, shape, coef))
    expected = periodogram(root.T.reshape(-1, *shape)).sum(axis=0)[1:]
    family, request = model._bind(2), LagRequest(periodogram.max_lags)
    box = family.autocovariance(np.array([coef]), request)[0, 0]
    assert_allclose(periodogram.expectation(box)[1:], expected, rtol=1e-6)
    if isinstance(model, SAR) and not (taper or gaps):
        quadrant = family.quadrant(np.array([coef]), request)[0, 0]
        assert_allclose(periodogram.expectation_of_quadrant(quadrant)[1:], expected, rtol=1e-6)


def test_truncated_periodogram_is_the_papers_sum(rng):
    x = rng.standard_normal((5, 6))
    x -= x.mean()
    points, expected = fourier_grid(x.shape).points(), 0
    for j, k in itertools.product(range(-2, 3), range(-4, 5)):
        pairs = [
            x[s, t] * x[s + j, t + k]
            for s, t in np.ndindex(5, 6)
            if 0 <= s + j < 5 and 0 <= t + k < 6
        ]
        expected = expected + np.mean(pairs) * np.cos(points @ (j, k))
    found = TruncatedPeriodogram(x.shape, (2, 4))(x[None])[0]
    assert_allclose(found, expected, atol=1e-12)
    assert found.min() < 0


@pytest.mark.parametrize(
    "periodogram",
    [
        Periodogram((4, 5)),
        Periodogram((4, 5), np.eye(4, 5) == 0, "hann"),
        TruncatedPeriodogram((4, 5), (1, 2)),
    ],
)
def test_quadratic_form_agrees_with_the_periodogram(periodogram, rng):
    x = rng.standard_normal((1, 4, 5))
    symbol = np.cos(fourier_grid((4, 5)).points() @ (1, 1))
    symbol[0] = 0
    expected = (symbol * periodogram(x)[0]) @ fourier_weights((4, 5)) * 19 / 20
    assert np.vdot(x, periodogram.quadratic_form(symbol, x)) == pytest.approx(expected)


def test_tapers():
    assert Periodogram((40, 40), taper="hann").inflation == pytest.approx((35 / 18) ** 2)
    assert_allclose(taper_values(("tukey", 1), 9), taper_values("hann", 9))
    assert_allclose(taper_values(0.5, 8)[2:6], 1)
    assert_allclose(taper_values(lambda t: np.sin(np.pi * t) ** 2, 9), taper_values("hann", 9))
    for bad in ("hamming", 1.5, ("tukey", -1), lambda t: 0 * t):
        with pytest.raises(ValueError, match="taper"):
            taper_values(bad, 9)
