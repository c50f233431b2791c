"""scikit-learn's kernels as models, against GaussianProcessRegressor and the built-in Matern."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    RBF,
    ConstantKernel,
    DotProduct,
    ExpSineSquared,
    Hyperparameter,
    Kernel,
    Matern,
    PairwiseKernel,
    RationalQuadratic,
    StationaryKernelMixin,
    WhiteKernel,
)
from sklearn.model_selection import GridSearchCV

from skspatial_spec import (
    DebiasedWhittleEstimator,
    EachField,
    LatticeImputer,
    LatticeRegressor,
    LikelihoodEstimator,
    PortmanteauTest,
    ReliabilityWarning,
    WhittleEstimator,
    diagnose,
    models,
    rejection_rate,
)
from skspatial_spec._estimators.common import as_model
from skspatial_spec.model_selection import WholeField, likelihood_ratio_test

NOISY = 1.0 * Matern() + WhiteKernel()
OWN = models.Matern(1.5, nugget=True)
FIELD = 5 + OWN.simulate((10, 12), [3, 0.15], sigma2=4, random_state=0)


class Cauchy(StationaryKernelMixin, Kernel):
    """A user's kernel, with its own amplitude and no gradient."""

    hyperparameter_height = Hyperparameter("height", "numeric", (1e-3, 1e3))
    hyperparameter_width = Hyperparameter("width", "numeric", (1e-2, 1e2))

    def __init__(self, height=1.0, width=1.0):
        self.height, self.width = height, width

    def __call__(self, X, Y=None, eval_gradient=False):
        squares = ((X[:, None] - (X if Y is None else Y)) ** 2).sum(axis=2)
        return self.height**2 / (1 + squares / self.width**2)

    def diag(self, X):
        return np.full(len(X), self.height**2)


class Drifting(RBF):
    def __call__(self, X, Y=None, eval_gradient=False):
        return super().__call__(X**2, None if Y is None else Y**2)


def process(kernel, X, mean, **options):
    cells = np.argwhere(np.isfinite(X))
    return GaussianProcessRegressor(kernel, **options).fit(cells, X[np.isfinite(X)] - mean)


def assert_reaches_the_process(kernel, X):
    fit = LikelihoodEstimator(kernel, "ml").fit(X)
    at_ours = process(fit.kernel_, X, fit.mean_, optimizer=None).log_marginal_likelihood_value_
    assert fit.log_likelihood_ == pytest.approx(at_ours, abs=5e-3)
    assert at_ours > process(kernel, X, fit.mean_).log_marginal_likelihood_value_ - 5e-3
    # The same fixed values and bounds, and an estimate within them.
    assert np.array_equal(fit.kernel_.bounds, kernel.bounds)
    lower, upper = kernel.bounds.reshape(-1, 2).T
    assert np.all((lower - 1e-9 <= fit.kernel_.theta) & (fit.kernel_.theta <= upper + 1e-9))
    return fit


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", [RBF, Matern, RationalQuadratic])
def test_the_likelihood_is_that_of_a_gaussian_process(kind, wheat):
    for X in (FIELD, np.asarray(wheat)[:10, :12]):
        assert_reaches_the_process(1.0 * kind() + WhiteKernel(), X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "kernel",
    [
        RBF(),
        Matern() + WhiteKernel(),
        1.0 * RBF([1, 1]) + WhiteKernel(0.3, "fixed"),
        ConstantKernel(0.5, (0.1, 1)) * Matern(1, (0.5, 1.5)) + WhiteKernel(),
        1.0 * (Matern() + WhiteKernel()),
        1.0 * (1.0 * RBF(2, "fixed") + WhiteKernel()),
        WhiteKernel() + (1.0 * Matern()) ** 2,
        ConstantKernel(2, "fixed") * RBF(1, "fixed") + WhiteKernel(0.1, "fixed"),
    ],
    ids=str,
)
def test_sums_products_bounds_and_fixed_values_hold(kernel):
    assert_reaches_the_process(kernel, np.where(np.eye(10, 12), np.nan, FIELD))


