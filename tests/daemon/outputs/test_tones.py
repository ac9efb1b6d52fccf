import numpy as np
import pytest

from eupnea.daemon.outputs.tones import Sounder, cycle
from eupnea.monitor import Priority

LOW, MEDIUM, HIGH = Priority


def pulses_s(sound, rate_hz):
    """The (start, stop) of each pulse."""
    loud_s = np.flatnonzero(sound) / rate_hz
    runs = np.split(loud_s, np.flatnonzero(np.diff(loud_s) > 0.02) + 1)
    return np.array([(run[0], run[-1]) for run in runs if len(run)]).reshape(-1, 2)


def within(values, low, high):
    return np.all((low <= values) & (values <= high))


def test_the_bursts_have_the_customary_timing():
    high, medium = (pulses_s(np.tile(cycle(p, 8000), 2), 8000) for p in (HIGH, MEDIUM))
    assert (len(high), len(medium)) == (20, 6)
    lengths, gaps = np.diff(high), high[1:, 0] - high[:-1, 1]
    assert within(lengths, 0.075, 0.2)
    assert within(gaps[[0, 1, 3, 5, 6, 8]], 0.05, 0.125)
    assert gaps[[2, 7]] == pytest.approx(2 * gaps[0] + lengths[0, 0], abs=0.002)
    assert within(gaps[4], 0.35, 1.3)
    assert within(gaps[9], 2.5, 15)
    slower = medium[1:, 0] - medium[:-1, 1]
    assert within(np.append(np.diff(medium), slower[:2]), 0.125, 0.25)
    assert within(slower[2], gaps[9], 30)


@pytest.mark.parametrize("priority", [MEDIUM, HIGH])
def test_a_pulse_has_the_customary_pitch_harmonics_and_rise(priority):
    sound = cycle(priority, 48_000)
    pulse = sound[: round(pulses_s(sound, 48_000)[0, 1] * 48_000)]
    spectrum = abs(np.fft.rfft(pulse, 48_000))
    pitch_hz = spectrum.argmax()
    assert 150 <= pitch_hz <= 1000
    harmonics = [hz for hz in range(2 * pitch_hz, 4000, pitch_hz) if hz >= 300]
    assert sum(20 * np.log10(spectrum[harmonics] / spectrum[pitch_hz]) > -15) >= 4
    tenth, most = (np.argmax(abs(pulse) > share * abs(pulse).max()) for share in (0.1, 0.9))
    assert 0.1 <= (most - tenth) / len(pulse) <= 0.2


def test_high_is_louder_and_does_not_clip():
    assert abs(cycle(MEDIUM, 44_100)).max() < abs(cycle(HIGH, 44_100)).max() <= 1


@pytest.mark.parametrize(
    ("script", "onsets_s"),
    [
        ([(LOW, 3)], []),
        ([(MEDIUM, 0.05)], [0, 0.4, 0.8]),
        ([(HIGH, 0.05)], [0, 0.25, 0.5, 1, 1.25]),
        ([(MEDIUM, 8.5)], [0, 0.4, 0.8, 8, 8.4, 8.8]),
        ([(MEDIUM, 0.3), (HIGH, 0.05)], [0, 0.3, 0.55, 0.8, 1.3, 1.55]),
        ([(HIGH, 0.1), (MEDIUM, 2)], [0, 0.25, 0.5, 1, 1.25, 1.9, 2.3, 2.7]),
        ([(MEDIUM, 2), (None, 0.5), (MEDIUM, 0.05)], [0, 0.4, 0.8, 2.5, 2.9, 3.3]),
    ],
)
def test_what_is_heard_as_the_priority_changes(script, onsets_s):
    sounder = Sounder(8000)
    wanted = [p for p, length_s in [*script, (None, 10)] for _ in range(round(length_s / 0.05))]
    sound = np.concatenate([sounder.take(priority, 400) for priority in wanted])
    assert pulses_s(sound, 8000)[:, 0].tolist() == pytest.approx(onsets_s, abs=0.002)
