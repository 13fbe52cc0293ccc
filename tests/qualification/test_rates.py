import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from edge_el.qualification.rates import more_parts_needed, rate

pytestmark = pytest.mark.quick
samples = st.integers(1, 20_000).flatmap(lambda of: st.tuples(st.integers(0, of), st.just(of)))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(samples)
def test_the_interval_is_scipys_exact_one(sample):
    expected = binomtest(*sample).proportion_ci(0.95, "exact")
    assert rate(*sample)["interval"] == pytest.approx(list(expected), abs=1e-9)


def test_no_parts_prove_nothing():
    assert rate(0, 0) == {"count": 0, "of": 0, "rate": None, "interval": [0, 1]}
    assert more_parts_needed(0, 0, 0.02) == 183
    assert more_parts_needed(0, 10**6, 0) is None


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 30), st.integers(0, 400), st.floats(0.001, 0.9))
def test_the_parts_that_are_asked_for_are_just_enough(count, right, limit):
    of = count + right
    more = more_parts_needed(count, of, limit)
    assert rate(count, of + more)["interval"][1] <= limit + 1e-12
    assert more == 0 or rate(count, of + more - 1)["interval"][1] > limit
