import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_spec import LatticeSpecTest
from skspatial_spec.models import SAR, SMA

X = SMA().simulate((21, 16), [0.15], random_state=0)


@pytest.mark.parametrize("process", ["martingale", "tp"])
def test_components_are_the_sine_coefficients_of_the_process(process):
    test = LatticeSpecTest(SAR(), process, "smooth", n_components=(2, 3), n_bootstrap=19)
    test.set_params(random_state=0).fit(X)
    # Section 4.2's m(j), summed by parts on the grid: the last point has half a cell.
    sines = []
    for count, m in zip((2, 3), test.process_.shape, strict=True):
        angles = np.pi * (np.arange(count) + 0.5) / m
        waves = np.sin(np.outer(angles, np.arange(1, m + 1))) * np.append(np.ones(m - 1), 0.5)
        sines.append(2 * np.sqrt(2) * np.sin(angles / 2)[:, None] * waves)
    assert_allclose(test.components_, sines[0] @ test.process_ @ sines[1].T)
    assert test.statistic_ == pytest.approx(np.sum(test.components_**2))
    assert test.set_params(statistic="cvm").fit(X).components_ is None
