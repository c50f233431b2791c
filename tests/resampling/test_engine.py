import os
import threading
import time
import tracemalloc

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import StandardScaler

from skspatial_spec import LatticeSpecTest, OLSDetrender, PortmanteauTest
from skspatial_spec._resampling.engine import (
    bootstrap_critical_value,
    bootstrap_pvalue,
    run_batches,
)
from skspatial_spec.models import SAR


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_results_do_not_depend_on_workers(wheat, backend):
    test = LatticeSpecTest(SAR(), n_bootstrap=500, detrender=OLSDetrender(), random_state=0)
    serial = clone(test).fit(wheat).null_distribution_
    with joblib.parallel_config(backend):
        assert_array_equal(test.set_params(n_jobs=2).fit(wheat).null_distribution_, serial)
    assert len(np.unique(serial)) == 500


@pytest.mark.parametrize("kind", [LatticeSpecTest, PortmanteauTest])
def test_long_sums_do_not_depend_on_the_workers_blas_threads(kind, rng):
    X, exog = SAR().simulate((200, 200), [0.1], random_state=0), rng.random((200, 200))
    test = kind(SAR(), n_bootstrap=19, n_jobs=2, random_state=0)
    results = []
    for threads in (1, 2):
        with joblib.parallel_config("loky", inner_max_num_threads=threads):
            results.append(test.fit(X, exog=exog).null_distribution_)
    assert_array_equal(*results)


def test_dask_gives_the_serial_result_even_if_a_worker_dies(wheat):
    distributed = pytest.importorskip("distributed")
    test = PortmanteauTest(SAR(isotropic=False), max_lag=1.5, n_bootstrap=20_000, random_state=0)
    serial = clone(test).fit(wheat)
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config("dask"):
        assert clone(test).set_params(n_jobs=-1).fit(wheat).pvalue_ == serial.pvalue_
        stopped = []

        def stop_a_busy_worker():
            deadline = time.monotonic() + 60
            while not stopped and time.monotonic() < deadline:
                busy = [address for address, tasks in client.processing().items() if tasks]
                if busy:
                    stopped.append(busy[0])
                    os.kill(client.run(os.getpid, workers=stopped)[busy[0]], 9)
                time.sleep(0.01)

        saboteur = threading.Thread(target=stop_a_busy_worker)
        saboteur.start()
        test.set_params(n_jobs=-1).fit(wheat)
        saboteur.join()
    assert stopped
    assert test.pvalue_ == serial.pvalue_
    assert_array_equal(test.null_distribution_, serial.null_distribution_)


def test_a_nested_bootstrap_stays_on_its_own_thread():
    def threads():
        def slowly(rng, count):
            # Enough, over all the batches, to repay threads.
            time.sleep(0.01)
            return np.full(count, threading.get_ident())

        rows = run_batches(slowly, 64, 1, [0], n_jobs=2)
        return set(rows.tolist()) == {threading.get_ident()}

    assert not threads()
    assert all(joblib.Parallel(2)(joblib.delayed(threads)() for _ in range(2)))


def test_memory_does_not_grow_with_replicates(wheat):
    peaks = []
    for count in (500, 5000):
        tracemalloc.start()
        PortmanteauTest(SAR(), n_bootstrap=count).fit(wheat)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_p_values_and_critical_values_agree():
    null = np.arange(1.0, 100)
    assert bootstrap_critical_value(null, 0.05) == 95
    assert (bootstrap_pvalue(95.5, null), bootstrap_pvalue(95 + 1e-12, null)) == (0.05, 0.06)
    assert bootstrap_critical_value(null[:9], 0.05) == np.inf


def test_progress_only_on_request(wheat, capsys):
    quiet = LatticeSpecTest(n_bootstrap=600, random_state=0).fit(wheat)
    assert capsys.readouterr().err == ""
    loud = clone(quiet).set_params(verbose=1).fit(wheat)
    assert "600/600" in capsys.readouterr().err
    assert_array_equal(loud.null_distribution_, quiet.null_distribution_)


def test_failed_replicates_are_reported_and_count_as_extreme():
    with pytest.warns(ConvergenceWarning, match="gave no statistic"):
        test = PortmanteauTest(bootstrap="iid", n_bootstrap=200, random_state=0).fit(np.eye(12)[3])
    assert len(test.null_distribution_) == 200 and test.pvalue_ > test.n_failed_ / 201 > 0.2


def test_any_transformer_can_be_the_detrender(wheat):
    test = PortmanteauTest(detrender=StandardScaler(), n_bootstrap=19).fit(wheat)
    assert test.statistic_ == pytest.approx(
        PortmanteauTest(calibration="asymptotic")
        .fit(StandardScaler().fit_transform(wheat))
        .statistic_
    )