def test_a_kernel_is_the_built_in_model_under_other_names():
    series = OWN.simulate(200, [3, 0.15], random_state=0)
    kinds = LikelihoodEstimator, DebiasedWhittleEstimator, WhittleEstimator
    for kind, X in zip(kinds, (FIELD, FIELD, series), strict=True):
        ours, theirs = kind(NOISY).fit(X), kind(OWN).fit(X)
        length, _, nugget = theirs.coef_
        assert ours.coef_names_ == ["k1__k2__length_scale", "k2__noise_level_ratio"]
        assert ours.coef_ == pytest.approx([length, nugget / (1 - nugget)], rel=0.01)
        assert ours.stderr_[0] == pytest.approx(theirs.stderr_[0], rel=0.02)
        assert ours.kernel_.k2.noise_level == pytest.approx(theirs.sigma2_ * nugget, rel=0.01)
        assert ours.bic(X) == pytest.approx(theirs.bic(X), abs=0.01)
        assert not hasattr(theirs, "kernel_")
    smooth = [LikelihoodEstimator(m).fit(FIELD).impute(FIELD, nugget=False) for m in (NOISY, OWN)]
    assert smooth[0] == pytest.approx(smooth[1], abs=0.01)


@given(st.floats(0.3, 8), st.floats(0.01, 2), st.floats(-3, 3))
def test_the_spectrum_is_that_of_the_built_in_model(length, noise, frequency):
    expected = OWN.spectral_density([frequency], [length, noise / (1 + noise)]) * (1 + noise)
    found = as_model(NOISY).spectral_density([frequency], [length, noise])
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_long_tail_has_its_known_spectrum():
    frequencies = np.array([0.1, 1, 3])
    expected = np.cosh(2 * (np.pi - frequencies)) / np.sinh(2 * np.pi)
    assert as_model(Cauchy()).spectral_density(frequencies, [2]) == pytest.approx(
        expected, rel=1e-4
    )


def test_a_users_own_amplitude_is_the_scale():
    ours = LikelihoodEstimator(Cauchy() + WhiteKernel()).fit(FIELD)
    same = 1.0 * RationalQuadratic(alpha=1, alpha_bounds="fixed") + WhiteKernel()
    theirs = LikelihoodEstimator(same).fit(FIELD)
    assert ours.coef_names_ == ["k1__width", "k2__noise_level_ratio"]
    cells = np.argwhere(FIELD[:3])
    assert ours.kernel_(cells) == pytest.approx(theirs.kernel_(cells), rel=0.01)


def test_a_fixed_scale_is_no_parameter_and_has_its_own_errors():
    kernel = Matern(2, "fixed") + WhiteKernel(0.3)
    X = as_model(kernel).simulate((16, 16), random_state=0)
    fit = LikelihoodEstimator(kernel, "ml").fit(X)
    assert (fit.sigma2_, fit.sigma2_stderr_) == (1, 0)
    assert fit.aic(X) == pytest.approx(2 * 2 - 2 * fit.log_likelihood_)
    precision = np.linalg.inv(fit.kernel_(np.argwhere(X)))
    assert fit.stderr_[0] == pytest.approx(np.sqrt(2 / np.sum(precision**2)), rel=0.05)
    with pytest.raises(ValueError, match="needs a free scale"):
        fit.conf_int(method="profile")


def test_limits_on_a_variance_are_never_passed_or_met_in_silence():
    kernel = 1.0 * Matern() + WhiteKernel(0.01, "fixed")
    for other in (DebiasedWhittleEstimator(kernel), PortmanteauTest(kernel, n_bootstrap=19)):
        with pytest.warns(ReliabilityWarning, match="leaves the overall scale free"):
            other.fit(FIELD)
    with pytest.warns(ConvergenceWarning, match="at a bound of the kernel"):
        LikelihoodEstimator(NOISY).fit(1e4 * FIELD)
    with pytest.raises(ValueError, match="noise_level cannot be fixed"):
        LikelihoodEstimator(models.SAR() + kernel).fit(FIELD)


def test_an_added_constant_is_left_to_the_mean():
    fit, plain = (LikelihoodEstimator(k).fit(FIELD) for k in (3.0 + NOISY, NOISY))
    assert fit.coef_ == pytest.approx(plain.coef_) and fit.kernel_.k1 == ConstantKernel(3.0)


def test_lengths_belong_to_the_long_axes_in_order():
    kernel = 1.0 * Matern([1, 1]) + WhiteKernel()
    X = as_model(Matern([4, 1]) + WhiteKernel(0.1)).simulate((12, 14), random_state=0)
    one, other = (LikelihoodEstimator(kernel).fit(Y).kernel_.k1.k2 for Y in (X, X.T[None]))
    assert one.length_scale[0] > 2 * one.length_scale[1]
    assert one.length_scale == pytest.approx(other.length_scale[::-1], rel=1e-4)


