"""The breathing rate that users see, in frames and in the status."""

import numpy as np
import pytest

from benchmarks.breathing_rate import (
    FAILING_THERMISTORS,
    Record,
    errors_bpm,
    marsh,
    mean_rate_bpm,
    monitored_bpm,
    people,
)
from eupnea.config import AlarmLimits
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.signals import Kind
from tests.breathing import breathing, raised, watch
from tests.support import data_path


def shown(samples, kind=Kind.FLOW):
    """Each reading's rates, one a second from 60 s on."""
    return monitored_bpm(Record(kind, samples, 25, np.array([0, len(samples) / 25])))


def test_the_reference_counts_whole_breaths_and_never_looks_ahead():
    marks_s = np.array([0, 10, 20, 25, 30, 31])
    rates_bpm = mean_rate_bpm(marks_s, np.array([5, 20, 30]), 15)
    np.testing.assert_allclose(rates_bpm, [np.nan, 6, 9])


def test_the_rate_follows_real_paced_breathing():
    data_path("marsh")
    names = [name for name in people("marsh")["Development"] if name not in FAILING_THERMISTORS]
    errors = errors_bpm(marsh(name, Kind.FLOW) for name in names)
    for reading in "Status", "Frames":
        by_person = [each[0] for each in errors[reading]]
        assert np.isfinite(np.hstack(by_person)).mean() > 0.99
        assert np.nanmean(np.hstack(by_person)) < 0.5
        assert max(map(np.nanmean, by_person)) < 1


@pytest.mark.parametrize("kind", [Kind.FLOW, Kind.THORAX])
def test_the_rate_comes_down_with_breathing_that_slows(kind):
    samples = np.concatenate((breathing(120, per_minute=30), breathing(60, per_minute=8)))
    for rates_bpm in shown(samples, kind).values():
        assert rates_bpm[60] == pytest.approx(30, abs=1)
        assert rates_bpm[60 + 22] < 20
        assert rates_bpm[60 + 45 :] == pytest.approx(8, abs=0.5)


@pytest.mark.parametrize("per_minute", [6, 12])
def test_a_breath_with_two_humps_counts_once(per_minute):
    angle = 2 * np.pi * per_minute / 60 * np.arange(120 * 25) / 25
    flow = np.concatenate((breathing(60), np.sin(angle) + 0.8 * np.cos(2 * angle)))
    for rates_bpm in shown(flow).values():
        assert rates_bpm[60:] == pytest.approx(per_minute, abs=0.2)


@pytest.mark.parametrize("per_minute", [3, 4, 5])
def test_very_slow_breathing_never_shows_the_rate_from_before_it(per_minute):
    script = [Episode(60, 300, "slow_breathing", level=per_minute)]
    flow = SimulatedPatient(seed=2, rates_hz={"flow": 25}, script=script).advance(300)[0].samples
    rates_bpm = shown(flow)
    assert np.nanmedian(rates_bpm["Status"][90:]) == pytest.approx(per_minute, abs=0.3)
    assert not any((each[90:] > per_minute + 1.5).any() for each in rates_bpm.values())


def test_the_alarm_for_fast_breathing_does_not_wait_for_the_count():
    flow = np.concatenate((breathing(120), breathing(60, per_minute=32)))
    limits = AlarmLimits(fast_breathing_bpm=28)
    (alert,) = raised(watch(flow, limits=limits), "fast_breathing")
    assert alert.elapsed_s <= 120 + 12 + limits.delay_s
