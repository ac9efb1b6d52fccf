from math import nan

import pytest

from eupnea.monitor.events.desaturation import DesaturationFinder

STEADY = [96] * 30


def falls(*stretches):
    watch = DesaturationFinder()
    spo2 = [value for stretch in stretches for value in stretch]
    events = [watch.update(float(second), value) for second, value in enumerate(spo2, 1)]
    return list(filter(None, [*events, watch.close(len(spo2))]))


def depths(*stretches):
    return [event.desaturation for event in falls(*stretches)]


def test_a_fall_runs_from_its_peak_until_recovery():
    (event,) = falls(STEADY, [95, 94, 93, 92, 91, 91, 91, 91, 92, 93, 94, 95], STEADY)
    assert (event.type, event.desaturation) == ("desaturation", 5)
    assert (event.onset_s, event.duration_s) == (29, 10)
    assert event.elapsed_s <= 42


def test_an_early_flicker_does_not_start_the_fall():
    (event,) = falls([97] * 10, [96] * 80, [95, 94, 93], [92] * 8, STEADY)
    assert (event.onset_s, event.desaturation) == (89, 5)


@pytest.mark.parametrize(("low", "expected"), [(94, []), (93.1, [2.9]), (93, [3]), (55, [41])])
def test_three_points_count_even_if_stored_a_little_off(low, expected):
    assert depths(STEADY, [low] * 15, STEADY) == expected


@pytest.mark.parametrize("blip", [[70], [100], [88, 88], [nan] * 20])
def test_bad_or_missing_readings_are_no_fall(blip):
    assert depths(STEADY, blip, STEADY) == []


def test_a_slow_drift_is_no_fall():
    assert depths(*([level] * 100 for level in range(97, 88, -1))) == []


def test_falls_count_apart_without_a_full_recovery():
    assert depths(STEADY, [90] * 10, [94] * 10, [89] * 10, STEADY) == [6, 5]


def test_a_fall_that_stays_down_is_told_once_and_in_time():
    (event,) = falls(STEADY, [88] * 600)
    assert event.elapsed_s < 100


def test_a_short_dropout_is_bridged_and_a_long_one_is_not():
    assert depths(STEADY, [92] * 8, [nan] * 3, [90] * 8, STEADY) == [6]
    assert depths(STEADY, [nan] * 30, [90] * 30) == []
    (event,) = falls(STEADY, [92] * 10, [nan] * 300, [80] * 10)
    assert event.desaturation == 4
    assert event.onset_s + event.duration_s <= 40
