"""What each release pickled still loads, scores and prints."""

import gzip
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skspatial_spec import BaseSpecTest

RELEASES = sorted(Path(__file__).parent.glob("release_*.pickle.gz"))
STORED = {
    f"{path.name.split('.')[0]}-{name}": entry
    for path in RELEASES
    for name, entry in pickle.loads(gzip.decompress(path.read_bytes())).items()
}
PVALUE = re.compile(r"^p-value +(\S+)", re.MULTILINE)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.mark.parametrize("name", STORED)
def test_a_stored_object_loads_scores_and_prints(name):
    entry = STORED[name]
    stored = pickle.loads(entry["pickle"])
    assert len(repr(stored)) > 10
    if entry["score"] is not None:
        assert stored.score(np.array(entry["X"])) == pytest.approx(entry["score"], rel=1e-6)
    if hasattr(stored, "summary"):
        assert "<table>" in stored.summary().to_html()
        assert repr(clone(stored)) == repr(stored)


@pytest.mark.parametrize("name", [name for name in STORED if "numbers" in STORED[name]])
def test_a_stored_object_keeps_its_results(name):
    entry = STORED[name]
    stored = pickle.loads(entry["pickle"])
    for key, value in entry["numbers"].items():
        assert_array_equal(getattr(stored, key), value, err_msg=key)
    if isinstance(stored, BaseSpecTest):
        then, now = (PVALUE.search(str(text)) for text in (entry["summary"], stored.summary()))
        assert now[1] == then[1]
    if entry["content"] is not None:
        assert stored.to_dict() == entry["content"] and stored.best in str(stored)


def test_a_stored_detrender_recalls_its_covariates():
    entry = STORED["release_5eead55-detrender"]
    detrender, X = pickle.loads(entry["pickle"]), np.array(entry["X"])
    assert_allclose(detrender.transform(X), X - detrender.trend_, atol=1e-12)


@pytest.mark.parametrize("release", ["c87cf4b", "4f7bad3"])
def test_stored_likelihood_fits_and_reports_still_predict(release):
    fit, arima, trial, series = (
        pickle.loads(STORED[f"release_{release}-{name}"]["pickle"])
        for name in ("reml", "arima", "trial report", "series report")
    )
    assert np.isfinite(fit.impute(np.array(STORED[f"release_{release}-reml"]["X"]))).all()
    assert list(fit.adjusted_means("gen").levels) == list("abcde")
    assert np.all(np.diff(arima.forecast(3).std) > 0)
    assert "Adjusted means for gen" in trial.to_html() and np.isfinite(trial.fill().filled).all()
    assert series.fill(3).filled.shape == (93,)


@pytest.mark.parametrize("release", ["5eead55", "c87cf4b", "4f7bad3"])
def test_a_stored_report_keeps_its_estimators_and_plots(release):
    report = pickle.loads(STORED[f"release_{release}-report"]["pickle"])
    assert set(report.estimators) == {"WhiteNoise()", "SAR()"}
    assert "<img" in report.to_html() and "SAR()" in str(report)


def test_a_stored_regressor_and_imputer_still_predict():
    X = np.array(STORED["release_4f7bad3-imputer"]["X"])
    regressor, predictions, imputer = (
        pickle.loads(STORED[f"release_4f7bad3-{name}"]["pickle"])
        for name in ("regressor", "predictions", "imputer")
    )
    assert_allclose(regressor.predict(np.argwhere(np.isnan(X))), predictions.gaps, rtol=1e-6)
    assert np.isfinite(imputer.transform(X)).all()


def test_a_report_loads_before_the_package_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    stored = STORED["release_5eead55-report"]["pickle"]
    done = subprocess.run([sys.executable, "-c", code], input=stored, capture_output=True)
    assert b"Diagnosis of" in done.stdout, done.stderr


def test_stored_tests_keep_the_scheme_that_made_their_p_values():
    loaded = [pickle.loads(e["pickle"]) for name, e in STORED.items() if "5eead55" in name]
    tests = [test for test in loaded if hasattr(test, "n_bootstrap")]
    assert len(tests) > 2 and {clone(test).bootstrap for test in tests} == {"iid"}
    assert pickle.loads(pickle.dumps(type(tests[0])())).bootstrap == "auto"
