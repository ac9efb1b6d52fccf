import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from eupnea.devices.crc import crc8
from eupnea.devices.sensirion import scc1
from eupnea.devices.sensirion.scc1 import BUFFER_HEAD, READING, Command, Scc1Emulator
from eupnea.devices.sensirion.sdp8xx import Sdp8xxDecoder
from eupnea.errors import DeviceError
from eupnea.signals import Gap
from tests.devices.bench import AS_IS, bytes_held, chunk_sizes, foreign_streams, talk
from tests.devices.contract import emulated, emulator_of, joined, read_device

HEX = bytes.fromhex
RAMP = np.arange(750) / 60
"""One count more at each sample, so that a value tells its own place."""


def run(emulator=None, **options):
    return talk(Sdp8xxDecoder(), emulator or Scc1Emulator(AS_IS), RAMP, **options)


def requests_to(emulator):
    sent, answer = [], emulator.answer
    emulator.answer = lambda data: sent.append(data) or answer(data)
    run(emulator)
    return [data.hex(" ").upper() for data in sent if data]


def test_the_start_up_vectors():
    emulator = Scc1Emulator(AS_IS)
    write_address, start = "7E 00 25 01 25 B4 7E", "7E 00 33 04 00 04 36 15 79 7E"
    assert requests_to(emulator)[:6] == [
        "7E 00 34 00 CB 7E",
        "7E 00 24 01 03 D7 7E",
        "7E 00 25 00 DA 7E",
        write_address,
        start,
        "7E 00 36 01 03 C5 7E",
    ]
    assert emulator.answer(HEX(start)) == HEX("7E 00 33 00 00 CC 7E")
    assert write_address not in requests_to(emulator)


@pytest.mark.parametrize(
    "vector",
    [
        "7E 00 36 00 0E 00 00 00 00 00 00 00 03 FD 12 7D 33 88 00 3C D2 7E",
        "7E 00 2A 00 09 FD 12 F8 7D 33 88 01 00 3C 39 B4 7E",
    ],
)
def test_the_reading_vectors(vector):
    assert list(joined(Sdp8xxDecoder().decode(HEX(vector)))["cannula"]) == [-12.5]
    assert Sdp8xxDecoder().decode(HEX(vector.replace("FD", "FC"))) == []
    assert crc8(HEX("BE EF"), 0xFF) == 0x92


def test_lost_samples_are_a_gap_and_the_reported_scale_is_used():
    body = BUFFER_HEAD.pack(7, 0, 3) + READING.pack(480, 0, 240) + READING.pack(480, 0, 0)
    gap, block = Sdp8xxDecoder().decode(scc1.reply(Command.READ_BUFFER, body))
    assert gap == Gap("cannula", 7)
    assert_array_equal(block.samples, [2, np.nan])


@given(chunk_sizes)
def test_any_split_gives_every_sample(sizes):
    pressure = run(sizes=sizes)
    assert len(pressure) > 690
    assert_allclose(pressure, RAMP[25 : 25 + len(pressure)])


@given(st.integers(0, 60), st.integers(0, 40), st.binary(max_size=40), st.floats(0, 1.5))
def test_it_is_back_in_step_within_a_second_of_damage(at, lost, junk, from_s):
    def wire(now_s, data):
        hit = data and from_s <= now_s < from_s + 0.1
        return data[:at] + junk + data[at + lost :] if hit else data

    pressure = run(wire=wire)
    assert np.isfinite(pressure[-100:]).all()
    assert np.nanmax(pressure) > RAMP[-25]
    place = pressure * 60 - np.arange(len(pressure))
    assert np.nanmax(place) - np.nanmin(place) < 1  # the gap is as long as what was lost


@given(st.binary(min_size=1, max_size=12))
def test_its_buffer_is_bounded(pattern):
    decoder = Sdp8xxDecoder()
    decoder.decode(pattern * 2000)
    assert bytes_held(decoder) < 700


def test_other_protocols_give_no_samples():
    for stream in foreign_streams("sdp8xx"):
        assert Sdp8xxDecoder().decode(stream) == []


def test_an_old_cable_is_read_over_i2c():
    assert "7E 00 2A 05 25 00 09 00 00 A2 7E" in requests_to(Scc1Emulator(AS_IS, buffered=False))
    pressure = run(Scc1Emulator(AS_IS, buffered=False))
    assert len(pressure) > 700
    assert np.ptp(pressure * 60 - np.arange(len(pressure))) <= 2


def test_a_sensor_at_another_address_is_named():
    with pytest.raises(DeviceError, match="0x26"):
        run(Scc1Emulator(AS_IS, address=0x26))


def test_the_emulator_is_read_through_a_port():
    seconds = ({"cannula": (np.arange(250) + 250 * s) / 60} for s in range(60))
    with emulated(emulator_of("sdp8xx"), seconds=seconds, speed=2) as port:
        flow = read_device("sdp8xx", 1, port=port, linearise=True, zero=0)["flow"]
    assert_allclose(np.diff(flow**2), 1 / 60)


@pytest.mark.parametrize(("lost_unit", "remaining_unit"), [(1, 1), (6, 6), (1, 6)])
@pytest.mark.parametrize("lost", [30, 31, 600])
def test_the_buffers_counts_may_be_samples_or_bytes(lost, lost_unit, remaining_unit):
    decoder, readings = Sdp8xxDecoder(), READING.pack(480, 0, 240) * 41
    decoder.decode(scc1.reply(Command.READ_BUFFER, BUFFER_HEAD.pack(0, 0, 3) + readings))
    decoder.poll((lost + 41 + 456) / 250 + 0.02)
    head = BUFFER_HEAD.pack(lost * lost_unit, 456 * remaining_unit, 3)
    gap, _ = decoder.decode(scc1.reply(Command.READ_BUFFER, head + readings))
    assert gap == Gap("cannula", lost)
