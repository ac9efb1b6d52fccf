"""Folders of scored nights, and the command line within the test's own process."""

import contextlib
import io
import sys
from types import SimpleNamespace
from unittest import mock

import edfio
import numpy as np

from eupnea.cli import main
from eupnea.devices.simulator import EVENT_TYPES, Episode, SimulatedPatient
from eupnea.signals import Kind
from tests.breathing import breathing
from tests.recordings.files import write_edf

CHILD_RATES_HZ = {Kind.CANNULA: 25, Kind.ECG: 125, Kind.PPG: 50}


def run(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), None
    with (
        mock.patch.object(sys, "argv", ["eupnea", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def write_events(path, events):
    rows = [",".join(map(str, event)) for event in events]
    path.write_text("\n".join(["onset_s,duration_s,type", *rows]) + "\n")


def write_flow_night(path, pauses=((60, 15),), scored=None, seconds=240, annotated=False):
    """Flow that stops in each (onset_s, duration_s). They are its labels, unless `scored` is."""
    path.parent.mkdir(parents=True, exist_ok=True)
    flow = breathing(seconds, pauses=[(*pause, 0) for pause in pauses], noise=0.01)
    events = [(*pause, "Obstructive Apnea") for pause in pauses] if scored is None else scored
    annotations = [edfio.EdfAnnotation(*event) for event in events] if annotated else None
    write_edf(path, {"Flow": (flow, 25)}, annotations=annotations)
    if not annotated:
        write_events(path.with_suffix(".events.csv"), events)
    return path


def write_child_night(path, seed, seconds=600):
    """A simulated child with an obstructive apnea every 70 s."""
    script = [Episode(t, 14 + t % 9, "obstructive_apnea") for t in range(60, seconds - 40, 70)]
    child = SimulatedPatient("child", seed, rates_hz=CHILD_RATES_HZ, script=script)
    blocks = zip(child.channels, child.advance(seconds), strict=True)
    write_edf(path, {c.kind.value: (block.samples, int(c.rate_hz)) for c, block in blocks})
    write_events(
        path.with_suffix(".events.csv"), [(e.onset_s, e.duration_s, e.type) for e in script]
    )
    return path


def write_home_night(path, seed, seconds=1500):
    """A simulated adult's SpO2, with files of intervals and of scored minutes beside it."""
    adult = SimulatedPatient("adult", seed, rates_hz={Kind.SPO2: 1}, events_per_hour=25)
    write_edf(path, {"SpO2": (np.nan_to_num(adult.advance(seconds)[0].samples), 1)})
    r_s = adult.beats(0, seconds)["r_s"]
    intervals = np.column_stack((r_s[1:], 1000 * np.diff(r_s)))
    np.savetxt(
        path.with_suffix(".rr.csv"), intervals, "%.3f", ",", header="time_s,rr_ms", comments=""
    )
    events = [episode for episode in adult.episodes(seconds) if episode.type in EVENT_TYPES]
    rows = [
        f"{t},{any(e.onset_s < t + 60 and t < e.end_s for e in events):d}\n"
        for t in range(0, seconds, 60)
    ]
    path.with_suffix(".minutes.csv").write_text("onset_s,apnea\n" + "".join(rows))
