import numpy as np
import pytest

from skspatial_spec import OLSDetrender, diagnose
from skspatial_spec.models import SAR, SMA, Matern, WhiteNoise


def with_a_hole(X):
    X[2:11, 3:11] = np.nan
    return X


def test_among_failed_models_hidden_cells_choose_the_one_that_fills():
    X = with_a_hole(Matern(1.5).simulate((22, 22), [4.0], random_state=0))
    models = {"noise": WhiteNoise(), "SMA": SMA()}
    report = diagnose(X, models=models, detrender=None, n_bootstrap=99, random_state=0)
    found, hidden = report.fill(), np.isnan(X)[::-1, ::-1]
    assert not report.survivors
    errors = X[hidden] - np.nanmean(X[~hidden])
    assert found.hold_out["noise"]["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert found.hold_out[found.model]["crps"] == min(x["crps"] for x in found.hold_out.values())
    assert found.filled == pytest.approx(report.estimators[found.model].impute(X))


def test_a_model_that_survives_fills_without_a_trial():
    X = with_a_hole(SAR().simulate((22, 22), [0.2], random_state=0))
    found = diagnose(X, models={"SAR": SAR()}, n_bootstrap=99, random_state=0).fill()
    assert (found.model, found.hold_out) == ("SAR", {})


def test_a_season_that_grows_is_not_taken_for_a_second_one(rng):
    t = np.arange(480)
    x = (3 + t / 200) * np.sin(2 * np.pi * t / 12 + t / 400) + rng.normal(size=480) / 3
    terms = OLSDetrender(1, seasonal=12)
    report = diagnose(x, models=[WhiteNoise()], detrender=terms, n_bootstrap=99, random_state=0)
    assert report.to_dict()["season"] is None
