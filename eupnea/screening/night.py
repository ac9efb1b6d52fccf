"""Runs the monitor over a recorded night, and leaves out the time that it was on standby."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import MAXYEAR, MINYEAR, UTC, datetime, timedelta
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.heart.stage import BEAT
from eupnea.dsp.tables import field_names
from eupnea.errors import EupneaError
from eupnea.messages.envelope import Message, MessageBuilder
from eupnea.monitor import Alert, Event, Monitor, Update
from eupnea.monitor.features.stage import FRAME
from eupnea.monitor.model_set import ModelChoice, given_models, idle_models
from eupnea.monitor.monitor import LONGEST_STEP_S
from eupnea.monitor.update import MINUTE
from eupnea.recordings import Recording, Track, join_recordings, read_blocks
from eupnea.recordings.memory import Rates, Source, is_one_source, open_source, starting_at
from eupnea.recordings.recording import Span
from eupnea.screening.channels import night_channels
from eupnea.screening.indices import SUMMARISED_FIELDS, summarise
from eupnea.signals import Channel, Kind, Table

KEPT_FEATURES = np.dtype([(name, "f4") for name in ("time_s", *SUMMARISED_FIELDS)])
"""Enough for the indices. All features of a long recording take much more memory."""

TABLES = ("events", "minutes", "alerts", "beats", "frames")


@dataclass(frozen=True)
class Night:
    """A scored recording.

    Args:
        recording: What was scored, with any added files joined to it.
        summary: What `summary.json` holds.
        events: Every event, in order of onset.
        alerts: The alerts that a live monitor would have given, in their order.
        beats: A row for each heartbeat, from the ECG or the pulse wave.
        frames: A row for each second. It has every feature only if scored with `features=True`.
        minutes: A row for each minute: its onset, and the probability of an event in it.
        tracks: The tracks that were scored, by channel, with standby as a gap.
    """

    recording: Recording
    summary: dict[str, Any]
    events: list[Event]
    alerts: list[Alert]
    beats: Table
    frames: Table
    minutes: Table
    tracks: Mapping[Channel, Track]

    def alert_messages(self) -> list[Message]:
        """The alerts as the daemon would have published them, timed by the recording's clock."""
        name, start = self.recording.path.stem, self.recording.start
        run = hashlib.sha256(f"{name} {start}".encode(errors="replace")).hexdigest()[:12]
        builder = MessageBuilder("recording", run)
        # A file's clock is taken as local time, which overflows in the calendar's outer years.
        dated = start is not None and MINYEAR + 1 < start.year < MAXYEAR
        start = start.astimezone(UTC) if start and dated else datetime.fromtimestamp(0, UTC)
        return [builder.stamp(a, start + timedelta(seconds=a.elapsed_s)) for a in self.alerts]

    def to_dataframe(self, table: str = "events") -> Any:
        """Give one of the results as a pandas DataFrame, with a row for each item.

        Where the recording has a start, the first column is `time`, on the recording's clock.

        Args:
            table: `events`, `minutes`, `alerts`, `beats` or `frames`.
        """
        if table not in TABLES:
            raise EupneaError(f"a night has no table {table!r}: use one of {', '.join(TABLES)}")
        from eupnea.screening import dataframes  # pandas is slow to import

        if table == "events":
            return dataframes.events_frame(self.events, self.recording.start)
        if table == "alerts":
            return dataframes.alerts_frame(self.alerts, self.recording.start)
        return dataframes.table_frame(getattr(self, table), self.recording.start)


def score(
    path: Source,
    *,
    with_files: Source | Iterable[Source] = (),
    profile: str | None = None,
    channels: Mapping[str, str] | None = None,
    model: ModelChoice = None,
    hypopnea_rule: int | None = None,
    rate_hz: Rates = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    start: datetime | None = None,
    features: bool = False,
    progress: Callable[[float], None] | None = None,
    position: str | None = None,
) -> Night:
    """Score a recording with the monitor that watches a live bed.

    Args:
        path: A file, or a folder that holds one night; a pandas DataFrame; an MNE Raw; or arrays
            by kind or label, as in `{"flow": (samples, 25)}`. Times count from its start.
        with_files: Other recordings of the same night, in any of those forms.
        profile: The patient's profile. By default the one that the daemon recorded the file with,
            or else `adult`.
        channels: The label to use for a kind, where the label alone does not tell.
        model: A model to use in place of the shipped one, as for `Monitor`.
        hypopnea_rule: The fall of SpO2, 3 or 4 points, that confirms a hypopnea. By default the one
            that the daemon recorded the file with, or else 3.
        rate_hz: Samples a second, for a table without times or for arrays. Arrays may each have
            their own, as in `{"flow": 25, "spo2": 1}`.
        date_order: `dmy`, `mdy` or `ymd`, for a text table whose dates are ambiguous.
        time_unit: The unit of a text table's time column, if it names none.
        start: The time of the first sample, in place of any that the recording states.
        features: Keep every feature in the night's `frames`, which takes much more memory.
        progress: Is told the share that is done.
        position: What the file's position codes mean, as in `0=supine,1=left`. For an
            accelerometer, seconds at which the wearer lay so, as in `supine=60s,left=300s`.
    """
    given = given_models(model)
    recording, tracks, others = open_night(
        path, with_files, channels, rate_hz, date_order, time_unit, start, position
    )
    # Position that is found afterwards stays out of the monitor, where its gaps would be alarms.
    watched = {
        c: t for c, t in tracks.items() if c.kind is not Kind.POSITION or t.channel
    } or tracks
    if profile is None:
        profile = recording.origin.profile if recording.origin else "adult"
    if hypopnea_rule is None:
        hypopnea_rule = recording.origin.hypopnea_rule if recording.origin else 3
    monitor = Monitor(list(watched), profile, model=given, hypopnea_rule=hypopnea_rule)
    recording = replace(recording, warnings=recording.warnings + idle_models(list(tracks), given))
    kept = _UpdateCollector(FRAME if features else KEPT_FEATURES)
    for update in replay(recording, watched, monitor):
        kept.add(update)
        if progress:
            progress(min(monitor.elapsed_s / recording.duration_s, 1.0))
    kept.add(monitor.finish())
    if progress:
        progress(1.0)
    whole = kept.whole()
    for channel in tracks.keys() - watched.keys():
        whole.frames["position"] = tracks[channel].read(0, len(whole.frames))
    night = _without_standby(whole, recording.standby)
    tracks = {channel: track.without(recording.standby) for channel, track in tracks.items()}
    summary = summarise(recording, tracks, monitor, night, others)
    tables = night.beats, night.frames, night.minutes
    return Night(recording, summary, night.events, night.alerts, *tables, tracks)


