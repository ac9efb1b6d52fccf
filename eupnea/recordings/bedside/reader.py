"""The EDF+ files that the daemon writes, and how they are read back. See docs/storage.md.

EDF gives a signal 16 bits and one range, while a sensor's range is unknown and may change. So
each channel is stored twice: as an ordinary signal for other readers, and as a detail signal
whose scale is chosen anew for each one-second record. Only the second is read here.
"""

import math
import re
from dataclasses import replace
from functools import partial
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from eupnea.errors import RecordingError, SignalError
from eupnea.recordings.edf_header import EdfHeader
from eupnea.recordings.recording import Origin, Recording, Track
from eupnea.signals import Channel, Kind, Samples, parse_kind, samples_before

FORMAT_VERSION = 1
INVALID = -32768
LOWEST = -32767
"""The detail word of a record's lowest sample."""

STEPS = 65_000
SCALE_WORDS = 5
"""For each channel and record: the lowest sample as a float64, then the step's power of ten."""

SCALES_LABEL = "~scales"
STANDBY_ANNOTATION = "BAD_standby"
Words = NDArray[np.int16]

_VERSION = re.compile(r"Startdate \S+ \S+ \S+ eupnea/(\d+)")
_ORIGIN = re.compile(r" run=(\S+) profile=(\S+) at=(\d+)")
_RULE = re.compile(r"hypopnea_rule=([34])\b")
_DETAIL = re.compile(r"detail of (\S+) at (\S+) Hz: (.+)")
_TIMING = re.compile(r"refresh_s=([\d.]+) delay_s=([\d.]+)")
_UNSTATED_REFRESH_S = {("healthypi", Kind.SPO2): 16.0}
"""By sensor and kind, for files of the first release, which do not state it."""


def per_record(channel: Channel) -> int:
    """How many slots a channel takes in each one-second record."""
    return math.ceil(channel.rate_hz)


def slots_of(channel: Channel, first: int, stop: int) -> NDArray[np.int64]:
    """The slot of each sample from `first` to `stop`, counted from the run's start.

    At a fractional rate some samples fill two slots.
    """
    stretch = per_record(channel) / channel.rate_hz
    return np.ceil(np.arange(first, stop) * stretch - 1e-4).astype(np.int64)


def encode(rows: Samples) -> tuple[Words, Words]:
    """Turn samples, a row for each record, into detail words and scale words.

    Steps are powers of ten, which keeps decimal readings exact.
    """
    low = np.fmin.reduce(rows, axis=1, keepdims=True)
    high = np.fmax.reduce(rows, axis=1, keepdims=True)
    high[np.isnan(high)] = low[np.isnan(low)] = 0
    finest = np.maximum((high - low) / STEPS, np.maximum(np.abs(low) * 1e-14, 1e-200))
    power = np.ceil(np.log10(finest))
    steps = _in_steps(rows, power) - _in_steps(low, power)
    details = np.where(np.isnan(rows), INVALID, steps + LOWEST).astype("<i2")
    return details, np.concatenate((low.astype("<f8").view("<i2"), power.astype("<i2")), axis=1)


def decode(details: Words, scales: Words) -> Samples:
    """The samples that `encode` turned into `details` and `scales`."""
    low = np.ascontiguousarray(scales[:, :4]).view("<f8")
    power = scales[:, 4:].astype(np.float64)
    with np.errstate(all="ignore"):  # a damaged scale gives NaN or infinity: both are invalid
        steps = _in_steps(low, power) + (details.astype(np.float64) - LOWEST)
        rows = steps * 10.0 ** np.maximum(power, 0) / 10.0 ** np.maximum(-power, 0)
    return np.where(details == INVALID, np.nan, np.where(details == LOWEST, low, rows))


def _in_steps(values: Samples, power: Samples) -> Samples:
    steps: Samples = np.rint(values * 10.0**-power)
    return steps


def format_version(header: EdfHeader) -> int | None:
    """The version of our recording format, or None for a file that the daemon did not write."""
    match = _VERSION.match(header.recording)
    return int(match[1]) if match else None


def check_version(header: EdfHeader) -> None:
    """Refuse a file that a later release wrote in a newer format."""
    if (version := format_version(header) or 0) > FORMAT_VERSION:
        raise RecordingError(
            f"it is in recording format {version}, and this eupnea reads up to "
            f"{FORMAT_VERSION}: upgrade eupnea"
        )


def as_recorded(plain: Recording, header: EdfHeader) -> Recording:
    """The daemon's file with its channels as the live monitor had them, gaps included.

    `plain` is the file as read like any EDF. One that the daemon did not write is returned as it
    is.
    """
    stated = _ORIGIN.search(header.recording)
    if format_version(header) is None or not stated:
        return plain
    rule = _RULE.search(" ".join(s.transducer for s in header.signals if s.label == SCALES_LABEL))
    origin = Origin(stated[1], stated[2], int(stated[3]), int(rule[1]) if rule else 3)
    if (channels := _channels(plain, header)) is None:
        warning = "Another program has changed this recording: its gaps may be taken for signal."
        return replace(plain, origin=origin, warnings=[*plain.warnings, warning])
    *details, scales = plain.tracks[len(channels) :]
    tracks = [
        Track(
            channel.name,
            channel.unit,
            channel.rate_hz,
            samples_before(detail.count / detail.rate_hz, channel.rate_hz),
            partial(_fetch, channel, origin.offset_s, detail, scales, index),
            channel,
        )
        for index, (channel, detail) in enumerate(zip(channels, details, strict=True))
    ]
    return replace(plain, tracks=tracks, origin=origin)


def _channels(plain: Recording, header: EdfHeader) -> list[Channel] | None:
    """The channels that the header describes, or None if another program has changed it."""
    count = len(plain.tracks) // 2
    views, details = header.signals[:count], header.signals[count : 2 * count]
    scales = plain.tracks[-1]
    if (scales.label, scales.rate_hz, header.record_s) != (SCALES_LABEL, count * SCALE_WORDS, 1):
        return None
    channels = []
    for view, detail in zip(views, details, strict=True):
        if not (stated := _DETAIL.fullmatch(detail.transducer)):
            return None
        try:
            kind, rate_hz = parse_kind(stated[1]), float(stated[2])
            sensor, timing = unquote(view.transducer), _TIMING.match(detail.filtering)
            refresh_s = float(timing[1]) if timing else _UNSTATED_REFRESH_S.get((sensor, kind), 0.0)
            delay_s = float(timing[2]) if timing else 0.0
            name = unquote(stated[3])
            channel = Channel(kind, rate_hz, name, sensor, view.unit, refresh_s, delay_s)
        except (SignalError, ValueError):
            return None
        if per_record(channel) != detail.per_record:
            return None
        channels.append(channel)
    return channels if len(plain.tracks) == 2 * count + 1 else None


def _fetch(
    channel: Channel, offset_s: int, detail: Track, scales: Track, index: int, start: int, stop: int
) -> Samples:
    width, scales_width = per_record(channel), round(scales.rate_hz)
    before = samples_before(offset_s, channel.rate_hz)
    slots = slots_of(channel, before + start, before + stop) - offset_s * width
    first, last = int(slots[0]) // width, int(slots[-1]) // width + 1
    words = np.nan_to_num(detail.read(first * width, last * width), nan=INVALID)
    scale_words = np.nan_to_num(scales.read(first * scales_width, last * scales_width))
    rows = decode(
        words.astype("<i2").reshape(last - first, width),
        scale_words.astype("<i2").reshape(last - first, -1, SCALE_WORDS)[:, index],
    )
    return rows.ravel()[slots - first * width]
