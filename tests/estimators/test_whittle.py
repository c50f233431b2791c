import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

from skspatial_spec import DebiasedWhittleEstimator, ModifiedWhittleEstimator, WhittleEstimator
from skspatial_spec import models as m
from skspatial_spec._spectral.recursion import steps_needed
from skspatial_spec.datasets import load_nile_minima, load_sunspots

ESTIMATORS = [WhittleEstimator, DebiasedWhittleEstimator, ModifiedWhittleEstimator]


def neighbour_sums(shape):
    return 2 * np.add.outer(*(np.cos(2 * np.pi * np.arange(n) / n) for n in shape)).ravel()[1:]


def test_whittle_minimises_the_literal_objective(wheat):
    ordinates = (np.abs(np.fft.fft2(wheat)) ** 2).ravel()[1:] / wheat.size
    v = neighbour_sums(wheat.shape)

    def objective(rho):
        f = (1 - rho * v) ** -2
        return np.log(np.mean(ordinates / f)) + np.mean(np.log(f))

    best = optimize.minimize_scalar(objective, bounds=(0, 0.24), options={"xatol": 1e-10})
    fit = WhittleEstimator(m.SAR()).fit(wheat)
    assert fit.coef_[0] == pytest.approx(best.x, abs=1e-6)
    assert fit.score(wheat) == pytest.approx(-(best.fun + 1 + np.log(2 * np.pi)) / 2)
    assert fit.bic(wheat) - fit.aic(wheat) == pytest.approx(2 * (np.log(500) - 2))


@pytest.mark.parametrize("estimator", ESTIMATORS[1:])
def test_wheat_is_within_a_standard_error_of_exact_maximum_likelihood(estimator, wheat):
    # spatialreg 1.2-6 gives the first; the second is from the grid's exact eigenvalues.
    assert abs(estimator(m.SAR()).fit(wheat).coef_[0] - 0.1606) < 0.0110
    assert_allclose(
        estimator(m.SAR(isotropic=False)).fit(wheat).coef_, [0.2213, 0.0993], atol=0.0176
    )


def test_series_match_published_fits():
    sunspots, nile = load_sunspots(), load_nile_minima().data
    # R 4.2.2 arima, longmemo 1.1-4, and Gray, Zhang and Woodward (1989).
    assert_allclose(
        WhittleEstimator(m.ARMA(2, 0)).fit(sunspots.data).coef_, [1.3907, -0.6886], atol=0.04
    )
    assert WhittleEstimator(m.ARFIMA()).fit(nile).params_["d"] == pytest.approx(0.399, abs=0.01)
    assert WhittleEstimator(m.FractionalGaussianNoise()).fit(nile).coef_[0] == pytest.approx(
        0.8374, abs=0.01
    )
    garma = WhittleEstimator(m.GARMA(1, 0)).fit(sunspots.data[49:225])
    assert_allclose(garma.coef_[:2], [0.49, 0.42], atol=0.05)
    assert 2 * np.pi / garma.params_["pole"] == pytest.approx(11)
    assert garma.stderr_.min() > 0


