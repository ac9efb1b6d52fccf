"""A sensor's battery is an alarm before it is empty."""

import numpy as np

from tests.monitor.alarms.test_sensors import Bed

SHOWN, SOUNDS = [("poor_signal", "flow", "low")], [("poor_signal", "flow", "medium")]


def alarms_at(bed, percent):
    bed.monitor.set_battery("flow", percent)
    return bed.run(1)


def test_a_low_battery_is_shown_then_sounds_and_a_wavering_level_is_one_alarm():
    bed, ids = Bed("flow"), set()
    bed.run(30)
    assert alarms_at(bed, 21) == []
    for levels, expected in ([20, 22, 19, 29, 11], SHOWN), ([10, 12, 9, 19], SOUNDS):
        for percent in levels:
            assert alarms_at(bed, percent) == expected
            ids.add(bed.status.alarms[0].id)
    assert len(ids) == 1
    (alarm,), (sensor,) = bed.status.alarms, bed.status.sensors
    assert (alarm.cause, sensor.state, sensor.battery_percent) == ("low_battery", "ok", 19)
    assert "19 %" in alarm.message
    assert bed.status.monitoring
    assert alarms_at(bed, 20) == SHOWN
    assert alarms_at(bed, 30) == []


def test_it_outlasts_a_restart_until_the_sensor_speaks_of_its_battery_or_works_without():
    earlier = Bed("flow")
    alarms_at(earlier, 5)
    (alarm,) = earlier.status.alarms
    bed = Bed("flow")
    bed.monitor.resume([alarm])
    bed.run(100, flow=np.nan)
    assert [a.id for a in bed.status.alarms if a.cause == "low_battery"] == [alarm.id]
    assert bed.run(40) == SOUNDS
    assert bed.run(40) == []


def test_standby_ends_it_and_it_returns_afterwards():
    bed = Bed("flow")
    assert alarms_at(bed, 5) == SOUNDS
    bed.monitor.standby()
    assert alarms_at(bed, 5) == []
    bed.monitor.standby(False)
    assert alarms_at(bed, 5) == SOUNDS
