import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_spec._lattice.lags import cosine_sums


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("n", [12, 13])
def test_cosine_sums_of_a_series_by_either_way(rng, n, count):
    spectra, steps = rng.random((count, n // 2 + 1)), np.array([0, 1, -3, 8, 11])
    waves = np.cos(2 * np.pi / n * np.outer(np.arange(n // 2 + 1), steps))
    assert_allclose(cosine_sums(spectra, (n,), steps[:, None]), spectra @ waves, atol=1e-12)