def test_a_periodic_series_takes_the_likelihood():
    kernel = 1.0 * ExpSineSquared(1, 7, "fixed", (6, 8)) + WhiteKernel()
    root = np.linalg.cholesky((ExpSineSquared(1, 7.1) + WhiteKernel(0.1))(np.arange(80)[:, None]))
    x = root @ np.random.default_rng(0).standard_normal(80)
    assert_reaches_the_process(kernel, x)
    test = PortmanteauTest(kernel, n_bootstrap=19).fit(x)
    assert test.estimator_.kernel_.k1.k2.periodicity == pytest.approx(7.1, abs=0.05)
    with pytest.raises(ValueError, match="needs a smooth spectral density"):
        WhittleEstimator(kernel).fit(x)


def test_a_process_kernel_is_tested_and_stays_as_it_was():
    kernel = process(NOISY, FIELD, 5).kernel_
    before = pickle.dumps(kernel)
    test = PortmanteauTest(kernel, n_bootstrap=199, random_state=0).fit(FIELD)
    own = clone(test).set_params(model=OWN).fit(FIELD)
    assert test.pvalue_ == pytest.approx(own.pvalue_, abs=0.011)
    assert pickle.loads(pickle.dumps(test)).estimator_.kernel_ == test.estimator_.kernel_
    assert pickle.dumps(kernel) == before and "Matern(length_scale=" in repr(clone(test))
    given = PortmanteauTest(LikelihoodEstimator(kernel), coef=[2, 0.5], n_bootstrap=19).fit(FIELD)
    assert given.estimator_.coef_.tolist() == [2, 0.5]


def test_other_tools_take_a_kernel():
    fit = LikelihoodEstimator(NOISY).fit(FIELD)
    regressor = LatticeRegressor(NOISY).fit(np.argwhere(FIELD), FIELD.ravel())
    assert regressor.kernel_.theta == pytest.approx(fit.kernel_.theta)
    row = EachField(LikelihoodEstimator(NOISY)).fit_transform(FIELD[None])[0]
    assert row[[0, 2]] == pytest.approx(fit.coef_)
    gappy = np.where(np.eye(10, 12), np.nan, FIELD)
    fills = [LatticeImputer(m).fit_transform(gappy) for m in (NOISY, OWN)]
    assert fills[0] == pytest.approx(fills[1], abs=0.01)
    report = str(diagnose(FIELD, models=[NOISY], n_bootstrap=39))
    assert "ConstantKernel() * Matern(nu=1.5) + WhiteKernel()" in report
    ratio = likelihood_ratio_test(LikelihoodEstimator(1.0 * Matern()).fit(FIELD), fit)
    assert (ratio.df, ratio.n_on_boundary) == (1, 1)
    white = PortmanteauTest(calibration="asymptotic")
    truth = RBF(2) + WhiteKernel()
    assert rejection_rate(white, truth, (24, 24), n_replications=5, random_state=0).rate == 1


def test_a_search_sets_a_kernels_parameters():
    estimator = LikelihoodEstimator(1.0 * Matern(1, "fixed") + WhiteKernel())
    grid = {"model__k1__k2__length_scale": [1, 3]}
    search = GridSearchCV(estimator, grid, cv=WholeField(), error_score="raise").fit(FIELD)
    assert search.best_estimator_.kernel_.k1.k2.length_scale == 3


def test_a_kernel_is_a_part_of_a_model():
    cube = models.Separable(OWN, models.ARMA(1)).simulate((5, 5, 8), [2, 0, 0.5], random_state=0)
    for X, pair in [
        (cube, [models.Separable(m, models.ARMA(1)) for m in (Matern(), models.Matern(1.5))]),
        (FIELD, [models.WhiteNoise() + m for m in (Matern(), models.Matern(1.5))]),
    ]:
        ours, theirs = (LikelihoodEstimator(model).fit(X).coef_ for model in pair)
        assert ours == pytest.approx(theirs[[0, 2]], rel=0.01)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (DotProduct() + RBF(), "DotProduct.* is not stationary"),
        (PairwiseKernel(), "not stationary"),
        (Drifting(), "not stationary"),
        (ExpSineSquared(), "one axis only"),
        (RBF([1, 2, 3]), "3 length scales, but the data have 2"),
        (ConstantKernel(), "only stands for the mean"),
        (RBF(-1), "length_scale must be positive"),
        (RBF(1, (3, 2)), "lower < upper"),
        (RBF() + models.WhiteNoise(), "with the model first"),
        (RBF(50, "fixed"), "WhiteKernel"),
    ],
    ids=range(10),
)
def test_a_kernel_that_cannot_serve_is_refused(kernel, message):
    with pytest.raises(ValueError, match=message):
        LikelihoodEstimator(kernel).fit(FIELD)
