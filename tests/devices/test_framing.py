"""What holds for every protocol with frames of one size."""

import pickle
from functools import cache
from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal, assert_equal

from tests.devices.contract import patient_for
from tests.devices.framed import (
    OXIMETERS,
    PROTOCOLS,
    decode,
    decoder_for,
    patient_stream,
    rate_hz,
    started,
    steady_stream,
)

each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


@cache
def undamaged(protocol):
    return decode(protocol, patient_stream(protocol)[1])


def damaged(protocol, at_s, lost, added=b""):
    """The patient's stream, with `added` in the place of `lost` bytes."""
    _, data = patient_stream(protocol)
    at = round(at_s / 4 * len(data))
    return data[:at] + added + data[at + lost :]


@each_protocol
def test_the_patient_comes_through_with_pulses_that_rise(protocol):
    sent, data = patient_stream(protocol)
    got = decode(protocol, data)
    assert got.keys() == sent.keys()
    for kind, samples in got.items():
        assert len(samples) >= 4 * rate_hz(protocol) - 1
        if kind in ("spo2", "pulse"):
            assert set(samples[rate_hz(protocol) :]) <= set(sent[kind])
        else:
            lag = 80 if protocol == "healthypi" and kind != "thorax" else 0
            assert np.corrcoef(samples[lag:], sent[kind][: len(samples) - lag])[0, 1] > 0.995


@each_protocol
@given(cuts=st.lists(st.floats(0, 1), max_size=30), lost=st.integers(0, 40), added=st.binary())
def test_any_split_gives_the_same_samples(protocol, cuts, lost, added):
    data = damaged(protocol, 0.4, lost, added)[:4000]
    edges = [0, *sorted(round(cut * len(data)) for cut in cuts), len(data)]
    assert_equal(decode(protocol, *(data[a:b] for a, b in pairwise(edges))), decode(protocol, data))


@each_protocol
def test_one_byte_at_a_time_gives_the_same_samples(protocol):
    data = damaged(protocol, 0.5, 7, b"\x01\x80")[:4000]
    assert_equal(decode(protocol, *(bytes([byte]) for byte in data)), decode(protocol, data))


@each_protocol
@given(at_s=st.floats(0, 2), lost=st.integers(0, 60), added=st.binary(max_size=60))
def test_it_is_back_in_step_within_a_second_of_any_damage(protocol, at_s, lost, added):
    clean = undamaged(protocol)
    got = decode(protocol, damaged(protocol, at_s, lost, added))
    after_s = at_s + 1 + lost / decoder_for(protocol).frame_size / rate_hz(protocol)
    count = round((4 - after_s) * rate_hz(protocol))
    for name in clean:
        assert_array_equal(got[name][-count:], clean[name][-count:])


@each_protocol
@given(at_s=st.floats(0.5, 2), share=st.floats(0, 1))
def test_part_of_a_frame_lost_shifts_no_sample_and_makes_none_up(protocol, at_s, share):
    clean = undamaged(protocol)
    lost = 1 + round(share * (decoder_for(protocol).frame_size - 2))
    got = decode(protocol, damaged(protocol, at_s, lost))
    for name in clean:
        valid = ~np.isnan(got[name])
        assert not valid.all()
        assert len(got[name]) == len(clean[name])
        assert_array_equal(got[name][valid], clean[name][valid])


@pytest.mark.parametrize("protocol", ["nonin-2", "nonin-7", "bitalino", "bitalino-belts"])
@pytest.mark.parametrize("frames", [1, 7, 15])
def test_whole_frames_lost_are_counted_where_frames_have_numbers(protocol, frames):
    clean = undamaged(protocol)
    size, rate = decoder_for(protocol).frame_size, rate_hz(protocol)
    got = decode(protocol, damaged(protocol, 1 + 1 / rate, frames * size))
    assert np.isnan(got["ppg"]).sum() == frames
    assert_array_equal(got["ppg"][2 * rate :], clean["ppg"][2 * rate :])


@each_protocol
@pytest.mark.parametrize("junk", [b"\x00", b"\xff", b"\x01", b"512,97\r\n", None])
def test_endless_junk_gives_no_samples_and_fills_no_buffer(protocol, junk):
    decoder, data = decoder_for(protocol), patient_stream(protocol)[1]
    assert decoder.decode(data)
    decoder.decode(b"\x00\xff")  # lets out a frame that waited for the next to start
    rng = np.random.default_rng(0)
    for _ in range(10):
        assert decoder.decode(junk * (2000 // len(junk)) if junk else rng.bytes(2000)) == []
        assert len(pickle.dumps(decoder)) < 6000
    assert len(decoder.decode(data)[0].samples) > 3.9 * rate_hz(protocol)


@each_protocol
def test_no_decoder_locks_on_to_another_protocol(protocol):
    twins = {"cms50-legacy", "berrymed"}  # only the port's settings tell these apart
    for other in PROTOCOLS.keys() - (twins if protocol in twins else {protocol}):
        for data in patient_stream(other)[1], steady_stream(other, ppg=np.nan, spo2=np.nan):
            assert decode(protocol, data[:5000]) == {}, other


@pytest.mark.parametrize("source", ["nonin-2", "nonin-7"])
def test_no_flat_nonin_pleth_passes_for_another_five_byte_protocol(source):
    for level in np.linspace(-0.7, 1.9, 256):
        data = steady_stream(source, ppg=level)[:200]
        for protocol in {"berrymed", "nonin-2", "nonin-7"} - {source}:
            assert decode(protocol, data) == {}, (protocol, level)


@pytest.mark.parametrize("protocol", [*OXIMETERS, "healthypi"])
def test_a_finger_that_is_out_keeps_the_clock_running_on_nan(protocol):
    got = decode(protocol, steady_stream(protocol, 2, ppg=np.nan, spo2=np.nan, pulse=np.nan))
    for name in "ppg", "spo2", "pulse":
        assert len(got[name]) >= 2 * rate_hz(protocol) - 1
        assert np.isnan(got[name]).all()


@each_protocol
def test_an_emulator_takes_an_empty_stride(protocol):
    emulator = started(protocol)
    (second,) = islice(patient_for(emulator), 1)
    data = emulator.encode({kind: x[:0] for kind, x in second.items()}) + emulator.encode(second)
    assert patient_stream(protocol)[1].startswith(data)
