import numpy as np
import pytest

from skspatial_spec import LikelihoodEstimator
from skspatial_spec.models import SAR, SeparableAR


def test_pixels_that_are_never_observed_leave_the_separable_fit_as_it_is():
    X = SAR().simulate((4, 5, 6), [0.1], random_state=0)
    X[1], X[:, 2], X[0, 0, 0] = np.nan, np.nan, np.nan
    dense, trimmed = (
        LikelihoodEstimator(SeparableAR(), solver=s).fit(X) for s in ("dense", "kronecker")
    )
    assert trimmed.log_likelihood_ == pytest.approx(dense.log_likelihood_, abs=1e-4)
    np.testing.assert_allclose(trimmed.stderr_, dense.stderr_, rtol=1e-2)
