"""BLAS threads, workers, notes and the progress bar."""

import io
import itertools
import json
import os
import re
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.model_selection import GridSearchCV
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import skspatial_spec
from skspatial_spec import (
    LatticeImputer,
    LikelihoodEstimator,
    MarginalTest,
    PortmanteauTest,
    WhittleEstimator,
    _workers,
    diagnose,
)
from skspatial_spec._calls import public
from skspatial_spec._checks import noting, warn
from skspatial_spec._progress import ProgressBar
from skspatial_spec._threads import users_blas_threads
from skspatial_spec._workers import count_workers, map_in_order
from skspatial_spec.model_selection import WholeField, neg_bic_scorer
from skspatial_spec.models import ARMA, CAR, SAR, CustomModel, WhiteNoise


def blas_threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("This BLAS has no threads to control.")
        yield


@pytest.mark.parametrize(
    "use",
    [
        lambda model, X: WhittleEstimator(model).fit(X).impute(np.where(X > 2, np.nan, X)),
        lambda model, X: LikelihoodEstimator(model).fit(X).loo_residuals(X),
        lambda model, X: PortmanteauTest(model, n_bootstrap=19).fit(X).score(X),
        lambda model, X: diagnose(X, models=[model], n_bootstrap=39),
    ],
)
def test_work_runs_on_one_blas_thread_and_the_users_return(use, two_threads, rng):
    seen = []

    def spectrum(frequencies, c):
        seen.extend(lib.num_threads for lib in libraries)
        return np.exp(c * np.cos(frequencies[:, 0]))

    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    use(CustomModel(spectrum, coefficients={"c": (-3, 3)}), rng.normal(size=(8, 9)))
    assert set(seen) == {1} and blas_threads() == {2}


def test_the_users_threads_return_after_calls_that_overlap_or_fail(two_threads):
    entered, leave = threading.Event(), threading.Event()

    @public
    def slow():
        entered.set()
        leave.wait()

    @public
    def failing():
        other.start()
        entered.wait()
        with users_blas_threads():
            assert blas_threads() == {2}
        assert blas_threads() == {1}
        raise KeyError

    other = threading.Thread(target=slow)
    with pytest.raises(KeyError):
        failing()
    leave.set()
    other.join()
    assert blas_threads() == {2}


def _place(item):
    warn(f"item {item}")
    return os.getpid(), threading.get_ident(), get_config()["assume_finite"], count_workers(2)


@pytest.mark.parametrize(
    "config", [{"backend": "loky"}, {"prefer": "threads"}, {"require": "sharedmem"}]
)
def test_workers_follow_joblibs_settings_and_carry_scikit_learns_and_the_notes(config):
    with parallel_config(**config), config_context(assume_finite=True), noting(notes := []):
        pids, threads, settings, nested = zip(*map_in_order(_place, range(4), 2, True), strict=True)
    assert (set(pids) == {os.getpid()}) == ("backend" not in config)
    assert (os.getpid(), threading.get_ident()) not in zip(pids, threads, strict=True)
    assert all(settings) and set(nested) == {1} and notes == [f"item {k}" for k in range(4)]


@pytest.mark.parametrize("seconds, here, threaded", [(0.01, 4, 0), (0.3, 1, 3), (3, 1, 0)])
def test_workers_start_only_for_work_that_repays_them(seconds, here, threaded, monkeypatch):
    monkeypatch.setattr(_workers, "perf_counter", itertools.count(0, seconds).__next__)
    with noting([]):
        places = [place[:2] for place in map_in_order(_place, range(4), 2)]
    assert places.count((os.getpid(), threading.get_ident())) == here
    assert [pid for pid, _ in places].count(os.getpid()) == here + threaded


