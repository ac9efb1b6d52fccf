"""The error of the breathing rate against marked breaths, beside NeuroKit2's.

Run as `python -m benchmarks.breathing_rate`. Every other person of each set, from the first on,
is for development. The monitor is fed a second at a time, and is read as a user would read it.
"""

import csv
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from benchmarks.common import data_path, print_table
from eupnea.monitor import Monitor
from eupnea.recordings import open_recording
from eupnea.signals import Kind, Samples

WINDOWS_S = (30, 60)
"""The reference is the mean rate of the breaths that ended in so long; the first is the main."""
FIRST_S = 60
SHORTEST_BREATH_S = 1.2
"""A mark this soon after another is the same breath, marked twice. Nobody was paced over 40."""
FAR_OFF_BPM = 3

FAILING_THERMISTORS = ("m0023", "m0256", "m1436", "m8000")
"""They lose the breath for minutes, as the notes on the data say."""


@dataclass(frozen=True)
class Record:
    kind: Kind
    samples: Samples
    rate_hz: float
    marks_s: Samples

    @property
    def times_s(self) -> Samples:
        """The seconds that are compared: from the first minute's end to the last mark."""
        end_s = min(self.marks_s[-1], len(self.samples) / self.rate_hz)
        return np.arange(FIRST_S, int(end_s) + 1)


def people(folder: str) -> dict[str, list[str]]:
    with data_path(folder, "records.csv").open(encoding="utf-8") as file:
        names = sorted(row["record"] for row in csv.DictReader(file))
    return {"Untouched": names[1::2], "Development": names[::2]}


def marsh(name: str, kind: Kind) -> Record:
    marks_s = np.loadtxt(data_path("marsh", f"{name}.breaths.csv"), skiprows=1)
    marks_s = marks_s[np.diff(marks_s, prepend=-np.inf) >= SHORTEST_BREATH_S]
    tracks = open_recording(data_path("marsh", f"{name}.edf")).tracks
    track = next(t for t in tracks if t.label == ("Flow" if kind is Kind.FLOW else "Resp"))
    return Record(kind, track.read(0, track.count), track.rate_hz, marks_s)


def bidmc(name: str) -> Record:
    import wfdb

    path = data_path("bidmc", f"{name}.hea")
    track = next(t for t in open_recording(path).tracks if t.label.startswith("RESP"))
    marks = wfdb.rdann(str(path.with_suffix("")), "breath")
    marks_s = marks.sample[np.array(marks.aux_note) == "ann1"] / track.rate_hz
    return Record(Kind.THORAX, track.read(0, track.count), track.rate_hz, marks_s)


def mean_rate_bpm(breaths_s: Samples, times_s: Samples, window_s: float) -> Samples:
    """At each time, the rate of the whole breaths that ended in the window before it."""
    first = np.maximum(np.searchsorted(breaths_s, times_s - window_s, side="right") - 1, 0)
    last = np.searchsorted(breaths_s, times_s, side="right") - 1
    span_s = np.where(last > first, breaths_s[last] - breaths_s[first], np.nan)
    return 60 * (last - first) / span_s


def monitored_bpm(record: Record) -> dict[str, Samples]:
    """The rate in the status and in the frames, at each of the record's times."""
    monitor = Monitor({record.kind: record.rate_hz})
    step = round(record.rate_hz)
    status, frames = [np.nan], [np.nan]
    for second in range(record.times_s[-1]):
        update = monitor.push({record.kind: record.samples[second * step : (second + 1) * step]})
        status.append(monitor.status().vitals.breathing_rate_bpm or np.nan)
        frames.extend(update.frames["breathing_rate_bpm"])
    rates = {"Status": status} | ({"Frames": frames} if record.kind is Kind.FLOW else {})
    return {name: np.array(values)[record.times_s] for name, values in rates.items()}


def neurokit_bpm(record: Record) -> dict[str, Samples]:
    """NeuroKit2 finds breaths in the whole record, and they are counted just as the marks are."""
    import neurokit2 as nk

    clean = nk.rsp_clean(record.samples, sampling_rate=record.rate_hz)
    peaks = nk.rsp_findpeaks(clean, sampling_rate=record.rate_hz)["RSP_Peaks"]
    return {"NeuroKit2": mean_rate_bpm(peaks / record.rate_hz, record.times_s, WINDOWS_S[0])}


def errors_bpm(
    records: Iterable[Record], read: Callable[[Record], dict[str, Samples]] = monitored_bpm
) -> dict[str, list[Samples]]:
    """By reading and person: absolute errors, a row for each window. NaN where no rate is given."""
    errors: dict[str, list[Samples]] = {}
    for record in records:
        truth = np.array([mean_rate_bpm(record.marks_s, record.times_s, s) for s in WINDOWS_S])
        for name, rates_bpm in read(record).items():
            errors.setdefault(name, []).append(np.abs(rates_bpm - truth)[:, truth[0] > 0])
    return errors


def _figures(by_person: list[Samples]) -> list[str]:
    pooled = np.hstack(by_person)
    shown = pooled[:, ~np.isnan(pooled[0])]
    worst_bpm = max(np.nanmean(each[0]) for each in by_person if np.isfinite(each[0]).any())
    return [
        f"{100 * shown.size / pooled.size:.1f} %",
        f"{shown[0].mean():.2f}",
        f"{worst_bpm:.2f}",
        f"{100 * np.mean(shown[0] > FAR_OFF_BPM):.1f} %",
        f"{shown[1].mean():.2f}",
    ]


def groups(parts: Iterable[str]) -> Iterable[tuple[str, str, list[Record]]]:
    """Yield the signal, the part of the split and the records of each group of rows."""
    for part in parts:
        names = people("marsh")[part]
        working = [name for name in names if name not in FAILING_THERMISTORS]
        failing = [name for name in names if name in FAILING_THERMISTORS]
        yield "`marsh` thermistor", part, [marsh(name, Kind.FLOW) for name in working]
        yield "`marsh` failing thermistor", part, [marsh(name, Kind.FLOW) for name in failing]
        yield "`marsh` impedance", part, [marsh(name, Kind.THORAX) for name in working]
        yield "`bidmc` impedance", part, [bidmc(name) for name in people("bidmc")[part]]


def main(parts: Iterable[str] = ("Untouched", "Development")) -> None:
    header = ("Signal", "People", "Reading", "Rate given", "Mean error", "Worst person")
    print_table(
        (*header, f"Over {FAR_OFF_BPM} off", f"Against {WINDOWS_S[1]} s"),
        (
            (signal, f"{part} ({len(records)})", name, *_figures(errors))
            for signal, part, records in groups(parts)
            for read in (monitored_bpm, neurokit_bpm)
            for name, errors in errors_bpm(records, read).items()
        ),
    )


if __name__ == "__main__":
    main()
