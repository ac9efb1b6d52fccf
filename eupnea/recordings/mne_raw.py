"""An MNE Raw as a recording, with what MNE did to its file's samples undone."""

import functools
import math
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.edf import event_type
from eupnea.recordings.labels import spelling
from eupnea.recordings.recording import Flag, Recording, Span, Track
from eupnea.signals import Kind, Samples

_ANONYMOUS_START = datetime(1985, 1, 1)
"""What EDF+ writes for a start that is withheld."""

_PER_VOLT = {"uV": 1e6, "\N{MICRO SIGN}V": 1e6, "\N{GREEK SMALL LETTER MU}V": 1e6, "mV": 1e3}
_SI_UNITS = {3: "s", 107: "V"}
"""By their codes in the FIF format."""


def read_raw(raw: Any) -> Recording:
    """The channels of a Raw, less the bad ones, with its BAD annotations as gaps."""
    bad_spans: dict[str, list[Span]] = {name: [] for name in raw.ch_names}
    flags, duration_s = [], raw.n_times / raw.info["sfreq"]
    for mark in raw.annotations:
        onset_s, length_s = float(mark["onset"] - raw.first_time), float(mark["duration"])
        text = mark["description"].strip().lower()
        if text.startswith("bad"):
            for name in bad_spans.keys() & (mark.get("ch_names") or raw.ch_names):
                bad_spans[name].append((onset_s, onset_s + length_s))
        elif (kind := event_type(text)) and 0 <= onset_s <= duration_s:
            flags.append(Flag(onset_s, length_s, kind))
    bads = raw.info["bads"]
    if not {*raw.ch_names} - {*bads}:
        raise RecordingError("all its channels are marked as bad")
    tracks = [
        _track(raw, index).without(bad_spans[name])
        for index, name in enumerate(raw.ch_names)
        if name not in bads
    ]
    warnings = [f"Channel {name!r} is marked as bad, and is left out." for name in bads]
    path = Path(next(iter(raw.filenames), None) or "<Raw>")
    return Recording(path, _start(raw), tracks, warnings, flags=sorted(flags))


def _start(raw: Any) -> datetime | None:
    # MNE calls a file's clock UTC, whatever zone it was in.
    start: datetime | None = raw.info["meas_date"] and raw.info["meas_date"].replace(tzinfo=None)
    if start is None or start == _ANONYMOUS_START:
        return None
    return start + timedelta(seconds=raw.first_time)


def _track(raw: Any, index: int) -> Track:
    """A channel in its file's unit and at its file's rate. It is read when first needed."""
    name, rate_hz = raw.ch_names[index], _recorded_rate_hz(raw, index)
    stated = getattr(raw, "_orig_units", {}).get(name)
    unit = _SI_UNITS.get(raw.info["chs"][index]["unit"], "") if stated is None else stated
    step = raw.info["sfreq"] / rate_hz
    is_whole = math.isclose(step, round(step))
    first = -raw.first_samp % round(step) if is_whole else 0
    count = math.ceil((raw.n_times - first) / step - 1e-6)

    @functools.cache
    def samples() -> Samples:
        values: Samples = raw.get_data([index], verbose="error")[0] * _PER_VOLT.get(unit, 1)
        if step == 1:
            return values
        if is_whole:
            values = values[first :: round(step)].copy()
        else:
            from scipy.signal import resample  # slow to import

            values = resample(values, count)
        # The FFT's rounding error must not make a flat stretch seem to move.
        return values.round(10 - math.ceil(math.log10(np.abs(np.nan_to_num(values)).max() or 1)))

    kind = Kind.ECG if raw.get_channel_types([index]) == ["ecg"] and not spelling(name) else None
    unit = "" if unit == "n/a" else unit
    return Track(name, unit, rate_hz, count, lambda a, b: samples()[a:b], kind=kind)


def _recorded_rate_hz(raw: Any, index: int) -> float:
    """A channel's rate in its EDF file, which MNE keeps only in private; else the Raw's.

    MNE brings every channel to the fastest one's rate by FFT, so SpO2 rings around each dropout.
    """
    rate_hz = float(raw.info["sfreq"])
    try:
        (file,), (picks,) = raw._raw_extras, raw._read_picks
        record_s = file["record_length"][0] / file["record_length"][1]
        if math.isclose(file["max_samp"] / record_s, rate_hz):  # not resampled since
            return float(file["n_samps"][file["sel"][picks[index]]] / record_s)
    except (AttributeError, LookupError, TypeError, ValueError):
        pass
    return rate_hz
