"""ECG and PPG in; beats, and one frame of the heart's features a second, out."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.beats import BEAT, QUEUE_LENGTH, enqueue, new_pairing, next_beat
from eupnea.dsp.gate import MAX_INTERVAL_S, PEAK, Detector
from eupnea.dsp.jit import State, kernel
from eupnea.dsp.pulses import pulse_detector
from eupnea.dsp.r_peaks import r_peak_detector
from eupnea.dsp.series import (
    ENTROPY_BIN_MS,
    SERIES,
    SERIES_MASK,
    append,
    entropy_of_counts,
    mean_and_sd,
    window_start,
)
from eupnea.dsp.trace import as_samples
from eupnea.errors import SignalError
from eupnea.signals import Samples, Table, samples_before

__all__ = ["BEAT", "HEART_FRAME", "Heart", "measure_beats"]

AIRFLOW_RATE_HZ = 16
AIRFLOW_LENGTH = 256  # 16 s: the longest interval, decided at the latest
EXPIRY_S = 6.0  # a value is unknown once its last beat is this old
RATE_WINDOW_S = 6.0
RECENT_S = 3.0
SWING_WINDOW_S = 10.0
SWING_PER_SD = 2.0 * math.sqrt(2.0)  # from trough to crest of a sine
ENTROPY_WINDOW_S = 30.0
MIN_ENTROPY_INTERVALS = 10
ENTROPY_BINS = int(1000.0 * MAX_INTERVAL_S / ENTROPY_BIN_MS) + 1
BASELINE_S = 120.0
BASELINE_EXPIRY_S = 30.0  # after so long without a value, the sensor may sit elsewhere

HEART_FRAME = np.dtype(
    [
        (name, "f8")
        for name in (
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
        )
    ]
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
        ("swing_baseline", BASELINE),
        ("damp_baseline", BASELINE),
        ("histogram", "f8", ENTROPY_BINS),
    ]
)

_NO_PEAKS = np.empty(0, PEAK)
_NO_SAMPLES = np.empty(0)


class Heart:
    """The streaming stage for an ECG, a PPG or both. Any split into pushes gives the same rows."""

    def __init__(self, ecg_rate_hz: float | None, ppg_rate_hz: float | None) -> None:
        self._ecg = None if ecg_rate_hz is None else r_peak_detector(ecg_rate_hz)
        self._ppg = None if ppg_rate_hz is None else pulse_detector(ppg_rate_hz)
        self._pairing = new_pairing(has_ecg=bool(self._ecg), has_ppg=bool(self._ppg))
        self._history = np.zeros(1, HISTORY)[0]
        self._seconds = 0

    def push(
        self, seconds: int, ecg: Samples | None, ppg: Samples | None, airflow: Samples | None
    ) -> tuple[Table, Table]:
        """Take the next whole `seconds`; return their `HEART_FRAME`s and the `BEAT`s now final.

        `airflow` is at 16 Hz. None stands for samples that are all invalid.
        """
        ecg = self._checked("ECG", ecg, self._ecg.rate_hz, seconds) if self._ecg else None
        ppg = self._checked("PPG", ppg, self._ppg.rate_hz, seconds) if self._ppg else None
        airflow = self._checked("airflow", airflow, AIRFLOW_RATE_HZ, seconds)
        self._seconds += seconds
        frames = np.empty(seconds, HEART_FRAME)
        beats = self._advance(_detect(self._ecg, ecg), _detect(self._ppg, ppg), airflow, frames)
        return frames, beats

    def finish(self) -> Table:
        """The beats that are still pending at the end of a recording."""
        r_peaks = self._ecg.finish() if self._ecg else _NO_PEAKS
        pulses = self._ppg.finish() if self._ppg else _NO_PEAKS
        return self._advance(r_peaks, pulses, _NO_SAMPLES, np.empty(0, HEART_FRAME), final=True)

    def _checked(self, name: str, x: Samples | None, rate_hz: float, seconds: int) -> Samples:
        due = samples_before(self._seconds + seconds, rate_hz)
        due -= samples_before(self._seconds, rate_hz)
        samples = np.full(due, np.nan) if x is None else as_samples(x, name)
        if len(samples) != due:
            raise SignalError(f"the next {seconds} s hold {due} {name} samples, not {len(samples)}")
        return samples

    def _advance(
        self, r_peaks: Table, pulses: Table, airflow: Samples, frames: Table, *, final: bool = False
    ) -> Table:
        beats = np.empty(len(r_peaks) + len(pulses) + 2 * QUEUE_LENGTH, BEAT)
        count = _advance(
            self._history, self._pairing, r_peaks, pulses, airflow, frames, beats, final
        )
        return beats[:count].copy()


def _detect(detector: Detector | None, samples: Samples | None) -> Table:
    return _NO_PEAKS if detector is None or samples is None else detector.push(samples)


def measure_beats(
    ecg: ArrayLike | None,
    ppg: ArrayLike | None,
    ecg_rate_hz: float | None,
    ppg_rate_hz: float | None,
) -> Table:
    """One `BEAT` for each heartbeat in an ECG and a PPG that start together. Either may be None.

    NaN marks invalid samples, and unknown values. `energy` needs airflow, so it is NaN here.
    """
    for name, x, rate_hz in (("ECG", ecg, ecg_rate_hz), ("PPG", ppg, ppg_rate_hz)):
        if x is not None and rate_hz is None:
            raise SignalError(f"the {name} needs its rate")
    if ecg is None and ppg is None:
        raise SignalError("beats need an ECG, a PPG or both")
    heart = Heart(None if ecg is None else ecg_rate_hz, None if ppg is None else ppg_rate_hz)
    signals = [
        (_NO_SAMPLES if x is None else as_samples(x, name), float(rate_hz or 1.0))
        for name, x, rate_hz in (("ECG", ecg, ecg_rate_hz), ("PPG", ppg, ppg_rate_hz))
    ]
    seconds = max(math.ceil(len(x) / rate_hz) for x, rate_hz in signals)
    whole_ecg, whole_ppg = (
        np.append(x, np.full(samples_before(seconds, rate_hz) - len(x), np.nan))
        for x, rate_hz in signals
    )
    _, beats = heart.push(seconds, whole_ecg, whole_ppg, None)
    return np.concatenate([beats, heart.finish()])


@kernel
def _advance(
    history: State,
    pairing: State,
    r_peaks: Table,
    pulses: Table,
    airflow: Samples,
    frames: Table,
    beats: Table,
    final: bool,
) -> int:
    """Step through the seconds, giving each only the peaks that were decided within it."""
    next_r = next_pulse = count = 0
    steps = 1 if final else len(frames)
    for second in range(steps):
        if not final:
            _store_airflow(history, airflow, second)
            history.seconds += 1
        now_s = float(history.seconds)
        known_s = now_s if second < steps - 1 else math.inf
        while next_r < len(r_peaks) and r_peaks[next_r].decided_s < known_s:
            _add_r_peak(history, pairing, r_peaks[next_r])
            next_r += 1
        while next_pulse < len(pulses) and pulses[next_pulse].decided_s < known_s:
            _add_pulse(history, pairing, pulses[next_pulse])
            next_pulse += 1
        while next_beat(pairing, math.inf if final else now_s, beats, count):
            beats[count].decided_s = now_s
            _add_beat(history, pairing, beats[count])
            count += 1
        if not final:
            _describe(history, now_s, frames[second])
    return count


@kernel
def _store_airflow(history: State, airflow: Samples, second: int) -> None:
    for index in range(AIRFLOW_RATE_HZ):
        slot = (history.seconds * AIRFLOW_RATE_HZ + index) % AIRFLOW_LENGTH
        history.airflow[slot] = airflow[second * AIRFLOW_RATE_HZ + index]


@kernel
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


@kernel
def _add_r_peak(history: State, pairing: State, peak: State) -> None:
    energy = _energy(history, peak)
    enqueue(pairing.r, peak, energy)
    history.last_r_s = peak.time_s
    append(history.rr_ms, peak.time_s, peak.interval_ms)
    append(history.r_energy, peak.time_s, energy)


@kernel
def _add_pulse(history: State, pairing: State, pulse: State) -> None:
    energy = _energy(history, pulse)
    enqueue(pairing.pulse, pulse, energy)
    history.last_pulse_s = pulse.peak_s
    append(history.pulse_interval_ms, pulse.time_s, pulse.interval_ms)
    append(history.pulse_energy, pulse.time_s, energy)
    append(history.damp, pulse.time_s, pulse.amplitude)


@kernel
def _add_beat(history: State, pairing: State, beat: State) -> None:
    if history.switches != pairing.switches:  # a new pairing is no swing of PTT
        history.switches = pairing.switches
        history.ptt_ms.count = history.dptt_ms.count = history.ratio.count = 0
        history.swing_baseline.seconds = 0.0
    append(history.ptt_ms, beat.pulse_s, beat.ptt_ms)
    append(history.dptt_ms, beat.pulse_s, beat.dptt_ms)
    append(history.ratio, beat.pulse_s, beat.ratio)


@kernel
def _describe(history: State, now_s: float, frame: State) -> None:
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

    by_ecg = not math.isnan(frame.heart_rate_bpm)
    energies = history.r_energy if by_ecg else history.pulse_energy
    frame.beat_energy = mean_and_sd(energies, 0.0, expired_s)[0]
    intervals = history.rr_ms if by_ecg else history.pulse_interval_ms
    frame.rr_entropy = _interval_entropy(intervals, expired_s, history.histogram)


@kernel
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


@kernel
def _interval_entropy(intervals_ms: State, expired_s: float, histogram: Samples) -> float:
    first = window_start(intervals_ms, ENTROPY_WINDOW_S, expired_s)
    if intervals_ms.count - first < MIN_ENTROPY_INTERVALS:
        return math.nan
    for index in range(ENTROPY_BINS):
        histogram[index] = 0.0
    for index in range(first, intervals_ms.count):
        histogram[int(intervals_ms.value[index & SERIES_MASK] / ENTROPY_BIN_MS + 0.5)] += 1.0
    return entropy_of_counts(histogram)
