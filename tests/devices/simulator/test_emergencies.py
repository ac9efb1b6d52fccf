"""The episodes that only a script plays."""

import numpy as np
import pytest
from scipy.signal import find_peaks

from eupnea.devices.simulator import (
    DEFAULT_RATES_HZ,
    EVENT_TYPES,
    FOOLER_TYPES,
    Episode,
    SimulatedPatient,
)
from eupnea.devices.simulator.episodes import EPISODE_TYPES
from eupnea.errors import SignalError
from eupnea.signals import Kind

RATES_HZ = {**DEFAULT_RATES_HZ, Kind.RR: 4.0}
BEFORE, DURING, AFTER = (5, 45), (90, 170), (215, 240)
RELEASED = {
    "adult": [14505.33, 363764.9, 9634.514, 10849.74, 27034, 16679, 3039.222, 2881.509, 1216507.0],
    "child": [9793.941, 298922.7, 10883.78, 11807.41, 26906, 25439, 3260.501, 3148.55, 798890.5],
}
"""The sum of each channel's sizes, as the first release gave it."""


class Played:
    """Four minutes, with one episode from 50 s to 170 s."""

    def __init__(self, type_, level=None, profile="adult"):
        script = [Episode(50, 120, type_, level=level)]
        self.patient = SimulatedPatient(
            profile, 1, rates_hz=RATES_HZ, script=script, artefacts=False
        )
        self.samples = {block.channel: block.samples for block in self.patient.advance(240)}

    def __call__(self, kind, span_s=DURING):
        return self.samples[kind][slice(*(int(t * RATES_HZ[kind]) for t in span_s))]

    def share(self, kind, span_s=DURING):
        return self(kind, span_s).std() / self(kind, BEFORE).std()

    def breaths_s(self, span_s=DURING):
        return find_peaks(self("thorax", span_s), prominence=0.3)[0] / RATES_HZ["thorax"]


def test_released_arguments_give_the_released_samples():
    script = [Episode(20 + 30 * i, 20, t) for i, t in enumerate(EVENT_TYPES + FOOLER_TYPES)]
    for profile, sums in RELEASED.items():
        blocks = SimulatedPatient(profile, 3, rates_hz=RATES_HZ, script=script).advance(300)
        assert [np.nansum(np.abs(b.samples)) for b in blocks] == pytest.approx(sums, rel=1e-6)


def test_in_a_cardiac_arrest_every_channel_loses_the_heart_and_only_gasps_remain():
    played = Played("cardiac_arrest", 20)
    assert np.diff(played.breaths_s()) == pytest.approx(20, rel=0.1)
    assert np.ptp(played("ecg")) < 0.15 * np.ptp(played("ecg", BEFORE))
    assert played.share("ppg") < 0.05
    assert np.ptp(played("flow", (52, 65))) < 0.06 * np.ptp(played("flow", BEFORE))
    assert all(np.isnan(played(kind)).all() for kind in ("spo2", "pulse", "rr"))
    assert not len(played.patient.beats(50, 170))
    assert played("pulse", AFTER).mean() == pytest.approx(played("pulse", BEFORE).mean(), rel=0.1)


def test_without_a_pulse_the_airflow_goes_on():
    played = Played("no_pulse")
    assert played.share("ppg") < 0.1 < 0.8 < played.share("flow")


@pytest.mark.parametrize(
    ("type_", "level", "per_minute", "desaturates"),
    [
        ("gasping", 12, 5, True),
        ("slow_breathing", 4, 4, True),
        ("deep_breathing", 7, 7, False),
        ("fast_breathing", 40, 40, False),
    ],
)
def test_breathing_takes_the_rate_that_is_asked_for(type_, level, per_minute, desaturates):
    played = Played(type_, level)
    assert 60 / np.diff(played.breaths_s()).mean() == pytest.approx(per_minute, rel=0.1)
    assert (played("spo2").min() < played("spo2", BEFORE).min() - 2) == desaturates


def test_weak_breaths_starve_the_body_and_mouth_breathing_only_the_sensor():
    weak, mouth = Played("weak_breathing", 0.2), Played("mouth_breathing", 0.2)
    assert [weak.share("flow"), mouth.share("flow")] == pytest.approx([0.2, 0.2], abs=0.05)
    assert [weak.share("thorax"), mouth.share("thorax")] == pytest.approx([0.2, 1], abs=0.1)
    assert weak("spo2").min() < 92 < mouth("spo2").min()


def test_fading_breaths_shrink_to_nothing():
    played = Played("fading_breathing", 80)
    shares = [played.share("thorax", (start_s, start_s + 20)) for start_s in (50, 80, 130)]
    assert shares == pytest.approx([0.85, 0.5, 0], abs=0.12)


def test_an_infant_breathes_periodically():
    played = Played("periodic_breathing", 8, "infant")
    assert 30 < 60 / np.diff(played.breaths_s(BEFORE)).mean() < 52
    assert played("pulse", BEFORE).mean() > 105
    waits_s = np.diff(played.breaths_s((45, 175)))
    assert waits_s[waits_s > 4] == pytest.approx([8 + played.patient.person.breath_s] * 6, abs=0.7)


@pytest.mark.parametrize(("type_", "bpm"), [("bradycardia", 21), ("tachycardia", 250)])
def test_the_heart_takes_the_rate_that_is_asked_for(type_, bpm):
    played = Played(type_, bpm)
    assert played("pulse") == pytest.approx(bpm, abs=3)
    assert len(find_peaks(played("ppg"), prominence=0.5)[0]) == pytest.approx(bpm * 80 / 60, abs=2)


def test_an_oximeter_falls_jumps_or_freezes():
    fall, glitch = Played("desaturation", 79), Played("spo2_glitch", 60)
    assert fall("spo2", (65, 170)) == pytest.approx(79, abs=1)
    assert np.abs(np.diff(fall.samples["spo2"])).max() <= 3
    assert glitch("spo2", (49, 51)) == pytest.approx([glitch("spo2", BEFORE).mean(), 60], abs=1)
    frozen = Played("frozen_oximeter")
    assert np.ptp(frozen("pulse", (49, 170))) == np.ptp(frozen("spo2", (49, 170))) == 0
    assert np.ptp(frozen("pulse", AFTER)) > 0


def test_a_loose_contact_cuts_short_gaps_into_one_sensor():
    played = Played("loose_contact", 4)
    gaps_s = np.isnan(played("flow", (50, 170))).reshape(30, -1).sum(axis=1) / RATES_HZ["flow"]
    assert 0.29 < gaps_s.min() < gaps_s.max() < 0.91
    assert not np.isnan(played("cannula")).any()
    assert np.isnan(Played("sensor_lost")("flow")).all()


@pytest.mark.parametrize("profile", ["adult", "infant"])
def test_every_level_plays_at_both_ends_of_its_range(profile):
    for name, (_, level, _) in EPISODE_TYPES.items():
        for value in (level.least, level.most) if level else ():
            script = [Episode(0, 70, name, level=value)]
            patient = SimulatedPatient(profile, rates_hz={"ppg": 25, "thorax": 5}, script=script)
            assert all((np.abs(b.samples) < 5).all() for b in patient.advance(120)), (name, value)


@pytest.mark.parametrize(
    ("type_", "level", "cause"),
    [("bradycardia", 5, "beats a minute.* from 21"), ("sigh", 2, "takes no level")],
)
def test_a_wrong_level_is_refused(type_, level, cause):
    with pytest.raises(SignalError, match=cause):
        Episode(0, 10, type_, level=level)
