import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eupnea.dsp.ring import RingBuffer


@given(st.integers(1, 20), st.lists(st.integers(0, 50), max_size=12))
def test_it_holds_the_latest_samples_and_invalid_ones_before_the_first(capacity, sizes):
    ring, written = RingBuffer(capacity), np.full(capacity, np.nan)
    for size in sizes:
        samples = np.arange(ring.count, ring.count + size, dtype=float)
        ring.write(samples)
        written = np.append(written, samples)
        np.testing.assert_array_equal(ring.latest(capacity), written[-capacity:])
    assert ring.count == sum(sizes)


def test_growing_loses_nothing():
    ring = RingBuffer(4)
    ring.write(np.arange(6.0))
    ring.reserve(9)
    ring.write(np.arange(6.0, 11))
    assert ring.read(2, 11).tolist() == list(range(2, 11))


@pytest.mark.parametrize(("start", "stop"), [(1, 4), (5, 7), (5, 4)])
def test_samples_that_it_does_not_hold_are_refused(start, stop):
    ring = RingBuffer(4)
    ring.write(np.arange(6.0))
    with pytest.raises(IndexError):
        ring.read(start, stop)
