import numpy as np
import pytest
import soxr
from scipy.signal import butter, sosfilt

from eupnea.errors import SignalError
from eupnea.sounds.detector import LONGEST_EVENT_S, find_sounds
from tests.chest import RATE_HZ, added, breath_sound, crackles, snore, wheeze

EVERY_SOUND = added(added(added(breath_sound(15), 4.1, wheeze()), 7.1, crackles()), 13, snore())
TIME_S = np.arange(12 * RATE_HZ) / RATE_HZ


def spans(found):
    return np.array([(one.onset_s, one.onset_s + one.duration_s) for one in found])


def test_each_sound_is_found_at_its_time():
    found = find_sounds(EVERY_SOUND, RATE_HZ)
    assert [event.type for event in found.events] == ["wheeze", "crackle", "snore"]
    expected_s = np.array([(4.1, 4.9), (7.1, 7.9), (13, 14)])
    errors_s = np.abs(spans(found.events) - expected_s).max(axis=1)
    assert (errors_s < (0.15, 0.5, 0.15)).all()  # crackles are marked as their phase of the breath
    assert found.events[0].pitch_hz == pytest.approx(400, abs=5)
    assert found.poor == []


@pytest.mark.parametrize(
    ("rate_hz", "gain"), [(8000, 1), (44100, 1), (11025, 1), (4000, 1e-4), (4000, 32768)]
)
def test_rate_and_gain_change_no_finding(rate_hz, gain):
    expected = find_sounds(EVERY_SOUND, RATE_HZ).events
    found = find_sounds(gain * soxr.resample(EVERY_SOUND, RATE_HZ, rate_hz), rate_hz).events
    assert [event.type for event in found] == [event.type for event in expected]
    assert spans(found) == pytest.approx(spans(expected), abs=0.051)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("hum_hz", [0, 50, 60])
def test_plain_breaths_and_mains_hum_are_no_finding(seed, hum_hz):
    hum = sum(0.01 / n * np.sin(2 * np.pi * hum_hz * n * TIME_S) for n in (1, 2, 3))
    found = find_sounds(breath_sound(seed=seed) + hum, RATE_HZ)
    assert found.events == found.poor == []


def test_the_rumble_of_a_body_is_no_snore():
    white = np.random.default_rng(0).standard_normal(TIME_S.size)
    rumble = sosfilt(butter(3, 50, fs=RATE_HZ, output="sos"), white)
    rumble *= 0.2 + np.sin(np.pi * TIME_S / 3) ** 2
    assert find_sounds(rumble + breath_sound() / 10, RATE_HZ).events == []


@pytest.mark.parametrize(
    ("reason", "spoil"),
    [
        ("silence", lambda part: 0 * part),
        ("gap", lambda part: np.nan * part),
        ("clipping", lambda part: np.clip(1000 * part, -1, 1)),
        ("rubbing", lambda part: np.random.default_rng(0).normal(0, 0.2, len(part))),
    ],
)
def test_spoilt_sound_is_flagged_and_not_classified(reason, spoil):
    samples = breath_sound()
    samples[7 * RATE_HZ : 8 * RATE_HZ] = spoil(samples[7 * RATE_HZ : 8 * RATE_HZ])
    found = find_sounds(samples, RATE_HZ)
    assert [stretch.reason for stretch in found.poor] == [reason]
    assert spans(found.poor)[0] == pytest.approx((7, 8), abs=0.11)
    assert found.events == []


def test_an_endless_wheeze_comes_in_parts():
    events = find_sounds(added(breath_sound(18), 2, wheeze(14)), RATE_HZ).events
    assert [event.duration_s for event in events] == pytest.approx([LONGEST_EVENT_S, 4], abs=0.2)


@pytest.mark.parametrize("count", [0, 1, 400])
def test_a_moment_of_sound_gives_no_event(count):
    assert find_sounds(breath_sound()[:count], RATE_HZ).events == []


@pytest.mark.parametrize(
    ("shape", "rate_hz", "message"), [((4000, 2), 4000, "one row"), (4000, 200, "not 200 Hz")]
)
def test_sound_that_cannot_be_heard_is_refused(shape, rate_hz, message):
    with pytest.raises(SignalError, match=message):
        find_sounds(np.ones(shape), rate_hz)
