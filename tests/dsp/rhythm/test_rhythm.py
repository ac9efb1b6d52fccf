from itertools import pairwise

import numpy as np
import pytest

from eupnea.dsp.heart.stage import Heart
from eupnea.dsp.rhythm import DELAY_S, RHYTHM_FRAME, Rhythm
from eupnea.dsp.rhythm.intervals import HeldIntervals
from eupnea.monitor import Monitor
from eupnea.recordings.tables.intervals import held_intervals
from tests.dsp.heartbeats import ECG_HZ, PPG_HZ, assert_same_rows, blanked, ecg_of, ppg_of

SECONDS = 420


def interval_s(time_s, cycle=0.1):
    """A cycle of 50 s, as in a run of apneas, and breaths every 4 s."""
    return 0.9 + cycle * np.sin(2 * np.pi * time_s / 50) + 0.03 * np.sin(2 * np.pi * time_s / 4)


def beats_s(cycle=0.1):
    times_s = [0.5]
    while times_s[-1] < SECONDS - 2:
        times_s.append(times_s[-1] + interval_s(times_s[-1], cycle))
    return np.array(times_s)


def held(times_s):
    return held_intervals(times_s[1:], np.diff(times_s).round(2)).read(0, 10 * SECONDS)


def frames_of(rr):
    return Rhythm(10).push(SECONDS, rr)


def test_beats_are_recovered_even_where_two_intervals_are_equal():
    intervals_s = np.tile([0.8, 0.8, 0.8, 0.93, 0.71, 0.71, 1.04], 10)
    ends_s = intervals_s.cumsum()
    found, _ = HeldIntervals(10).push(57, held_intervals(ends_s, intervals_s).read(0, 570))
    assert len(found) >= 66
    np.testing.assert_allclose(found["interval_ms"], 1000 * intervals_s[: len(found)])
    np.testing.assert_allclose(found["end_s"], ends_s[: len(found)], atol=0.1)


def test_an_rr_channel_gives_the_pulse_until_it_is_lost():
    monitor = Monitor({"rr": 10})
    monitor.push({"rr": np.full(300, 800.0)})
    assert monitor.status().vitals.pulse_bpm == 75
    monitor.push({"rr": np.zeros(20)})
    assert monitor.status().vitals.pulse_bpm is None


def test_the_measures_find_the_cycle_and_the_breathing():
    cyclic, quiet = (frames_of(held(beats_s(cycle)))[-1] for cycle in (0.1, 0))
    assert cyclic["rr_slope_period_s_300"] == pytest.approx(50, abs=2)
    assert cyclic["rr_cycle_power_300"] > quiet["rr_cycle_power_300"] + 3
    assert quiet["rr_breath_hz_120"] == pytest.approx(0.25, abs=0.01)
    assert np.exp(quiet["rr_level_300"]) == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize("source", ["ecg", "ppg", "ecg beside a dead ppg"])
def test_an_ecg_or_ppg_gives_the_rhythm_that_its_intervals_do(source):
    times_s = beats_s()
    ecg = ecg_of(times_s, SECONDS) if "ecg" in source else None
    ppg = ppg_of(times_s, SECONDS) * ("dead" not in source) if "ppg" in source else None
    heart = Heart(None if ecg is None else ECG_HZ, None if ppg is None else PPG_HZ)
    frames = Rhythm().push(SECONDS, beats=heart.push(SECONDS, ecg, ppg, None)[1])[40:]
    assert not frames["rhythm_coarse"].any()
    np.testing.assert_allclose(
        frames["rr_late"], frames_of(held(times_s))["rr_late"][40:], atol=0.02
    )


def test_ectopic_missed_and_extra_beats_are_bridged():
    times_s = beats_s()
    faulty_s = times_s.copy()
    faulty_s[50::40] -= 0.3
    faulty_s = np.sort(np.append(np.delete(faulty_s, np.s_[65::40]), faulty_s[80::40] + 0.4))
    clean, faulty = frames_of(held(times_s)), frames_of(held(faulty_s))
    np.testing.assert_allclose(faulty["rr_late"][20:], clean["rr_late"][20:], atol=0.09)
    assert faulty["rr_power_300"][-1] == pytest.approx(clean["rr_power_300"][-1], abs=0.1)


def test_a_run_of_missed_beats_keeps_the_level():
    times_s = beats_s(cycle=0)
    frames = frames_of(held(np.delete(times_s, np.s_[100:120:2])))
    np.testing.assert_allclose(np.exp(frames["rr_late"][20:]), 0.9, atol=0.05)


def test_a_gap_is_invalid_unless_a_pulse_rate_fills_it():
    rr = blanked(held(beats_s()), 10, 100, 200)
    inside = np.s_[105 + DELAY_S : 199 + DELAY_S]
    alone = frames_of(rr)
    assert not alone["rhythm_valid"][inside].any()
    assert np.isnan(alone["rr_power_60"][190])
    assert alone["rhythm_valid"][215:].all()
    pulse_bpm = np.round(60 / interval_s(np.arange(SECONDS)))
    both = Rhythm(10).push(SECONDS, rr, pulse_bpm=pulse_bpm)
    assert (both["rhythm_coarse"][inside] == 1).all()
    assert not both["rhythm_coarse"][215:].any()


def test_an_interval_that_never_changes_says_nothing():
    assert not frames_of(np.full(10 * SECONDS, 1000.0))["rhythm_valid"][80:].any()


def test_it_is_causal_and_blind_to_chunking():
    rr = blanked(held(beats_s()), 10, 100, 130)
    pulse_bpm = np.round(60 / interval_s(np.arange(SECONDS)))
    rhythm = Rhythm(10)
    cuts = [*range(30), 31, 111, 112, 300, SECONDS]
    pieces = [
        rhythm.push(stop - start, rr[10 * start : 10 * stop], pulse_bpm=pulse_bpm[start:stop])
        for start, stop in pairwise(cuts)
    ]
    assert_same_rows(np.concatenate(pieces), Rhythm(10).push(SECONDS, rr, pulse_bpm=pulse_bpm))


def test_the_rows_are_of_the_type_that_the_package_exports():
    assert Rhythm().push(2).dtype == RHYTHM_FRAME
