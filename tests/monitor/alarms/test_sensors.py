"""The alarms about sensors, and whether the bed says that it monitors."""

import numpy as np
import pytest

from eupnea.config import AlarmLimits
from eupnea.devices.simulator import SimulatedPatient
from eupnea.monitor import Monitor
from eupnea.signals import Channel

RATES_HZ = {"flow": 25, "cannula": 25, "thorax": 25, "ecg": 125, "ppg": 50, "spo2": 1, "pulse": 1}


class Bed:
    """A healthy simulated patient, whose channels can be replaced by a constant or by NaN."""

    def __init__(self, *kinds, **options):
        self.patient = SimulatedPatient(rates_hz={k: RATES_HZ[k] for k in kinds}, script=[])
        self.monitor = Monitor(self.patient.channels, **options)

    def run(self, seconds, **constants):
        """The alarms after `seconds` like this."""
        signals = {block.channel: block.samples for block in self.patient.advance(seconds)}
        self.monitor.push(signals | {k: np.full(len(signals[k]), v) for k, v in constants.items()})
        self.status = self.monitor.status()
        return [(a.kind, a.sensor, a.priority) for a in self.status.alarms]

    @property
    def states(self):
        return {sensor.name: sensor.state for sensor in self.status.sensors}


def test_a_sensor_that_never_speaks_is_lost_after_start_up():
    bed = Bed("flow")
    assert bed.run(5, flow=np.nan) == []
    assert bed.states == {"flow": "starting"}
    assert bed.run(1, flow=np.nan) == [("sensor_lost", "flow", "medium")]
    assert bed.status.alarms[0].onset_s == 0
    assert "Breathing is not monitored" in bed.status.alarms[0].message


def test_a_device_is_lost_as_one_and_must_prove_that_it_is_back():
    bed = Bed("flow", "spo2", "pulse")
    assert bed.run(20) == []
    assert bed.run(30, spo2=np.nan, pulse=np.nan) == [("sensor_lost", "oximeter", "low")]
    assert bed.status.alarms[0].onset_s == 20
    assert bed.states == {"flow": "ok", "oximeter": "lost"}
    assert bed.run(1) == [("sensor_lost", "oximeter", "low")]
    assert bed.run(1) == []


def test_one_silent_channel_of_a_device_is_a_poor_signal():
    bed = Bed("flow", "spo2", "pulse")
    bed.run(20)
    assert bed.run(9, spo2=np.nan) == []
    assert bed.run(1, spo2=np.nan) == [("poor_signal", "oximeter", "low")]
    assert bed.status.sensors[1].detail == "no spo2 reading"
    assert bed.run(110, spo2=np.nan) == [("poor_signal", "oximeter", "medium")]


def test_only_the_last_airflow_sensor_leaves_the_bed_blind():
    bed = Bed("flow", "cannula", "ecg")
    assert bed.run(30, flow=np.nan) == [("sensor_lost", "flow", "low")]
    assert bed.status.monitoring
    assert {priority for *_, priority in bed.run(2, flow=np.nan, cannula=np.nan)} == {"medium"}
    assert not bed.status.monitoring


@pytest.mark.parametrize(("lost", "sensor"), [("spo2", "oximeter"), ("thorax", "thorax")])
def test_without_airflow_neither_a_belt_nor_an_oximeter_covers_for_the_other(lost, sensor):
    bed = Bed("spo2", "thorax")
    assert bed.run(30) == []
    assert bed.run(5, **{lost: np.nan}) == [("sensor_lost", sensor, "medium")]


def test_a_bed_with_belts_alone_says_what_it_cannot_see():
    bed = Bed("thorax")
    assert bed.run(30) == []
    assert "An obstructive apnea is not seen" in " ".join(bed.status.notes)
    assert bed.status.vitals.since_breath_s < 5