@pytest.mark.parametrize(
    "estimator, shape, coef",
    [
        (WhittleEstimator(m.ARMA(1, 1)), 20000, [0.6, 0.3]),
        (WhittleEstimator(m.ARMA([1, 3], 0, seasonal=(0, 1, 12))), 3000, [0.4, 0.2, -0.5]),
        (WhittleEstimator(m.ARMA(2, 0, fixed={"ar1": 1.4})), 2000, [1.4, -0.7]),
        (WhittleEstimator(m.FractionalBloomfield(1)), 3000, [0.3, 0.2]),
        (WhittleEstimator(m.GARMA(n_factors=2, pole=[1.0])), 2000, [0.3, 1.0, 0.35, np.pi * 0.75]),
        (WhittleEstimator(m.Matern(), "hann"), (64, 64), [3.0, 1.0]),
        (DebiasedWhittleEstimator(m.ARFIMA(1, 0)), 1500, [0.4, 0.2]),
        (
            DebiasedWhittleEstimator(m.Exponential(isotropic=False, nugget=True)),
            (80, 80),
            [4.0, 2.0, 0.2],
        ),
        (DebiasedWhittleEstimator(m.CAR(), ("tukey", 0.2)), (50, 50), [0.2]),
        (DebiasedWhittleEstimator(m.SAR() + m.WhiteNoise()), (60, 60), [0.22, 1.0]),
        (DebiasedWhittleEstimator(m.SeparableAR()), (12, 12, 12), [0.6, -0.3, 0.2]),
        (DebiasedWhittleEstimator(m.FractionalField()), (60, 60), [0.5]),
        (DebiasedWhittleEstimator(m.FractionalField("separable")), (40, 40), [0.3, 0.1]),
        (DebiasedWhittleEstimator(m.FractionalField("aggregated")), (30, 30), [0.5]),
        (WhittleEstimator(m.FractionalField("causal"), "hann"), (60, 60), [0.3, 0.7]),
        (ModifiedWhittleEstimator(m.SMA(), start="grid"), (5, 5, 5, 5, 5), [0.05]),
        (ModifiedWhittleEstimator(m.Cepstral(1), recursion=1), (30, 30), [0.3, -0.2]),
    ],
    ids=str,
)
def test_estimates_recover_the_truth(estimator, shape, coef):
    X = estimator.model.simulate(shape, coef, sigma2=4.0, random_state=0)
    fit = estimator.fit(X)
    assert fit.converged_
    assert np.all(np.abs(fit.coef_ - coef) <= 3.5 * fit.stderr_)
    assert abs(fit.sigma2_ - 4) < 3.5 * fit.sigma2_stderr_ < 4


