import math
from collections import Counter
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eupnea.devices.simulator import (
    APNEA_TYPES,
    DEFAULT_RATES_HZ,
    EVENT_TYPES,
    FOOLER_TYPES,
    Episode,
    SimulatedPatient,
    sensors,
)
from eupnea.errors import SignalError
from eupnea.signals import Kind

EVERY_RATE_HZ = {**DEFAULT_RATES_HZ, Kind.RR: 4.0, Kind.SOUND: 2000.0}
PEOPLE = [("adult", 1), ("adult", 2), ("child", 3)]
EVENTS = {name: Episode(50 + 90 * i, 24, name) for i, name in enumerate(EVENT_TYPES)}
QUIET = 5, 45


def record(patient, seconds):
    return {block.channel: block.samples for block in patient.advance(seconds)}


class Recorded:
    def __init__(self, profile, seed, script, seconds):
        self.patient = SimulatedPatient(
            profile, seed, rates_hz=EVERY_RATE_HZ, script=script, artefacts=False
        )
        self.samples = record(self.patient, seconds)
        self.beats = self.patient.beats(0, seconds)

    def __call__(self, kind, from_s, until_s):
        rate_hz = EVERY_RATE_HZ[kind]
        return self.samples[kind][round(from_s * rate_hz) : round(until_s * rate_hz)]

    def size(self, kind, from_s, until_s):
        """The SD of a stretch, as a share of that of quiet breathing."""
        return self(kind, from_s, until_s).std() / self(kind, *QUIET).std()

    def beats_in(self, from_s, until_s):
        return self.beats[(self.beats["r_s"] >= from_s) & (self.beats["r_s"] < until_s)]


@pytest.fixture(scope="module", params=PEOPLE, ids=str)
def night(request):
    return Recorded(*request.param, list(EVENTS.values()), 420)


def span(name):
    return EVENTS[name].onset_s, EVENTS[name].end_s


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


def busy_patient(seed=5):
    rates_hz = {**dict.fromkeys(Kind, 12.8), Kind.SPO2: 0.25, Kind.SOUND: 400.0}
    return SimulatedPatient("child", seed, rates_hz=rates_hz, events_per_hour=60)


@cache
def busy_samples():
    return record(busy_patient(), 200)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 200), max_size=8))
def test_any_strides_give_the_same_samples(cuts_s):
    patient = busy_patient()
    pieces = [record(patient, b - a) for a, b in pairwise([0, *sorted(cuts_s), 200])]
    for name, whole in busy_samples().items():
        np.testing.assert_array_equal(np.concatenate([piece[name] for piece in pieces]), whole)
    assert patient.elapsed_s == 200


def test_another_seed_is_another_patient():
    assert not np.allclose(record(busy_patient(6), 200)["flow"], busy_samples()["flow"])


def test_neither_other_channels_nor_asking_for_the_truth_change_a_channel():
    patient = SimulatedPatient("child", 5, rates_hz={Kind.ECG: 12.8}, events_per_hour=60)
    patient.beats(0, 100)
    patient.episodes(1000)
    np.testing.assert_array_equal(record(patient, 200)["ecg"], busy_samples()["ecg"])


@pytest.mark.parametrize("profile", ["adult", "child"])
def test_many_patients_give_every_sample_and_plausible_readings(profile):
    for seed in range(12):
        rates_hz = dict.fromkeys(Kind, 10.0)
        patient = SimulatedPatient(profile, seed, rates_hz=rates_hz, events_per_hour=75)
        samples = record(patient, 240)
        assert {len(values) for values in samples.values()} == {2400}
        assert np.isfinite([samples["flow"], samples["ecg"]]).all()
        assert 60 < np.nanmin(samples["spo2"]) <= np.nanmax(samples["spo2"]) <= 100
        assert 30 < np.nanmin(samples["pulse"]) < np.nanmax(samples["pulse"]) < 170


def test_a_child_breathes_faster_and_less_deeply_with_a_faster_heart():
    adult, child = (Recorded(profile, 0, [], 60) for profile in ("adult", "child"))
    for person, (fewest, most) in (adult, (10, 19)), (child, (18, 29)):
        assert fewest <= np.abs(np.fft.rfft(person.samples["flow"]))[1:].argmax() + 1 <= most
    assert len(child.beats) > len(adult.beats)
    assert np.ptp(np.cumsum(child.samples["flow"])) < np.ptp(np.cumsum(adult.samples["flow"]))


