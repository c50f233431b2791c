"""Results answer as Bunches, and their means and medians are what they say by every route."""

import pickle
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.utils import Bunch

from skspatial_spec import (
    LatticeImputer,
    LatticeRegressor,
    LikelihoodEstimator,
    diagnose,
    forecast,
    results,
)
from skspatial_spec._cli import cli
from skspatial_spec._lattice.boxcox import BoxCox
from skspatial_spec.datasets import load_oats
from skspatial_spec.model_selection import likelihood_ratio_test
from skspatial_spec.models import ARMA, WhiteNoise

MODEL, RHO = ARMA(1, 0), 0.5
ARRAYS = ("filled", "mean", "median", "std", "lower", "upper")
BACK = {0: lambda z: np.exp(0.8 * z), 0.5: lambda z: np.maximum(z + 2.5, 0) ** 2}


def quickly(X, model=MODEL, **options):
    return diagnose(X, models=[model], detrender=None, n_bootstrap=39, random_state=0, **options)


@given(st.sampled_from([0, 0.25, 0.5, 2]), st.floats(0.3, 4), st.floats(0.05, 1))
def test_the_mean_is_the_integral_of_the_quantiles(power, centre, spread):
    scale, z = BoxCox(power), stats.norm.ppf((np.arange(10**4) + 0.5) / 10**4)
    law = scale.back(np.array([centre]), np.array([spread**2]))
    values = scale.inverse(centre + spread * z)
    assert law.mean == pytest.approx(values.mean(), rel=0.015)
    assert law.median == pytest.approx(np.median(values), rel=1e-3)


def test_a_negative_power_has_the_mean_of_the_bulk_of_its_law():
    z = stats.norm.ppf((np.arange(10**4) + 0.5) / 10**4)
    law = BoxCox(-1).back(np.array([-1.0]), np.array([0.15**2]))
    assert law.mean == pytest.approx(np.mean(1 / (1 - 0.15 * z)), rel=0.003)


class Skewed:
    """A transformed autoregression with single gaps, and the true means there and ahead."""

    def __init__(self, power, seed=0, n=6000):
        z = MODEL.simulate(n, [RHO], random_state=seed)
        self.power, self.gaps = power, np.arange(3, n - 3, 10)
        self.x = BACK[power](z)
        self.x[self.gaps] = np.nan
        near = RHO * (z[self.gaps - 1] + z[self.gaps + 1]) / (1 + RHO**2)
        self.in_gaps = self.expected(near, 1 / (1 + RHO**2))
        decay = RHO ** np.arange(1, 13)
        self.ahead = self.expected(z[-1] * decay, (1 - decay**2) / (1 - RHO**2))

    def expected(self, centre, variance):
        z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
        return BACK[self.power](centre + np.sqrt(variance) * z).mean(axis=0).sum()

    def ratios(self, folder):
        """By route, the total of the means over the true one."""
        x, gaps, power = self.x, self.gaps, self.power
        fit, report = LikelihoodEstimator(MODEL, power=power).fit(x), quickly(x, power=power)
        alone, imputer = report.fill(12), LatticeImputer().fit(x)
        assert_array_equal(alone.filled, np.r_[alone.mean[:-12], alone.median[-12:]])
        assert np.all(alone.median[gaps] < alone.mean[gaps])
        seen = np.flatnonzero(~np.isnan(x))
        regressor = LatticeRegressor(MODEL, coords=[0]).fit(seen[:, None], x[seen])
        np.save(folder / "in.npy", x)
        words = f"fill {folder}/in.npy -o {folder}/out.npy --model ARMA(1,0) --n-bootstrap 39 -q"
        done = CliRunner().invoke(cli, [*words.split(), "--transform", str(power), "--degree", "0"])
        assert done.exit_code == 0, done.output
        fills = {
            "impute": fit.impute(x),
            "report": alone.mean,
            "imputer": imputer.transform(x),
            "imputer's fill": imputer.fill(x).mean,
            "command": np.load(folder / "out.npy"),
        }
        ahead = {
            "estimator ahead": fit.forecast(12).mean,
            "forecast": forecast(x, 12, power=power).mean,
            "report ahead": alone.mean[-12:],
            "report combined": report.fill(12, combine=True).mean[-12:],
        }
        found = {route: values[gaps].sum() / self.in_gaps for route, values in fills.items()}
        found["regressor"] = regressor.predict(gaps[:, None]).sum() / self.in_gaps
        found |= {route: values.sum() / self.ahead for route, values in ahead.items()}
        return found, alone.median[gaps].sum() / self.in_gaps


