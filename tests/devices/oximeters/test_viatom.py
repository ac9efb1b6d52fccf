"""Viatom rings, in both protocols."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_equal

from eupnea.devices import DeviceError
from eupnea.devices.oximeters.viatom import O2RingSDecoder, frame, greeting
from tests.devices.wireless import decoder_for, exchanges, hear, hear_hex, parts_of, steady

WORN = "55 00 FF 00 00 0D 00 62 42 00 00 00 00 00 61 00 92 0A 01 00 2F"
CHARGING = "55 00 FF 00 00 0D 00 FF FF FF 00 00 00 00 62 01 00 00 00 00 3D"
S_DATA = "DF 29 00 00 02 01 64 05 32 00 C7 02 00 5C"
each_ring = pytest.mark.parametrize("protocol", ["o2ring", "o2ring-s"])


def reply(spo2=98, pulse=66, state=1):
    data = bytes([spo2, *pulse.to_bytes(2, "little"), 0, 0, 0, 0, 50, 0, 0, 0, state, 0])
    return frame(0x55, 0, data).hex()


def test_captured_replies():
    got, decoder = hear_hex("o2ring", WORN)
    assert_equal((got, decoder.battery_percent), ({"spo2": [98], "pulse": [66]}, 97))
    got, decoder = hear_hex("o2ring", CHARGING)
    assert_equal((got, decoder.battery_percent), ({"spo2": [nan], "pulse": [nan]}, 98))


@pytest.mark.parametrize(("sensor", "row"), [(1, [100, 50]), (0, [nan, nan]), (3, [nan, nan])])
def test_a_captured_reply_of_the_o2ring_s(sensor, row):
    data = bytearray.fromhex(S_DATA) + bytes(10) + b"\x7d\x00" + bytes(range(125))
    data[5] = sensor
    got, decoder = hear_hex("o2ring-s", frame(0xA5, 4, data, flag=1).hex())
    assert_equal([*got["spo2"], *got["pulse"], decoder.battery_percent], [*row, 92])


def test_the_requests_are_the_documented_ones():
    assert decoder_for("o2ring").poll(0) == bytes.fromhex("AA 17 E8 00 00 00 00 1B")
    decoder = O2RingSDecoder(unix_s=0)
    assert [decoder.poll(now_s).hex(" ").upper() for now_s in (0, 0.5, 1)] == [
        "A5 FF 00 00 00 10 00 00 68 15 88 72 09 1C B0 98 C8 C7 DA C4 43 35 F3 CB",
        "A5 10 EF 00 00 01 00 00 07",
        "A5 04 FB 00 00 00 00 93",
    ]
    stamp = [a ^ b for a, b in zip(greeting(0x1F0)[-5:-1], greeting(0)[-5:-1], strict=True)]
    assert stamp == [0xF0, 0xF8, 0x7C, 0x3E]


@pytest.mark.parametrize(
    ("protocol", "commands"), [("o2ring", [0x17] * 10), ("o2ring-s", [0xFF, 0x10] + [4] * 10)]
)
def test_a_silent_ring_gets_one_request_at_a_time_and_never_a_reset(protocol, commands):
    decoder = decoder_for(protocol)
    requests = [decoder.poll(step / 8) for step in range(30 * 8)]
    assert [request[1] for request in requests if request] == commands
    assert decoder.last_writes() == []


@pytest.mark.parametrize(
    ("keys", "row"),
    [
        ({"spo2": 0, "pulse": 0}, [nan, nan]),
        ({"spo2": 255, "pulse": 0xFFFF}, [nan, nan]),
        ({"spo2": 55, "pulse": 0}, [55, nan]),
        ({"state": 0xA0}, [nan, nan]),
        ({"state": 0xA1}, [98, 66]),
    ],
)
def test_codes_for_no_reading_replace_the_last_reading_at_once(keys, row):
    got, _ = hear_hex("o2ring", WORN, reply(**keys))
    assert_equal([got["spo2"][1], got["pulse"][1]], row)


def test_missed_replies_become_nan_and_later_readings_keep_their_time():
    got, _ = hear_hex("o2ring", reply(98), reply(97), "", "", reply(90), every_s=2.05)
    assert_equal(got["spo2"], [98, 98, 97, 97, 97, nan, nan, nan, 90])


def test_an_hour_of_uneven_replies_gives_one_sample_a_second():
    decoder, times_s = (
        decoder_for("o2ring"),
        np.random.default_rng(0).uniform(2, 2.5, 1600).cumsum(),
    )
    got = hear(decoder, [(now_s, "", bytes.fromhex(WORN)) for now_s in times_s])
    assert_equal(got["spo2"], np.full(round(times_s[-1] - times_s[0]) + 1, 98))


@each_ring
def test_a_ring_that_is_taken_off_is_left_alone_to_save_its_night(protocol):
    _, decoder, emulator = parts_of(protocol)
    seconds = steady(emulator, 6) + steady(emulator, 6, spo2=nan, pulse=nan)
    with pytest.raises(DeviceError, match="not on a finger"):
        hear(decoder, exchanges(decoder, emulator, seconds))
    assert decoder.rest_s > 10


def test_one_reply_that_says_not_worn_ends_no_connection():
    _, decoder = hear_hex("o2ring", WORN, CHARGING, WORN, CHARGING, every_s=2)
    assert decoder.poll(8)


def test_half_a_reply_does_not_swallow_the_next():
    _, decoder = hear_hex("o2ring-s", frame(0xA5, 4, bytes(900), flag=1)[:20].hex())
    assert all(decoder.poll(now_s) for now_s in (1, 2, 3))
    assert decoder.decode(frame(0xA5, 4, bytes.fromhex(S_DATA), flag=1))