def test_cannula_and_belts_follow_the_flow(night):
    flow = night("flow", *QUIET)
    assert correlation((flow * abs(flow))[::5], night("cannula", *QUIET)[::2]) > 0.99
    for belt in "thorax", "abdomen":
        assert correlation(np.cumsum(flow)[::10], night(belt, *QUIET)) > 0.97


def test_breath_sound_follows_the_flow_and_a_hypopnea_snores(night):
    def loudness(from_s, until_s):  # differences leave out the low thumps of the heart
        return np.diff(night("sound", from_s, until_s).reshape(-1, 400), 2).std(axis=1)

    flow = night("flow", *QUIET).reshape(-1, 50).mean(axis=1)
    assert correlation(loudness(*QUIET), abs(flow)) > 0.75
    assert loudness(*span("central_apnea")).max() < 0.2 * loudness(*QUIET).max()
    assert night.size("sound", *span("hypopnea")) > 1.3


@pytest.mark.parametrize("name", APNEA_TYPES)
def test_flow_stops_for_just_the_time_of_an_apnea(night, name):
    onset_s, end_s = span(name)
    assert night.size("flow", onset_s, end_s) < 0.1
    assert night.size("cannula", onset_s, end_s) < 0.03
    assert night.size("flow", onset_s - 1.5, onset_s) > 0.15
    assert night.size("flow", end_s, end_s + 5) > 1.1


def test_a_hypopnea_lies_between_breathing_and_apnea(night):
    assert 0.3 < night.size("flow", *span("hypopnea")) < 0.7
    assert 0.1 < night.size("cannula", *span("hypopnea")) < 0.7


def test_the_belts_tell_the_kinds_of_apnea_apart(night):
    onset_s, end_s = span("mixed_apnea")
    for still in span("central_apnea"), (onset_s, onset_s + 8):
        assert night.size("thorax", *still) < 0.05
        assert night.size("abdomen", *still) < 0.05
    for struggling in span("obstructive_apnea"), (end_s - 10, end_s):
        assert night.size("abdomen", *struggling) > 0.3
        assert correlation(night("thorax", *struggling), night("abdomen", *struggling)) < -0.9


@pytest.mark.parametrize("name", EVENT_TYPES)
def test_a_desaturation_lags_each_event(night, name):
    onset_s, end_s = span(name)
    before = night("spo2", onset_s - 10, onset_s).max()
    assert night("spo2", onset_s, onset_s + 5).min() >= before - 1
    assert night("spo2", end_s + 3, end_s + 30).min() <= before - 3
    assert night("spo2", end_s + 3, end_s + 30).min() < night("spo2", onset_s, end_s).min()
    assert night("spo2", end_s + 45, end_s + 50).min() >= before - 1


def test_ecg_and_ppg_show_the_true_beats_and_ptt(night):
    beats = night.beats_in(2, 410)
    for r_s in beats["r_s"]:
        assert abs(night("ecg", r_s - 0.2, r_s + 0.2).argmax() - 50) <= 2
    errors_ms = []
    for r_s, ptt_ms, _ in beats.tolist():
        ppg = night("ppg", r_s, r_s + 0.5)
        foot, peak = ppg[: ppg.argmax()].argmin(), ppg.argmax()
        half = np.interp((ppg[foot] + ppg[peak]) / 2, ppg[foot:peak], np.arange(foot, peak))
        errors_ms.append(10 * (round(100 * r_s) + half) - 1000 * r_s - ptt_ms)
    assert np.percentile(np.abs(errors_ms), 95) < 2


def test_pulse_and_rr_agree_with_the_beats(night):
    rr_s = np.diff(night.beats_in(*QUIET)["r_s"]).mean()
    assert night("pulse", *QUIET).mean() == pytest.approx(60 / rr_s, rel=0.02)
    assert night("rr", *QUIET).mean() == pytest.approx(1000 * rr_s, rel=0.02)


def test_ptt_swings_with_effort(night):
    def swing_ms(*stretch):
        return np.diff(night.beats_in(*stretch)["ptt_ms"]).std()

    assert swing_ms(*span("obstructive_apnea")) > 1.2 * swing_ms(*QUIET)
    assert swing_ms(*span("central_apnea")) < 0.6 * swing_ms(*QUIET)


def test_an_arousal_shrinks_the_ppg_and_speeds_the_heart(night):
    end_s = EVENTS["obstructive_apnea"].end_s
    assert night.size("ppg", end_s + 3, end_s + 6) < 0.75
    assert night("rr", end_s + 3, end_s + 8).min() < 0.9 * night("rr", *QUIET).mean()


