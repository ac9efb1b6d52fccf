"""The standard Heart Rate service."""

import struct

import numpy as np
import pytest
from numpy import isnan, nan
from numpy.testing import assert_allclose, assert_equal

from eupnea.devices.straps.heart_rate import read_measurement
from tests.devices.wireless import decoder_for, hear, hear_hex, parts_of

BEAT = "16 3C 00 04"


@pytest.mark.parametrize(
    ("text", "pulse", "rr_ms"),
    [
        ("10 49 5E 03 96 03", 73, [841.8, 896.5]),
        ("16 34 E4 04", 52, [1222.7]),
        ("19 2C 01 FF FF 00 01", 300, [250]),
        ("00 48", 72, []),
    ],
)
def test_notifications(text, pulse, rr_ms):
    measurement = read_measurement(bytes.fromhex(text))
    assert (measurement.pulse_bpm, measurement.is_off) == (pulse, False)
    assert_allclose(1000 * np.array(measurement.intervals_s), rr_ms, atol=0.05)
    assert_equal(hear_hex("heart_rate", text)[0]["pulse"], [pulse])


@pytest.mark.parametrize("text", ["", "10", "01 48", "08 48 00", "10 48 00"])
def test_a_notification_that_is_cut_short_is_not_used(text):
    assert hear_hex("heart_rate", text)[0] == {}


def traffic(ticks):
    """What a strap sends of these intervals, once a second and up to 0.2 s late."""
    ends_s, rng = np.cumsum(ticks) / 1024, np.random.default_rng(1)
    for second in range(int(ends_s[-1])):
        told = ticks[ends_s.astype(int) == second]
        data = struct.pack(f"<BB{len(told)}H", 0x10 if len(told) else 0, 70, *told)
        yield second + 1 + rng.uniform(0, 0.2), "", data


@pytest.mark.parametrize("usual_ticks", [330, 850, 2000])
def test_every_interval_comes_through_in_its_place(usual_ticks):
    ticks = usual_ticks + np.resize([0, 40, -25, 15, -50], 300)
    rr_ms = hear(decoder_for("heart_rate"), traffic(ticks))["rr"]
    rr_ms = rr_ms[np.argmax(~isnan(rr_ms)) :]
    steps = np.flatnonzero(np.diff(rr_ms, prepend=0))
    assert len(steps) > 285
    assert_equal(rr_ms[steps], ticks[: len(steps)] * 1000 / 1024)
    assert_allclose(np.diff(steps)[50:] * 100, rr_ms[steps][51:], atol=200)


def test_lost_intervals_leave_a_gap_and_no_time_is_lost():
    sent = list(traffic(np.full(60, 850)))
    clean = hear(decoder_for("heart_rate"), sent)["rr"]
    got = hear(decoder_for("heart_rate"), sent[:20] + sent[22:])["rr"]
    assert len(got) == len(clean)
    assert 10 <= isnan(got[200:250]).sum() <= 30
    assert not isnan(got[250:]).any()


def test_a_strap_that_has_lost_contact_gives_no_beats_whatever_it_sends():
    got, _ = hear_hex("heart_rate", *[BEAT] * 5, *["14 3C 00 04"] * 5)
    assert_equal(got["pulse"], [60] * 5 + [nan] * 5)
    assert got["rr"][40] == 1000
    assert isnan(got["rr"][56:]).all()


def test_a_rate_that_outlasts_the_beats_is_not_used():
    got, _ = hear_hex("heart_rate", *[BEAT] * 5, *["06 3C"] * 10)
    assert isnan(got["pulse"][9:]).all()
    assert isnan(got["rr"][90:]).all()


def test_a_watch_without_intervals_gives_its_pulse_alone():
    device, decoder, _ = parts_of("heart_rate", rr=False)
    assert [channel.name for channel in device.channels] == ["pulse"]
    assert_equal(hear(decoder, [(t, "", b"\x00\x48") for t in range(20)]), {"pulse": [72] * 20})
