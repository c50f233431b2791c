import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skspatial_spec as sk
from skspatial_spec._field.field import as_field
from skspatial_spec._trend.removed import Removed, kept_ordinates
from skspatial_spec.models import ARMA, SAR, FractionalField, SeparableAR, WhiteNoise

EFFECTS = sk.OLSDetrender(0, row_effects=True, col_effects=True)


def found(X):
    removed = Removed.of(as_field(X))
    return {(g.axis, g.period, g.per_line) for g in removed.groups}, removed.degree


def anomalies(cube, period):
    years = cube.reshape(*cube.shape[:2], -1, period)
    return (years - years.mean(axis=2, keepdims=True)).reshape(cube.shape)


@given(st.lists(st.integers(3, 14), min_size=2, max_size=3), st.integers(0, 1000))
def test_no_means_are_found_in_raw_data(shape, seed):
    assert found(np.random.default_rng(seed).standard_normal(shape))[0] == set()


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize(
    "detrender, shape, groups, degree",
    [
        (sk.OLSDetrender(0, row_effects=True), (9, 14), {(0, 9, False)}, 0),
        (EFFECTS, (9, 14), {(0, 9, False), (1, 14, False)}, 1),
        (sk.OLSDetrender(1, seasonal=12), (65,), {(0, 12, False)}, 1),
        (sk.OLSDetrender(4), (12, 13), set(), 4),
    ],
)
def test_a_detrender_is_recognised_even_from_rounded_residuals(
    detrender, shape, groups, degree, gaps, rng
):
    X = np.where(rng.random(shape) < gaps, np.nan, rng.standard_normal(shape))
    assert found(detrender.fit_transform(X).round(4) + 7) == (groups, degree)


def test_kept_ordinates_are_those_that_removal_leaves_unchanged(rng):
    for X, remove in [
        (rng.standard_normal((9, 14)), EFFECTS.fit_transform),
        (rng.standard_normal((4, 5, 12)), lambda cube: anomalies(cube, 4)),
    ]:
        before, after = (np.fft.rfftn(x).ravel() for x in (X, remove(X)))
        assert_allclose(after, before * kept_ordinates(as_field(remove(X))), atol=1e-10)


def test_replicates_lose_what_the_data_lost(rng):
    field = as_field(anomalies(rng.standard_normal((4, 5, 12)), 4))
    other = rng.standard_normal(field.shape)
    remover = Removed.of(field).remover(field, None)
    assert_allclose(remover(other[None])[0], anomalies(other, 4), atol=1e-12)


def test_scale_after_row_and_column_effects_has_the_classical_divisor(rng):
    residuals = EFFECTS.fit_transform(rng.standard_normal((10, 6)))
    fit = sk.DebiasedWhittleEstimator().fit(residuals)
    assert fit.sigma2_ == pytest.approx(np.sum(residuals**2) / (9 * 5))


def test_estimates_survive_row_and_column_effects():
    fields = SeparableAR().simulate((28, 7), [0.5, 0.3], n_samples=60, random_state=0)
    fits = [
        sk.DebiasedWhittleEstimator(SeparableAR()).fit(EFFECTS.fit_transform(X)) for X in fields
    ]
    estimates = np.array([fit.coef_ for fit in fits])
    assert_allclose(estimates.mean(axis=0), [0.5, 0.3], atol=0.04)
    assert_allclose(np.mean([fit.stderr_ for fit in fits], axis=0), estimates.std(axis=0), rtol=0.3)


def test_memory_estimate_survives_row_effects():
    X = FractionalField().simulate((100, 100), [0.5], random_state=0)
    before, after = (sk.LocalWhittleEstimator().fit(x) for x in (X, EFFECTS.fit_transform(X)))
    assert after.d_log_periodogram_ == pytest.approx(before.d_log_periodogram_, abs=0.1)


