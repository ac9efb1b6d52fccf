"""Reads the text files of OpenSignals, the program for BITalino and biosignalsplux boards."""

import json
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.recording import Recording, Track
from eupnea.recordings.tables.columns import Columns, spool_table
from eupnea.recordings.tables.grid import Grid
from eupnea.recordings.tables.spool import TIME_S, VALUES, Spool
from eupnea.recordings.tables.table import TextTable
from eupnea.signals import MAX_RATE_HZ, Kind

SENSOR_KINDS = {
    **dict.fromkeys(("ECG", "ECGBIT"), Kind.ECG),
    **dict.fromkeys(("PZT", "RESP", "RESPBIT", "RIP", "RESPIRATION"), Kind.THORAX),
    **dict.fromkeys(("BVP", "PPG"), Kind.PPG),
}
SPANS = {Kind.ECG: (3.0, "mV"), Kind.THORAX: (100.0, "%")}
"""What the converter's whole range stands for."""


def is_opensignals(table: TextTable) -> bool:
    """Whether the lines above the data say that OpenSignals wrote the table."""
    return any("opensignals text file" in line.lower() for line in table.preamble)


def read_opensignals(table: TextTable) -> Recording:
    """Read each analogue channel, under its label. Samples that the board dropped are gaps."""
    try:
        line = next(line for line in table.preamble if "{" in line)
        line = line.replace('""', '"') if line.startswith('"') else line  # through a spreadsheet
        boards = json.JSONDecoder().raw_decode(line[line.index("{") :])[0]
        ordered = sorted(boards.values(), key=lambda board: board.get("position", 0))
        rate_hz = float(ordered[0]["sampling rate"])
        channels, first_column = [], 0
        for board in ordered:
            width = len(board.get("column", table.names))
            channels += _channels(board, first_column, width)
            first_column += width
        counter_bits = int(np.atleast_1d(ordered[0]["resolution"])[0])
    except (StopIteration, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise RecordingError("its OpenSignals header is damaged") from None
    if first_column != len(table.names) or not 0 < rate_hz <= MAX_RATE_HZ:
        raise RecordingError("its OpenSignals header does not describe its rows")
    names = [""] * first_column
    table = replace(table, names=names)
    spool, _, warnings = spool_table(table, Columns([0, *(c[0] for c in channels)], [], "", None))
    lost = _time_by_counter(spool, rate_hz) if counter_bits == 4 or _is_bitalino(ordered[0]) else 0
    if lost:
        warnings.append(f"The board dropped at least {lost} samples: they are gaps.")
    grid = Grid(spool, None if lost else rate_hz)
    tracks = [
        _scaled(replace(grid.track(label, "", index), kind=kind), bits)
        for index, (_, label, kind, bits) in enumerate(channels, 1)
    ]
    identity = {"serial_number": ", ".join(boards)}
    return Recording(table.path, _start(ordered[0]), tracks, warnings, identity=identity)


def _is_bitalino(board: dict[str, Any]) -> bool:
    return "bitalino" in str(board.get("device")).lower()


def _channels(
    board: dict[str, Any], first_column: int, width: int
) -> list[tuple[int, str, Kind | None, int]]:
    """The column, label, kind and bits of each analogue channel. They come last on a board."""
    labels, bits = board["label"], board["resolution"]
    bits = bits[-len(labels) :] if isinstance(bits, list) else [bits] * len(labels)
    if not 0 < len(labels) <= width or not all(0 < each <= 32 for each in bits):
        raise ValueError
    columns = range(first_column + width - len(labels), first_column + width)
    kinds = [SENSOR_KINDS.get(sensor.upper()) for sensor in board["sensor"]]
    return list(zip(columns, map(str, labels), kinds, bits, strict=True))


def _time_by_counter(spool: Spool, rate_hz: float) -> int:
    """Times the rows by BITalino's counter, which wraps at 16. Returns how many it skipped."""
    last, position = np.nan, -1.0
    for index, piece in enumerate(spool):
        steps = np.nan_to_num((np.diff(piece[VALUES], prepend=last) - 1) % 16) + 1
        positions = position + np.cumsum(np.rint(steps))
        piece[TIME_S] = positions / rate_hz
        spool.write(index, piece)
        last, position = piece[VALUES, -1], positions[-1]
    return int(position) + 1 - spool.edges[-1]


def _scaled(track: Track, bits: int) -> Track:
    if track.kind is None or track.kind not in SPANS:
        return track
    span, unit = SPANS[track.kind]
    return replace(track, unit=unit, fetch=lambda a, b: (track.fetch(a, b) / 2**bits - 0.5) * span)


def _start(board: dict[str, Any]) -> datetime | None:
    text = f"{board.get('date')} {board.get('time')}"
    try:
        return datetime.strptime(text, "%Y-%m-%d %H:%M:%S" + ".%f" * ("." in text))
    except ValueError:
        return None