def open_night(
    path: Source,
    with_files: Any,
    channels: Mapping[str, str] | None,
    rate_hz: Rates,
    date_order: str | None,
    time_unit: str | None,
    start: datetime | None = None,
    position: str | None = None,
) -> tuple[Recording, dict[Channel, Track], list[Path]]:
    """Join a night's recordings; give the whole, the tracks to score and the paths of the added."""
    others = [with_files] if is_one_source(with_files) else list(with_files)
    first, *more = (open_source(each, rate_hz, date_order, time_unit) for each in (path, *others))
    recording = join_recordings(starting_at(first, start), more)
    tracks, warnings = night_channels(recording, channels, position)
    warnings += [
        f"No channel of {other.name} is used: it has none of a kind that the night lacks."
        for other in more
        if all(track.added_from != other.path for track in tracks.values())
    ]
    recording = replace(recording, warnings=recording.warnings + warnings)
    return recording, tracks, [other.path for other in more]


def replay(
    recording: Recording, tracks: Mapping[Channel, Track], monitor: Monitor
) -> Iterator[Update]:
    """Give the monitor the samples, and put it on standby whenever the bed was."""
    edges_s = 0, *chain.from_iterable(recording.standby), recording.duration_s
    for index, (from_s, until_s) in enumerate(pairwise(edges_s)):
        if index:
            alerts = monitor.standby(index % 2 == 1, ends_itself=False)
            yield replace(monitor.push([]), alerts=alerts)
        yield from map(monitor.push, read_blocks(tracks, until_s, LONGEST_STEP_S, from_s))


class _UpdateCollector:
    """Collects a night's updates. Tables grow in place: joining pieces would hold each twice."""

    def __init__(self, frame: np.dtype[np.void]) -> None:
        self._frame = frame
        self._frames, self._beats, self._minutes = bytearray(), bytearray(), bytearray()
        self._events: list[Event] = []
        self._alerts: list[Alert] = []

    def add(self, update: Update) -> None:
        frames = update.frames[list(field_names(self._frame))]
        self._frames += frames.astype(self._frame).tobytes()
        self._beats += update.beats.tobytes()
        self._minutes += update.minutes.tobytes()
        self._events += update.events
        self._alerts += update.alerts

    def whole(self) -> Update:
        return Update(
            np.frombuffer(self._frames, self._frame),
            np.frombuffer(self._beats, BEAT),
            sorted(self._events, key=lambda event: event.onset_s),
            self._alerts,
            np.frombuffer(self._minutes, MINUTE),
        )


def standby_seconds(standby: Sequence[Span], duration_s: int) -> NDArray[np.bool_]:
    """For each second of a recording, whether it is one of standby."""
    seconds = np.zeros(duration_s, bool)
    for start_s, end_s in standby:
        seconds[int(start_s) : int(end_s)] = True
    return seconds


def _without_standby(night: Update, standby: Sequence[Span]) -> Update:
    """`night` without what was measured on standby. Its frames and minutes are changed in place.

    A sensor that is being handled, or lies on the table, still gives numbers.
    """
    if not standby:
        return night
    seconds = standby_seconds(standby, len(night.frames))
    for name in {*field_names(night.frames.dtype)} - {"time_s", "monitored", "standby"}:
        night.frames[name][seconds] = np.nan
    beats_s = np.fmin(night.beats["r_s"], night.beats["pulse_s"])
    minutes_s, kept_beats = night.minutes["onset_s"], np.ones(len(beats_s), bool)
    for start_s, end_s in standby:
        night.minutes["probability"][(minutes_s < end_s) & (minutes_s + 60 > start_s)] = np.nan
        kept_beats &= ~((start_s <= beats_s) & (beats_s < end_s))
    events = [e for e in night.events if not any(a <= e.onset_s < b for a, b in standby)]
    return Update(night.frames, night.beats[kept_beats], events, night.alerts, night.minutes)
