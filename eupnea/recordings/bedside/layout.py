"""The header and records of a bed's recording, as bytes."""

import math
import unicodedata
import zlib
from collections.abc import Sequence
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from urllib.parse import quote

import numpy as np

from eupnea.recordings.bedside.reader import (
    FORMAT_VERSION,
    SCALE_WORDS,
    SCALES_LABEL,
    Words,
    decode,
    encode,
    per_record,
)
from eupnea.recordings.edf_header import FILE_FIELDS, PART_BYTES, SIGNAL_FIELDS
from eupnea.recordings.recording import Origin
from eupnea.signals import Channel, Kind, Samples

Range = tuple[float, float]

FIXED_SCALES = {
    Kind.SPO2: (0.0, 1000.0),
    Kind.PULSE: (0.0, 1000.0),
    Kind.RR: (0.0, 8000.0),
    Kind.POSITION: (0.0, 1000.0),
}
"""The physical ranges that the stored format gives these kinds. They must not change.

They say nothing of what is valid. Each gives a step that is a power of two, so any reader gets
whole numbers back exactly. Any other kind gets a range that follows its samples.
"""

DIGITAL_MAX = 32_000
HEADROOM = 4
RECORD_COUNT_AT = 236
ANNOTATION_WORDS = 24
"""Room in each record for one gap of one channel."""

SHARED_ANNOTATION_WORDS = 8 + 18
"""Room in each record for its time, and for a standby."""

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class Layout:
    """Where everything lies in a bed's file, and the bytes of its header and records.

    A record is one second. It holds every channel's ordinary signal, then their detail signals, the
    scales and the annotations.
    """

    def __init__(self, channels: Sequence[Channel], origin: Origin, start: datetime) -> None:
        self.channels, self.origin, self._start = channels, origin, start
        self.labels = [_ascii(channel.name)[: SIGNAL_FIELDS["label"]] for channel in channels]
        self._widths = signal_words(channels)
        self._edges: list[int] = np.cumsum([0, *self._widths]).tolist()
        self.header_bytes: int = PART_BYTES * (1 + len(self._widths))
        self.record_words: int = self._edges[-1]
        self.annotations_at = 2 * self._edges[-2]
        """Bytes into a record."""

    def position(self, record: int) -> int:
        """The offset in the file, in bytes, at which record number `record` begins."""
        return self.header_bytes + record * 2 * self.record_words

    def records(self, rows: Sequence[Samples], ranges: Sequence[Range]) -> Words:
        """Encode samples as records, with the annotations left empty.

        For each channel, `rows` has a row a second and `ranges` the range of its ordinary signal.
        """
        records = np.zeros((len(rows[0]), self.record_words), "<i2")
        for index, values in enumerate(rows):
            view, details, scales = self._parts(records, index)
            details[:], scales[:] = encode(values)
            view[:] = _digital(self.channels[index], values, ranges[index])
        return records

    def rescale(self, records: Words, ranges: Sequence[Range]) -> None:
        """Rewrite the ordinary signals of `records` at new `ranges`, from their detail signals."""
        for index, channel in enumerate(self.channels):
            view, details, scales = self._parts(records, index)
            view[:] = _digital(channel, decode(details, scales), ranges[index])

    def header(self, ranges: Sequence[Range], records: int) -> bytes:
        """The EDF+ header of a file of `records` records, with these physical `ranges`."""
        start, origin = self._start, self.origin
        date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"
        file = {
            "version": 0,
            "patient": "X X X X",
            "recording": f"Startdate {date} X X eupnea/{FORMAT_VERSION} "
            f"run={origin.run} profile={origin.profile} at={origin.offset_s}",
            "date": f"{start:%d.%m.%y}",
            "time": f"{start:%H.%M.%S}",
            "header_bytes": self.header_bytes,
            "reserved": "EDF+C",
            "records": records,
            "record_s": 1,
            "signals": len(self._widths),
        }
        signals = [
            {
                "label": label,
                "transducer": _quoted(channel.sensor, SIGNAL_FIELDS["transducer"]),
                "unit": _ascii(channel.unit),
                "physical_min": _number(low, ROUND_FLOOR),
                "physical_max": _number(high, ROUND_CEILING),
                "digital_min": -DIGITAL_MAX,
                "digital_max": DIGITAL_MAX,
            }
            for channel, label, (low, high) in zip(self.channels, self.labels, ranges, strict=True)
        ]
        signals += [
            _as_stored(f"~{n}", f"detail of {c.kind} at {c.rate_hz} Hz: {_quoted(c.name, 32)}")
            | {"filtering": _timing(c)}
            for n, c in enumerate(self.channels, 1)
        ]
        rule = f"hypopnea_rule={origin.hypopnea_rule}"  # the recording field is full
        signals += [_as_stored(SCALES_LABEL, rule), _as_stored("EDF Annotations", "")]
        for signal, width in zip(signals, self._widths, strict=True):
            signal["per_record"] = width
        return _joined([file], FILE_FIELDS) + _joined(signals, SIGNAL_FIELDS)

    def _parts(self, records: Words, index: int) -> tuple[Words, Words, Words]:
        edges, detail = self._edges, len(self.channels) + index
        scale = edges[-3] + index * SCALE_WORDS
        return (
            records[:, edges[index] : edges[index + 1]],
            records[:, edges[detail] : edges[detail + 1]],
            records[:, scale : scale + SCALE_WORDS],
        )


