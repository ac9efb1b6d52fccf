"""ECGs and PPGs whose every beat is known."""

import numpy as np

ECG_HZ, PPG_HZ = 250, 100
RISE_S = 0.16

# Each wave is (delay from the R peak in s, width in s, height).
NORMAL = ((-0.16, 0.025, 0.12), (0, 0.011, 1), (0.03, 0.01, -0.25), (0.24, 0.045, 0.3))


def beat_times(seconds, bpm=70, spread=0.04, seed=0):
    intervals_s = 60 / bpm * (1 + spread * np.random.default_rng(seed).uniform(-1, 1, 5 * seconds))
    times_s = 0.5 + np.append(0, intervals_s.cumsum())
    return times_s[times_s < seconds - 1.5]


def ecg_of(r_s, seconds, rate_hz=ECG_HZ, waves=NORMAL):
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    ecg = np.random.default_rng(1).normal(0, 0.005, len(time_s))
    for beat_s in r_s:
        near = slice(*np.searchsorted(time_s, (beat_s - 0.5, beat_s + 0.8)))
        for delay_s, width_s, height in waves:
            ecg[near] += height * np.exp(-0.5 * ((time_s[near] - beat_s - delay_s) / width_s) ** 2)
    return ecg


def ppg_of(half_s, seconds, rate_hz=PPG_HZ, amplitudes=1.0):
    """Half a cosine up, passing half its height at `half_s`, and half a cosine down."""
    feet_s = np.append(half_s, 2 * half_s[-1] - half_s[-2]) - RISE_S / 2
    turns_s = np.sort(np.append(feet_s, feet_s[:-1] + RISE_S))
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    phase = np.interp(time_s, turns_s, np.arange(len(turns_s)))
    beat = np.minimum(phase // 2, len(half_s) - 1).astype(int)
    return np.broadcast_to(amplitudes, len(half_s))[beat] * (1 - np.cos(np.pi * phase)) / 2


def blanked(x, rate_hz, from_s, until_s):
    x = x.copy()
    x[round(from_s * rate_hz) : round(until_s * rate_hz)] = np.nan
    return x


def known(values):
    return values[~np.isnan(values)]


def assert_same_rows(found, expected, atol=0.0):
    assert found.dtype == expected.dtype
    for name in expected.dtype.names:
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=atol, err_msg=name)
