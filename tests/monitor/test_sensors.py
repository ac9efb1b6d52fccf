from math import inf, nan

import pytest

from eupnea.monitor.sensors import SensorWatch
from eupnea.signals import Channel


class Bed:
    def __init__(self, *kinds):
        sensors = {"spo2": "oximeter", "pulse": "oximeter"}
        self.watch = SensorWatch([Channel(k, 100, sensor=sensors.get(k, k)) for k in kinds])
        self.now_s = 0

    def run(self, seconds, *idle_s, in_apnea=False):
        """What is wrong after `seconds` like this."""
        for _ in range(seconds):
            self.now_s += 1
            self.conditions = self.watch.update(self.now_s, idle_s, in_apnea)
        return [(found.kind, found.sensor, found.priority) for found in self.conditions]

    @property
    def states(self):
        return {status.name: status.state for status in self.watch.statuses()}


def test_a_sensor_that_never_speaks_is_lost_after_start_up():
    bed = Bed("flow")
    assert bed.run(5, nan) == []
    assert bed.states == {"flow": "starting"}
    assert bed.run(1, nan) == [("sensor_lost", "flow", "medium")]
    assert bed.conditions[0].onset_s == 0
    assert "Breathing is not monitored" in bed.conditions[0].message


def test_a_device_is_lost_as_one_and_must_prove_that_it_is_back():
    bed = Bed("flow", "spo2", "pulse")
    assert bed.run(20, 1, 0, 0) == []
    assert bed.run(30, 1, nan, nan) == [("sensor_lost", "oximeter", "low")]
    assert bed.conditions[0].onset_s == 20
    assert bed.states == {"flow": "ok", "oximeter": "lost"}
    assert bed.run(1, 1, 0, 0) == [("sensor_lost", "oximeter", "low")]
    assert bed.run(1, 1, 0, 0) == []


def test_one_silent_channel_of_a_device_is_a_poor_signal():
    bed = Bed("flow", "spo2", "pulse")
    bed.run(20, 1, 0, 0)
    assert bed.run(9, 1, nan, 0) == []
    assert bed.run(1, 1, nan, 0) == [("poor_signal", "oximeter", "low")]
    assert bed.watch.statuses()[1].detail == "no spo2 reading"


def test_only_the_last_airflow_sensor_leaves_the_bed_blind():
    bed = Bed("flow", "cannula", "ecg")
    assert bed.run(10, nan, 1, 0) == [("sensor_lost", "flow", "low")]
    assert not bed.watch.blind
    assert {priority for *_, priority in bed.run(1, nan, nan, 0)} == {"medium"}
    assert bed.watch.blind


def test_a_belt_does_not_cover_for_the_only_sensor_that_finds_events():
    bed = Bed("spo2", "thorax")
    assert bed.run(10, 0, nan) == [("sensor_lost", "thorax", "low")]
    assert bed.run(10, nan, 1) == [("sensor_lost", "oximeter", "medium")]
    assert Bed("thorax").run(10, nan) == [("sensor_lost", "thorax", "medium")]


@pytest.mark.parametrize(("kind", "limit_s"), [("cannula", 40), ("ecg", 10), ("ppg", 10)])
def test_a_signal_without_breaths_or_beats_is_poor(kind, limit_s):
    bed = Bed("flow", kind)
    assert bed.run(60, 1, limit_s - 1) == []
    assert bed.run(1, 1, limit_s) == [("poor_signal", kind, "low")]
    assert bed.conditions[0].onset_s == 61 - limit_s
    assert bed.watch.usable == [True, False]
    assert bed.run(1, 1, 0) == []


def test_flat_flow_is_a_fault_unless_it_is_an_apnea():
    assert Bed("flow").run(30, inf) == [("poor_signal", "flow", "medium")]
    assert Bed("flow", "ecg").run(90, 60, 20, in_apnea=True) == [("poor_signal", "ecg", "low")]
