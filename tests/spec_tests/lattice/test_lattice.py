import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_spec import (
    LatticeSpecTest,
    ModifiedWhittleEstimator,
    OLSDetrender,
    ReliabilityWarning,
    WhittleEstimator,
    rejection_rate,
)
from skspatial_spec._spec_tests.lattice import martingale
from skspatial_spec.models import SAR, SMA, Exponential, LatticeARMA


def literal_process(X, model, coef, transformed):
    """The definition, with a loop over frequencies and an explicit rank check."""
    taper = 1
    for n in X.shape:
        taper = np.multiply.outer(taper, np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2)
    axes = [
        np.arange(1, (X.shape[0] + 1) // 2),
        *(np.arange(-((n - 1) // 2), n // 2 + 1) for n in X.shape[1:]),
    ]
    index = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, X.ndim)
    frequencies = 2 * np.pi * index / X.shape
    u = np.abs(np.fft.fftn(taper * (X - X.mean()))[tuple(index.T)]) ** 2 / model.spectral_density(
        frequencies, coef
    )
    u = e = u / u.mean() - 1
    if transformed:
        z, e = np.column_stack([np.ones(len(u)), model.scores(frequencies, coef)]), np.zeros(len(u))
        for k in range(len(u) - 1):
            if np.linalg.matrix_rank(z[k:], 1e-8) == np.linalg.matrix_rank(z[k + 1 :], 1e-8):
                weights = z[k] @ np.linalg.pinv(z[k + 1 :], 1e-9)
                e[k] = (u[k] - weights @ u[k + 1 :]) / np.sqrt(1 + weights @ weights)
    process = e.reshape([len(a) for a in axes]) / np.sqrt(
        len(u) * X.size * np.sum(taper**4) / np.sum(taper**2) ** 2
    )
    for axis in range(X.ndim):
        process = process.cumsum(axis)
    return process


@pytest.mark.parametrize("process", ["martingale", "tp"])
@pytest.mark.parametrize(
    "model, shape, coef",
    [
        (SAR(), (41,), [0.2]),
        (SMA(), (12, 13), [0.1]),
        (SAR(isotropic=False), (13, 12), [0.2, 0.1]),
        (SAR(), (8, 7, 8), [0.05]),
    ],
)
def test_process_is_the_literal_one(model, shape, coef, process):
    X = model.simulate(shape, coef, random_state=0)
    test = LatticeSpecTest(WhittleEstimator(model, "hann"), process, n_bootstrap=1).fit(X)
    expected = literal_process(X, model, test.estimator_.coef_, process == "martingale")
    assert_allclose(test.process_, expected, atol=1e-3)
    assert test.statistic_ == test.score(X) == pytest.approx(np.mean(expected**2), rel=2e-3)
    assert test.set_params(statistic="ks").fit(X).statistic_ == pytest.approx(
        np.abs(expected).max(), rel=2e-3
    )


def test_recursive_residuals_do_not_depend_on_blocks_or_rounding(rng, monkeypatch):
    y, scores = rng.standard_normal((2, 1, 90)), rng.standard_normal((2, 2, 90))
    scores[:, 1, -30:] = 2 * scores[:, 0, -30:] + 1
    whole = martingale.recursive_residuals(y, scores)
    monkeypatch.setattr(martingale, "_BLOCK", 16)
    assert_allclose(martingale.recursive_residuals(y, scores * (1 + 1e-15 * y)), whole, atol=1e-5)
    assert abs(whole[0, 0, -31]) < 1e-3


def test_smooth_test_with_all_components_is_the_sum_of_squared_increments(wheat):
    test = LatticeSpecTest(
        SAR(), statistic="smooth", n_components=(9, 25), calibration="asymptotic"
    ).fit(wheat)
    increments = np.diff(np.diff(test.process_, axis=0, prepend=0), axis=1, prepend=0)
    assert test.statistic_ == pytest.approx(225 * np.sum(increments**2))


def test_directional_test_knows_the_sign():
    X = SAR().simulate((20, 20), [0.08], random_state=0)

    def fit(alternative, side):
        return LatticeSpecTest(
            statistic="directional", alternative=alternative, side=side, calibration="asymptotic"
        ).fit(X)

    greater = fit(SAR(), "greater")
    assert greater.pvalue_ < 0.05 and fit(SAR(), "less").pvalue_ == pytest.approx(
        1 - greater.pvalue_
    )
    assert fit(lambda f: np.cos(f).sum(axis=1), "two-sided").statistic_ == pytest.approx(
        greater.statistic_**2
    )


@pytest.mark.parametrize(
    "test, model, shape, coef",
    [
        (LatticeSpecTest(SAR(), calibration="asymptotic"), SAR(), (20, 21), [0.15]),
        (LatticeSpecTest(SAR(), "tp", detrender=OLSDetrender(2)), SAR(), (16, 16), [0.2]),
        (LatticeSpecTest(ModifiedWhittleEstimator(SMA())), SMA(), (16, 16), [0.1]),
        (LatticeSpecTest(LatticeARMA([(-1,)])), LatticeARMA([(-1,)]), (100,), [0.6]),
    ],
    ids=str,
)
def test_p_values_are_uniform_under_the_null(test, model, shape, coef):
    study = rejection_rate(
        test.set_params(n_bootstrap=9),
        model,
        shape,
        coef,
        n_replications=300,
        alpha=0.2,
        random_state=0,
    )
    assert study.rate == pytest.approx(0.2, abs=0.07)


def test_one_step_refits_track_full_ones(wheat):
    one, full = (
        LatticeSpecTest(SAR(), "tp", refit=r, n_bootstrap=99, random_state=0).fit(wheat)
        for r in ("one-step", "full")
    )
    assert 0.98 < np.corrcoef(one.null_distribution_, full.null_distribution_)[0, 1] < 1


def test_asymptotics_warn_where_they_fail(wheat):
    with pytest.warns(ReliabilityWarning, match="untapered"):
        LatticeSpecTest(WhittleEstimator(SAR()), calibration="asymptotic").fit(wheat)
    with pytest.warns(ReliabilityWarning, match="leaks"):
        LatticeSpecTest(Exponential(), calibration="asymptotic").fit(
            Exponential().simulate((60, 60), [8], random_state=0)
        )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"process": "tp", "calibration": "asymptotic"}, "depends on the model"),
        ({"statistic": "directional"}, "alternative"),
        (
            {"statistic": "directional", "alternative": SMA(isotropic=False), "side": "less"},
            "single direction",
        ),
        ({"statistic": "smooth", "n_components": 10}, "n_components"),
        ({"statistic": "ad"}, "statistic must"),
        ({"n_bootstrap": 0}, "n_bootstrap"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"detrender": "linear"}, "transformer"),
        ({"random_state": "a"}, "random_state"),
    ],
)
def test_bad_parameters_name_the_cause(options, message, wheat):
    with pytest.raises(ValueError, match=message):
        LatticeSpecTest(**options).fit(wheat)
