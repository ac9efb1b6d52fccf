"""The oximeters' test vectors, flags and commands."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from eupnea.daemon.acquisition.timeline import Timeline
from eupnea.devices.oximeters import cms50, nonin
from eupnea.devices.oximeters.bci import BciFrame
from eupnea.devices.oximeters.cms50 import V7Decoder, V7Emulator, V7Frame, command
from eupnea.monitor import Monitor
from tests.devices.framed import (
    OXIMETERS,
    decode,
    decoder_for,
    device_for,
    last_row,
    rate_hz,
    started,
    steady_stream,
)

NAN = np.nan
NOTHING = [NAN, NAN, NAN]
V7_FRAME = bytes.fromhex("01 E0 85 D5 9A BD E3 FF FF")


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("C5 40 08 48 61", BciFrame(64, 97, 72, strength=5, bar=8, beat=True)),
        ("86 1E 43 02 58", BciFrame(30, 88, 130, strength=6, bar=3)),
        ("80 00 50 7F 7F", BciFrame(0, 127, 255, probe_error_or_no_finger=True)),
        ("01 E0 85 D5 9A BD E3 FF FF", V7Frame(85, 99, 61, strength=5, bar=10)),
        ("01 E1 84 C0 90 80 80 FF FF", V7Frame(64, 0, 0, strength=4, finger_out=True)),
        ("01 A8 C6 B2 86 82 DB FA 80", V7Frame(50, 91, 130, 6, 6, True, perfusion_percent=2.5)),
    ],
)
def test_vectors_parse_and_pack(text, fields):
    assert type(fields).parse(bytes.fromhex(text)) == fields
    assert fields.pack() == bytes.fromhex(text)


@pytest.mark.parametrize(
    ("protocol", "text", "row"),
    [
        ("cms50-legacy", "C5 40 08 48 61", [64, 97, 72]),
        ("cms50-legacy", "86 1E 43 02 58", [30, 88, 130]),
        ("cms50-legacy", "A5 00 08 48 61", [0, 97, 72]),  # SpO2 is falling, and still valid
        ("cms50-legacy", "95 40 08 48 61", NOTHING),  # finger out
        ("cms50-legacy", "85 40 18 48 61", NOTHING),  # probe error
        ("cms50-legacy", "85 40 28 48 61", NOTHING),  # searching
        ("cms50-legacy", "85 40 08 00 00", [64, NAN, NAN]),
        ("cms50-legacy", "85 40 48 7F 65", [64, NAN, NAN]),
        ("berrymed", "C5 40 08 48 61", [64, 97, 72]),
        ("berrymed", "80 00 50 7F 7F", NOTHING),
        ("berrymed", "A5 40 08 48 61", NOTHING),  # probe unplugged
        ("berrymed", "85 00 08 48 61", [NAN, 97, 72]),
        ("berrymed", "85 40 48 7F 7F", [64, NAN, NAN]),
        ("cms50-v7", "01 E0 85 D5 9A BD E3 FF FF", [85, 99, 61]),
        ("cms50-v7", "01 E1 84 C0 90 80 80 FF FF", NOTHING),
        ("cms50-v7", "01 A8 C6 B2 86 82 DB FA 80", [50, 91, 130]),
        ("cms50-v7", "01 E0 A5 D5 9A BD B7 FF FF", [85, 55, 61]),  # SpO2 is low, and still valid
        ("cms50-v7", "01 E2 85 D5 9A BD E3 FF FF", NOTHING),  # searching
        ("cms50-v7", "01 E0 95 D5 9A BD E3 FF FF", NOTHING),  # searching for too long
        ("cms50-v7", "01 E8 85 D5 9A FF FF FF FF", [85, NAN, NAN]),
        ("cms50-v7", "01 E0 85 D5 9A 80 80 FF FF", [85, NAN, NAN]),
    ],
)
def test_validity_comes_from_flags_and_sentinels(protocol, text, row):
    assert_array_equal(last_row(protocol, bytes.fromhex(text) * 12), row)
    assert decode(protocol, bytes.fromhex(text) * 3) == {}


def nonin_packet(data_format, text):
    """A packet that starts with the frames in `text`."""
    start = bytes.fromhex(text)
    return start + steady_stream(f"nonin-{data_format}")[len(start) : 125]


def test_nonin_format_2_vector():
    packet = nonin_packet(2, "01 81 64 00 E6 01 80 68 48 31 01 82 6E 61 52")
    got = decode("nonin-2", packet * 2)
    assert got["ppg"][:3].tolist() == [100, 104, 110]
    assert (got["spo2"][-1], got["pulse"][-1]) == (97, 72)
    assert nonin.parse(packet[10:15], 2)[0] >> 1 & 3 == 0b01  # good perfusion


def test_nonin_sensor_alarm_vector():
    frame = bytes.fromhex("01 98 63 00 FC")
    status, pleth, _ = nonin.parse(frame, 2)
    assert (status & 0x7F, pleth) == (nonin.OUT_OF_TRACK | nonin.SENSOR_ALARM, 99)
    assert_array_equal(last_row("nonin-2", steady_stream("nonin-2")[:-5] + frame), NOTHING)


def test_nonin_format_7_vector():
    packet = nonin_packet(7, "89 80 00 03 0C 88 80 00 7F 87 88 80 00 7F 87")
    statuses, pleths, numbers = zip(
        *(nonin.parse(packet[at : at + 5], 7) for at in (0, 5, 10)), strict=True
    )
    assert all(status & nonin.SENSOR_ALARM for status in statuses)
    assert (set(pleths), nonin.readings(*numbers)) == ({32768}, (127, 511))
    got = decode("nonin-7", packet * 3)
    assert np.isnan(got["ppg"][:3]).all()
    assert np.isnan([got["spo2"], got["pulse"]]).all()


def test_nonin_ignores_the_values_that_a_display_holds():
    packet = nonin_packet(2, "01 81 64 03 E9 01 80 64 7F 64 01 80 64 7F 64")
    assert_array_equal(last_row("nonin-2", packet * 3)[1:], [NAN, NAN])


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("01 A0 64 00 05", [100, 97, 72]),  # an artefact on one beat
        ("01 90 64 00 F5", [100, NAN, NAN]),  # out of track
        ("01 C0 64 00 25", NOTHING),  # disconnected
    ],
)
def test_nonin_flags(text, row):
    data = steady_stream("nonin-2")[:-5] + bytes.fromhex(text)
    assert_array_equal(last_row("nonin-2", data), row)


@pytest.mark.parametrize("frame", [1, 2])
def test_a_lost_nonin_frame_never_moves_another_value_into_place(frame):
    data, at = steady_stream("nonin-2", 3), 5 * (50 + frame)
    got = decode("nonin-2", data[:at] + data[at + 5 :])
    for name, value in ("spo2", 97), ("pulse", 72):
        assert set(got[name][~np.isnan(got[name])]) == {value}


@pytest.mark.parametrize("protocol", [*OXIMETERS, "healthypi"])
@pytest.mark.parametrize("pulse", [18, 127, 128, 200, 254])
def test_pulses_around_the_high_bit_are_exact(protocol, pulse):
    assert decode(protocol, steady_stream(protocol, pulse=pulse))["pulse"][-1] == pulse


@pytest.mark.parametrize("protocol", [*OXIMETERS, "healthypi"])
def test_spo2_falling_from_96_to_55_is_kept_and_reaches_the_monitor(protocol):
    levels = [*range(96, 55, -1), *[55] * 5]
    decoder = decoder_for(protocol)
    monitor = Monitor(c for c in device_for(protocol).channels if c.kind == "spo2")
    kept = set()
    for level in levels:
        data = steady_stream(protocol, spo2=level)
        (block,) = (piece for piece in decoder.decode(data) if piece.channel == "spo2")
        kept.add(block.samples[-1])
        monitor.push([block])
    assert kept == set(levels)
    assert monitor.status().vitals.spo2 == 55


def commands_sent(duration_s, emulator, decoder, speed=1):
    """What the host sends and when, in `duration_s` of signal."""
    tenth = {kind: np.full(6, 60.0) for kind in emulator.rates_hz}
    sent = []
    for step in range(10 * duration_s):
        if data := decoder.poll(step / 10 / speed):
            sent += [(step / 10, code) for code in data[2::9]]
        decoder.decode(emulator.answer(data) + emulator.encode(tenth))
    return sent


@pytest.mark.parametrize("speed", [1, 10])
def test_v7_is_started_once_and_kept_alive(speed):
    decoder = V7Decoder()
    times_s, codes = zip(*commands_sent(70, V7Emulator(), decoder, speed), strict=True)
    assert codes[:3] == (0xA7, 0xA2, 0xA1)
    assert set(codes[3:]) == {0xAF}
    assert np.diff(times_s[2:]).max() < 5.2
    assert decoder.frame_count > 68 * 60


def test_v7_is_started_again_after_a_second_of_silence():
    class SwitchedOff(V7Emulator):
        def answer(self, data):
            return b""

    starts_s = [at_s for at_s, code in commands_sent(4, SwitchedOff(), V7Decoder()) if code == 0xA1]
    assert len(starts_s) >= 3
    assert np.diff(starts_s).min() >= 1


def test_the_v7_emulator_waits_for_its_start_and_stops_without_keep_alives():
    second = {kind: np.full(60, 60.0) for kind in V7Emulator().rates_hz}
    assert V7Emulator().encode(second) == b""
    emulator = started("cms50-v7")
    assert [len(emulator.encode(second)) for _ in range(32)] == [540] * 30 + [0] * 2
    emulator.answer(command(cms50.KEEP_ALIVE))
    assert emulator.encode(second) == b""


def test_the_v7_emulator_answers_commands_however_they_are_split():
    assert command(cms50.START) == bytes.fromhex("7D 81 A1 80 80 80 80 80 80")
    emulator = V7Emulator()
    data = b"\x7d\x00" + command(cms50.STOP) + command(0xB3)
    replies = b"".join(emulator.answer(bytes([byte])) for byte in data)
    assert replies == bytes.fromhex("0C 80 0B 81 B3 85")


@pytest.mark.parametrize("text", ["0C 80", "0B 81 B3 85", "0D 80 81"])
def test_other_v7_packets_are_no_lost_frames(text):
    got = decode("cms50-v7", V7_FRAME * 9 + bytes.fromhex(text) + V7_FRAME * 9)
    assert got["spo2"].tolist() == [99] * 17


def test_every_channel_runs_at_the_frame_rate():
    assert [rate_hz(protocol) for protocol in OXIMETERS] == [60, 60, 100, 75, 75]
    for protocol in OXIMETERS:
        shapes = [(c.name, c.rate_hz, c.sensor) for c in device_for(protocol).channels]
        assert shapes == [(k, rate_hz(protocol), "oximeter") for k in ("ppg", "spo2", "pulse")]


def test_the_last_spo2_expires_when_the_oximeter_falls_silent():
    channels = device_for("cms50-v7").channels
    timeline, monitor, decoder = Timeline([(channels, None)]), Monitor(channels), V7Decoder()
    for now_s in range(1, 21):
        monitor.push(timeline.receive(0, decoder.decode(V7_FRAME * 60), now_s))
    assert monitor.status().vitals.spo2 == 99
    alerts = [a for now_s in range(21, 24) for a in monitor.push(timeline.tick(now_s)).alerts]
    assert monitor.status().vitals.spo2 is None
    assert [alert.sensor for alert in alerts if alert.kind == "sensor_lost"] == ["oximeter"]
