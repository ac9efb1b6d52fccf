"""Lines over the Nordic UART."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from eupnea.devices.lines.driver import LinesSettings
from tests.devices.wireless import exchanges, hear, parts_of

KEYS = {"channels": ["time", "thorax"], "rate_hz": 50}
CHEST = 1000 + np.arange(500.0)


def traffic():
    _, decoder, emulator = parts_of("lines", **KEYS)
    return list(exchanges(decoder, emulator, [{"thorax": x} for x in CHEST.reshape(-1, 50)]))


def heard(notifications):
    decoder = parts_of("lines", **KEYS)[1]
    decoder.poll(1.0)
    return hear(decoder, notifications)["thorax"]


@given(size=st.integers(1, 244))
def test_notifications_of_any_size_give_the_same_samples(size):
    data = b"".join(n[2] for n in traffic())
    got = heard((0, "", data[at : at + size]) for at in range(0, len(data), size))
    assert_equal(got, [np.nan, *CHEST[1:]])


def test_half_a_first_line_is_dropped_even_after_a_silence():
    decoder = parts_of("lines", channels=["thorax"], rate_hz=50)[1]
    decoder.poll(1.0)
    got = hear(decoder, [(1, "", b"12\n" + 100 * b"512\n")])["thorax"]
    assert_equal(got, [np.nan] + [512] * 100)


@pytest.mark.parametrize("first", range(100, 106))
def test_a_time_column_turns_lost_notifications_into_a_gap(first):
    sent = traffic()
    got = heard(sent[:first] + sent[first + 8 :])
    assert np.isnan(got).sum() >= 8
    assert_allclose(got[-100:], CHEST[-100:])
    assert len(got) == len(CHEST)


def test_an_address_excludes_a_port():
    with pytest.raises(ValueError, match="only one of port and address"):
        LinesSettings(port="/dev/ttyUSB0", address="Board")