@pytest.mark.filterwarnings("ignore::skspatial_spec.ReliabilityWarning")
@pytest.mark.parametrize("power", BACK)
def test_means_are_within_five_per_cent_of_the_truth_by_every_route(power, tmp_path):
    ratios, of_medians = Skewed(power).ratios(tmp_path)
    assert ratios == pytest.approx(dict.fromkeys(ratios, 1), rel=0.05)
    assert of_medians < 0.95


def test_the_imputer_of_square_roots_has_medians_below_its_means():
    x = np.maximum(ARMA(1, 0).simulate(700, [0.9], random_state=0) + 1, 0) ** 2
    x[5::9] = np.nan
    imputer, gaps = LatticeImputer().fit(x), np.isnan(x)
    found = imputer.fill(x)
    assert found.power == 0.5 and np.all(found.median[gaps] < found.mean[gaps])
    assert_array_equal(found.median[~gaps], x[~gaps])
    assert_array_equal(found.filled, imputer.transform(x))


def test_every_result_is_a_bunch_of_its_declared_fields(rng):
    oats, x = load_oats(), rng.normal(size=40)
    fit = LikelihoodEstimator(random=["block"]).fit(oats.data, exog=oats.exog)
    small, large = (LikelihoodEstimator(model).fit(x) for model in (None, MODEL))
    found = [fit.anova(), fit.adjusted_means("gen"), fit.random_effects("block")]
    found += [likelihood_ratio_test(small, large), large.forecast(2), forecast(x, 2)]
    found += [quickly(x).fill(2), fit.contrast("gen", {"Victory": 1, "Marvellous": -1})]
    assert sorted(type(result).__name__ for result in found) == results.__all__
    for result in found:
        again = pickle.loads(pickle.dumps(result))
        assert isinstance(again, Bunch) and type(again) is type(result)
        assert list(dict(again)) == [field.name for field in fields(result)]
        assert all(getattr(again, key) is again[key] for key in result)
        np.testing.assert_equal(dict(again), dict(result))


@pytest.mark.parametrize("kind", ["series", "frame", "xarray", "masked"])
def test_both_fills_keep_the_container_and_count_alike(kind, rng):
    values, dates = rng.normal(size=(24, 4)), pd.date_range("2020", periods=27, freq="MS")
    values[[5, 9], 0] = np.nan
    X = {
        "series": pd.Series(values[:, 0], dates[:24]),
        "frame": pd.DataFrame(values, dates[:24], list("abcd")),
        "xarray": xr.DataArray(values[None], {"t": dates[:24]}, ("z", "t", "x"), "rain"),
        "masked": np.ma.masked_invalid(values.T),
    }[kind]
    report = quickly(X, WhiteNoise())
    assert type(report.fill().filled) is np.ndarray
    own, other, ahead = (
        report.fill(keep_labels=True),
        LatticeImputer(WhiteNoise()).fit(X).fill(X),
        report.fill(3, keep_labels=True),
    )
    assert list(own) == list(other) and own.n_filled == other.n_filled == 2
    assert ahead.n_filled == 2 + 3 * X.size // 24
    for key in ARRAYS:
        assert type(own[key]) is type(other[key]) is type(ahead[key]) is type(X)
        assert own[key].shape == X.shape
    assert_allclose(own.mean, own.median)
    if kind != "masked":
        assert dates.equals(ahead.mean.indexes["t"] if kind == "xarray" else ahead.mean.index)
