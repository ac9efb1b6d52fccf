"""What every reader takes and returns: its options, and labelled tracks on one time line."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from pathlib import Path

import numpy as np

from eupnea.errors import RecordingError
from eupnea.signals import MAX_RATE_HZ, Block, Channel, Kind, Samples, samples_before

LONGEST_RECORDING_S = 31 * 86_400
"""A file that claims more has damaged times, and scoring its gaps would take days."""

MOST_CHANNELS = 1024
MOST_SAMPLES = 4 * 10**9
"""In one channel."""

Span = tuple[float, float]
"""A stretch of time: its start and its end, in seconds."""

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True)
class Track:
    """One evenly sampled signal of a file, whose samples are read on demand.

    Args:
        label: Its name in the file.
        unit: Its unit as the file spells it, or empty.
        rate_hz: Samples a second.
        count: How many samples it has, gaps included.
        fetch: Gives the samples from a start to a stop, both within `count`.
        channel: What the live monitor knew it as, in a file that the daemon wrote.
        kind: What the format says it is, where the label does not.
        beats: From a table of RR intervals: when each ends, and its exact length or NaN, in
            seconds.
        added_from: Its own file, if that was joined to another's recording.
        note: What the file says about it in free text, such as the meaning of its codes.
    """

    label: str
    unit: str
    rate_hz: float
    count: int
    fetch: Callable[[int, int], Samples]
    channel: Channel | None = None
    kind: Kind | None = None
    beats: tuple[Samples, Samples] | None = field(default=None, compare=False)
    added_from: Path | None = None
    note: str = field(default="", repr=False)

    def read(self, start: int = 0, stop: int | None = None) -> Samples:
        """Read a range of samples, with NaN in gaps and past the end.

        Args:
            start: The index of the first sample.
            stop: The index after the last; by default the end of the track.
        """
        stop = self.count if stop is None else stop
        samples = np.full(stop - start, np.nan)
        held = min(stop, self.count) - start
        if held > 0:
            samples[:held] = self.fetch(start, start + held)
        return samples

    def without(self, spans: Sequence[Span]) -> "Track":
        """A copy of the track with gaps in it.

        Args:
            spans: The start and the end of each gap, in seconds.
        """
        gaps = [[samples_before(time_s, self.rate_hz) for time_s in span] for span in spans]

        def fetch(start: int, stop: int) -> Samples:
            samples = self.read(start, stop)
            for first, last in gaps:
                samples[max(first - start, 0) : max(last - start, 0)] = np.nan
            return samples

        return replace(self, fetch=fetch) if spans else self


@dataclass(frozen=True)
class Origin:
    """The daemon's run that wrote a file. The file begins at that run's signal time `offset_s`."""

    run: str
    profile: str
    offset_s: int
    hypopnea_rule: int = 3


@dataclass(frozen=True, order=True)
class Flag:
    """An event that the device or a scorer marked.

    Args:
        onset_s: When it begins, on the recording's time line.
        duration_s: Its length; 0 where only a moment was marked.
        type: One of the types in `events.csv`.
    """

    onset_s: float
    duration_s: float
    type: str


@dataclass(frozen=True)
class Recording:
    """The tracks of a file or a night, on one time line, and what is known about them.

    Args:
        path: The file or folder.
        start: The local time of the first sample, where the file states a real one.
        tracks: Every signal, of a known kind or not.
        warnings: What was damaged, guessed or left out in reading it.
        origin: The daemon's run that wrote it, if one did.
        flags: The events marked in it, in order of onset.
        identity: The patient's name, a serial number and the like. Show it only when asked to.
        time_of_day: Of the first sample, where the file has a clock but no certain date, and so no
            `start`.
        standby: When the bed was on standby: in order, apart, and in whole seconds.
    """

    path: Path
    start: datetime | None
    tracks: list[Track]
    warnings: list[str] = field(default_factory=list)
    origin: Origin | None = None
    flags: list[Flag] = field(default_factory=list)
    identity: dict[str, str] = field(default_factory=dict, repr=False)
    time_of_day: time | None = None
    standby: list[Span] = field(default_factory=list)

    @property
    def name(self) -> str:
        """Its name in warnings. A folder's ends in a slash, to tell it from other words."""
        return self.path.name + "/" * self.path.is_dir()

    @property
    def duration_s(self) -> float:
        """The length of the longest track."""
        return max((track.count / track.rate_hz for track in self.tracks), default=0.0)


def check_duration(duration_s: float) -> None:
    """Refuse a recording so long that its times must be damaged."""
    if not duration_s <= LONGEST_RECORDING_S:
        raise RecordingError(
            f"it spans {duration_s / 86_400:.4g} days, and the limit is "
            f"{LONGEST_RECORDING_S // 86_400}: its times may be damaged"
        )


def merged_spans(spans: Iterable[Span], until_s: float) -> list[Span]:
    """The spans from 0 to `until_s`, in whole seconds and in order. Those that touch become one."""
    merged: list[Span] = []
    for span in sorted(spans):
        start_s, end_s = (round(min(max(time_s, 0), until_s // 1)) for time_s in span)
        if merged and start_s <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], end_s)
        elif start_s < end_s:
            merged.append((start_s, end_s))
    return merged


def read_blocks(
    tracks: Mapping[Channel, Track], duration_s: float, step_s: float, from_s: float = 0
) -> Iterator[list[Block]]:
    """Read tracks step by step, as the lists of blocks that `Monitor.push` takes.

    Args:
        tracks: Each track by its channel, as `choose_channels` gives them.
        duration_s: The time at which to stop, counted from the start of the recording.
        step_s: How much of each track one list holds.
        from_s: The time at which to begin.
    """
    for step in range(samples_before(duration_s - from_s, 1 / step_s)):
        times_s = from_s + step * step_s, min(from_s + (step + 1) * step_s, duration_s)
        yield [
            Block(channel.name, track.read(*(samples_before(t, track.rate_hz) for t in times_s)))
            for channel, track in tracks.items()
        ]


@dataclass(frozen=True)
class ReadOptions:
    """What a user says about a text table that does not say it itself. See docs/formats.md.

    Args:
        rate_hz: Rows a second, where there is no time column.
        date_order: `dmy`, `mdy` or `ymd`.
        time_unit: The unit of a numeric time column: `s`, `ms`, `us`, `ns`, `min` or `h`.
    """

    rate_hz: float | None = None
    date_order: str | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise RecordingError(f"--rate must be above 0 and at most {MAX_RATE_HZ:.0f} Hz")
        for name, known in ("date_order", DATE_ORDERS), ("time_unit", TIME_UNITS_S):
            if (word := getattr(self, name)) is None:
                continue
            if word.lower() not in known:
                option = name.replace("_", "-")
                raise RecordingError(f"--{option} {word}: use one of {', '.join(known)}")
            object.__setattr__(self, name, word.lower())
