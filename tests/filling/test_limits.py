"""What is left, noted or refused: long gaps, the outside of an outline, and angles."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from skspatial_spec import (
    DebiasedWhittleEstimator,
    LatticeImputer,
    LatticeRegressor,
    LikelihoodEstimator,
    ReliabilityWarning,
    diagnose,
    forecast,
)
from skspatial_spec._filling import candidates, lattice, outline
from skspatial_spec._filling.limits import TOO_LONG, Reach
from skspatial_spec.models import ARMA, Exponential

FIXED = Exponential(fixed={"range": 5.0})
QUICK = {"search": False, "n_bootstrap": 39, "random_state": 0}


@given(st.lists(st.booleans(), min_size=1, max_size=30), st.integers(1, 5))
def test_a_gap_is_too_long_as_a_whole(gaps, most):
    runs = [list(run) for _, run in itertools.groupby(gaps)]
    expected = [gap and len(run) > most for run in runs for gap in run]
    assert (Reach(max_gap=most).beyond(np.array(gaps))[TOO_LONG] & gaps).tolist() == expected


def test_long_gaps_in_a_series_are_left_whole():
    x = ARMA(1, 0).simulate(80, [0.7], random_state=0)
    x[:4] = x[20:23] = x[40:44] = np.nan
    imputer, report = LatticeImputer(ARMA(1, 0), max_gap=3), diagnose(x, models=[FIXED], **QUICK)
    for found in (imputer.fit(x).fill(x), report.fill(2, max_gap=3)):
        assert np.flatnonzero(np.isnan(found.filled)).tolist() == [0, 1, 2, 3, 40, 41, 42, 43]
        assert found.left == {TOO_LONG: 8}
    with pytest.raises(ValueError, match="max_gap must"):
        report.fill(max_gap=0)


def test_long_gaps_are_measured_along_the_dates_of_a_table():
    X = pd.DataFrame(
        FIXED.simulate((6, 20), random_state=0), None, pd.date_range("2020", periods=20)
    )
    X.iloc[2, 5:10] = X.iloc[:, 15] = np.nan
    left = LatticeImputer(FIXED, max_gap=4).fit_transform(X).isna()
    assert left.iloc[2, 5:10].all() and left.sum().sum() == 5


def test_a_pixels_long_gap_is_seen_across_tiles(monkeypatch):
    monkeypatch.setattr(candidates, "_SMALL_IF_NAMED", 0)
    monkeypatch.setattr(lattice, "SPAN", 12)
    X = FIXED.simulate((36, 5, 5), random_state=0)
    X[11:22, 1, 1] = X[11:21, 3, 3] = np.nan
    left = np.isnan(LatticeImputer(FIXED, max_gap=10, time_axis=0).fit_transform(X))
    assert left[11:22, 1, 1].all() and left.sum() == 11


def outside_of_disc(side):
    return np.hypot(*(np.indices((side, side)) - side / 2 + 0.5)) > side / 2


def test_the_advice_on_an_outline_works():
    X, outside = FIXED.simulate((24, 24), random_state=0), outside_of_disc(24)
    X[outside] = X[10:13, 10:13] = np.nan
    imputer = LatticeImputer(FIXED).fit(X)
    for fill in (lambda: imputer.fill(X), diagnose(X, models=[FIXED], **QUICK).fill):
        with pytest.warns(ReliabilityWarning, match=r"one region.*mask=.*max_distance=5"):
            assert np.isfinite(fill().filled).all()
    assert np.array_equal(np.isnan(LatticeImputer(FIXED, mask=outside).fit_transform(X)), outside)
    assert LatticeImputer(FIXED, max_distance=5).fit(X).fill(X).n_filled > 9
    with pytest.raises(ValueError, match=r"must not count it.*mask=.*fill_all=True"):
        LatticeImputer(FIXED, gap_share=True).fit(X)
    for remedy in ({"mask": outside}, {"fill_all": True}):
        with pytest.warns(ReliabilityWarning, match="the slope on the local share"):
            assert np.isfinite(
                LatticeImputer(FIXED, gap_share=True, **remedy).fit_transform(X)[11, 11]
            )


@pytest.mark.parametrize("examined", [2**22, 0])
def test_clouds_and_scattered_samples_are_no_outline(examined, rng, monkeypatch):
    def share(gaps):
        return outline.outside_share(lattice.Lattice(np.where(gaps, np.nan, 1.0)))

    monkeypatch.setattr(outline, "_EXAMINED", examined)
    noise, hole = rng.normal(size=(512, 512)), np.pad(np.ones((400, 400), bool), 56)
    assert share(outside_of_disc(512) | (noise > 2)) > 0.6
    cloudy = ndimage.gaussian_filter(noise, 12) > 0
    assert [share(gaps) for gaps in (cloudy, hole, noise > 0, noise > -2)] == [0] * 4


def by_regressor(x, **options):
    time, seen = np.arange(len(x))[:, None], ~np.isnan(x)
    return LatticeRegressor(FIXED, 0, **options).fit(time[seen], x[seen]).predict(time)


ROUTES = {
    "imputer": lambda x, **k: LatticeImputer(FIXED, **k).fit_transform(x),
    "report": lambda x, **k: diagnose(x, models=[FIXED], **QUICK).fill(2, **k).filled,
    "forecast": lambda x, **k: forecast(x, 2, **k).mean,
    "impute": lambda x, **k: DebiasedWhittleEstimator(FIXED).fit(x).impute(x, **k),
    "model's forecast": lambda x, **k: LikelihoodEstimator(FIXED).fit(x).forecast(2, **k).mean,
    "sample": lambda x, **k: LikelihoodEstimator(FIXED).fit(x).sample(given=x, random_state=0, **k),
    "regressor": by_regressor,
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("turn, start", [(360, 0), (2 * np.pi, -np.pi)])
def test_angles_are_refused_by_every_route_and_the_advice_works(route, turn, start):
    fill, off = ROUTES[route], 0.03 * FIXED.simulate(60, random_state=1)
    off[5::9] = np.nan
    x = start + off % 1 * turn
    with pytest.raises(ValueError, match=r"like angles.*sine and their cosine.*check_angles=False"):
        fill(x)
    radians = x * 2 * np.pi / turn
    joined = np.arctan2(fill(np.sin(radians)), fill(np.cos(radians)))
    assert np.cos(joined - start).min() > 0.8
    assert np.isfinite(fill(x, check_angles=False)).all()


def test_angles_are_refused_in_new_data_but_a_wide_range_is_not():
    X = FIXED.simulate((12, 12), random_state=0)
    X[4, 4] = np.nan
    imputer = LatticeImputer(FIXED).fit(X)
    assert np.isfinite(imputer.transform(360 * (X - np.nanmin(X)) / np.ptp(X[X < 9]))).all()
    with pytest.raises(ValueError, match="like angles"):
        imputer.transform(10 * (X - np.nanmean(X)) % 360)