def test_heartbeats_show_in_the_flow_only_through_an_open_airway(night):
    def puffs(name):
        flow = night("flow", *span(name))
        r_s = night.beats["r_s"]
        phase = np.interp(span(name)[0] + np.arange(len(flow)) / 250, r_s, np.arange(len(r_s)))
        return abs(np.mean(flow * np.sin(2 * np.pi * phase)))

    assert puffs("central_apnea") > 0.005 * night.patient.person.peak_flow_lps
    assert puffs("central_apnea") > 5 * puffs("obstructive_apnea")


def test_pauses_sighs_and_movement():
    script = [Episode(50, 7, "pause"), Episode(70, 10, "sigh"), Episode(100, 8, "movement")]
    night = Recorded("adult", 1, script, 120)
    assert night.size("flow", 50, 57) < 0.1
    assert np.ptp(night("thorax", 70, 80)) > 1.8 * np.ptp(night("thorax", *QUIET))
    for kind in "ecg", "ppg", "thorax", "abdomen", "sound":
        assert night.size(kind, 100, 108) > 1.3


def test_a_sensor_comes_off_alone():
    script = [Episode(50, 10, "sensor_off"), Episode(70, 10, "sensor_off", "cannula")]
    night = Recorded("adult", 1, script, 90)
    for kind, rate_hz in EVERY_RATE_HZ.items():
        missing = np.flatnonzero(np.isnan(night.samples[kind])) / rate_hz
        expected = np.arange(50, 60, 1 / rate_hz) if kind in ("ppg", "spo2", "pulse") else []
        np.testing.assert_allclose(missing, expected)
    assert night.size("cannula", 70, 80) < 0.01
    assert night.size("flow", 70, 80) > 0.7


def test_artefacts_make_the_baseline_drift():
    def drift(artefacts):
        patient = SimulatedPatient(rates_hz={Kind.THORAX: 5}, script=[], artefacts=artefacts)
        return record(patient, 1200)["thorax"].reshape(20, -1).min(axis=1).std()

    assert drift(True) > 5 * drift(False)


@pytest.mark.parametrize("profile", ["adult", "child"])
def test_the_random_schedule_has_everything_at_the_asked_rate(profile):
    patient = SimulatedPatient(profile, 7, events_per_hour=30)
    episodes = patient.episodes(20 * 3600)
    counts = Counter(episode.type for episode in episodes)
    assert set(counts) == {*EVENT_TYPES, *FOOLER_TYPES}
    assert sum(counts[name] for name in EVENT_TYPES) / 20 == pytest.approx(30, rel=0.1)
    assert episodes[0].onset_s >= 60
    assert all(first.end_s < second.onset_s for first, second in pairwise(episodes))
    for episode in episodes:
        if episode.type in (*EVENT_TYPES, "pause"):
            is_long = episode.duration_s >= patient.person.shortest_event_s
            assert is_long == (episode.type != "pause")
    assert SimulatedPatient(events_per_hour=0, artefacts=False).episodes(3600) == []


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: SimulatedPatient("cat"), "unknown profile 'cat'"),
        (lambda: SimulatedPatient(seed=-1), "seed"),
        (lambda: SimulatedPatient(events_per_hour=500), "events_per_hour"),
        (lambda: SimulatedPatient(rates_hz={"eeg": 100}), "unknown channel kind 'eeg'"),
        (lambda: SimulatedPatient(rates_hz={"flow": 0}), "rate must be above 0"),
        (lambda: SimulatedPatient().advance(0.5), "whole seconds"),
        (lambda: SimulatedPatient().episodes(math.inf), "never ends"),
        (lambda: Episode(0, 10, "nap"), "unknown episode type 'nap'"),
        (lambda: Episode(0, 0, "pause"), "duration above 0"),
        (lambda: Episode(0, 5, "sensor_off", "hat"), "unknown sensor 'hat'"),
        (
            lambda: SimulatedPatient(script=[Episode(0, 9, "pause"), Episode(5, 9, "sigh")]),
            "begins before the pause",
        ),
    ],
)
def test_bad_arguments_name_the_cause(attempt, cause):
    with pytest.raises(SignalError, match=cause):
        attempt()


def test_a_kind_that_is_not_simulated_is_refused_by_name(monkeypatch):
    monkeypatch.delitem(sensors._MODELS, Kind.THORAX)
    with pytest.raises(SignalError, match="no thorax sensor"):
        SimulatedPatient(rates_hz={Kind.THORAX: 25})
