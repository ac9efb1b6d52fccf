"""Columns in memory, such as a DataFrame's, read by the rules of a text table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eupnea.errors import RecordingError
from eupnea.recordings.labels import plain
from eupnea.recordings.recording import ReadOptions, Recording
from eupnea.recordings.tables.reader import read_table
from eupnea.recordings.tables.table import SAMPLE_LINES, TIME_NAME, TextTable, unit_in

PIECE_ROWS = 50_000

Column = tuple[str, NDArray[Any]]


@dataclass(frozen=True)
class ArrayTable(TextTable):
    """A table whose columns are arrays. Numbers reach the reader as they are, and not as text."""

    columns: Sequence[NDArray[Any]]

    def pieces(self) -> Iterator[tuple[list[int], list[Sequence[str]]]]:
        """The rows in pieces: their numbers, from 1, and their columns."""
        for start in range(0, len(self.columns[0]), PIECE_ROWS):
            cells = [_cells(column[start : start + PIECE_ROWS]) for column in self.columns]
            yield list(range(start + 1, start + 1 + len(cells[0]))), cells


def read_columns(path: Path, columns: Sequence[Column], options: ReadOptions) -> Recording:
    """Read named columns as a recording. The first one of moments or durations is its time."""
    shapes = {values.shape for _, values in columns}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        listed = ", ".join(f"{name!r} {values.shape}" for name, values in columns)
        raise RecordingError(f"its columns must each be one row, of one length, and are {listed}")
    if not columns or not len(columns[0][1]):
        raise RecordingError("it is empty")
    zero = None
    if times := next((column for column in columns if _is_time(column[1])), None):
        seconds, zero = _in_seconds(times[1])
        columns = [("time_s", seconds), *(c for c in columns if c[1].dtype.kind not in "mM")]
        options = replace(options, time_unit=None)
    names, arrays = [name for name, _ in columns], [values for _, values in columns]
    sample = [list(map(str, _cells(values[:SAMPLE_LINES]))) for values in arrays]
    table = ArrayTable(path, "", names, list(map(unit_in, names)), [], 1, sample, arrays)
    return read_table(table, options, zero)


def read_dataframe(frame: Any, options: ReadOptions) -> Recording:
    """Read a pandas DataFrame or Series, whose time is its index, a column or `rate_hz`."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    columns = [(str(name), _array(values)) for name, values in frame.items()]
    timed = any(_is_time(x) or TIME_NAME.fullmatch(plain(name)) for name, x in columns)
    levels, warnings = [], []
    for index in map(frame.index.get_level_values, range(frame.index.nlevels)):
        values = _array(index)
        if index.name is not None or _is_time(values):
            levels.append((str(index.name), values))
        elif timed:
            continue
        elif values.dtype.kind not in "iu":
            levels.append(("time", values))
        elif len(np.unique(np.diff(values))) > 1:
            warnings.append(
                "Its index skips rows, and it has no times. If samples were dropped, keep them as "
                "NaN, or later times will be early."
            )
    recording = read_columns(Path("<DataFrame>"), levels + columns, options)
    return replace(recording, warnings=recording.warnings + warnings)


def _array(values: Any) -> NDArray[Any]:
    """A Series or an Index in numpy's types, with NaN for what is missing."""
    if zone := getattr(values.dtype, "tz", None):
        moments = values.array.tz_convert(None).to_numpy()
        first = values.min().to_pydatetime(warn=False) if values.notna().any() else None
        # As in a file, UTC is shown as local time. One offset for all rows outlasts summer time.
        first = first.astimezone() if first and str(zone) == "UTC" else first
        return np.asarray(moments + np.timedelta64(first.utcoffset() if first else 0))
    if values.dtype.kind in "iuf" and not isinstance(values.dtype, np.dtype):
        return np.asarray(values.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(values.to_numpy())


def _cells(values: NDArray[Any]) -> Any:
    if values.dtype.kind in "iuf":
        return values
    if values.dtype.kind == "M":  # dates, beside a column of clock times
        values = values.astype("M8[D]")
    return ["" if text in ("<NA>", "NaT") else text for text in map(str, values)]


def _is_time(values: NDArray[Any]) -> bool:
    """Whether a column holds durations, or moments that are more than dates."""
    if values.dtype.kind == "M":
        return bool((values > values.astype("M8[D]")).any())
    return values.dtype.kind == "m"


def _in_seconds(times: NDArray[Any]) -> tuple[NDArray[np.float64], datetime | None]:
    """Moments or durations as seconds, and the moment from which they count."""
    if times.dtype.kind == "m":
        return times / np.timedelta64(1, "s"), None
    known = times[~np.isnat(times)]
    zero = known[len(known) // 2].astype("M8[s]")  # the first may be a clock that was not yet set
    return (times - zero) / np.timedelta64(1, "s"), zero.item()
