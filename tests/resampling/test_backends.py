"""Every test gives its serial result on every joblib backend, with gaps and without."""

import contextlib

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skspatial_spec as ss
from skspatial_spec.models import ARMA

AR = ARMA(1, 0)
TESTS = [
    ss.PortmanteauTest(AR),
    ss.LatticeSpecTest(AR),
    ss.CycleTest(AR),
    ss.MarginalTest(),
    ss.MarginalTest(model=AR),
    ss.StationarityTest(AR),
    ss.UnitRootTest(),
]


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing", "dask"])
def test_every_test_gives_the_serial_result(backend):
    complete = AR.simulate(60, [0.4], random_state=0)
    with contextlib.ExitStack() as stack:
        if backend == "dask":
            distributed = pytest.importorskip("distributed")
            options = {"host": "127.0.0.1", "dashboard_address": None}
            cluster = stack.enter_context(
                distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options)
            )
            stack.enter_context(distributed.Client(cluster))
        for X in (complete, np.where(np.arange(60) % 11 == 4, np.nan, complete)):
            for test in TESTS:
                # Two batches, or no worker would be used.
                serial = clone(test).set_params(n_bootstrap=260, random_state=0).fit(X)
                with joblib.parallel_config(backend):
                    spread = clone(serial).set_params(n_jobs=2).fit(X)
                assert_allclose(spread.null_distribution_, serial.null_distribution_, rtol=1e-9)
