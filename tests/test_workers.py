"""BLAS threads, forked workers and the progress bar."""

import io
import subprocess
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from skspatial_spec import (
    LikelihoodEstimator,
    PortmanteauTest,
    WhittleEstimator,
    _progress,
    diagnose,
)
from skspatial_spec._progress import ProgressBar
from skspatial_spec._threads import one_blas_thread, users_blas_threads
from skspatial_spec.models import SAR, CustomModel, WhiteNoise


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

    @one_blas_thread
    def slow():
        entered.set()
        leave.wait()

    @one_blas_thread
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


#: It has a process of its own, since a thread that an earlier test left would rule out a fork.
FORKING = """
import multiprocessing, os, time, warnings
from skspatial_spec import PortmanteauTest, diagnose
from skspatial_spec._workers import count_workers, map_in_order
from skspatial_spec.models import SAR, SeparableAR

def work(k):
    warnings.warn(f"item {k}")
    return os.getppid(), count_workers(2), lambda: k

with warnings.catch_warnings(record=True) as caught:
    parents, nested, results = zip(*map_in_order(work, range(5), 2, "threads", True))
assert set(parents) == {os.getpid()} and set(nested) == {1}
assert [result() for result in results] == [0, 1, 2, 3, 4]
assert [str(w.message) for w in caught if "item" in str(w.message)][-1] == "item 4"
try:
    list(map_in_order(lambda k: time.sleep(600) if k else 1 / k, range(3), 2, "threads", True))
except ZeroDivisionError:
    assert not multiprocessing.active_children()
else:
    raise AssertionError

X = SeparableAR().simulate((8, 9), [0.6, 0.3], random_state=0)
X[3, 3] += 9
one, two = (PortmanteauTest(n_bootstrap=26_000, n_jobs=k, random_state=0).fit(X) for k in (1, 2))
assert (one.null_distribution_ == two.null_distribution_).all()
one, two = (diagnose(X, n_bootstrap=39, n_jobs=k) for k in (1, 2))
assert one.to_dict() == two.to_dict() and one.to_dict()["without_outliers"]
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")
def test_forked_workers_give_the_serial_results_and_end_with_a_failure():
    subprocess.run([sys.executable, "-c", FORKING], check=True, timeout=300)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_bar_shows_the_time_left_and_then_clears_its_line(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(_progress, "monotonic", iter([0, 60]).__next__)
    with ProgressBar(4) as bar:
        bar.advance(1, "SAR\x1b")
    shown, last = screen.getvalue().strip("\r").split("\r\r")
    assert shown == "[#####---------------]  25%, 3 min left  SAR"
    assert last == " " * len(shown)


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
    shares = [int(line[23:26]) for line in screen.getvalue().split("\r") if "%" in line]
    assert shares == sorted(shares) and shares[-1] >= 50 and " left " in screen.getvalue()
