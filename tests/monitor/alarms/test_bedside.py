"""What a bedside needs: limits, reminders, standby, infants, and signs that add up."""

import shutil

import numpy as np
import pytest

from eupnea.config import AlarmLimits
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.dsp.airflow.stage import Airflow
from eupnea.errors import ModelError
from eupnea.models import SHIPPED_DIR, model, shipped_model
from eupnea.monitor import Monitor, model_set
from eupnea.monitor.features import stethoscopes
from tests.breathing import breathing, raised, watch
from tests.monitor.alarms.test_escalation import steps, story, times_s
from tests.monitor.features.test_airflow_selector import noise


def bed(limits=None, profile="adult", **signals):
    """A monitor that has been given `signals`: flow at 25 Hz, and readings at 1 Hz."""
    monitor = Monitor(
        {kind: 25 if kind == "flow" else 1 for kind in signals}, profile, limits=limits
    )
    return monitor, monitor.push(signals)


def test_high_spo2_and_fast_breathing_sound_only_once_set():
    signals = {"flow": breathing(90, per_minute=32), "spo2": steps((100, 90))}
    assert bed(**signals)[1].alerts == []
    monitor, _ = bed(AlarmLimits(high_spo2=97, fast_breathing_bpm=28), **signals)
    assert {(a.kind, a.priority, a.message) for a in monitor.status().alarms} == {
        ("high_spo2", "medium", "SpO2 rose to 100 %"),
        ("fast_breathing", "medium", "Breathing rose to 32 a minute"),
    }
    monitor.set_limits(AlarmLimits())
    monitor.push({kind: x[: len(x) // 90] for kind, x in signals.items()})
    assert (monitor.status().alarms, monitor.status().limits) == ([], AlarmLimits())


@pytest.mark.parametrize(("limit_bpm", "causes"), [(5, []), (9, ["slow_breathing"])])
def test_the_limit_of_slow_breathing_can_be_set(limit_bpm, causes):
    monitor, _ = bed(AlarmLimits(slow_breathing_bpm=limit_bpm), flow=breathing(200, per_minute=8))
    assert [alarm.cause for alarm in monitor.status().alarms] == causes


def test_the_rate_that_is_shown_follows_very_slow_breathing():
    monitor, _ = bed(flow=np.concatenate((breathing(60), breathing(150, per_minute=3))))
    status = monitor.status()
    assert status.vitals.breathing_rate_bpm == pytest.approx(3, abs=0.3)
    assert [alarm.message for alarm in status.alarms] == ["Breathing slowed to 3 a minute"]


def test_fell_to_follows_the_lowest_value_without_a_new_alert():
    monitor, update = bed(spo2=steps((96, 20), (79, 10), (75, 5), (78, 5)))
    assert [alert.message for alert in update.alerts] == ["SpO2 fell to 79 %"]
    assert monitor.status().alarms[0].message == "SpO2 fell to 75 %"
    assert monitor.push({"spo2": steps((96, 5))}).alerts[-1].message == "SpO2 fell to 75 %"


@pytest.mark.parametrize(("spo2", "sounds_s"), [(89, 150), (88, 38), (86, 10)])
def test_depth_and_time_decide_when_low_spo2_sounds(spo2, sounds_s):
    alerts = bed(spo2=steps((92, 20), (spo2, 200)))[1].alerts
    alerts = [alert for alert in alerts if alert.kind == "low_spo2"]
    assert (alerts[0].elapsed_s, alerts[-1].elapsed_s) == (30, 20 + sounds_s)
    assert alerts[-1].priority == "medium"


def test_a_jump_is_doubted_only_while_breathing_goes_on():
    spo2 = steps((97, 80), (60, 20), (97, 20))
    _, breathes = bed(flow=breathing(120), spo2=spo2)
    assert breathes.alerts == []
    assert (np.nanmin(breathes.frames["spo2"]), breathes.frames["raw_spo2"].min()) == (97, 60)
    _, stopped = bed(flow=breathing(120, pauses=[(60, 60, 0)]), spo2=spo2)
    assert times_s(stopped.alerts, "low_spo2")[0] == 83


def test_both_of_two_unseen_apneas_are_kept():
    monitor, _ = bed(flow=breathing(260, pauses=[(60, 40, 0), (160, 50, 0)]))
    assert [a.onset_s for a in monitor.status().latched] == pytest.approx([60, 160], abs=2)


def test_one_breath_does_not_end_an_apnea_that_sounds():
    update = watch(breathing(160, pauses=[(60, 24, 0), (88, 16, 0)], noise=0.01))
    assert len([alert for alert in raised(update) if alert.cause == "no_airflow"]) == 1
    assert len(update.events) == 2
    assert 104 < update.alerts[-1].elapsed_s < 114


def test_a_reminder_keeps_its_time_across_a_restart():
    before, _ = bed(spo2=steps((96, 10), (70, 10)))
    before.acknowledge()
    after = Monitor({"spo2": 1})
    after.resume(before.status().alarms, now_s=70)
    (reminder,) = (a for a in after.push({"spo2": steps((70, 90))}).alerts if a.kind == "low_spo2")
    assert (reminder.state, reminder.reminder, reminder.elapsed_s) == ("escalated", True, 70)
    assert not after.acknowledge()[0].reminder


def test_an_oximeter_that_drops_out_as_breathing_fails_is_high():
    flow = breathing(100, pauses=[(60, 12, 0), (73, 12, 0), (86, 14, 0)])
    _, update = bed(flow=flow, spo2=steps((97, 65), (np.nan, 35)))
    (alert,) = raised(update, "bradycardia")
    assert (alert.cause, alert.priority) == ("no_pulse", "high")
    assert alert.elapsed_s <= 80


def test_tiny_plain_breaths_beside_low_spo2_escalate_like_an_apnea():
    flow = breathing(110, pauses=[(60, 50, 0.08)])
    _, update = bed(flow=flow, spo2=steps((95, 70), (88, 40)))
    assert story(update.alerts, "apnea")[-1] == ("escalated", "high")
    assert {a.cause for a in update.alerts if a.kind == "apnea"} == {"weak_airflow"}


@pytest.mark.parametrize(
    ("pause_s", "pulse_bpm", "priority"), [(9, 140, None), (9, 70, "high"), (22, 140, "medium")]
)
def test_an_infants_short_pause_counts_only_with_a_fall_of_the_pulse(pause_s, pulse_bpm, priority):
    flow = breathing(100, per_minute=45, pauses=[(60, pause_s, 0)], noise=0.01)
    pulse = steps((140, 65), (pulse_bpm, 4), (140, 31))
    alerts = bed(profile="infant", flow=flow, pulse=pulse)[1].alerts
    assert (alerts[-1].priority if alerts else None) == priority


def test_standby_ends_the_patients_alarms_and_leaves_the_machines():
    monitor, _ = bed(flow=breathing(200, pauses=[(60, 40, 0), (160, 40, 0)]))
    monitor.set_fault("speaker", "No speaker")
    monitor.push({"flow": np.zeros(25)})
    assert {alert.kind for alert in monitor.standby()} == {"apnea"}
    update = monitor.push({"flow": np.zeros(25 * 900)})
    status = monitor.status()
    assert (update.alerts, update.events, status.latched) == ([], [], [])
    assert update.frames["standby"].all()
    assert not update.frames["monitored"].any()
    assert (status.standby, status.monitoring, status.sounding) == (True, False, "medium")

    monitor.standby(on=False)
    (alert,) = monitor.push({"flow": np.zeros(25 * 5)}).alerts
    assert (alert.kind, alert.onset_s) == ("apnea", 1101)


@pytest.mark.parametrize(
    ("pauses", "ends_s"),
    [
        ([], 300),
        ([(20, 600, 0)], 685),
        ([(20, 600, np.nan)], 690),
        ([(20, 600, 0), *((640 + 50 * i, 30, 0) for i in range(5))], 745),
    ],
)
def test_standby_ends_by_itself(pauses, ends_s):
    monitor, _ = bed(flow=breathing(60))
    monitor.standby()
    frames = monitor.push({"flow": breathing(900, pauses=pauses)}).frames
    assert frames["standby"].sum() == pytest.approx(ends_s, abs=12)
    assert not monitor.status().standby


def test_standby_does_not_hide_a_patient_whose_oximeter_shows_danger():
    monitor, _ = bed(flow=breathing(60), spo2=steps((96, 60)))
    monitor.standby()
    spo2 = np.concatenate((np.linspace(96, 60, 100), steps((60, 220))))
    monitor.push({"flow": np.zeros(25 * 320), "spo2": spo2})
    assert (monitor.status().standby, monitor.sounding) == (False, "high")


@pytest.mark.parametrize("failed_s", [7, 20, 31])
def test_at_an_uneven_rate_one_failure_of_detection_stays_one(monkeypatch, failed_s):
    rates_hz = dict.fromkeys(("flow", "ecg", "ppg", "rr"), 249.87) | {"spo2": 0.7}
    patient = SimulatedPatient(rates_hz=rates_hz, script=[Episode(90, 15, "central_apnea")])
    monitor = Monitor(patient.channels)
    alerts = monitor.push(patient.advance(failed_s)).alerts
    with monkeypatch.context() as patch:
        patch.setattr(Airflow, "push", lambda *_: 1 / 0)
        alerts += monitor.push(patient.advance(1)).alerts
    updates = [monitor.push(patient.advance(1)) for _ in range(100)]
    alerts += [alert for update in updates for alert in update.alerts]
    assert story(alerts, "system_fault") == [("raised", "high"), ("cleared", "high")]
    assert not any(np.isnan(update.frames["airflow_valid"]).any() for update in updates)
    assert times_s(alerts, "apnea")[0] == pytest.approx(100, abs=2)


def test_a_shipped_model_that_is_missing_is_a_fault(monkeypatch, tmp_path):
    shutil.copy(SHIPPED_DIR / "apnea.onnx", tmp_path)
    monkeypatch.setattr(model_set, "SHIPPED_DIR", tmp_path)
    (alert,) = bed(spo2=steps((96, 5)))[1].alerts
    assert (alert.kind, alert.priority) == ("system_fault", "medium")
    assert "oximetry model is not installed" in alert.message

    monkeypatch.setattr(model, "SHIPPED_DIR", tmp_path / "nowhere")
    monkeypatch.setattr(stethoscopes, "shipped_model", shipped_model.__wrapped__)
    with pytest.raises(ModelError, match=r"sounds\.onnx"):
        Monitor({"sound": 4000})
    monkeypatch.setattr(model_set, "shipped_model", shipped_model.__wrapped__)
    with pytest.raises(ModelError, match=r"apnea\.onnx"):
        Monitor({"flow": 25})


@pytest.mark.parametrize(
    ("kind", "readings", "ends"),
    [
        ("spo2", steps((96, 100), (90, 5), (85, 10), (78, 10), (np.nan, 275)), True),
        ("spo2", steps((96, 100), (85, 30), (96, 20), (np.nan, 250)), False),
        ("spo2", steps((85, 30), (np.nan, 370)), False),
        ("pulse", steps((60, 100), (25, 300)), True),
    ],
)
def test_standby_ends_after_five_minutes_if_the_patient_declined_on_it(kind, readings, ends):
    monitor, _ = bed(flow=breathing(60), **{kind: np.full(60, readings[0])})
    monitor.standby()
    monitor.push({"flow": np.zeros(25 * 400), kind: readings})
    assert (monitor.status().standby, monitor.sounding) == (not ends, "high" if ends else None)


def heart(duration_s, slow_from_s, beats_bpm):
    """A simulated ECG at 125 Hz whose beats come at `beats_bpm` from `slow_from_s`."""
    patient = SimulatedPatient(rates_hz={"ecg": 125}, script=[], artefacts=False)
    ecg, r_s = patient.advance(duration_s)[0].samples, patient.beats(0, duration_s)["r_s"]
    beat = ecg[round(r_s[5] * 125) - 30 :][:90].copy()
    ecg[slow_from_s * 125 :] = 0
    for time_s in np.arange(slow_from_s + 1, duration_s - 1, 60 / beats_bpm) if beats_bpm else ():
        ecg[round(time_s * 125) :][:90] = beat
    return ecg


@pytest.mark.parametrize("beats_bpm", [7, 12, 15, 22])
@pytest.mark.parametrize("kind", ["ecg", "rr"])
def test_a_heart_that_barely_beats_is_high(kind, beats_bpm):
    rr = np.where(np.arange(120 * 125) < 60 * 125, 900, 60_000 / beats_bpm)
    monitor = Monitor({"flow": 25, kind: 125})
    monitor.push({"flow": breathing(120), kind: heart(120, 60, beats_bpm) if kind == "ecg" else rr})
    assert ("bradycardia", "high") in [(a.kind, a.priority) for a in monitor.status().alarms]


def test_an_ecg_without_beats_from_the_start_sounds_if_nothing_else_gives_a_pulse():
    for more, sounding in ({}, "medium"), ({"pulse": steps((60, 40))}, None):
        monitor = Monitor({"flow": 25, "ecg": 125} | dict.fromkeys(more, 1))
        monitor.push({"flow": breathing(40), "ecg": np.zeros(40 * 125)} | more)
        assert monitor.sounding == sounding


def test_numbers_that_freeze_as_the_ecg_goes_flat_are_no_pulse():
    pulse = np.concatenate((60 + np.arange(60.0) % 3, steps((61, 70))))
    monitor = Monitor({"flow": 25, "ecg": 125, "spo2": 1, "pulse": 1})
    signals = {"flow": breathing(130), "ecg": heart(130, 60, 0), "pulse": pulse}
    monitor.push(signals | {"spo2": steps((97, 130))})
    assert ("no_pulse", "high") in [(a.cause, a.priority) for a in monitor.status().alarms]


def test_an_oximeter_that_is_lost_after_a_doubted_fall_sounds_soon():
    monitor, _ = bed(flow=breathing(78), spo2=steps((97, 60), (75, 5), (np.nan, 13)))
    assert monitor.sounding == "medium"


def test_an_apnea_escalates_however_large_the_heartbeats_are_against_faded_breaths():
    time_s = np.arange(500 * 25) / 25
    flow = breathing(500) * np.clip((400 - time_s) / 300, 0, 1) + 0.13 * np.sin(time_s * 3.8)
    monitor, _ = bed(flow=flow)
    assert ("apnea", "high") in [(a.kind, a.priority) for a in monitor.status().alarms]


def test_noise_in_the_airflow_does_not_overrule_a_still_belt():
    belt = breathing(200, pauses=[(80, 120, 0)], noise=0.005)
    flow = belt + 0.2 * noise(len(belt), (0.05, 0.5)) * (np.arange(len(belt)) > 80 * 25)
    monitor = Monitor({"flow": 25, "thorax": 25})
    monitor.push({"flow": flow, "thorax": belt})
    assert "high" in [alarm.priority for alarm in monitor.status().alarms]


def test_a_belt_that_stops_beneath_an_acknowledged_cannula_is_a_new_alarm():
    flow, belt = breathing(200, pauses=[(60, 140, 0)]), breathing(200, pauses=[(150, 50, 0)])
    monitor = Monitor({"flow": 25, "thorax": 25})
    monitor.push({"flow": flow[: 145 * 25], "thorax": belt[: 145 * 25]})
    monitor.acknowledge()
    alerts = monitor.push({"flow": flow[145 * 25 :], "thorax": belt[145 * 25 :]}).alerts
    assert story(alerts, "suspected_apnea")[-1] == ("escalated", "high")


def test_belts_alone_that_shrink_to_almost_nothing_sound():
    monitor = Monitor({"thorax": 25})
    monitor.push({"thorax": breathing(200, pauses=[(80, 120, 0.06)])})
    assert [(a.cause, a.priority) for a in monitor.status().alarms] == [("weak_airflow", "medium")]
