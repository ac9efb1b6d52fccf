"""Puts several files of one night on one time line."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.recording import Recording, Span, Track, merged_spans
from eupnea.signals import Samples, samples_before

SAME_NIGHT_S = 12 * 3600
"""Files that are further apart than this are of one night only if a clock is wrong."""

NOTABLE_S = 60

_LAST_WRITE_S = 3
"""A kill can come after a file's last seconds are written, and before its standby covers them."""


def join_recordings(first: Recording, others: Iterable[Recording]) -> Recording:
    """Put files that were recorded side by side on one time line.

    Two files that both have a clock are lined up by it. Otherwise they start together.

    Args:
        first: The recording from whose start time counts.
        others: Those whose tracks, flags and warnings are added after its own.
    """
    tracks, warnings = list(first.tracks), list(first.warnings)
    flags, identity, standby = list(first.flags), first.identity, list(first.standby)
    for other in others:
        delay_s, doubts = _delay_s(first, other)
        tracks += [replace(_stitched([(delay_s, t)]), added_from=other.path) for t in other.tracks]
        flags += [replace(flag, onset_s=flag.onset_s + delay_s) for flag in other.flags]
        standby += _standby_after(other, delay_s)
        warnings += _named_warnings(other) + doubts
        identity = other.identity | identity
    joined = replace(
        first,
        tracks=[track for track in tracks if track.count],
        warnings=warnings,
        flags=sorted({flag for flag in flags if flag.onset_s >= 0}),
        identity=identity,
    )
    return replace(joined, standby=merged_spans(standby, joined.duration_s))


def open_parts(
    files: list[Path], open_file: Callable[[Path], Recording]
) -> tuple[list[Recording], list[str]]:
    """The files of a night that can be read and have a clock, and a warning for each other one."""
    parts, warnings = [], []
    for file in files:
        try:
            if not (part := open_file(file)).start:
                raise RecordingError("its start time is damaged")
            parts.append(part)
        except (RecordingError, OSError) as error:
            warnings.append(f"{file.name} is left out: {getattr(error, 'strerror', error)}.")
    if not parts:
        raise RecordingError(" ".join(["it holds no signal.", *warnings[:3]]).rstrip("."))
    return parts, warnings


def in_sequence(path: Path, parts: list[Recording], start: datetime) -> Recording:
    """Stretches of the same channels as one recording from `start`, with gaps between them."""
    placed: dict[str, list[tuple[float, Track]]] = {}
    warnings = [text for part in parts for text in _named_warnings(part)]
    runs_s: dict[str, float] = {}
    standby: list[Span] = []
    ended_on_standby = False
    for part in sorted(parts, key=lambda part: part.start or start):
        delay_s = ((part.start or start) - start).total_seconds()
        if origin := part.origin:  # within a run, signal time is exact and the clock is not
            delay_s = runs_s.setdefault(origin.run, delay_s - origin.offset_s) + origin.offset_s
        earlier = [each for track in part.tracks for each in placed.get(track.label, [])]
        overlap_s = max((at_s + t.count / t.rate_hz - delay_s for at_s, t in earlier), default=0)
        if overlap_s > NOTABLE_S:
            delay_s += overlap_s
            warnings.append(
                f"By its clock {part.path.name} begins {overlap_s:.0f} s before the file before "
                "it ends, and is placed after it. Was the clock changed?"
            )
        for track in part.tracks:
            placed.setdefault(track.label, []).append((delay_s, track))
        if ended_on_standby and part.standby and part.standby[0][0] == 0:
            standby.append((standby[-1][1], delay_s))  # it lasted while the daemon was stopped
        standby += _standby_after(part, delay_s)
        ended_on_standby = any(end_s > part.duration_s - _LAST_WRITE_S for _, end_s in part.standby)
    tracks = [track for stretches in placed.values() if (track := _stitched(stretches)).count]
    whole = Recording(path, start, tracks, warnings, parts[0].origin, identity=parts[0].identity)
    return replace(whole, standby=merged_spans(standby, whole.duration_s))


def _standby_after(recording: Recording, delay_s: float) -> list[Span]:
    return [(start_s + delay_s, end_s + delay_s) for start_s, end_s in recording.standby]


def _stitched(stretches: list[tuple[float, Track]]) -> Track:
    """One track from several, each placed at its start in seconds, with gaps between them."""
    fastest = max((track for _, track in stretches), key=lambda track: track.rate_hz)
    placed = [(round(at_s * fastest.rate_hz), _held(t, fastest.rate_hz)) for at_s, t in stretches]

    def fetch(start: int, stop: int) -> Samples:
        samples = np.full(stop - start, np.nan)
        for at, track in placed:
            first, last = max(start, at), min(stop, at + track.count)
            if first < last:
                samples[first - start : last - start] = track.read(first - at, last - at)
        return samples

    return replace(fastest, count=max(0, *(at + t.count for at, t in placed)), fetch=fetch)


def _held(track: Track, rate_hz: float) -> Track:
    """The track at a faster rate by repeating samples, for a rate changed between two runs."""

    def fetch(start: int, stop: int) -> Samples:
        source = (np.arange(start, stop) * track.rate_hz / rate_hz).astype(int)
        samples: Samples = track.read(source[0], source[-1] + 1)[source - source[0]]
        return samples

    count = samples_before(track.count / track.rate_hz, rate_hz)
    return track if rate_hz == track.rate_hz else replace(track, count=count, fetch=fetch)


def _named_warnings(recording: Recording) -> list[str]:
    name = recording.name
    return [text if name in text else f"{name}: {text}" for text in recording.warnings]


def _start(recording: Recording, near: datetime | None) -> datetime | None:
    """When a recording begins. An undated clock takes the date that brings it closest to `near`."""
    if recording.start or recording.time_of_day is None:
        return recording.start
    start = datetime.combine(near or date(2001, 1, 1), recording.time_of_day)
    return start + timedelta(days=round(((near or start) - start) / timedelta(days=1)))


def _delay_s(first: Recording, other: Recording) -> tuple[float, list[str]]:
    """How much later `other` starts, and warnings."""
    first_start = _start(first, other.start)
    other_start = _start(other, first_start)
    if first_start is None or other_start is None:
        if first_start or other_start:
            name = (other if first_start else first).name
            return 0.0, [f"{name} has no clock, so the files are taken to start together."]
        return 0.0, []
    delay_s = (other_start - first_start).total_seconds()
    form = "%Y-%m-%d %H:%M" if first.start and other.start else "%H:%M"
    apart_s = max(delay_s - first.duration_s, -delay_s - other.duration_s)
    apart = (
        f"By their clocks, {first.name} (from {first_start:{form}}) and "
        f"{other.name} (from {other_start:{form}}) do not overlap"
    )
    if apart_s > SAME_NIGHT_S:
        return 0.0, [f"{apart}. One clock is taken to be wrong, and the files to start together."]
    warnings = [f"{apart}."] if apart_s >= 0 else []
    if -delay_s > NOTABLE_S:
        warnings.append(
            f"{min(-delay_s, other.duration_s):.0f} s of {other.name} lie before the start "
            f"of {first.name}, and are left out. Name the earlier file first to keep them."
        )
    return delay_s, warnings
