"""Alarms as the whole monitor gives them."""

import edfio
import numpy as np
import pytest

import eupnea
from eupnea import Monitor
from eupnea.config import Settings
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.dsp.airflow.stage import Airflow
from tests.rig import breathing


def steps(*stretches):
    """A reading at 1 Hz, from (value, duration_s)."""
    return np.concatenate([np.full(seconds, float(value)) for value, seconds in stretches])


def story(alerts, kind):
    return [(a.state, a.priority) for a in alerts if a.kind == kind]


def times_s(alerts, kind):
    return [a.elapsed_s for a in alerts if a.kind == kind]


def flow(duration_s, *pauses):
    return breathing(duration_s, pauses, 25)


def test_an_apnea_escalates_and_then_sounds_until_acknowledged():
    monitor = Monitor({"flow": 25})
    alerts = monitor.push({"flow": flow(140, (60, 45))}).alerts
    assert [a.priority for a in alerts] == ["low", "medium", "high", "high"]
    assert times_s(alerts, "apnea")[:3] == pytest.approx([70, 80, 90], abs=2)
    status = monitor.status()
    assert (status.alarms, status.latched, status.sounding) == ([], [alerts[-1]], "high")

    assert [a.state for a in monitor.acknowledge()] == ["acknowledged", "cleared"]
    assert (monitor.status().latched, monitor.sounding) == ([], None)


@pytest.mark.parametrize(("kind", "usual", "bad"), [("spo2", 96, 75), ("pulse", 60, 35)])
def test_deep_desaturation_or_bradycardia_makes_an_apnea_high_at_once(kind, usual, bad):
    signals = {"flow": flow(100, (60, 35)), kind: steps((usual, 74), (bad, 26))}
    alerts = Monitor({"flow": 25, kind: 1}).push(signals).alerts
    assert story(alerts, "apnea")[:2] == [("raised", "low"), ("escalated", "high")]
    assert times_s(alerts, "apnea")[1] == 75


def test_spo2_that_falls_to_55_is_kept_and_alarmed():
    spo2 = np.concatenate((steps((96, 30)), np.linspace(96, 55, 120), steps((96, 30))))
    alerts = Monitor({"spo2": 1}).push({"spo2": spo2}).alerts
    assert story(alerts, "low_spo2") == [
        ("raised", "low"),
        ("escalated", "medium"),
        ("escalated", "high"),
        ("cleared", "high"),
    ]


@pytest.mark.parametrize(
    ("kind", "readings", "alarm", "expected_s"),
    [
        ("spo2", steps((96, 20), (85, 8), (96, 20)), "low_spo2", []),
        (
            "spo2",
            steps((96, 20), (88, 15), *[(91, 3), (89, 3)] * 10, (93, 9)),
            "low_spo2",
            [30, 98],
        ),
        ("spo2", steps((96, 20), *[(89, 3), (91, 1)] * 10, (96, 9)), "low_spo2", [38, 63]),
        ("spo2", steps((96, 20), (88, 15), (91, 80)), "low_spo2", [30, 95]),
        ("spo2", steps((96, 20), (88, 15), (np.nan, 300)), "low_spo2", [30, 58]),
        ("pulse", steps((60, 20), (37, 15), (42, 10), (50, 9)), "bradycardia", [30, 48]),
        ("pulse", steps((60, 20), (140, 15), (128, 10), (90, 9)), "tachycardia", [30, 48]),
    ],
)
def test_limits_have_a_delay_and_hysteresis(kind, readings, alarm, expected_s):
    assert times_s(Monitor({kind: 1}).push({kind: readings}).alerts, alarm) == expected_s


def test_a_beds_own_limits_lie_over_those_of_its_profile():
    bed = {
        "name": "cot",
        "profile": "child",
        "alarms": {"low_spo2": 94},
        "devices": [{"driver": "x"}],
    }
    limits = Settings.model_validate({"beds": [bed]}).beds[0].alarms
    monitor = Monitor({"spo2": 1, "pulse": 1}, "child", limits=limits)
    alerts = monitor.push({"spo2": steps((92, 60)), "pulse": steps((150, 30), (50, 30))}).alerts
    assert [a.kind for a in alerts if a.state == "raised"] == ["low_spo2", "bradycardia"]


