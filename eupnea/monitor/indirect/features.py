"""What the sensors say of breathing in hindsight: the inputs of the models that judge it."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.airflow.signs import SIGN_INPUTS, SIGNS, SignStage
from eupnea.dsp.heart.stage import BEAT
from eupnea.dsp.oximetry.course import OXIMETRY_FRAME, Oximetry
from eupnea.dsp.rhythm.stage import RHYTHM_FRAME, Rhythm
from eupnea.dsp.tables import as_matrix, columns_of, field_names, float_fields, unknown_rows
from eupnea.signals import Channel, Kind, Samples, Table, samples_before

TICK_S = 4
"""Models are asked this often."""

EVENT_LAG_S = 72
"""`event_probability` is about the moment this long ago: a dip trails its event."""

MINUTE_LAG_S = 120
"""`probability` is about the minute that ended this long ago."""

LEAST_VALID_S = 30
"""How much of a minute a source must be valid for, if a model is to score the minute from it."""

SOURCES = {
    "spo2_valid": (Kind.SPO2,),
    "rhythm_valid": (Kind.RR, Kind.ECG, Kind.PPG, Kind.PULSE),
}
"""Each source by the feature that says whether it is valid, with the channels that can give it."""

TASKS = {
    "oximetry_rhythm": ("spo2_valid", "rhythm_valid"),
    "oximetry": ("spo2_valid",),
    "rhythm": ("rhythm_valid",),
}
"""The sources that each task needs, best task first."""

INDIRECT_FEATURES = float_fields(
    *field_names(OXIMETRY_FRAME), *field_names(RHYTHM_FRAME), *field_names(SIGNS)
)
"""The row type of what models that need no airflow can read, as `field` or `field@N`."""

Matrix = NDArray[np.float32]

_OXIMETRY, _RHYTHM, _SIGNS = (
    columns_of(part, INDIRECT_FEATURES) for part in (OXIMETRY_FRAME, RHYTHM_FRAME, SIGNS)
)


class IndirectFeatureStage:
    """Gives one row of `INDIRECT_FEATURES` a second, the same for any split into pushes."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._kinds = {channel.kind for channel in channels}
        self._rr = next((channel for channel in channels if channel.kind is Kind.RR), None)
        self._oximetry = Oximetry() if Kind.SPO2 in self._kinds else None
        has_heart = not self._kinds.isdisjoint(SOURCES["rhythm_valid"])
        self._rhythm = Rhythm(self._rr.rate_hz if self._rr else None) if has_heart else None
        self._signs = SignStage(EVENT_LAG_S) if channels else None
        self._seconds = 0

    def push(self, frames: Table, beats: Table, samples: Mapping[str, Samples]) -> Table:
        """The features of the seconds that `FeatureStage` made `frames` and `beats` of."""
        self._seconds += len(frames)
        rows = unknown_rows(len(frames), INDIRECT_FEATURES)
        if self._oximetry:
            as_matrix(rows)[:, _OXIMETRY] = as_matrix(self._oximetry.push(frames["live_spo2"]))
        if self._rhythm:
            rhythm = self._rhythm.push(
                len(frames),
                samples[self._rr.name] if self._rr else None,
                beats if self._kinds & {Kind.ECG, Kind.PPG} else None,
                frames["pulse_bpm"] if Kind.PULSE in self._kinds else None,
            )
            as_matrix(rows)[:, _RHYTHM] = as_matrix(rhythm)
        if self._signs:
            as_matrix(rows)[:, _SIGNS] = as_matrix(self._signs.push(frames))
        return rows

    def pad(self, seconds: int) -> Table:
        """The features of `seconds` without any signal, such as follow the end of a recording."""
        samples = {}
        if self._rr:
            count = samples_before(self._seconds + seconds, self._rr.rate_hz)
            count -= samples_before(self._seconds, self._rr.rate_hz)
            samples[self._rr.name] = np.full(count, np.nan)
        frames = unknown_rows(seconds, float_fields("live_spo2", *SIGN_INPUTS))
        return self.push(frames, unknown_rows(0, BEAT), samples)
