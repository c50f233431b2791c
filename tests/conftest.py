import os

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The tests' own algebra, like the package's, must not spin threads on a busy machine."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def wheat():
    from skspatial_spec.datasets import load_wheat

    return load_wheat().data


@pytest.fixture
def dense_covariance():
    """The covariance matrix of all the cells of a lattice, in C order."""

    def build(model, shape, coef):
        cells = np.indices(shape).reshape(len(shape), -1).T
        lags = (cells[:, None] - cells).reshape(-1, len(shape))
        return model.autocovariance(lags, coef).reshape(len(cells), -1)

    return build
