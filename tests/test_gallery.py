"""The gallery's scripts run, and their results bear out what their text says."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

SCRIPTS = sorted((Path(__file__).parent.parent / "examples" / "gallery").glob("plot_*.py"))


def variety_trial(spatial, plain, true_means, test, **_):
    adjusted, raw = (fit.adjusted_means("variety") for fit in (spatial, plain))
    assert adjusted.average_sed < raw.average_sed
    assert np.std(adjusted.means - true_means) < np.std(raw.means - true_means)
    assert test.pvalue_ > 0.05


def clouds(fits, streaks, inside, test, **_):
    assert fits["Rotated"].params_["angle"] == pytest.approx(streaks["angle"], abs=0.1)
    assert 0.9 < inside.mean() < 0.99 and test.pvalue_ > 0.05


def seasonal_series(root, test, forecast, held_back, **_):
    assert root.pvalue_ > 0.05 and test.pvalue_ > 0.05
    assert forecast.mean.index.equals(held_back.index)
    assert 0 < (forecast.mean - held_back).mean() < 2


def wheat(published, default, test, **_):
    assert min(published.pvalue_, test.pvalue_) > 0.05 > default.pvalue_


def nile(aimed, general, **_):
    assert aimed.pvalue_ < 0.01 and general.pvalue_ > 0.05


def sunspots(test, **_):
    assert test.pvalue_ < 0.01 and 10 < test.period_ < 12


def cube(imputer, found, inside, **_):
    assert "each pixel's seasons" in imputer.name_ and list(found.left) == ["missing at every time"]
    assert 0.9 < inside.mean() < 0.99


def regressor(difference, std, their_std, test, rmse, **_):
    assert difference < 1e-6 and np.all(std >= their_std) and test.pvalue_ > 0.05
    ours = rmse["LatticeRegressor"]
    assert ours["shuffled rows"] < ours["blocks"] < rmse["least squares"]["blocks"]


def trend_map(pvalues, truth, trend, **_):
    plain, ours, adjusted = (p < 0.05 for p in pvalues.values())
    assert plain[truth == 0].mean() > 0.15 and 0.02 < ours[truth == 0].mean() < 0.08
    assert np.mean(truth[adjusted] == 0) < 0.1 and adjusted[truth != 0].mean() > 0.5
    assert np.polyfit(truth.ravel(), trend.to_numpy().ravel(), 1)[0] == pytest.approx(1, abs=0.1)


def kernel(tests, fit, better, **_):
    assert tests["RBF"].pvalue_ < 0.01 and tests["Patches and streaks"].pvalue_ > 0.05
    assert better.log_marginal_likelihood_value_ == pytest.approx(fit.log_likelihood_, abs=0.01)


PAGES = (variety_trial, clouds, seasonal_series, wheat, nile, sunspots, cube, regressor)
PAGES += (trend_map, kernel)
CLAIMS = {f.__name__: f for f in PAGES}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_script_runs_and_shows_what_it_says(script, capsys, monkeypatch):
    shown = []

    def show():
        shown.extend(pyplot.get_fignums())
        pyplot.close("all")

    monkeypatch.setattr(pyplot, "show", show)
    names = runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    assert len(shown) >= 2 and len(output) > 100 and not re.search(r"\bnan\b", output)
    CLAIMS[script.stem.split("_", 2)[2]](**names)
