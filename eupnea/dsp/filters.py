"""Filters on streams: a causal resampler that keeps validity, averages, minima and medians."""

import math

import numpy as np

from eupnea.dsp.jit import State, inner, kernel
from eupnea.signals import Samples

BRIDGED_DROPOUT_S = 1.0
"""A dropout this short is bridged with the last value, so a loose contact cannot hide an apnea."""

_STATE = np.dtype(
    [
        ("taken", "i8"),
        ("given", "i8"),
        ("missing", "i8"),
        ("origin", "f8"),
        ("held", "f8"),
        ("previous", "f8"),
        ("current", "f8"),
    ]
)


def butterworth_low_pass(cutoff_hz: float, rate_hz: float, order: int) -> Samples:
    """The sections of a Butterworth low-pass: a row of (gain, a1, a2) for each pair of poles.

    Every numerator is gain x (1, 2, 1). This is scipy.signal.butter in closed form: importing that
    adds most of a second to start-up.
    """
    warped = math.tan(math.pi * cutoff_hz / rate_hz)
    damping = 2 * np.sin(np.pi * (np.arange(order // 2) + 0.5) / order)
    scale = 1 + damping * warped + warped**2
    a1, a2 = 2 * (warped**2 - 1), 1 - damping * warped + warped**2
    return np.column_stack((warped**2 / scale, a1 / scale, a2 / scale))


class Resampler:
    """Low-passes a stream and gives it at another rate, late by one input sample and the filter."""

    def __init__(self, rate_hz: float, out_hz: float, cutoff_hz: float, order: int = 6) -> None:
        # A signal too slow to hold anything above the cut-off needs no filter.
        filtered = cutoff_hz < 0.45 * rate_hz
        self._sections = butterworth_low_pass(cutoff_hz, rate_hz, order if filtered else 0)
        self._memory = np.zeros((len(self._sections), 2))
        self._step = rate_hz / out_hz
        self._bridged = int(BRIDGED_DROPOUT_S * rate_hz)
        self._state = np.zeros(1, _STATE)[0]
        self._state["previous"] = self._state["current"] = np.nan

    def push(self, samples: Samples, count: int) -> Samples:
        """The next `count` output samples, which must cover the same time as `samples`."""
        out = np.empty(count)
        _resample(
            samples, self._sections, self._memory, self._step, self._bridged, self._state, out
        )
        return out


@kernel
def _resample(
    samples: Samples,
    sections: Samples,
    memory: Samples,
    step: float,
    bridged: int,
    state: State,
    out: Samples,
) -> None:
    used = 0
    for i in range(len(out) + 1):
        position = state.given * step + 1e-6
        while used < len(samples) and (state.taken <= position or i == len(out)):
            state.previous = state.current
            state.current = _filter(samples[used], sections, memory, bridged, state)
            state.taken += 1
            used += 1
        if i < len(out):
            out[i] = state.previous + (position % 1.0) * (state.current - state.previous)
            state.given += 1


@kernel
def _filter(sample: float, sections: Samples, memory: Samples, bridged: int, state: State) -> float:
    if math.isfinite(sample):
        if math.isnan(state.current):
            # Start at rest on this value, so that an offset causes no transient.
            state.origin = sample
            for s in range(len(memory)):
                memory[s, 0] = memory[s, 1] = 0.0
        state.held = sample - state.origin
        state.missing = 0
    else:
        state.missing += 1
        if state.missing > bridged or math.isnan(state.current):
            return math.nan
    value: float = state.held
    for s in range(len(sections)):
        scaled = sections[s, 0] * value
        value = scaled + memory[s, 0]
        memory[s, 0] = 2.0 * scaled - sections[s, 1] * value + memory[s, 1]
        memory[s, 1] = scaled - sections[s, 2] * value
    return value


@kernel
def moving_average(samples: Samples, width: int) -> Samples:
    """The mean of each `width` neighbours: `width - 1` values fewer than `samples`."""
    out = np.empty(len(samples) - width + 1)
    for i in range(len(out)):
        total = 0.0
        for j in range(i, i + width):
            total += samples[j]
        out[i] = total / width
    return out


@kernel
def lowest_each_second(
    samples: Samples, rate_hz: float, start_s: int, seconds: int, held: float
) -> Samples:
    """Each second's lowest valid sample, or NaN. A second without samples repeats the last."""
    out = np.empty(seconds)
    first = math.ceil(start_s * rate_hz - 1e-6)
    begin = 0
    for second in range(seconds):
        end = math.ceil((start_s + second + 1) * rate_hz - 1e-6) - first
        if end > begin:
            lowest = math.inf
            for i in range(begin, end):
                if samples[i] < lowest:
                    lowest = samples[i]
            held = lowest if lowest < math.inf else math.nan
        out[second], begin = held, end
    return out


@inner
def small_median(values: Samples, count: int, lower: bool) -> float:
    """The median of the first `count` values, which are few and keep their order; NaN of none.

    Of an even count it is the upper middle value, or the `lower` one.
    """
    for i in range(count):
        below = 0
        for j in range(count):
            below += values[j] < values[i] or (values[j] == values[i] and j < i)
        if below == (count - lower) // 2:
            return float(values[i])
    return math.nan