def test_a_custom_model_fits_like_its_built_in_twin(wheat):
    twins = [
        (
            m.SMA(),
            m.CustomModel(
                lambda f, t: (1 + 2 * t * np.cos(f).sum(1)) ** 2, coefficients={"t": (-0.25, 0.25)}
            ),
        ),
        (
            m.Exponential(),
            m.CustomModel(
                covariance=lambda h, r: np.exp(-np.hypot(*h.T) / r), coefficients={"r": (0.1, 9)}
            ),
        ),
    ]
    for estimator in ESTIMATORS[:2]:
        for built_in, own in twins:
            first, second = estimator(built_in).fit(wheat), estimator(own).fit(wheat)
            assert_allclose([second.coef_, second.stderr_], [first.coef_, first.stderr_], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_high_orders_stay_admissible_and_beat_every_nested_model():
    x = load_sunspots().data
    scores = {}
    for p, q in [(2, 1), (3, 2), (3, 3), (4, 4), (6, 5)]:
        fit = WhittleEstimator(m.ARMA(p, q)).fit(x)
        for polynomial in (-fit.coef_[:p], fit.coef_[p:]):
            assert np.abs(np.roots([1, *polynomial])).max() < 1
        scores[p, q] = fit.score(x)
    assert np.all(np.diff(list(scores.values())) > -1e-6)


@pytest.mark.parametrize("recursion", [1, 2])
def test_modified_steps_are_the_papers_recursion(wheat, recursion):
    fit = ModifiedWhittleEstimator(m.SAR(), truncation=(3, 4), n_steps=3, recursion=recursion).fit(
        wheat
    )
    start = WhittleEstimator(m.SAR()).fit(wheat)
    x, truncated = wheat - wheat.mean(), np.zeros(wheat.shape)
    for j in range(-3, 4):
        for k in range(-4, 5):
            truncated[j, k] = np.nanmean(
                x * np.roll(np.pad(x, 5, constant_values=np.nan), (j, k), (0, 1))[5:-5, 5:-5]
            )
    ordinates, v = np.fft.fft2(truncated).real.ravel()[1:], neighbour_sums(x.shape)
    theta = np.array([start.coef_[0], start.sigma2_])
    for step in range(3):
        scores = np.array([2 * v / (1 - theta[0] * v), np.full(len(v), 1 / theta[1])])
        if step == 0 or recursion == 2:
            information = scores @ scores.T
        theta = theta + np.linalg.solve(
            information, scores @ (ordinates * (1 - theta[0] * v) ** 2 / theta[1] - 1)
        )
    assert_allclose([*fit.coef_, fit.sigma2_], theta, rtol=1e-8)
    assert_allclose(fit.start_coef_, start.coef_)


def test_steps_follow_table_one_and_section_three():
    def iterates(recursion, axes, grid):
        return [1 + steps_needed((7,) * d, recursion, grid) for d in axes]

    assert iterates(1, range(2, 11), False) == [2, 2, 3, 3, 4, 4, 5, 5, 6]
    assert iterates(2, range(2, 11), False) == [2, 2, 3, 3, 3, 3, 4, 4, 4]
    assert (iterates(1, (2, 3, 4), True), iterates(2, (2, 3, 4), True)) == ([3, 4, 5], [3, 3, 4])


def test_estimate_on_a_curved_or_slanted_edge_is_the_constrained_optimum(wheat):
    with pytest.warns(ConvergenceWarning, match="edge.*Try"):
        fit = DebiasedWhittleEstimator(m.CAR(isotropic=False)).fit(wheat)
    assert fit.at_edge_ and fit.model.is_admissible(fit.coef_) and "edge" in fit.summary()
    for shift in (-0.002, 0.002):
        fixed = dict(zip(fit.coef_names_, fit.coef_ + np.array([shift, -shift]), strict=True))
        assert DebiasedWhittleEstimator(m.CAR(isotropic=False, fixed=fixed)).fit(wheat).score(
            wheat
        ) < fit.score(wheat)


def test_troubled_fits_warn(wheat):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert not WhittleEstimator(m.SAR(), max_iter=1).fit(wheat).converged_
    with pytest.warns(ConvergenceWarning, match="cancel|edge"):
        fit = WhittleEstimator(m.ARMA(1, 1)).fit(
            m.ARMA(1, 1).simulate(300, [0.5, -0.49], random_state=0)
        )
    assert np.isfinite(fit.stderr_).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_fitted_interface(estimator, wheat):
    model = m.SAR(isotropic=False, fixed={"rho_axis1": 0.1})
    fit = pickle.loads(pickle.dumps(estimator(model).fit(wheat)))
    assert model == m.SAR(isotropic=False, fixed={"rho_axis1": 0.1})
    assert list(fit.params_) == ["rho_axis0", "rho_axis1", "sigma2"]
    assert (fit.coef_[1], fit.stderr_[1]) == (0.1, 0)
    assert_allclose(np.diff(fit.conf_int(0.1))[0], 2 * 1.644854 * fit.stderr_[0], rtol=1e-6)
    assert_allclose(
        fit.sample(random_state=1),
        fit.mean_ + model.simulate((20, 25), fit.params_, random_state=1),
    )
    assert fit.transform(wheat).var() == pytest.approx(fit.sigma2_, rel=0.08)
    assert "rho_axis0" in fit.summary() and "<td>rho_axis0</td>" in fit.summary().to_html()


@pytest.mark.parametrize(
    "estimator",
    [
        WhittleEstimator("SAR"),
        WhittleEstimator(m.SAR),
        WhittleEstimator(covariance="jackknife"),
        WhittleEstimator(m.SAR(neighbours=[(20, 0)])),
        WhittleEstimator(m.SAR(fixed={"rho": 0.3})),
        ModifiedWhittleEstimator(truncation=20),
        ModifiedWhittleEstimator(recursion=3),
        ModifiedWhittleEstimator(m.Cepstral(), start="grid"),
        ModifiedWhittleEstimator(m.SAR(), start=[0.3]),
    ],
    ids=str,
)
def test_bad_parameters_are_refused(estimator, wheat):
    with pytest.raises(ValueError, match=r"must|Expected|Too few|admissible|needs"):
        estimator.fit(wheat)


def test_the_short_cuts_for_a_long_series_find_the_literal_optimum():
    n = 70_001
    x = m.ARFIMA(1, 1).simulate(n, [0.5, 0.3, 0.2], random_state=0)
    shift = np.exp(-2j * np.pi * np.arange(1, n // 2 + 1) / n)
    ordinates = np.abs(np.fft.rfft(x)[1:]) ** 2 / n

    def objective(coef):
        ar, ma, d = coef
        spectrum = np.abs((1 + ma * shift) / (1 - ar * shift)) ** 2 * np.abs(1 - shift) ** (-2 * d)
        return n * (np.log(np.mean(ordinates / spectrum)) + np.mean(np.log(spectrum)))

    fit = WhittleEstimator(m.ARFIMA(1, 1)).fit(x)
    best = optimize.minimize(objective, [0.5, 0.3, 0.2], method="Nelder-Mead", tol=1e-6).x
    assert np.all(np.abs(fit.coef_ - best) < 0.02 * fit.stderr_)