@pytest.mark.parametrize("test", [sk.PortmanteauTest, sk.LatticeSpecTest])
@pytest.mark.parametrize(
    "detrender, model, shape, coef",
    [(EFFECTS, SAR(), (12, 12), [0.15]), (sk.OLSDetrender(seasonal=12), ARMA(1), 60, [0.5])],
)
def test_size_in_a_pipeline(test, detrender, model, shape, coef):
    pipeline = make_pipeline(detrender, test(model, n_bootstrap=9))
    study = sk.rejection_rate(
        pipeline, model, shape, coef, n_replications=400, alpha=0.2, random_state=0
    )
    assert study.rate == pytest.approx(0.2, abs=0.06)


def test_large_sample_law_holds_after_row_effects_or_warns():
    test = sk.PortmanteauTest(calibration="asymptotic")
    pipeline = make_pipeline(sk.OLSDetrender(0, row_effects=True), test)
    study = sk.rejection_rate(
        pipeline, WhiteNoise(), (100, 20), n_replications=400, alpha=0.2, random_state=0
    )
    assert study.rate == pytest.approx(0.2, abs=0.06)
    with pytest.warns(sk.ReliabilityWarning, match="many terms"):
        pipeline.fit(WhiteNoise().simulate((100, 5), random_state=0))


def test_a_tests_own_regression_does_not_hide_what_was_removed():
    def draw(rng):
        field, exog = rng.standard_normal((2, 30, 6))
        return EFFECTS.fit_transform(field), exog

    test = sk.PortmanteauTest(n_bootstrap=9)
    study = sk.rejection_rate(test, draw, n_replications=300, alpha=0.2, random_state=0)
    assert study.rate == pytest.approx(0.2, abs=0.07)


def test_detrending_anomalies_warns_in_a_pipeline_but_not_in_a_test_or_diagnosis():
    cube = anomalies(SAR().simulate((10, 10, 24), [0.1], random_state=0), 12)
    right = sk.DebiasedWhittleEstimator(SAR()).fit(cube).params_
    assert right == pytest.approx({"rho": 0.1, "sigma2": 1}, rel=0.2)
    with pytest.warns(sk.ReliabilityWarning, match="hides that"):
        sk.OLSDetrender().fit(cube)
    test = sk.PortmanteauTest(SAR(), detrender=sk.OLSDetrender(), n_bootstrap=1).fit(cube)
    report = sk.diagnose(cube, models=[SAR()], detrender=test.detrender, n_bootstrap=39).to_dict()
    assert test.estimator_.params_ == pytest.approx(right, rel=0.02)
    assert report["models"][0]["params"] == pytest.approx(right, rel=0.02)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_removals_that_skipping_cannot_undo_warn(rng):
    narrow, ragged = rng.standard_normal((20, 2)), rng.standard_normal((37, 20))
    with pytest.warns(sk.ReliabilityWarning, match="too little of axis 1"):
        sk.DebiasedWhittleEstimator(SAR()).fit(narrow - narrow.mean(axis=1, keepdims=True))
    for month in range(12):
        ragged[month::12] -= ragged[month::12].mean(axis=0)
    with pytest.warns(sk.ReliabilityWarning, match="whole periods"):
        sk.DebiasedWhittleEstimator(SAR()).fit(ragged)


def test_a_huge_trend_is_not_taken_for_removed_means():
    X = SAR().simulate((12, 12), [0.2], random_state=0)
    steep = X + 1e6 * np.linspace(-1, 1, 12)[:, None]
    test = sk.PortmanteauTest(SAR(), detrender=sk.OLSDetrender(), n_bootstrap=9, random_state=0)
    assert_allclose(test.fit(steep).null_distribution_, test.fit(X).null_distribution_, rtol=1e-5)
    assert_allclose(*(sk.OLSDetrender().fit_transform(x) for x in (X, steep)), atol=1e-8)
    first, second = (sk.diagnose(x, models=[SAR()], n_bootstrap=39).to_dict() for x in (X, steep))
    assert first["models"][0]["params"] == pytest.approx(second["models"][0]["params"])


def test_two_groups_whose_means_agree_by_chance_are_not_taken_as_removed(rng):
    x = rng.standard_normal(30)
    for start in (0, 1):
        x[start::2] -= x[start::2].mean()
    assert found(x)[0] == {(0, 2, False)} and not found(x + 5)[0]
