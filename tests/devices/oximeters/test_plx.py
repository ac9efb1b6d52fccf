"""The standard Pulse Oximeter service."""

import struct

import pytest
from numpy import isnan, nan
from numpy.testing import assert_equal

from eupnea.devices.oximeters.plx import sfloat
from tests.devices.wireless import hear_hex

CAPTURE = "0C 62 00 4E 00 20 00 00 00 00"


def test_documented_notifications():
    got, _ = hear_hex("plx", CAPTURE, "10 CF F3 FF 07 23 E0")
    assert_equal(got, {"spo2": [98, 97.5], "pulse": [78, nan]})
    assert (sfloat(0xE023), sfloat(0x1FFF)) == (0.35, -10)
    assert isnan([sfloat(word) for word in range(0x07FE, 0x0803)]).all()


@pytest.mark.parametrize(
    ("measurement", "sensor", "is_valid"),
    [(1 << bit, 0, bit in (5, 7, 8)) for bit in range(5, 16)]
    + [(0, 1 << bit, False) for bit in range(16)],
)
def test_each_status_is_found_behind_the_fast_and_slow_pairs(measurement, sensor, is_valid):
    data = struct.pack("<B8HxH", 0x1F, 98, 78, 91, 71, 92, 72, measurement, sensor, 5)
    assert_equal(hear_hex("plx", data.hex())[0]["spo2"], [98 if is_valid else nan])


def test_a_notification_that_lacks_its_status_is_not_used():
    for size in range(10):
        assert hear_hex("plx", bytes.fromhex(CAPTURE)[:size].hex())[0] == {}


@pytest.mark.parametrize(("every_s", "count"), [(0.1, 5), (1, 41), (4, 161)])
def test_any_rate_becomes_one_sample_a_second(every_s, count):
    assert_equal(hear_hex("plx", *[CAPTURE] * 41, every_s=every_s)[0]["spo2"], [98] * count)