def test_flat_flow_with_steady_spo2_adds_a_cannula_alarm_and_leaves_the_index(tmp_path):
    signals = [
        edfio.EdfSignal(flow(1000, (200, 500), (850, 20)), 25, label="Flow"),
        edfio.EdfSignal(96 + np.arange(1000.0) // 7 % 2, 1, label="SpO2"),
    ]
    edfio.Edf(signals).write(tmp_path / "night.edf")
    night = eupnea.score(tmp_path / "night.edf")

    raised, cleared = (alert for alert in night.alerts if alert.kind == "poor_signal")
    assert "cannula" in raised.message
    assert (raised.elapsed_s, cleared.elapsed_s) == pytest.approx((320, 705), abs=5)
    assert story(night.alerts, "apnea")[2:4] == [("escalated", "high"), ("cleared", "high")]
    assert times_s(night.alerts, "apnea")[3] == cleared.elapsed_s
    assert [event.onset_s for event in night.events] == pytest.approx([850], abs=2)
    assert night.summary["valid_s"] == pytest.approx(500, abs=10)


@pytest.mark.parametrize("spo2", [np.linspace(97, 70, 400), steps((97, 70), (np.nan, 330))])
def test_flat_flow_is_not_doubted_without_a_steady_live_oximeter(spo2):
    signals = {"flow": flow(400, (60, 340)), "spo2": spo2}
    alerts = Monitor({"flow": 25, "spo2": 1}).push(signals).alerts
    assert story(alerts, "apnea")[-1] == ("escalated", "high")
    assert not story(alerts, "poor_signal")


def test_a_lost_sensor_stops_sounding_once_another_shows_breathing_again():
    cannula = flow(70)
    cannula[50 * 25 : 55 * 25] = np.nan
    monitor = Monitor({"flow": 25, "cannula": 25})
    alerts = monitor.push({"flow": cannula * np.nan, "cannula": cannula}).alerts
    assert story([alert for alert in alerts if alert.sensor == "flow"], "sensor_lost") == [
        ("raised", "low"),
        ("escalated", "medium"),
        ("cleared", "medium"),
        ("raised", "low"),
    ]
    assert (monitor.sounding, alerts[-1].message) == (None, "Check flow: no signal")


def test_airflow_that_starts_a_moment_late_is_not_lost():
    samples = flow(40)
    samples[:50] = np.nan
    monitor = Monitor({"flow": 25, "spo2": 1})
    monitor.push({"flow": samples, "spo2": steps((96, 40))})
    assert not monitor.judged_s


def test_a_pause_ends_when_the_alarm_gets_worse():
    monitor, samples = Monitor({"flow": 25}), flow(100, (60, 40))
    monitor.push({"flow": samples[: 83 * 25]})
    assert monitor.sounding == "medium"
    monitor.pause()
    monitor.push({"flow": samples[83 * 25 : 86 * 25]})
    assert (monitor.sounding, monitor.status().paused_s) == (None, 117)
    monitor.push({"flow": samples[86 * 25 :]})
    assert (monitor.sounding, monitor.status().paused_s) == ("high", 0)


def test_an_alarm_outlives_a_restart_until_breaths_are_seen():
    (alarm,) = Monitor({"flow": 25}, id_prefix="a").push({"flow": flow(74, (60, 14))}).alerts
    monitor = Monitor({"flow": 25}, id_prefix="b")
    monitor.resume([alarm])

    update = monitor.push({"flow": flow(400, (0, 300))})

    own = [alert for alert in update.alerts if alert.id == alarm.id]
    assert story(own, "apnea") == [
        ("escalated", "medium"),
        ("escalated", "high"),
        ("cleared", "high"),
    ]
    assert [alert.elapsed_s - alert.onset_s for alert in own[:2]] == pytest.approx([20, 30], abs=1)
    assert 300 < own[-1].elapsed_s < 320
    assert np.isnan(update.frames["baseline"][:300]).all()


@pytest.mark.parametrize("more", [{"pulse": 1}, {}])
def test_a_childs_heartbeats_are_no_breaths_after_a_restart_in_an_apnea(more):
    script = [Episode(40, 80, "central_apnea")]
    patient = SimulatedPatient("child", 2, rates_hz={"flow": 25} | more, script=script)
    before, after = (Monitor(patient.channels, "child", id_prefix=run) for run in "ab")
    before.push(patient.advance(60))
    after.resume(before.status().alarms)

    after.push(patient.advance(59))
    assert [alarm.kind for alarm in after.status().alarms] == ["apnea", "poor_signal"]
    after.push(patient.advance(20))
    assert after.status().alarms == []


@pytest.mark.parametrize(("kind", "cleared_s"), [("spo2", 63), ("thorax", 15)])
def test_low_spo2_outlives_a_restart_until_a_good_reading_if_one_can_come(kind, cleared_s):
    monitor = Monitor({"flow": 25, kind: 1}, id_prefix="b")
    monitor.resume(Monitor({"spo2": 1}).push({"spo2": steps((85, 20))}).alerts)
    readings = steps((np.nan, 30), (85, 30), (96, 10))
    alerts = monitor.push({"flow": flow(70), kind: readings}).alerts
    assert times_s(alerts, "low_spo2") == [cleared_s]


def test_a_stage_that_throws_is_a_high_alarm_and_detection_starts_afresh(monkeypatch):
    monitor, samples = Monitor({"flow": 25}), flow(200, (150, 15))
    monitor.push({"flow": samples[:1000]})
    with monkeypatch.context() as patch:
        patch.setattr(Airflow, "push", lambda *_: 1 / 0)
        failed = monitor.push({"flow": samples[1000:1100]})
    later = monitor.push({"flow": samples[1100:]}).alerts

    assert story(failed.alerts + later, "system_fault") == [("raised", "high"), ("cleared", "high")]
    assert not failed.frames["monitored"].any()
    assert [a.onset_s for a in later if a.kind == "apnea"] == pytest.approx([150, 150], abs=2)
