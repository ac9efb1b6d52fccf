"""Samples that are already in memory as a recording: arrays, a pandas DataFrame or an MNE Raw."""

import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.labels import plain, spelling
from eupnea.recordings.mne_raw import read_raw
from eupnea.recordings.opening import open_recording, within_limits
from eupnea.recordings.position import OWN_LEGEND, codes_of_words, holds_words, is_position_label
from eupnea.recordings.recording import ReadOptions, Recording, Track
from eupnea.recordings.tables.arrays import read_columns, read_dataframe
from eupnea.recordings.tables.table import TIME_NAME, unit_in
from eupnea.signals import MAX_RATE_HZ, Channel, Kind, Samples

Source: TypeAlias = str | PathLike[str] | Mapping[Any, Any] | Any
"""A path, arrays by label, a DataFrame or a Raw. Naming the last two would import them."""

Rates = float | Mapping[str, float] | None

ARRAYS = Path("<arrays>")
_HOW = "{'flow': (samples, 25), 'spo2': (samples, 1)}"
_ARGUMENTS = {"--rate": "rate_hz", "--time-unit": "time_unit", "--date-order": "date_order"}
_UNEVEN_SHARE = 0.1


def is_one_source(value: object) -> bool:
    """Whether `value` is one recording, and not a collection of them."""
    return isinstance(value, str | PathLike | Mapping) or _is_pandas(value) or _is_raw(value)


def open_source(
    source: Source,
    rate_hz: Rates = None,
    date_order: str | None = None,
    time_unit: str | None = None,
) -> Recording:
    """Open a file, or take samples in memory as the same samples in a file would be taken."""
    rates_hz = rate_hz if isinstance(rate_hz, Mapping) else {}
    shared_hz = None if isinstance(rate_hz, Mapping) else rate_hz
    if shared_hz is not None and not isinstance(shared_hz, Real):
        raise RecordingError(f"rate_hz must be a number, or one for each array, not {rate_hz!r}")
    if isinstance(source, str | PathLike):
        return open_recording(source, ReadOptions(shared_hz, date_order, time_unit))
    try:
        options = ReadOptions(shared_hz, date_order, time_unit)
        if _is_raw(source):
            recording = read_raw(source)
        elif _is_pandas(source):
            recording = read_dataframe(source, options)
        elif isinstance(source, Mapping):
            recording = _read_arrays(source, rates_hz, options)
        else:
            raise RecordingError(f"give a path, a DataFrame, an MNE Raw, or arrays as {_HOW}")
        warnings = [_in_python(text) for text in recording.warnings]
        return within_limits(replace(recording, warnings=warnings))
    except RecordingError as error:
        cause = _in_python(str(error))
        raise RecordingError(f"cannot read the {type(source).__name__}: {cause}") from error


def _is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")  # whoever has a DataFrame has imported it
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def _is_raw(value: object) -> bool:
    io = sys.modules.get("mne.io")
    return io is not None and isinstance(value, io.BaseRaw)


def _in_python(text: str) -> str:
    """A reader's message with arguments for options, and rows for lines."""
    text = re.sub(f"({'|'.join(_ARGUMENTS)})( HZ)?", lambda match: _ARGUMENTS[match[1]], text)
    return re.sub(r"\bline (?=\d)", "row ", text)


def _read_arrays(
    arrays: Mapping[Any, Any], rates_hz: Mapping[str, float], options: ReadOptions
) -> Recording:
    if not arrays:
        raise RecordingError(f"it is empty: give arrays as {_HOW}")
    if unknown := [label for label in rates_hz if label not in arrays]:
        raise RecordingError(f"rate_hz names {unknown[0]!r}, and there is no such array")
    rated = rates_hz or any(isinstance(k, Channel) or _is_pair(x) for k, x in arrays.items())
    timed = any(TIME_NAME.fullmatch(plain(str(label))) for label in arrays)
    kinds = [(spelling(str(label)) or [None])[0] for label in arrays]
    if not rated and (timed or (kinds == [Kind.RR] and not options.rate_hz)):
        return read_columns(ARRAYS, [(str(k), np.asarray(x)) for k, x in arrays.items()], options)
    tracks = [_track(key, x, rates_hz.get(key, options.rate_hz)) for key, x in arrays.items()]
    lengths_s = {track.label: track.count / track.rate_hz for track in tracks}
    listed = ", ".join(f"{label!r} {length_s:g} s" for label, length_s in lengths_s.items())
    if min(lengths_s.values()) >= (1 - _UNEVEN_SHARE) * max(lengths_s.values()):
        return Recording(ARRAYS, None, tracks)
    if not rated:
        raise RecordingError(f"at one rate its arrays last {listed}: give each its own, as {_HOW}")
    return Recording(ARRAYS, None, tracks, [f"The arrays last {listed}. Are their rates right?"])


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and hasattr(value[0], "__len__")


def _track(key: Any, value: Any, rate_hz: Any) -> Track:
    """One array as a track. Its key is a label, a kind or a `Channel`."""
    channel = key if isinstance(key, Channel) else None
    label = channel.name if channel else str(key)
    if _is_pair(value):
        value, rate_hz = value
    rate_hz = channel.rate_hz if channel else rate_hz
    if rate_hz is None:
        raise RecordingError(f"{label!r} has no rate: give rate_hz, or arrays as {_HOW}")
    if not (isinstance(rate_hz, Real) and 0 < float(rate_hz) <= MAX_RATE_HZ):
        raise RecordingError(
            f"the rate of {label!r} must be above 0 and at most {MAX_RATE_HZ:.0f} Hz, "
            f"not {rate_hz!r}"
        )
    # Unless the key is our own `Kind`, numbers that are called "position" may be any maker's codes.
    note = OWN_LEGEND if key is Kind.POSITION else ""
    if is_position_label(label) and holds_words(np.ravel(value)):
        value, note = codes_of_words(np.ravel(value)), OWN_LEGEND
    samples = _samples(label, value)
    kind = next((kind for kind in Kind if kind == label and kind is not Kind.POSITION), None)
    unit = channel.unit if channel else unit_in(label)
    track = Track(label, unit, float(rate_hz), len(samples), lambda a, b: samples[a:b])
    return replace(track, channel=channel, kind=kind, note=note)


def _samples(label: str, values: Any) -> Samples:
    """A copy as one row of floats, with NaN for what is masked or infinite."""
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("they are times or complex")
        samples: Samples = np.ma.array(values, np.float64, copy=True).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise RecordingError(f"the samples of {label!r} must be numbers: {error}") from error
    if not samples.size or samples.size not in samples.shape:
        raise RecordingError(
            f"{label!r} must be one row of samples, and has the shape {samples.shape}"
        )
    samples[np.isinf(samples)] = np.nan
    return samples.ravel()


def starting_at(recording: Recording, start: datetime | None) -> Recording:
    """`recording` with the start that a user gave, on that time's own clock."""
    if start is None:
        return recording
    if not isinstance(start, datetime):
        raise RecordingError(f"start must be a datetime, not {start!r}")
    return replace(recording, start=datetime.combine(start.date(), start.time()))
