import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_spec import CycleTest, LatticeSpecTest, PortmanteauTest, rejection_rate
from skspatial_spec._resampling.innovations import Spreader, choose_resampler, iid, wild
from skspatial_spec.models import ARMA, SAR


def test_wild_keeps_sizes_in_place_and_draws_independent_signs(rng):
    residuals = rng.standard_normal((3, 4))
    signs = (wild(residuals, rng, 4000) / residuals).reshape(4000, -1)
    assert_array_equal(np.abs(signs), 1)
    assert_allclose(signs.T @ signs / 4000, np.eye(12), atol=0.07)
    assert_allclose(signs.mean(axis=0), 0, atol=0.07)


def test_the_default_is_the_procedures_own():
    assert choose_resampler("auto") is choose_resampler("wild", "iid") is wild
    assert choose_resampler("auto", "iid") is choose_resampler("iid") is iid


@given(st.lists(st.tuples(st.integers(4, 9), st.integers(0, 20)), min_size=1, max_size=3))
def test_spreading_leaves_known_residuals_in_place_and_invents_none(axes):
    shape, size = tuple(n for n, _ in axes), tuple(n + extra for n, extra in axes)
    rng = np.random.default_rng(size)
    residuals, known = rng.standard_normal(shape), rng.random(shape) < 0.6
    known[0], known[1:3] = False, True
    whole = Spreader(np.where(known, residuals, np.nan), known, size).at([2, -1, 1])
    values = (residuals[known] - residuals[known].mean()) / residuals[known].std()
    assert whole.shape == size and np.isin(whole, values).all()
    assert_array_equal(whole[tuple(map(slice, shape))][known], values)


def test_the_margin_takes_the_variance_of_the_nearer_end():
    residuals = np.repeat([1.0, 3.0], 10) * np.tile([1, -1], 10)
    whole = Spreader(residuals, np.ones(20, bool), (28,)).at([3])
    assert_allclose(np.abs(whole) * 5**0.5, np.repeat([1, 3, 1], [10, 14, 4]))


@pytest.mark.parametrize("kind", [PortmanteauTest, LatticeSpecTest, CycleTest])
def test_size_when_a_short_stretch_is_far_noisier(kind):
    def draw(rng):
        return rng.standard_normal(120) * np.repeat([1, 6, 1], [50, 20, 50])

    default, papers = (
        rejection_rate(
            kind(n_bootstrap=9, **options), draw, n_replications=300, alpha=0.2, random_state=0
        ).rate
        for options in ({}, {"bootstrap": "iid"})
    )
    assert default == pytest.approx(0.2, abs=0.07) and papers > 0.4


def test_a_scheme_of_ones_own_is_used_and_cannot_harm_the_residuals(wheat):
    def careless(residuals, rng, count):
        drawn = wild(residuals, rng, count)
        residuals[:] = 0
        return drawn

    own, named = (
        PortmanteauTest(SAR(), bootstrap=b, n_bootstrap=600, random_state=0).fit(wheat)
        for b in (careless, "wild")
    )
    assert_array_equal(own.null_distribution_, named.null_distribution_)


@pytest.mark.parametrize(
    "bootstrap",
    ["block", None, True, lambda r, rng, n: r, lambda r, rng, n: np.full((n, *r.shape), np.nan)],
)
def test_a_bad_scheme_is_refused(bootstrap, rng):
    with pytest.raises(ValueError, match=r"bootstrap.*must"):
        PortmanteauTest(ARMA(1, 0), bootstrap=bootstrap).fit(rng.standard_normal(50))