class PolarsCentring(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        import polars

        return polars.DataFrame(X).select(polars.all() - polars.all().mean()).to_numpy()


def test_a_detrender_with_native_threads_works_in_other_processes(rng):
    X = rng.normal(size=(8, 9))
    test = PortmanteauTest(detrender=PolarsCentring(), n_bootstrap=260, random_state=0)
    serial = test.fit(X).null_distribution_
    with parallel_config("loky"):
        np.testing.assert_array_equal(test.set_params(n_jobs=2).fit(X).null_distribution_, serial)


def rounded(results):
    """Where calls overlap, BLAS may have the user's threads back, which changes the rounding."""
    return json.loads(json.dumps(results), parse_float=lambda text: float(f"{float(text):.4g}"))


def _jobs(n_jobs=None):
    X = SAR().simulate((8, 9), [0.24], random_state=0)
    x = np.cumsum(X.ravel())
    gappy, options = np.where(X > 1.5, np.nan, X), {"n_jobs": n_jobs, "random_state": 0}
    test = PortmanteauTest(SAR(), n_bootstrap=300, **options)
    search = GridSearchCV(
        LikelihoodEstimator(),
        {"model": [SAR(), WhiteNoise()]},
        scoring=neg_bic_scorer,
        cv=WholeField(),
    )
    return [
        lambda: LikelihoodEstimator(SAR()).fit(gappy).params_,
        lambda: WhittleEstimator(ARMA(1, 1)).fit(x).params_,
        lambda: test.fit(X).pvalue_,
        lambda: search.fit(X).best_score_,
        lambda: LatticeImputer(SAR(), n_jobs=n_jobs).fit_transform(gappy).tolist(),
        lambda: diagnose(
            X, models=[WhiteNoise(), SAR(), CAR()], n_bootstrap=39, **options
        ).to_dict(),
        lambda: diagnose(
            x, models=[ARMA(1), ARMA(0, 1), ARMA(2)], n_bootstrap=39, **options
        ).to_dict(),
    ]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_result_from_any_backend_or_thread_and_the_process_left_alone(two_threads):
    expected = [job() for job in _jobs()]
    before = list(warnings.filters), list(sys.meta_path), blas_threads()
    for config in ({"require": "sharedmem"}, {"backend": "loky"}):
        with parallel_config(**config):
            assert [job() for job in _jobs(2)] == expected
    with ThreadPoolExecutor(4) as pool:
        # scikit-learn's own search swaps the filters, so it has no place among the threads.
        jobs, wanted = ([x for k, x in enumerate(row) if k != 3] for row in (_jobs(), expected))
        assert rounded(list(pool.map(lambda job: job(), jobs))) == rounded(wanted)
    assert (list(warnings.filters), list(sys.meta_path), blas_threads()) == before
    assert not any("skspatial" in type(finder).__module__ for finder in sys.meta_path)


def test_one_threads_notes_do_not_reach_another():
    with noting(notes := []), pytest.warns(UserWarning, match="elsewhere"):
        other = threading.Thread(target=warn, args=["elsewhere"])
        other.start()
        other.join()
        warn("here")
    assert notes == ["here"]


def test_a_public_call_gives_each_note_once_and_a_subclass_is_not_wrapped():
    with pytest.warns(UserWarning) as caught:
        public(lambda: [warn(text) for text in "aba"])()
    assert [str(w.message) for w in caught] == ["a", "b"]

    def extra(self):
        return self

    assert type("Own", (WhittleEstimator,), {"extra": extra}).extra is extra


def test_only_the_notes_touch_the_warning_filters():
    sources = Path(skspatial_spec.__file__).parent.rglob("*.py")
    pattern = re.compile(r"^ *(import|from) (warnings|multiprocessing|concurrent)", re.MULTILINE)
    assert [p.name for p in sources if pattern.search(p.read_text("utf-8"))] == ["_notes.py"]


def test_methods_that_join_layers_are_hidden_and_still_answer():
    fit = LikelihoodEstimator()
    assert "fitted_model" not in dir(fit) and fit.fitted_model == fit._fitted_model
    assert SAR().bind(2).names == ["rho"] and not hasattr(SAR(), "fitted_model")
    with pytest.raises(ValueError, match=r"write MarginalTest\(model=SAR\(\)\)"):
        MarginalTest(SAR()).fit(np.eye(9))


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_bar_shows_the_time_left_and_then_clears_its_line(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with ProgressBar(4) as bar:
        bar.advance(1, "SAR\x1b")
    *_, shown, last = screen.getvalue().strip("\r").split("\r")
    assert re.fullmatch(r" 25%.* left  SAR *", shown) and not last.strip()


def test_a_diagnosis_shows_a_bar_on_a_terminal_only(monkeypatch, capsys, rng):
    X, options = rng.normal(size=(8, 9)), {"models": [WhiteNoise(), SAR()], "n_bootstrap": 39}
    diagnose(X, verbose=1, **options)
    lines = capsys.readouterr().err
    assert "Fitting SAR()\n" in lines and "\r" not in lines
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    diagnose(X, **options)
    assert screen.getvalue() == ""
    diagnose(X, verbose=1, **options)
    assert "\n" not in screen.getvalue()
    shares = [int(line[:3]) for line in screen.getvalue().split("\r") if "%" in line]
    assert shares == sorted(shares) and shares[-1] >= 50 and " left " in screen.getvalue()
