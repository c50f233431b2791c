import numpy as np
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skspatial_spec import (
    DebiasedWhittleEstimator,
    OLSDetrender,
    PortmanteauTest,
    ReliabilityWarning,
)
from skspatial_spec.models import SAR


def quadratic(shape):
    r, c = (x.ravel() for x in np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"))
    return np.column_stack([r**0, r, c, r * r, r * c, c * c])


@pytest.mark.parametrize("share", [0, 0.2])
def test_coefficients_and_their_covariance_match_dense_algebra(wheat, rng, share, dense_covariance):
    exog = 100 + rng.standard_normal((20, 25, 2))
    X = np.where(rng.random(wheat.shape) < share, np.nan, wheat)
    seen = ~np.isnan(X.ravel())
    detrender = OLSDetrender(2)
    residuals = detrender.fit_transform(X, exog=exog)
    solver = np.linalg.pinv(np.column_stack([quadratic(X.shape), exog.reshape(500, 2)])[seen])
    assert_allclose(detrender.coef_, solver @ X.ravel()[seen])
    assert_allclose(residuals + detrender.trend_, X)
    fit = DebiasedWhittleEstimator(SAR()).fit(residuals)
    covariance = dense_covariance(SAR(), X.shape, fit.params_)[seen][:, seen]
    assert_allclose(detrender.covariance(fit), solver @ covariance @ solver.T, rtol=1e-5, atol=1e-9)
    assert "exog1" in detrender.summary(fit)


def test_effects_and_seasons_are_group_means(wheat, rng):
    detrender = OLSDetrender(1, row_effects=True, col_effects=True)
    assert_allclose(
        detrender.fit_transform(wheat),
        wheat - wheat.mean(0) - wheat.mean(1, keepdims=True) + wheat.mean(),
        atol=1e-12,
    )
    assert "x0" not in detrender.terms_
    cube = rng.standard_normal((3, 4, 5, 12))
    found = OLSDetrender(0, seasonal=12).fit_transform(cube.reshape(3, 4, 60))
    assert_allclose(found.reshape(cube.shape), cube - cube.mean(axis=(0, 1, 2)), atol=1e-12)


@given(st.lists(st.integers(4, 6), min_size=1, max_size=3), st.integers(0, 2))
def test_transform_removes_the_given_fields_own_trend(shape, degree):
    first, second = np.random.default_rng(0).standard_normal((2, *shape))
    trend = (1 + np.indices(shape).sum(axis=0)) ** degree
    assert_allclose(
        OLSDetrender(degree).fit(first).transform(second + trend),
        OLSDetrender(degree).fit_transform(second),
        atol=1e-10,
    )


def test_an_exact_trend_leaves_a_constant_field():
    with pytest.raises(ValueError, match="constant"):
        make_pipeline(OLSDetrender(2), PortmanteauTest()).fit(
            (quadratic((9, 9)) @ np.arange(0.1, 6)).reshape(9, 9)
        )


def test_covariates_reach_the_steps_of_a_pipeline(wheat, rng):
    exog = rng.standard_normal(wheat.shape)
    X = wheat + 5 * exog
    residuals = OLSDetrender().fit_transform(X, exog=exog)
    expected = PortmanteauTest(n_bootstrap=1).fit(residuals).statistic_
    plain = make_pipeline(OLSDetrender(), PortmanteauTest(n_bootstrap=1)).fit(
        X, olsdetrender__exog=exog
    )
    assert plain.score(X) == pytest.approx(expected)
    with pytest.raises(ValueError, match="exog"):
        plain.score(wheat)
    # Routed, they reach the test too, which then allows for what they have taken.
    expected = PortmanteauTest(n_bootstrap=1, detrender=OLSDetrender()).fit(X, exog=exog).statistic_
    with sklearn.config_context(enable_metadata_routing=True):
        for test in (
            PortmanteauTest(n_bootstrap=1),
            PortmanteauTest(n_bootstrap=1, detrender=OLSDetrender()),
        ):
            assert make_pipeline(OLSDetrender(), test).fit(X, exog=exog).score(
                X, exog=exog
            ) == pytest.approx(expected)


def test_bad_designs(wheat):
    with pytest.warns(ReliabilityWarning, match="exog0"):
        OLSDetrender().fit(wheat, exog=np.indices(wheat.shape)[0])
    for options, exog, message in [
        ({"degree": -1}, None, "degree"),
        ({"degree": 40}, None, "Too few cells"),
        ({"seasonal": 1}, None, "period"),
        ({}, wheat.T, "shape"),
        ({}, np.where(wheat > 5, np.nan, wheat), "missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            OLSDetrender(**options).fit(wheat, exog=exog)


def test_a_high_degree_keeps_every_term():
    x = np.cos(np.arange(309.0) ** 1.5)
    detrender = OLSDetrender(60).fit(x)
    basis = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, 309), 60)
    assert len(detrender.terms_) == 61
    assert_allclose(detrender.trend_, basis @ np.linalg.lstsq(basis, x, rcond=None)[0], atol=1e-9)


def test_a_factor_has_a_level_for_each_name_and_the_trend_can_be_put_back(wheat):
    block = np.tile(np.array(["b", "a", "c", "a", "b"]), (20, 5))
    detrender = OLSDetrender(0).fit(wheat, exog={"block": block})
    a, b, c = (wheat[block == name].mean() for name in "abc")
    assert detrender.terms_ == ["intercept", "block[b]", "block[c]"]
    assert_allclose(detrender.coef_, [a, b - a, c - a])
    assert_allclose(detrender.inverse_transform(detrender.transform(wheat)), wheat)
