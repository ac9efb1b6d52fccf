"""A night's events as EDF+ annotations."""

from pathlib import Path

import edfio
import numpy as np

from eupnea.reports import replacing
from eupnea.screening.night import Night

RECORD_S = 64
"""A power of two: with others, edfio finds durations that differ by rounding, and refuses."""

EDF_YEARS = range(1985, 2085)


def write_annotations(night: Night, path: Path) -> None:
    """Viewers want a signal, so the file has one: 1 in each valid second, and otherwise 0."""
    monitored = night.frames["monitored"] > 0
    valid = np.zeros(RECORD_S * (max(len(monitored) - 1, 0) // RECORD_S + 1))
    valid[: len(monitored)] = monitored
    start = night.recording.start
    edf = edfio.Edf(
        [
            edfio.EdfSignal(
                valid, 1, label="Valid time", physical_range=(0, 1), digital_range=(0, 1)
            )
        ],
        recording=edfio.Recording(
            startdate=start.date() if start and start.year in EDF_YEARS else None
        ),
        starttime=start.time() if start else night.recording.time_of_day,
        data_record_duration=RECORD_S,
        annotations=[
            edfio.EdfAnnotation(e.onset_s, e.duration_s, e.type)
            for e in night.events
            if not e.type.is_minor
        ],
    )
    with replacing(path) as draft:
        edf.write(draft)
