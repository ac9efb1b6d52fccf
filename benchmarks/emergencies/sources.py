"""Real breaths and heartbeats, cut from the public recordings one cycle at a time.

Only ordinary cycles are kept, so a stretch made of them holds no event of its own.
"""

from functools import cache
from itertools import pairwise

import numpy as np
import soxr
from scipy.ndimage import median_filter
from scipy.signal import butter, find_peaks, sosfiltfilt

from benchmarks.common import data_path
from eupnea.recordings import open_recording

BREATH_HZ = 25
HEART_HZ = 250
LONGEST_READ_S = 7200


def _named(folder, names):
    return [f"{folder}{name}" for name in names.split()]


CPAP = _named("cpap-flow/", "apneascore_01 apneascore_04 apneascore_07 cascade_03 cascade_10")
BIDMC = _named("bidmc/bidmc", "02 09 12 22 30 43 48")
MARSH = _named("marsh/m", "0005 0037 0046 0083 0214 1000 4301 5111 5600 8623")
SLOW = _named("slow-airflow/resp", "1 2")
PRETERM = _named("preterm/infant", "1_0 1_2 1_4 2_1 2_4")

BREATHING = {
    "adult": CPAP * 3 + BIDMC + MARSH,
    "child": ["children/child_nrem", "children/child_rem"],
    "infant": [*PRETERM, "children/infant_sedated", "children/infant_sedated"],
}
"""CPAP flow is listed more often, as the only real airflow of sleeping adults."""


def read(record, label, rate_hz):
    """The first hours of one signal of a record, at `rate_hz`."""
    suffix = ".hea" if record.startswith("bidmc") else ".edf"
    tracks = open_recording(data_path(record + suffix)).tracks
    track = next(track for track in tracks if track.label.lower().startswith(label))
    samples = track.read(0, min(track.count, round(LONGEST_READ_S * track.rate_hz)))
    return soxr.resample(np.nan_to_num(samples - np.nanmean(samples)), track.rate_hz, rate_hz)


@cache
def breaths(record):
    """A record's breaths as flow, each from the start of inspiration, and about 1 in size."""
    is_chest = record in BIDMC + PRETERM
    signal = read(record, "resp" if is_chest else "flow", BREATH_HZ)
    top_hz = 3 if "infant" in record else 1 if is_chest or record in SLOW else 2
    flow = _band(np.gradient(signal) if is_chest else signal, 0.03, top_hz, BREATH_HZ)
    low, high = np.percentile(flow, (5, 95))
    peaks, _ = find_peaks(flow, height=0.4 * high, prominence=0.5 * (high - low))
    resting = np.flatnonzero(flow < 0.1 * high)
    starts = np.unique(resting[np.searchsorted(resting, peaks[1:]) - 1])
    return list(filter(_is_one_breath, _ordinary(flow, starts)))


def _is_one_breath(flow):
    """A breath in two goes could be counted twice, and the stated rates would be untrue."""
    return all(len(find_peaks(side, height=0.1, prominence=0.25)[0]) <= 1 for side in (flow, -flow))


@cache
def ecg_beats(record):
    """A record's heartbeats, each from before its P wave to after its T wave."""
    ecg = read(record, "ii" if record in BIDMC else "ecg", HEART_HZ)
    qrs = np.abs(_band(ecg, 8, 30, HEART_HZ))
    peaks, _ = find_peaks(qrs, height=0.5 * np.percentile(qrs, 99.5), distance=0.25 * HEART_HZ)
    return _ordinary(ecg, peaks[1:] - round(0.3 * np.median(np.diff(peaks))))


@cache
def ppg_beats(record):
    """A record's pulses, each from foot to foot."""
    ppg = read(record, "pleth", HEART_HZ)
    smooth = _band(ppg, 0.5, 8, HEART_HZ)
    feet, _ = find_peaks(-smooth, prominence=1.5 * smooth.std(), distance=0.4 * HEART_HZ)
    return _ordinary(ppg, feet)


def _band(samples, low_hz, high_hz, rate_hz):
    return sosfiltfilt(butter(2, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos"), samples)


def _ordinary(signal, starts):
    """The cycles of about the usual length and size, levelled to begin and end at 0."""
    cycles = [
        signal[start:stop] - np.linspace(signal[start], signal[stop], stop - start, endpoint=False)
        for start, stop in pairwise(starts)
    ]
    usual_length = np.median([len(cycle) for cycle in cycles])
    usual_sizes = median_filter([np.ptp(cycle) for cycle in cycles], 21, mode="mirror")
    return [
        cycle / usual_size
        for cycle, usual_size in zip(cycles, usual_sizes, strict=True)
        if 0.7 < len(cycle) / usual_length < 1.35 and 0.7 < np.ptp(cycle) / usual_size < 1.4
    ]


def stretched(cycle, count):
    """`cycle` over `count` samples."""
    places = np.linspace(0, len(cycle), count, endpoint=False)
    return np.interp(places, np.arange(len(cycle) + 1), np.append(cycle, 0))