def signal_words(channels: Sequence[Channel]) -> list[int]:
    """The 16-bit words that each signal takes in a record, which is one second."""
    count = len(channels)
    annotations = count * ANNOTATION_WORDS + SHARED_ANNOTATION_WORDS
    return [*map(per_record, channels)] * 2 + [count * SCALE_WORDS, annotations]


def range_for(channel: Channel, seen: Range, present: Range | None = None) -> Range:
    """The physical range to store a channel at, given the extremes `seen` (NaN if none yet).

    The `present` range is kept while it holds them and is not much too wide.
    """
    if channel.kind in FIXED_SCALES:
        return FIXED_SCALES[channel.kind]
    low, high = (0.0, 0.0) if math.isnan(seen[0]) else seen
    middle, reach = (low + high) / 2, HEADROOM * (high - low) / 2
    reach = max(reach, abs(middle) * 1e-9, 1e-30) if reach else max(abs(middle), 1.0)
    fresh = (
        float(_number(middle - reach, ROUND_FLOOR)),
        float(_number(middle + reach, ROUND_CEILING)),
    )
    if present is None or low < present[0] or high > present[1]:
        return fresh
    return fresh if present[1] - present[0] > HEADROOM * (fresh[1] - fresh[0]) else present


def _digital(channel: Channel, values: Samples, limits: Range) -> Samples:
    """The 16-bit values of a channel's ordinary signal. EDF has no NaN, so gaps are drawn flat."""
    low, high = limits
    blank = 0.0 if low <= 0 <= high else (low + high) / 2
    shown = values <= high if channel.kind in FIXED_SCALES else ~np.isnan(values)
    share = (np.where(shown, values, blank) - low) / (high - low)
    return np.rint((2 * np.clip(share, 0, 1) - 1) * DIGITAL_MAX)


def _number(value: float, rounding: str) -> str:
    """`value` with as many digits as a header's eight characters take."""
    texts = (
        format(Context(digits, rounding).create_decimal(repr(value)).normalize(), style)
        for digits in range(8, 0, -1)
        for style in "fE"
    )
    return next(text for text in texts if len(text) <= 8)


def _timing(channel: Channel) -> str:
    """How seldom a channel is refreshed and how late it lies; empty for an ordinary one."""
    text = f"refresh_s={channel.refresh_s:g} delay_s={channel.delay_s:g}"
    return text if channel.refresh_s or channel.delay_s else ""


def _as_stored(label: str, transducer: str) -> dict[str, object]:
    """The header fields of a signal whose words are read back unscaled."""
    limits = {"physical_min": -32768, "physical_max": 32767}
    limits |= {"digital_min": -32768, "digital_max": 32767}
    return {"label": label, "transducer": transducer, **limits}


def _ascii(text: str) -> str:
    text = unicodedata.normalize("NFKD", text).replace("\N{GREEK SMALL LETTER MU}", "u")
    return "".join(c for c in text if c.isascii() and c.isprintable())


def _quoted(name: str, width: int) -> str:
    """A name in ASCII. One that is too long is cut, and stays unlike any other."""
    checksum = f"~{zlib.crc32(name.encode()):08x}"
    if len(quote(name, " ")) <= width:
        return quote(name, " ")
    while len(quote(name, " ") + checksum) > width:
        name = name[:-1]
    return quote(name, " ") + checksum


def _joined(items: Sequence[dict[str, object]], widths: dict[str, int]) -> bytes:
    fields = (f"{item.get(name, '')!s:{n}.{n}}" for name, n in widths.items() for item in items)
    return "".join(fields).encode("ascii")
