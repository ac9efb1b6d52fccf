"""The heart's recent past, and the frame of features that sums it up each second."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.airflow.breaths import TRACE_HZ
from eupnea.dsp.arguments import as_samples, positive
from eupnea.dsp.heart.beats import enqueue
from eupnea.dsp.heart.quality_gate import MAX_INTERVAL_S
from eupnea.dsp.jit import State, inner, kernel
from eupnea.dsp.tables import float_fields
from eupnea.signals import Samples

SERIES_LENGTH = 256  # a minute at the highest heart rate
SERIES_MASK = SERIES_LENGTH - 1
ENTROPY_BIN_MS = 20.0
"""As wide as the step between samples of the slowest ECG that is accepted."""

SERIES = np.dtype(
    [("count", "i8"), ("time_s", "f8", SERIES_LENGTH), ("value", "f8", SERIES_LENGTH)]
)
"""The recent values of one beat-by-beat measure, in a ring."""

AIRFLOW_LENGTH = 256  # 16 s: the longest interval, decided at the latest
EXPIRY_S = 6.0  # a value is unknown once its last beat is this old
SLOWEST_RHYTHM_MS = 4200.0  # a beat later than this gives no rate, so it is no sign of a pulse
RATE_WINDOW_S = 6.0
"""Heart and pulse rates are means over this long: about a breath, whose swing then evens out."""
RECENT_S = 3.0
"""PTT and the pulse amplitude are means over this long: a few beats."""
SWING_WINDOW_S = 10.0
"""The swing of PTT with breathing is measured over this long: a whole breath at 6 a minute."""
SWING_PER_SD = 2.0 * math.sqrt(2.0)  # from trough to crest of a sine
ENTROPY_WINDOW_S = 30.0
MIN_ENTROPY_INTERVALS = 10
"""A histogram of fewer intervals in `ENTROPY_WINDOW_S` has no entropy worth giving."""
ENTROPY_BINS = int(1000.0 * MAX_INTERVAL_S / ENTROPY_BIN_MS) + 1
BASELINE_S = 120.0
"""The memory of the baselines of PTT swing and pulse amplitude: two minutes, as for airflow."""
BASELINE_EXPIRY_S = 30.0  # after so long without a value, the sensor may sit elsewhere

WINDOW_BEATS = 15
LONGEST_WINDOW_S = 30.0  # 15 beats at 30 a minute; any longer and they span a gap
FULL_ENERGY = 1.0  # a usual breath's; one sigh would otherwise outweigh a whole window

BEAT_MEAN_FIELDS = ("dptt_15_ms", "damp_15", "energy_15", "ratio_15")

BEAT_WINDOW = np.dtype(
    [("count", "i8")]
    + [(name, "f8", WINDOW_BEATS) for name in ("time_s", "dptt_ms", "damp", "energy", "ratio")]
)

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
    for index in range(TRACE_HZ):
        slot = (history.seconds * TRACE_HZ + index) % AIRFLOW_LENGTH
        history.airflow[slot] = airflow[second * TRACE_HZ + index]


@inner
def _energy(history: State, peak: State) -> float:
    """The squared range of the airflow from the beat before to this one."""
    if math.isnan(peak.interval_ms):
        return math.nan
    first = int((peak.time_s - peak.interval_ms / 1000.0) * TRACE_HZ + 0.5)
    last = min(int(peak.time_s * TRACE_HZ + 0.5), history.seconds * TRACE_HZ - 1)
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
    """Add the transit time and ratio of a `BEAT` to their series."""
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


def shannon_entropy(intervals_ms: ArrayLike, bin_ms: float = ENTROPY_BIN_MS) -> float:
    """The Shannon entropy, in bits, of intervals rounded to multiples of `bin_ms`.

    NaN intervals are left out. With fewer than two left, the entropy is NaN.

    Args:
        intervals_ms: The intervals between beats.
        bin_ms: The width of a bin of their histogram.
    """
    bin_ms = positive("bin_ms", bin_ms)
    intervals = as_samples(intervals_ms, "intervals")
    intervals = intervals[np.isfinite(intervals)]
    if len(intervals) < 2:
        return math.nan
    _, counts = np.unique(np.floor(intervals / bin_ms + 0.5), return_counts=True)
    return entropy_of_counts(counts.astype(np.float64))


@kernel
def entropy_of_counts(counts: Samples) -> float:
    """The Shannon entropy of a histogram, in bits."""
    total = entropy = 0.0
    for count in counts:
        total += count
    for count in counts:
        if count > 0.0:
            entropy += count / total * math.log2(total / count)
    return entropy


@inner
def append(series: State, time_s: float, value: float) -> None:
    """Add a value, unless it is unknown."""
    if not math.isnan(value):
        series.time_s[series.count & SERIES_MASK] = time_s
        series.value[series.count & SERIES_MASK] = value
        series.count += 1


@inner
def window_start(series: State, window_s: float, expired_s: float) -> int:
    """The first index within `window_s` of the last value; none if that is before `expired_s`."""
    first: int = series.count
    last_s = series.time_s[(first - 1) & SERIES_MASK]
    if last_s >= expired_s:
        oldest = max(0, first - SERIES_LENGTH)
        while first > oldest and series.time_s[(first - 1) & SERIES_MASK] >= last_s - window_s:
            first -= 1
    return first


@inner
def mean_and_sd(series: State, window_s: float, expired_s: float) -> tuple[float, float]:
    """The mean and standard deviation over a window; NaN for too few values."""
    first = window_start(series, window_s, expired_s)
    count = float(series.count - first)
    total = squares = 0.0
    for index in range(first, series.count):
        total += series.value[index & SERIES_MASK]
    mean = total / count
    for index in range(first, series.count):
        deviation = series.value[index & SERIES_MASK] - mean
        squares += deviation * deviation
    return mean, math.sqrt(squares / (count - 1.0)) if count > 2.0 else math.nan


@inner
def add_to_window(window: State, beat: State) -> None:
    """Note a `BEAT`, if it has a transit time and so has the one before it."""
    if not math.isnan(beat.dptt_ms):
        slot = window.count % WINDOW_BEATS
        window.count += 1
        window.time_s[slot] = beat.pulse_s
        window.dptt_ms[slot] = beat.dptt_ms
        window.damp[slot] = beat.damp
        window.energy[slot] = FULL_ENERGY if beat.energy > FULL_ENERGY else beat.energy
        window.ratio[slot] = beat.ratio


@inner
def describe_window(window: State, usual_damp: float, expired_s: float, frame: State) -> None:
    """Fill in the `BEAT_MEAN_FIELDS`: means over the last 15 beats (Barbosa 2009, section 3.3).

    They are unknown if the last beat is before `expired_s`. As in the thesis, a beat that lacks its
    R peak or its pulse is skipped. The thesis cuts a night into windows and scales by the night's
    range; here the window slides, and the scales are running ones.
    """
    last_s = window.time_s[(window.count - 1) % WINDOW_BEATS]
    first_s = window.time_s[window.count % WINDOW_BEATS]
    whole = window.count >= WINDOW_BEATS and last_s - first_s <= LONGEST_WINDOW_S
    dptt_ms = damp = energy = ratio = 0.0 if whole and last_s >= expired_s else math.nan
    for slot in range(WINDOW_BEATS):
        dptt_ms += window.dptt_ms[slot]
        damp += window.damp[slot]
        energy += window.energy[slot]
        ratio += window.ratio[slot]
    frame.dptt_15_ms = dptt_ms / WINDOW_BEATS
    frame.damp_15 = damp / WINDOW_BEATS / usual_damp
    frame.energy_15 = energy / WINDOW_BEATS
    frame.ratio_15 = ratio / WINDOW_BEATS
