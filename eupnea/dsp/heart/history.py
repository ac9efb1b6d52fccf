"""The heart's recent past, and the frame of features that sums it up each second."""

import math

import numpy as np

from eupnea.dsp.heart.beat_means import (
    BEAT_MEAN_FIELDS,
    BEAT_WINDOW,
    add_to_window,
    describe_window,
)
from eupnea.dsp.heart.beats import enqueue
from eupnea.dsp.heart.quality_gate import MAX_INTERVAL_S
from eupnea.dsp.heart.series import (
    ENTROPY_BIN_MS,
    SERIES,
    SERIES_MASK,
    append,
    entropy_of_counts,
    mean_and_sd,
    window_start,
)
from eupnea.dsp.jit import State, inner
from eupnea.dsp.tables import float_fields
from eupnea.signals import Samples

AIRFLOW_RATE_HZ = 16
AIRFLOW_LENGTH = 256  # 16 s: the longest interval, decided at the latest
EXPIRY_S = 6.0  # a value is unknown once its last beat is this old
SLOWEST_RHYTHM_MS = 4200.0  # a beat later than this gives no rate, so it is no sign of a pulse
RATE_WINDOW_S = 6.0
RECENT_S = 3.0
SWING_WINDOW_S = 10.0
SWING_PER_SD = 2.0 * math.sqrt(2.0)  # from trough to crest of a sine
ENTROPY_WINDOW_S = 30.0
MIN_ENTROPY_INTERVALS = 10
ENTROPY_BINS = int(1000.0 * MAX_INTERVAL_S / ENTROPY_BIN_MS) + 1
BASELINE_S = 120.0
BASELINE_EXPIRY_S = 30.0  # after so long without a value, the sensor may sit elsewhere

HEART_FRAME = float_fields(
    "heart_rate_bpm",
    "pulse_rate_bpm",
    "ptt_ms",
    "dptt_ms",
    "dptt_spread_ms",
    "ptt_swing_ms",
    "ptt_swing_ratio",
    "damp",
    "damp_ratio",
    "ratio",
    "beat_energy",
    "rr_entropy",
    "since_r_peak_s",
    "since_pulse_s",
    *BEAT_MEAN_FIELDS,
)

BASELINE = np.dtype([("log_level", "f8"), ("seconds", "f8"), ("last_s", "f8")])

HISTORY = np.dtype(
    [
        ("seconds", "i8"),
        ("last_r_s", "f8"),
        ("last_pulse_s", "f8"),
        ("switches", "i8"),  # of the pairing, when `ptt_ms` was last added to
        ("airflow", "f8", AIRFLOW_LENGTH),
        ("rr_ms", SERIES),
        ("pulse_interval_ms", SERIES),
        ("ptt_ms", SERIES),
        ("dptt_ms", SERIES),
        ("damp", SERIES),
        ("ratio", SERIES),
        ("r_energy", SERIES),
        ("pulse_energy", SERIES),
        ("window", BEAT_WINDOW),
        ("swing_baseline", BASELINE),
        ("damp_baseline", BASELINE),
        ("histogram", "f8", ENTROPY_BINS),
    ]
)


@inner
def store_airflow(history: State, airflow: Samples, second: int) -> None:
    """Keep one second of `airflow`, for the energy of the beats within it."""
    for index in range(AIRFLOW_RATE_HZ):
        slot = (history.seconds * AIRFLOW_RATE_HZ + index) % AIRFLOW_LENGTH
        history.airflow[slot] = airflow[second * AIRFLOW_RATE_HZ + index]


@inner
def _energy(history: State, peak: State) -> float:
    """The squared range of the airflow from the beat before to this one."""
    if math.isnan(peak.interval_ms):
        return math.nan
    first = int((peak.time_s - peak.interval_ms / 1000.0) * AIRFLOW_RATE_HZ + 0.5)
    last = min(int(peak.time_s * AIRFLOW_RATE_HZ + 0.5), history.seconds * AIRFLOW_RATE_HZ - 1)
    lowest, highest = math.inf, -math.inf
    for index in range(first, last + 1):
        flow = history.airflow[index % AIRFLOW_LENGTH]
        if math.isnan(flow):
            return math.nan
        lowest, highest = min(lowest, flow), max(highest, flow)
    return (highest - lowest) * (highest - lowest)


@inner
def add_r_peak(history: State, pairing: State, peak: State) -> None:
    """Note an R peak, and queue it for pairing."""
    energy = _energy(history, peak)
    enqueue(pairing.r, peak, energy)
    if peak.interval_ms <= SLOWEST_RHYTHM_MS:
        history.last_r_s = peak.time_s
    append(history.rr_ms, peak.time_s, peak.interval_ms)
    append(history.r_energy, peak.time_s, energy)