@pytest.mark.parametrize("kind", ["ecg", "ppg"])
def test_a_signal_without_beats_is_only_poor_while_another_has_them(kind):
    bed = Bed("flow", "ecg", "ppg")
    bed.run(30)
    assert bed.run(8, **{kind: 0.0}) == []
    (alarm,) = bed.run(30, **{kind: 0.0})
    assert (alarm[0], alarm[2]) == ("poor_signal", "low")
    assert kind not in bed.status.basis
    assert bed.run(15) == []


def test_a_second_ecg_is_listened_to_as_well():
    ecg = SimulatedPatient(rates_hz={"ecg": 125}, script=[]).advance(60)[0].samples
    flat = np.where(np.arange(len(ecg)) < 40 * 125, ecg, 0)
    for second, causes in (ecg, ["no_beats"]), (flat, ["no_beats", "no_beats", "no_pulse"]):
        monitor = Monitor([Channel("ecg", 125, "a"), Channel("ecg", 125, "b")])
        monitor.push({"a": flat, "b": second})
        assert [alarm.cause for alarm in monitor.status().alarms] == causes


def test_monitoring_waits_for_the_first_breaths():
    bed = Bed("flow")
    assert bed.run(3) == []
    assert not bed.status.monitoring
    assert bed.run(17) == []
    assert bed.status.monitoring


def test_a_sensor_that_returns_after_minutes_sounds_until_it_could_find_an_apnea():
    bed = Bed("flow")
    bed.run(30)
    bed.run(90, flow=np.nan)
    for _ in range(25):
        bed.run(1)
        assert bed.status.monitoring or bed.status.sounding
    assert (bed.status.monitoring, bed.status.alarms) == (True, [])


@pytest.mark.parametrize(("lost_s", "every_s"), [(1.5, 7), (3, 11), (0.9, 1)])
def test_a_contact_that_keeps_breaking_is_one_standing_alarm(lost_s, every_s):
    time_s = np.arange(200 * 25) / 25
    flow = np.sin(2 * np.pi * time_s / 4)
    flow[(time_s > 60) & (time_s < 160) & (time_s % every_s < lost_s)] = np.nan
    monitor = Monitor({"flow": 25})
    monitor.push({"flow": flow[: 85 * 25]})
    (alarm,) = monitor.status().alarms
    assert (alarm.cause, alarm.priority) == ("intermittent", "medium")
    assert monitor.push({"flow": flow[85 * 25 : 160 * 25]}).alerts == []
    assert not monitor.status().monitoring
    monitor.push({"flow": flow[160 * 25 :]})
    assert (monitor.status().monitoring, monitor.status().alarms) == (True, [])


def test_an_oximeter_that_gives_a_reading_now_and_then_sounds_too():
    bed = Bed("flow", "spo2", limits=AlarmLimits(lost_oximeter_s=60))
    bed.run(30)
    for _ in range(2):
        assert bed.run(35, spo2=np.nan) == [("sensor_lost", "oximeter", "low")]
        bed.run(3)
    assert bed.run(35, spo2=np.nan) == [("sensor_lost", "oximeter", "medium")]


def test_an_oximeter_that_never_worked_is_only_shown():
    assert Bed("flow", "spo2").run(300, spo2=np.nan) == [("sensor_lost", "oximeter", "low")]


def test_steady_numbers_are_not_frozen_while_the_pulse_wave_beats():
    assert Bed("ppg", "spo2", "pulse").run(620, spo2=100, pulse=60) == []
    frozen = Bed("spo2", "pulse")
    assert frozen.run(600, spo2=100, pulse=60) == [("poor_signal", "oximeter", "medium")]
    assert not frozen.status.monitoring


def test_a_wrong_rate_sounds_and_only_a_breathing_sensors_ends_monitoring():
    bed = Bed("flow", "ecg")
    bed.run(30)
    for sensor, monitoring in ("ecg", True), ("flow", False):
        bed.monitor.set_sensor_fault(sensor, "Too slow")
        assert bed.run(1) == [("poor_signal", sensor, "medium")]
        assert bed.status.monitoring == monitoring
        bed.monitor.set_sensor_fault(sensor, None)
    assert bed.run(1) == []
