from pathlib import Path

import numpy as np
import pytest

from eupnea.config.validation import validate
from eupnea.devices.boards.bitalino import (
    BitalinoDecoder,
    BitalinoEmulator,
    BitalinoSettings,
    crc,
    pack,
    unpack,
)
from eupnea.errors import ConfigError
from tests.devices.contract import joined
from tests.devices.framed import decode, patient_stream, steady_stream


def settings(**keys):
    return validate(BitalinoSettings, {"port": ""} | keys, Path())


def commands(decoder, emulator):
    """Each byte that the host sends in 2 s, and when."""
    sent = []
    for now_s in np.arange(0, 2, 0.01):
        data = decoder.poll(now_s)
        sent += [(now_s, byte) for byte in data]
        for byte in emulator.answer(data) if emulator else b"":
            decoder.decode(bytes([byte]))
    return sent


@pytest.mark.parametrize(
    ("text", "sequence", "counts"),
    [
        ("C0 C7 1D", 1, [496]),
        ("2C 91 09 5D", 5, [612, 300]),
        ("7F F1 FF 00 02 04 00 F1", 15, [1, 2, 3, 1023, 5, 63]),
    ],
)
def test_vectors_unpack(text, sequence, counts):
    frame = bytes.fromhex(text)
    assert (frame[-1] >> 4, frame[-1] & 15) == (sequence, crc(frame))
    assert unpack(frame, len(counts)) == counts
    if len(counts) > 1:  # the first has digital inputs set, which are neither read nor emulated
        assert pack(sequence, counts) == frame


@pytest.mark.parametrize(
    ("text", "inputs", "row"),
    [
        ("C0 C7 1D", {"A1": "ecg"}, {"ecg": -0.047}),
        ("2C 91 09 5D", {"A5": "thorax", "A2": "ecg"}, {"ecg": 0.293, "thorax": -20.703}),
    ],
)
def test_vectors_decode_to_their_units(text, inputs, row):
    frame = bytes.fromhex(text)
    rest = b"".join(pack((frame[-1] >> 4) + n, [512] * len(inputs)) for n in range(1, 9))
    got = joined(BitalinoDecoder(settings(inputs=inputs)).decode(frame + rest))
    assert {name: samples[0] for name, samples in got.items()} == pytest.approx(row, abs=5e-4)


@pytest.mark.parametrize(
    ("keys", "set_up"),
    [({}, [0xC3, 0x0D]), ({"rate_hz": 100, "inputs": {"A6": "ecg"}}, [0x83, 0x81])],
)
def test_the_board_is_stopped_asked_and_started(keys, set_up):
    decoder, emulator = BitalinoDecoder(settings(**keys)), BitalinoEmulator(settings(**keys))
    times_s, sent = zip(*commands(decoder, emulator), strict=True)
    assert list(sent) == [0xFF, 0x07, *set_up]
    assert np.diff(times_s).min() > 0.099


def test_a_board_that_has_not_answered_is_asked_again_and_never_started():
    sent = [byte for _, byte in commands(BitalinoDecoder(settings()), None)]
    assert sent[:6] == [0xFF, 0x07] * 3
    assert set(sent) == {0xFF, 0x07}


def test_a_stream_that_an_earlier_host_left_running_is_drained():
    decoder = BitalinoDecoder(settings(rate_hz=100))
    decoder.poll(0.0)
    assert decoder.decode(patient_stream("bitalino")[1]) == []


def test_the_emulator_sends_what_the_host_asks_for():
    emulator, tenth = BitalinoEmulator(settings()), {"ecg": np.ones(100), "ppg": np.ones(100)}
    assert emulator.encode(tenth) == b""
    emulator.answer(b"\x83\x15")  # 100 Hz; A1, and A3 with nothing on it
    assert emulator.answer(b"\x07") == b""
    assert emulator.encode(tenth) == b"".join(pack(n, [853, 0]) for n in range(10))
    emulator.answer(b"\x00")
    assert emulator.encode(tenth) == b""


@pytest.mark.parametrize("level", [np.nan, 5.0])
def test_an_input_stuck_on_a_rail_is_invalid_but_a_clipped_peak_is_not(level):
    got = decode("bitalino", steady_stream("bitalino", ecg=level))
    assert not np.isnan(got["ecg"][:250]).any()
    assert np.isnan(got["ecg"][250:]).all()
    assert not np.isnan(got["ppg"]).any()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rate_hz": 250}, "100 or 1000"),
        ({"inputs": {"A7": "ecg"}}, "'A6'"),
        ({"inputs": {"A1": "spo2"}}, "no other kind"),
        ({"inputs": {"A1": "ecg", "A2": "ecg"}}, "at most once"),
        ({"inputs": {}}, "at least 1"),
    ],
)
def test_bad_settings_name_their_cause(keys, words):
    with pytest.raises(ConfigError, match=words):
        settings(**keys)


def test_stray_bytes_and_the_end_of_a_frame_never_pass_for_a_whole_one():
    frames = [pack(n % 16, [500, 500]) for n in range(20)]
    for stray in range(256):
        data = b"".join([*frames[:10], bytes([0, stray]), frames[10][1:], *frames[11:]])
        ppg = decode("bitalino", data)["ppg"]
        assert len(ppg) == 20
        assert len(set(ppg[~np.isnan(ppg)])) == 1
