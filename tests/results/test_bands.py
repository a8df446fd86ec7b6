import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from credens.distributions.bands import pointwise


@given(
    st.sampled_from([1, 2, 51, 200, 4000]),
    st.floats(0.001, 0.999),
    st.sampled_from([(), (3,), (2, 20)]),
)
def test_pointwise_edges_are_numpys_quantiles(count, prob, shape):
    # Rounding makes ties.
    draws = np.random.default_rng(0).normal(size=(*shape[::-1], count)).round(2).T
    expected = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    assert_allclose(pointwise(draws, prob), expected, atol=1e-9)
