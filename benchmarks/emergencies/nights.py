"""The rows that are played from whole real recordings, with nothing made up."""

from typing import NamedTuple

import numpy as np

from benchmarks.common import data_path
from benchmarks.emergencies import sources
from benchmarks.emergencies.bed import LEVELS, MEDIUM, Bed, describe
from eupnea.recordings import choose_channels, open_recording

SETTLING_S = 120
CRITICAL_SPO2 = 80
PROMPT_S = 5


class Count(NamedTuple):
    title: str
    found: list[str]
    at_most: int


def play(record, kinds=None):
    """The bed after a whole recording, and its signals."""
    recording = open_recording(data_path(f"{record}.edf"))
    tracks = choose_channels(recording, {})
    channels = [channel for channel in tracks if kinds is None or channel.kind in kinds]
    signals = {channel.name: tracks[channel].read() for channel in channels}
    bed = Bed(channels, signals)
    bed.play(int(recording.duration_s))
    return bed, signals


def sounding_alarms(record, bed, counts):
    """In words, each alarm that reached medium or high and that `counts(time_s, alert)` picks."""
    first = {}
    for time_s, alert in bed.alerts:
        if LEVELS[alert.priority] >= MEDIUM:
            first.setdefault(alert.id, (time_s, alert))
    return [f"{record} at {t} s: {describe(a)}" for t, a in first.values() if counts(t, a)]


def healthy_nights():
    def counts(time_s, alert):
        return time_s > SETTLING_S and alert.kind != "sensor_lost"

    records = [f"apnea-ecg-breathing/{name}" for name in ("b01", "c01", "c03")]
    found = [alarm for r in records for alarm in sounding_alarms(r, play(r)[0], counts)]
    yield Count("Sounding alarms in `b01`, `c01` and `c03` of `apnea-ecg-breathing`", found, 4)


def night_of_dips():
    record = "lab-nights/AP04"
    bed, signals = play(record)
    found = sounding_alarms(record, bed, lambda _, alert: alert.kind == "low_spo2")
    yield Count("Sounding alarms for low SpO2 in `lab-nights/AP04`", found, 20)
    levels = bed.levels(lambda alert: alert.kind == "low_spo2")
    falls_s = critical_falls_s(signals["spo2"][:: round(len(signals["spo2"]) / bed.now_s)])
    silent = [f"{record} at {t} s" for t in falls_s if levels[t : t + PROMPT_S + 1].max() < MEDIUM]
    yield Count(f"Its {len(falls_s)} falls under {CRITICAL_SPO2} %: silent ones", silent, 0)


def critical_falls_s(spo2):
    """When SpO2, read once a second, goes under the critical limit for 3 s or more."""
    under = (spo2 > 0) & (np.round(spo2) < CRITICAL_SPO2)
    starts, stops = np.flatnonzero(np.diff(under, prepend=False, append=False)).reshape(-1, 2).T
    return starts[stops - starts >= 3].tolist()


def slow_clips():
    records = sources.SLOW + sources.MARSH
    beds = {record: play(record, ("flow",))[0] for record in records}
    found = [a for r, bed in beds.items() for a in sounding_alarms(r, bed, lambda *_: True)]
    yield Count(f"Sounding alarms in {len(records)} clips of `slow-airflow` and `marsh`", found, 0)


NIGHTS = {
    "healthy-nights": healthy_nights,
    "night-of-dips": night_of_dips,
    "slow-clips": slow_clips,
}
