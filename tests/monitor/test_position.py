"""Body position is shown, and changes nothing else that the monitor says."""

from dataclasses import replace

import numpy as np
import pytest

from eupnea import Block, Channel, Gap, Monitor
from eupnea.devices.position import POSITION_CHANNEL
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.signals import Position

RATES_HZ = {"flow": 25, "spo2": 1, "pulse": 1, "thorax": 25}


def test_codes_are_never_averaged_and_other_numbers_are_no_position():
    monitor = Monitor({"position": 2})
    frames = monitor.push({"position": [2, 4, 2.5, 2.5, 0, 6, 3, 3]}).frames
    np.testing.assert_equal(frames["position"], [2, np.nan, np.nan, 3])
    assert monitor.status().vitals.position == "right"


def test_lying_still_for_an_hour_is_not_frozen_and_is_not_monitoring():
    monitor = Monitor([POSITION_CHANNEL])
    assert monitor.push({"position": np.full(3600, Position.SUPINE)}).alerts == []
    status = monitor.status()
    assert (status.sensors[0].state, status.monitoring, status.basis) == ("ok", False, [])


@pytest.mark.parametrize("kind", ["flow", "spo2", "thorax", "sound"])
def test_a_working_position_does_not_cover_for_the_lost_rest_of_its_device(kind):
    monitor = Monitor([Channel(kind, 100, sensor="a"), Channel("position", 1, sensor="a")])
    (alert,) = monitor.push([Gap(kind, 800), Block("position", np.ones(8))]).alerts
    assert (alert.kind, alert.sensor, alert.priority) == ("sensor_lost", "a", "medium")
    assert not monitor.status().monitoring


def test_a_wrong_rate_or_a_low_battery_of_a_position_sensor_does_not_sound():
    monitor = Monitor([POSITION_CHANNEL])
    monitor.set_sensor_fault("position", "It is too slow")
    monitor.set_battery("position", 3)
    assert [alert.priority for alert in monitor.push({"position": [1]}).alerts] == ["low"] * 2


@pytest.mark.parametrize("sensor", ["position", "oximeter", "flow"])
def test_position_lost_in_an_apnea_is_a_low_alarm_and_changes_no_other(sensor):
    script = [Episode(onset_s=90, duration_s=50, type="obstructive_apnea")]
    patient = SimulatedPatient(rates_hz=RATES_HZ, script=script)
    blocks = patient.advance(300)
    plain = Monitor(patient.channels).push(blocks)
    monitor = Monitor([*patient.channels, replace(POSITION_CHANNEL, sensor=sensor)])
    update = monitor.push([*blocks, Block("position", np.ones(95)), Gap("position", 205)])

    def told(alerts):
        return [(a.kind, a.state, a.priority, a.elapsed_s) for a in alerts]

    own = [alert for alert in update.alerts if "position" in (alert.sensor or "")]
    assert [(alert.kind, alert.priority) for alert in own] == [("sensor_lost", "low")]
    assert told(a for a in update.alerts if a not in own) == told(plain.alerts) != []
    assert update.events == plain.events != []
    assert (monitor.status().monitoring, monitor.status().vitals.position) == (True, None)
