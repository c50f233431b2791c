import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skspatial_spec._linalg import sums_before


@given(st.integers(1, 600), st.integers(1, 3), st.integers(1, 400))
@example(1, 1, 2**14 + 1)
@example(511, 1, 17)
def test_sums_in_pieces_equal_one_cumulative_sum(batch, rows, length):
    values = np.random.default_rng(0).integers(-9, 10, (batch, rows, length)).astype(float)
    assert_array_equal(sums_before(values), values.cumsum(axis=-1) - values)
