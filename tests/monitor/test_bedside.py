"""What a bedside needs: limits, reminders, standby, infants, and signs that add up."""

import shutil

import numpy as np
import pytest

from eupnea.config import AlarmLimits
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.dsp.airflow import Airflow
from eupnea.errors import ModelError
from eupnea.models import SHIPPED_DIR, model, shipped_model
from eupnea.monitor import Monitor, model_set
from tests.breathing import breathing, raised, watch
from tests.monitor.test_escalation import steps, story, times_s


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
    monkeypatch.setattr(model_set, "shipped_model", shipped_model.__wrapped__)
    with pytest.raises(ModelError, match=r"apnea\.onnx"):
        Monitor({"flow": 25})
