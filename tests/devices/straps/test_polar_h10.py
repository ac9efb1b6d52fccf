"""The Polar H10."""

import numpy as np
import pytest
from numpy.testing import assert_equal

from eupnea.devices import DeviceError
from eupnea.devices.straps.polar_h10 import CONTROL, DATA, HEADER, read_frame
from eupnea.signals import Position
from tests.devices.wireless import decoder_for, exchanges, hear, parts_of, patient_traffic, steady

ECG = "00 EA 1C AC CC 99 43 52 08 00 68 00 00 58 00 00"
ACCELERATION = "02 EA 54 A2 42 8B 45 52 08 01 45 FF E4 FF B5 03"


def ecg_frames(stamps_ns, every_s=73 / 130):
    return [
        (i * every_s, DATA, HEADER.pack(0, ns, 0) + bytes(219)) for i, ns in enumerate(stamps_ns)
    ]


def test_documented_frames():
    assert_equal(read_frame(bytes.fromhex(ECG)), (0, 599616028236586218, [0.104, 0.088]))
    expected = 2, 599618164814402794, [[-0.187, -0.028, 0.949]]
    assert_equal(read_frame(bytes.fromhex(ACCELERATION)), expected)


@pytest.mark.parametrize("text", [ECG, ACCELERATION])
def test_other_frame_types_and_cut_frames_are_rejected(text):
    data = bytes.fromhex(text)
    assert read_frame(data[:9] + b"\x80" + data[10:]) is None
    assert read_frame(data[:-1]) is None


def test_it_starts_one_stream_at_a_time_and_stops_both():
    decoder = decoder_for("polar_h10")
    assert decoder.poll(0) == bytes.fromhex("02 00 00 01 82 00 01 01 0E 00")
    decoder.notified(CONTROL, bytes.fromhex("F0 01 00 00 00 00 01 82 00 01 01 0E 00"), 0.1)
    assert decoder.poll(0.2) == b""  # that was a reply to another request
    decoder.notified(CONTROL, bytes.fromhex("F0 02 00 00 00"), 0.3)
    assert decoder.poll(0.4) == bytes.fromhex("02 02 00 01 19 00 01 01 10 00 02 01 02 00")
    assert decoder.last_writes() == [b"\x03\x00", b"\x03\x02"]


def test_a_stream_that_was_left_running_is_stopped_and_started():
    _, decoder, emulator = parts_of("polar_h10")
    emulator.running, commands = {0, 2}, []
    for now_s in range(8):
        for data in decoder.gatt.writes(decoder.poll(now_s)):
            commands.append(data[:2].hex())
            decoder.notified(*emulator.written(data)[0], now_s)
    assert commands == ["0200", "0300", "0200", "0202", "0302", "0202"]


@pytest.mark.parametrize(("error", "advice"), [(10, "too small"), (5, "pair and trust")])
def test_a_refusal_says_what_to_do(error, advice):
    decoder = decoder_for("polar_h10")
    decoder.poll(0)
    with pytest.raises(DeviceError, match=advice):
        decoder.notified(CONTROL, bytes([0xF0, 2, 0, error]), 0.1)


def test_lost_frames_become_gaps_in_their_place_and_repeats_are_dropped():
    traffic = patient_traffic("polar_h10")[1]
    frames = [n for n in traffic if n[2][0] == 0]
    expected = hear(decoder_for("polar_h10"), frames)["ecg"]
    expected[5 * 73 : 8 * 73] = np.nan
    got = hear(decoder_for("polar_h10"), frames[:5] + frames[8:10] + frames[9:])
    assert_equal(got["ecg"], expected)


def test_a_rate_that_is_slightly_off_makes_no_gap():
    stamps_ns = [599616028236586218 + round(i * 73e9 / 129.994) for i in range(1000)]
    assert_equal(hear(decoder_for("polar_h10"), ecg_frames(stamps_ns))["ecg"], np.zeros(73_000))


@pytest.mark.parametrize("later_ns", [0, 2**63])
def test_a_clock_that_is_set_marks_a_break_and_invents_no_time(later_ns):
    got = hear(decoder_for("polar_h10"), ecg_frames([10**17, later_ns]))["ecg"]
    assert (len(got), np.isnan(got).sum()) == (147, 1)


@pytest.mark.parametrize("position", Position)
def test_each_position_comes_through(position):
    _, decoder, emulator = parts_of("polar_h10")
    got = hear(decoder, exchanges(decoder, emulator, steady(emulator, 8, position=position)))
    assert_equal(got["position"][3:], [position] * 5)
