"""The banded solver's precision diagonal, against solves with unit vectors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skspatial_spec import models as m
from skspatial_spec._precision.banded import BandedSolver

MODELS = [
    (m.WhiteNoise(), []),
    (m.ARMA(2, 1), [1.2, -0.5, 0.4]),
    (m.ARMA(0, 1), [-0.99]),
    (m.ARIMA(1, 2, 1), [0.5, -0.3]),
    (m.ARIMA(1, 1, 1, (0, 1, 1, 12)), [0.3, -0.4, -0.9]),
]


def by_solves(factor, n, cells):
    return factor.solve(1.0 * (np.arange(n) == cells[:, None]))[np.arange(len(cells)), cells]


@given(st.sampled_from(MODELS), st.integers(60, 300), st.floats(0, 0.4), st.integers(0, 99))
def test_the_diagonal_is_exact_whatever_the_gaps(case, n, share, seed):
    (model, coef), rng = case, np.random.default_rng(seed)
    observed = rng.random(n) >= share
    # One season is unseen until near the end, and a long run is missing.
    observed[::12], observed[20 : 20 + seed % 40], observed[-26:] = False, False, True
    factor = BandedSolver(model._bind(1), observed).factor(np.array(coef))
    expected = by_solves(factor, observed.sum(), np.arange(observed.sum()))
    assert_allclose(factor.precision_diagonal(), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("share", [0, 0.05])
def test_the_diagonal_is_exact_on_a_long_hourly_series(share, rng):
    observed = rng.random(31_775) >= share
    family = m.ARIMA(0, 1, 1, (0, 1, 1, 24))._bind(1)
    factor = BandedSolver(family, observed).factor(np.array([-0.5, -0.95]))
    cells = np.append([0, observed.sum() - 1], rng.integers(observed.sum(), size=6))
    assert_allclose(
        factor.precision_diagonal()[cells], by_solves(factor, observed.sum(), cells), rtol=1e-9
    )