@inner
def add_pulse(history: State, pairing: State, pulse: State) -> None:
    """Note a pulse, and queue it for pairing."""
    energy = _energy(history, pulse)
    enqueue(pairing.pulse, pulse, energy)
    if pulse.interval_ms <= SLOWEST_RHYTHM_MS:
        history.last_pulse_s = pulse.peak_s
    append(history.pulse_interval_ms, pulse.time_s, pulse.interval_ms)
    append(history.pulse_energy, pulse.time_s, energy)
    append(history.damp, pulse.time_s, pulse.amplitude)


@inner
def add_beat(history: State, pairing: State, beat: State) -> None:
    """Note what the pairing has measured."""
    if history.switches != pairing.switches:  # a new pairing is no swing of PTT
        history.switches = pairing.switches
        history.ptt_ms.count = history.dptt_ms.count = history.ratio.count = 0
        history.window.count = 0
        history.swing_baseline.seconds = 0.0
    add_to_window(history.window, beat)
    append(history.ptt_ms, beat.pulse_s, beat.ptt_ms)
    append(history.dptt_ms, beat.pulse_s, beat.dptt_ms)
    append(history.ratio, beat.pulse_s, beat.ratio)


@inner
def describe(history: State, now_s: float, frame: State) -> None:
    """Fill in a `HEART_FRAME`."""
    expired_s = now_s - EXPIRY_S
    frame.since_r_peak_s = now_s - history.last_r_s
    frame.since_pulse_s = now_s - history.last_pulse_s
    frame.heart_rate_bpm = 60_000.0 / mean_and_sd(history.rr_ms, RATE_WINDOW_S, expired_s)[0]
    pulse_interval_ms = mean_and_sd(history.pulse_interval_ms, RATE_WINDOW_S, expired_s)[0]
    frame.pulse_rate_bpm = 60_000.0 / pulse_interval_ms

    frame.ptt_ms = mean_and_sd(history.ptt_ms, RECENT_S, expired_s)[0]
    frame.dptt_ms = mean_and_sd(history.dptt_ms, 0.0, expired_s)[0]
    frame.dptt_spread_ms = mean_and_sd(history.dptt_ms, SWING_WINDOW_S, expired_s)[1]
    frame.ptt_swing_ms = SWING_PER_SD * mean_and_sd(history.ptt_ms, SWING_WINDOW_S, expired_s)[1]
    frame.ptt_swing_ratio = _against_baseline(history.swing_baseline, frame.ptt_swing_ms, now_s)
    frame.ratio = mean_and_sd(history.ratio, 0.0, expired_s)[0]

    frame.damp = mean_and_sd(history.damp, 0.0, expired_s)[0]
    recent_damp = mean_and_sd(history.damp, RECENT_S, expired_s)[0]
    frame.damp_ratio = _against_baseline(history.damp_baseline, recent_damp, now_s)
    describe_window(history.window, math.exp(history.damp_baseline.log_level), expired_s, frame)

    by_ecg = not math.isnan(frame.heart_rate_bpm)
    energies = history.r_energy if by_ecg else history.pulse_energy
    frame.beat_energy = mean_and_sd(energies, 0.0, expired_s)[0]
    intervals = history.rr_ms if by_ecg else history.pulse_interval_ms
    frame.rr_entropy = _interval_entropy(intervals, expired_s, history.histogram)


@inner
def _against_baseline(baseline: State, value: float, now_s: float) -> float:
    """`value` over its running geometric mean, which one huge artefact barely moves."""
    if not value > 0.0:
        return math.nan
    if now_s - baseline.last_s > BASELINE_EXPIRY_S:
        baseline.seconds = 0.0
    baseline.last_s = now_s
    baseline.seconds = min(baseline.seconds + 1.0, BASELINE_S)
    baseline.log_level += (math.log(value) - baseline.log_level) / baseline.seconds
    return value / math.exp(baseline.log_level)


@inner
def _interval_entropy(intervals_ms: State, expired_s: float, histogram: Samples) -> float:
    first = window_start(intervals_ms, ENTROPY_WINDOW_S, expired_s)
    if intervals_ms.count - first < MIN_ENTROPY_INTERVALS:
        return math.nan
    for index in range(ENTROPY_BINS):
        histogram[index] = 0.0
    for index in range(first, intervals_ms.count):
        histogram[int(intervals_ms.value[index & SERIES_MASK] / ENTROPY_BIN_MS + 0.5)] += 1.0
    return entropy_of_counts(histogram)
