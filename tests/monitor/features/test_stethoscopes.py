import csv

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from eupnea.cli.app import app
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.monitor import Monitor, Update
from eupnea.monitor.events.silences import SOUND_FIELDS
from eupnea.sounds import SOUND_DELAY_S
from tests.chest import RATE_HZ, added, breath_sound, simulated_sound, snore, wheeze

APNEA = Episode(40, 25, "central_apnea")


def listen(samples, profile="adult", pieces=1):
    monitor = Monitor({"sound": RATE_HZ}, profile)
    updates = [monitor.push({"sound": piece}) for piece in np.array_split(samples, pieces)]
    return Update.joined([*updates, monitor.finish()])


def raised(update):
    return [alert for alert in update.alerts if alert.state == "raised"]


@pytest.mark.parametrize("profile", ["adult", "child"])
def test_lost_breath_sound_is_a_suspected_apnea(profile):
    update = listen(simulated_sound(80, APNEA, profile=profile), profile)
    (alert,) = raised(update)
    assert alert.kind == "suspected_apnea"
    assert alert.onset_s == pytest.approx(40, abs=3)
    assert alert.elapsed_s <= 54
    assert update.alerts[-1].state == "cleared"
    (event,) = (event for event in update.events if event.type == "suspected_event")
    assert event.duration_s == pytest.approx(25, abs=4)


@pytest.mark.parametrize(
    "muted", [0.0, np.nan, np.random.default_rng(0).integers(2, size=30 * RATE_HZ) / 32768]
)
def test_a_muted_input_is_a_sensor_alarm_and_no_apnea(muted):
    samples = simulated_sound(70)
    samples[40 * RATE_HZ :] = muted
    update = listen(samples)
    assert [(alert.kind, alert.priority) for alert in raised(update)] == [("sensor_lost", "medium")]
    assert update.events == []


def test_a_gap_ends_the_event_but_only_breath_sound_ends_the_alarm():
    samples = simulated_sound(95, APNEA)
    samples[55 * RATE_HZ : 60 * RATE_HZ] = np.nan
    update = listen(samples)
    alarm = [alert for alert in update.alerts if alert.kind == "suspected_apnea"]
    assert [alert.state for alert in alarm] == ["raised", "escalated", "escalated", "cleared"]
    assert alarm[-1].elapsed_s > APNEA.end_s
    (event,) = (event for event in update.events if event.type == "suspected_event")
    assert event.onset_s + event.duration_s == pytest.approx(55, abs=1)


def test_a_stethoscope_that_slips_off_is_a_sensor_alarm():
    samples = simulated_sound(70)
    samples[40 * RATE_HZ :] = 0
    samples += np.random.default_rng(0).normal(0, 2e-4, len(samples))
    assert [alert.kind for alert in raised(listen(samples))] == ["sensor_lost"]


def test_lasting_clipping_is_a_poor_signal():
    samples = breath_sound(45)
    samples[30 * RATE_HZ :] = np.clip(5000 * samples[30 * RATE_HZ :], -1, 1)
    assert [alert.kind for alert in raised(listen(samples))] == ["poor_signal"]


def test_frames_hold_the_rate_and_each_sound_after_its_delay():
    update = listen(added(added(breath_sound(45), 28.1, wheeze()), 34, snore()))
    frames, heard_s = update.frames, update.frames["time_s"] - SOUND_DELAY_S
    assert frames["sound_rate_bpm"][25:] == pytest.approx(20, abs=1)
    assert frames["sound_energy"][19] > 5 * frames["sound_energy"][18]
    assert heard_s[frames["wheeze_probability"] >= 0.5].tolist() == [29]
    assert heard_s[frames["snore"] > 0.5].tolist() == [35]
    assert [(event.type, round(event.onset_s)) for event in update.events] == [("snore", 34)]
    assert update.alerts == []


@pytest.mark.parametrize("pieces", [3, 131])
def test_the_size_of_the_pushes_changes_nothing(pieces):
    samples = added(added(simulated_sound(75, APNEA), 29.6, wheeze()), 20, snore())
    samples[10 * RATE_HZ : 11 * RATE_HZ] = np.nan
    whole, split = listen(samples), listen(samples, pieces=pieces)
    assert len(whole.events) >= 2
    assert (whole.events, whole.alerts) == (split.events, split.alerts)
    for name in SOUND_FIELDS:
        np.testing.assert_allclose(whole.frames[name], split.frames[name], atol=1e-3)


@pytest.mark.parametrize(("snores_s", "kind"), [((), "apnea"), ((63, 68, 73), "obstructive_apnea")])
def test_snoring_through_an_apnea_proves_effort(snores_s, kind):
    rates_hz = {"flow": 25, "sound": RATE_HZ}
    patient = SimulatedPatient(rates_hz=rates_hz, script=[Episode(60, 18, "central_apnea")])
    signals = {block.channel: block.samples for block in patient.advance(100)}
    for onset_s in snores_s:
        signals["sound"] = added(signals["sound"], onset_s, snore())
    update = Monitor(patient.channels).push(signals)
    assert [event.type for event in update.events if event.type != "snore"] == [kind]
    assert [alert.kind for alert in raised(update)] == ["apnea"]


def test_a_wav_file_is_scored_as_a_night(tmp_path):
    samples = added(simulated_sound(90, APNEA), 20, snore())
    soundfile.write(tmp_path / "night.wav", samples, RATE_HZ)
    arguments = ["score", str(tmp_path / "night.wav"), "--out", str(tmp_path), "--no-report"]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    rows = csv.DictReader((tmp_path / "events.csv").read_text().splitlines())
    onsets_s = {row["type"]: float(row["onset_s"]) for row in reversed(list(rows))}
    assert onsets_s == pytest.approx({"snore": 20, "suspected_event": 40}, abs=3)
    assert "suspected_apnea" in (tmp_path / "alerts.jsonl").read_text()
