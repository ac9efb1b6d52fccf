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
    """One signal of a file. `fetch(start, stop)` gives that range of its `count` samples."""

    label: str
    unit: str
    rate_hz: float
    count: int
    fetch: Callable[[int, int], Samples]
    channel: Channel | None = None
    """What the live monitor knew it as, in a file that the daemon wrote."""
    kind: Kind | None = None
    """What the format says it is, where the label does not."""
    beats: tuple[Samples, Samples] | None = field(default=None, compare=False)
    """From a table of RR intervals: when each ends, and its exact length or NaN, in seconds."""
    added_from: Path | None = None
    """Its own file, if that was joined to another's recording."""

    def read(self, start: int = 0, stop: int | None = None) -> Samples:
        """Samples `start` to `stop`, NaN in gaps and past the end."""
        stop = self.count if stop is None else stop
        samples = np.full(stop - start, np.nan)
        held = min(stop, self.count) - start
        if held > 0:
            samples[:held] = self.fetch(start, start + held)
        return samples

    def without(self, spans: Sequence[Span]) -> "Track":
        """The track with a gap in each of `spans`."""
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
    """An event that the device or a scorer marked. `type` is one of those in `events.csv`.

    `duration_s` is 0 where only a moment was marked.
    """

    onset_s: float
    duration_s: float
    type: str


@dataclass(frozen=True)
class Recording:
    """`start` is the local time of the first sample, where the file states a real one."""

    path: Path
    start: datetime | None
    tracks: list[Track]
    warnings: list[str] = field(default_factory=list)
    origin: Origin | None = None
    flags: list[Flag] = field(default_factory=list)
    """In order of onset, on this recording's time line."""
    identity: dict[str, str] = field(default_factory=dict, repr=False)
    """The patient's name, a serial number and the like. Show it only when asked to."""
    time_of_day: time | None = None
    """Of the first sample, where the file has a clock but no certain date, and so no `start`."""
    standby: list[Span] = field(default_factory=list)
    """When the bed was on standby: in order, apart, and in whole seconds."""

    @property
    def name(self) -> str:
        """For warnings. A folder's ends in a slash, so that it can be told from other words."""
        return self.path.name + "/" * self.path.is_dir()

    @property
    def duration_s(self) -> float:
        return max((track.count / track.rate_hz for track in self.tracks), default=0.0)


def check_duration(duration_s: float) -> None:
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
    """The first `duration_s` of the tracks, from `from_s` on, `step_s` of each at a time."""
    for step in range(samples_before(duration_s - from_s, 1 / step_s)):
        times_s = from_s + step * step_s, min(from_s + (step + 1) * step_s, duration_s)
        yield [
            Block(channel.name, track.read(*(samples_before(t, track.rate_hz) for t in times_s)))
            for channel, track in tracks.items()
        ]


@dataclass(frozen=True)
class ReadOptions:
    """For text tables. See docs/formats.md."""

    rate_hz: float | None = None
    """Rows a second, where there is no time column."""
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
