import numpy as np
import pytest

from skspatial_spec import OLSDetrender, diagnose
from skspatial_spec.models import SAR, Exponential, Matern, WhiteNoise


def with_a_hole(X):
    X[2:11, 3:11] = np.nan
    return X


def test_among_failed_models_hidden_cells_overrule_the_likelihood():
    # The likelihood goes by the smooth small scale, but a wide gap needs the large one.
    X = with_a_hole(
        (Matern(2.5) + Matern(2.5)).simulate((22, 22), [3.0, 20.0, 20.0], random_state=0)
    )
    models = {"short": Matern(2.5, fixed={"range": 2.0}), "long": Exponential(fixed={"range": 50})}
    report = diagnose(X, models=models, detrender=None, n_bootstrap=99, random_state=0)
    found = report.fill()
    assert (report.survivors, report.best, found.model) == ([], "short", "long")
    assert found.hold_out["long"]["crps"] < found.hold_out["short"]["crps"]
    assert found.filled == pytest.approx(report.estimators["long"].impute(X))
    assert found.upper - found.lower == pytest.approx(2 * 1.959964 * found.std)


def test_a_report_leaves_and_bounds_what_the_imputer_would():
    X = with_a_hole(np.maximum(Matern(1.5).simulate((22, 22), [4.0], random_state=1), 0))
    model = Matern(1.5, fixed={"range": 4.0})
    report = diagnose(X, models=[model], detrender=None, n_bootstrap=39, random_state=0)
    found = report.fill(max_distance=3)
    assert (found.n_unknown, found.left) == (6, {"beyond the maximum distance": 6})
    assert np.nanmin(found.lower) == 0 > report.fill(bounds=None).filled.min()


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


def test_limits_are_symmetric_on_the_models_own_scale():
    X = with_a_hole(np.exp(SAR().simulate((22, 22), [0.2], random_state=0)))
    report = diagnose(X, models=[SAR()], power=0, n_bootstrap=99, random_state=0)
    found = report.fill()
    assert report.survivors and found.lower * found.upper == pytest.approx(found.median**2)
