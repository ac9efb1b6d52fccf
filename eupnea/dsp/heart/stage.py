"""ECG and PPG in; beats, and one frame of the heart's features a second, out."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.airflow.breaths import TRACE_HZ
from eupnea.dsp.arguments import as_samples
from eupnea.dsp.heart.beats import BEAT, QUEUE_LENGTH, new_pairing, next_beat
from eupnea.dsp.heart.history import (
    HEART_FRAME,
    HISTORY,
    add_beat,
    add_pulse,
    add_r_peak,
    describe,
    store_airflow,
)
from eupnea.dsp.heart.pulses import pulse_detector
from eupnea.dsp.heart.quality_gate import PEAK
from eupnea.dsp.heart.r_peaks import r_peak_detector
from eupnea.dsp.jit import State, kernel
from eupnea.errors import SignalError
from eupnea.signals import Samples, Table, samples_before

__all__ = ["BEAT", "HEART_FRAME", "Heart", "measure_beats"]

_NO_PEAKS = np.empty(0, PEAK)
_NO_SAMPLES = np.empty(0)
_ROUNDING_S = 1e-9  # a sample on the second belongs to the next one, however its time rounds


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
        # All are checked before any is used, so that a refused push changes nothing.
        ecg = self._checked("ECG", ecg, self._ecg.rate_hz, seconds) if self._ecg else _NO_SAMPLES
        ppg = self._checked("PPG", ppg, self._ppg.rate_hz, seconds) if self._ppg else _NO_SAMPLES
        airflow = self._checked("airflow", airflow, TRACE_HZ, seconds)
        self._seconds += seconds
        frames = np.empty(seconds, HEART_FRAME)
        r_peaks = self._ecg.push(ecg) if self._ecg else _NO_PEAKS
        pulses = self._ppg.push(ppg) if self._ppg else _NO_PEAKS
        return frames, self._advance(r_peaks, pulses, airflow, frames)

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


def measure_beats(
    ecg: ArrayLike | None,
    ppg: ArrayLike | None,
    ecg_rate_hz: float | None,
    ppg_rate_hz: float | None,
) -> Table:
    """One `BEAT` for each heartbeat in an ECG and a PPG that start together. Either may be None.

    NaN marks invalid samples, and unknown values. `energy` needs airflow, so it is NaN here.

    Args:
        ecg: The ECG, or None.
        ppg: The PPG, or None.
        ecg_rate_hz: The ECG's sample rate, from 50 Hz; None without an ECG.
        ppg_rate_hz: The PPG's sample rate, from 20 Hz; None without a PPG.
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
            store_airflow(history, airflow, second)
            history.seconds += 1
        now_s = float(history.seconds)
        known_s = now_s - _ROUNDING_S if second < steps - 1 else math.inf
        while next_r < len(r_peaks) and r_peaks[next_r].decided_s < known_s:
            add_r_peak(history, pairing, r_peaks[next_r])
            next_r += 1
        while next_pulse < len(pulses) and pulses[next_pulse].decided_s < known_s:
            add_pulse(history, pairing, pulses[next_pulse])
            next_pulse += 1
        while next_beat(pairing, math.inf if final else now_s, beats[count]):
            beats[count].decided_s = now_s
            add_beat(history, pairing, beats[count])
            count += 1
        if not final:
            describe(history, now_s, frames[second])
    return count
