"""What holds for every Bluetooth protocol."""

from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from tests.devices.bench import bytes_held
from tests.devices.wireless import (
    PROTOCOLS,
    decoder_for,
    exchanges,
    hear,
    parts_of,
    patient_traffic,
    steady,
)

STREAMS = ["o2ring", "o2ring-s", "pc60fw", "berrymed"]
each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


@cache
def undamaged(protocol):
    return hear(decoder_for(protocol), patient_traffic(protocol)[1])


def damaged(protocol, share, lost, added=b""):
    """The patient's traffic, with `added` in the place of `lost` bytes of one notification."""
    traffic = list(patient_traffic(protocol)[1])
    early = [i for i, (now_s, *_) in enumerate(traffic) if 4 <= now_s <= 8]
    index, within = divmod(share * len(early), 1)
    now_s, uuid, data = traffic[early[int(index)]]
    at = int(within * len(data))
    traffic[early[int(index)]] = now_s, uuid, data[:at] + added + data[at + lost :]
    return traffic


shares = st.floats(0, 0.999)


@each_protocol
def test_the_patient_comes_through_on_time(protocol):
    sent, got = patient_traffic(protocol)[0], undamaged(protocol)
    device = parts_of(protocol)[0]
    assert got.keys() == {channel.name for channel in device.channels}
    for channel in device.channels:
        samples, rate_hz = got[channel.name], round(channel.rate_hz)
        assert 20 - device.latency_s - 1 <= len(samples) / rate_hz <= 21
        settled = samples[3 * rate_hz :]
        if channel.kind in ("ppg", "ecg"):
            assert np.corrcoef(samples, sent[channel.kind][: len(samples)])[0, 1] > 0.995
        elif protocol == "heart_rate":
            rr_ms = settled if channel.kind == "rr" else 60_000 / settled
            assert_allclose(rr_ms.mean(), sent["rr"].mean(), rtol=0.03)
        else:
            assert set(settled) <= set(sent[channel.kind])


@each_protocol
def test_a_silent_link_is_given_up_in_time_to_recover(protocol):
    decoder = decoder_for(protocol)
    assert decoder.patience_s + decoder.latency_s <= 8


@pytest.mark.parametrize("protocol", STREAMS)
@given(size=st.integers(1, 19), share=shares, lost=st.integers(0, 20), added=st.binary())
def test_any_split_gives_the_same_samples(protocol, size, share, lost, added):
    traffic = [n for n in damaged(protocol, share, lost, added) if 3 < n[0] < 10]
    split = [
        (t, u, data[i : i + size]) for t, u, data in traffic for i in range(0, len(data), size)
    ]
    assert_equal(hear(decoder_for(protocol), split), hear(decoder_for(protocol), traffic))


@each_protocol
@given(share=shares, lost=st.integers(0, 300), added=st.binary(max_size=60))
def test_it_is_back_in_step_soon_after_any_damage(protocol, share, lost, added):
    decoder, traffic = decoder_for(protocol), damaged(protocol, share, lost, added)
    for notification in (n for n in traffic if n[0] <= 14):
        decoder.poll(notification[0])
        hear(decoder, [notification])
    got = hear(decoder, [n for n in traffic if n[0] > 14])
    for name, clean in undamaged(protocol).items():
        count = len(clean) // 5
        if name == "rr":  # a beat's place may have moved
            assert set(got[name][-count:]) <= set(clean)
        else:
            assert_array_equal(got[name][-count:], clean[-count:])


@pytest.mark.parametrize("protocol", ["o2ring", "o2ring-s", "pc60fw"])
@given(share=shares, lost=st.integers(1, 20))
def test_lost_bytes_shift_no_second_and_make_no_number_up(protocol, share, lost):
    traffic = damaged(protocol, share, lost)
    sizes = [sum(len(n[2]) for n in each) for each in (patient_traffic(protocol)[1], traffic)]
    assume(sizes[0] - sizes[1] != 11)  # a PC-60FW's wave frame, lost whole, leaves no trace
    got = hear(decoder_for(protocol), traffic)
    for name, clean in undamaged(protocol).items():
        assert len(got[name]) == len(clean)
        assert set(got[name][~np.isnan(got[name])]) <= set(clean)


@each_protocol
@pytest.mark.parametrize("junk", [b"\x00", b"\xff", b"\xaa\x55", b"512,97\r\n", None])
def test_endless_junk_fills_no_buffer_and_a_checked_protocol_reads_none(protocol, junk):
    decoder, rng = decoder_for(protocol), np.random.default_rng(0)
    for step in range(300):
        data = junk * 20 if junk else rng.bytes(rng.integers(0, 240))
        pieces = decoder.notified(decoder.gatt.notify[0], data, step / 10)
        assert not (pieces and protocol in STREAMS)
        assert bytes_held(decoder) < 3000


@pytest.mark.parametrize("protocol", STREAMS)
def test_no_decoder_of_a_stream_reads_another_protocol(protocol):
    for other in PROTOCOLS.keys() - {protocol}:
        assert hear(decoder_for(protocol), patient_traffic(other)[1]) == {}, other


@pytest.mark.parametrize("protocol", ["pc60fw", "berrymed", "plx", "heart_rate", "polar_h10"])
def test_a_sensor_that_comes_off_keeps_the_clock_running_on_nan(protocol):
    device, decoder, emulator = parts_of(protocol)
    off = steady(emulator, 8, **dict.fromkeys(["ppg", "spo2", "pulse", "rr", "ecg"], np.nan))
    got = hear(decoder, exchanges(decoder, emulator, steady(emulator, 6) + off))
    for channel in device.channels:
        samples, rate_hz = got[channel.name], round(channel.rate_hz)
        assert len(samples) >= 13 * rate_hz
        assert not np.isnan(samples[4 * rate_hz])
        assert np.isnan(samples[9 * rate_hz :]).all()
