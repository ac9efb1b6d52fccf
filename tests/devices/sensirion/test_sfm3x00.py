import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from eupnea.devices.sensirion import nicolay
from eupnea.devices.sensirion.nicolay import Function, NicolayEmulator, message, take_message
from eupnea.devices.sensirion.sfm3x00 import FrozenFilter, PacketReader, Sfm3x00Decoder
from eupnea.errors import DeviceError
from tests.devices.bench import AS_IS, bytes_held, chunk_sizes, foreign_streams, talk, wave
from tests.devices.contract import emulated, emulator_of, read_device

HEX = bytes.fromhex


def run(flow, rate_hz=1100, pressure=False, **options):
    return talk(Sfm3x00Decoder(), NicolayEmulator(AS_IS, rate_hz, pressure), flow, **options)


def test_the_request_vectors():
    for function, vector in {
        Function.LINK_TEST: "01 05 00 31",
        Function.FLOW: "01 10 00 28",
        Function.FLOW_AND_PRESSURE: "01 09 00 85",
        Function.RESTART_SENSOR: "01 0C 00 F2",
        Function.RESTART_BOARD: "01 0B 00 5C",
        Function.STREAM: "01 1E 00 45",
    }.items():
        assert message(function) == HEX(vector)
    assert message(Function.PRESSURE_SENSOR, bytes(2)) == HEX("01 06 02 00 00 56")
    assert emulator_of("sfm3x00").answer(HEX("01 05 00 31")) == HEX("01 05 02 55 AA 7D")


def test_the_reply_vectors():
    def data(vector):
        return take_message(bytearray(HEX(vector)))[1]

    flows = data("01 10 04 C7 CF FF FF 4B") + data("01 10 04 FF FF FF 7F B8")
    assert_allclose(60 * nicolay.flow_lps(np.frombuffer(flows, "<i4")), [-12.345, np.nan])
    assert take_message(bytearray(HEX("01 90 01 04 DA"))) == (0x90, b"\x04")
    assert take_message(bytearray(HEX("01 10 04 C7 CF FF FE 4B"))) is None
    fields = nicolay.PRESSURE_SENSOR.unpack(data("01 06 09 0C 38 FF C8 00 66 06 99 39 CB"))
    assert fields == (12, -200, 200, 1638, 14745)
    assert PacketReader(8).push(HEX("30 75 00 00 FD 1F FF 03") * 4) == [30_000] * 4


@pytest.mark.parametrize("skipped", range(6))
def test_a_trailer_within_the_data_does_not_mislead(skipped):
    assert set(PacketReader(6).push((HEX("FF 03 00 00 FF 03") * 9)[skipped:])) == {1023}


@pytest.mark.parametrize(("rate_hz", "pressure"), [(1100, False), (870, True), (1500, False)])
def test_any_rate_comes_out_at_250_hz_without_aliases(rate_hz, pressure):
    flow = run(0.2 + wave(6, rate_hz) + 0.3 * wave(6, rate_hz, hz=240), rate_hz, pressure)
    rising = np.flatnonzero(np.diff((flow > 0.2).astype(int)) == 1)
    assert np.diff(rising) == pytest.approx([500], abs=2)
    assert (flow[10:].max(), flow.min()) == pytest.approx((1.2, -0.8), abs=0.005)


def test_a_rate_that_was_misjudged_is_put_right():
    decoder = Sfm3x00Decoder()

    def slow_at_first(now_s, data):
        return data[: len(data) // 12 * 6] if 0.2 < now_s < 1.3 else data

    talk(decoder, NicolayEmulator(AS_IS), wave(12, 1100), wire=slow_at_first)
    assert decoder.stream_hz == pytest.approx(1100, rel=0.005)


@given(chunk_sizes, st.booleans())
def test_any_split_gives_the_same_samples(sizes, pressure):
    flow = wave(1.4, 1100)
    whole = run(flow, pressure=pressure)
    assert len(whole) > 250
    assert_allclose(run(flow, pressure=pressure, sizes=[s + 4 for s in sizes]), whole, atol=1e-12)


@given(st.integers(0, 100), st.integers(0, 60), st.binary(max_size=60), st.booleans())
def test_it_is_back_in_step_within_a_second_of_damage(at, lost, junk, pressure):
    def wire(now_s, data):
        return data[:at] + junk + data[at + lost :] if now_s == 1.5 else data

    line = np.arange(2200) / 1100
    flow = run(line, pressure=pressure, wire=wire)
    assert_allclose(flow[-100:], run(line, pressure=pressure)[-100:], atol=0.005)


@given(st.binary(min_size=1, max_size=12), st.sampled_from([0.0, 0.2]))
def test_its_buffers_are_bounded(pattern, from_s):
    decoder = Sfm3x00Decoder()

    def wire(now_s, data):
        return pattern * (1000 // len(pattern)) if now_s >= from_s else data

    talk(decoder, NicolayEmulator(AS_IS), wave(0.5, 1100), wire=wire)
    assert bytes_held(decoder) < 4500


def test_other_protocols_give_no_samples():
    for stream in foreign_streams("sfm3x00"):
        assert PacketReader(6).push(stream) == PacketReader(8).push(stream) == []


def test_a_stream_left_running_is_stopped_and_then_nothing_is_sent():
    emulator, decoder, sent = NicolayEmulator(AS_IS), Sfm3x00Decoder(), []
    emulator.answer(message(Function.STREAM))
    answer = emulator.answer
    emulator.answer = lambda data: sent.append(data) or answer(data)
    assert len(talk(decoder, emulator, wave(3, 1100))) > 700
    assert b"".join(sent) == HEX("00  01 05 00 31  01 06 02 00 00 56  01 1E 00 45")


@pytest.mark.parametrize("value", [np.nan, 0.3], ids=["unreadable", "frozen"])
def test_a_dead_sensor_is_invalid_and_is_restarted(value):
    frozen, emulator, sent = FrozenFilter(), NicolayEmulator(AS_IS), []
    answer = emulator.answer
    emulator.answer = lambda data: sent.append(data) or answer(data)
    with pytest.raises(DeviceError, match="unreadable or frozen"):
        talk(Sfm3x00Decoder(frozen=frozen), emulator, np.full(7700, value))
    assert message(Function.RESTART_SENSOR) in sent
    again = talk(Sfm3x00Decoder(frozen=frozen), emulator, np.full(2200, value))
    assert len(again) > 400
    assert np.isnan(again).all()


def test_no_flow_at_all_is_not_a_frozen_sensor():
    assert_array_equal(run(np.zeros(7700))[-250:], np.zeros(250))


def test_an_error_reply_is_explained():
    decoder = Sfm3x00Decoder()
    busy = message(0x85, struct.pack("B", 4))
    talk(decoder, NicolayEmulator(AS_IS), np.zeros(1100), wire=lambda now_s, data: data and busy)
    assert "busy" in decoder.advice


def test_the_emulator_is_read_through_a_port():
    seconds = ({"flow": 0.5 + 0.1 * wave(1, 1100, hz=5)} for _ in range(60))
    with emulated(emulator_of("sfm3x00"), seconds=seconds) as port:
        flow = read_device("sfm3x00", 1, port=port, zero=0.1, gain=-2)["flow"]
    assert (flow.min(), flow.max()) == pytest.approx((-1.0, -0.6), abs=0.01)
    rising = np.flatnonzero(np.diff((flow > -0.8).astype(int)) == 1)
    assert np.diff(rising).mean() == pytest.approx(50, rel=0.15)
