"""The one signal that an exam looks at: from a file, or live from a configured device."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from eupnea.config import Settings
from eupnea.devices import Device, make_devices
from eupnea.devices.capture import Capture, capture
from eupnea.errors import ConfigError, DeviceError, RecordingError
from eupnea.exams.waveforms import flow_unit_in
from eupnea.recordings import ReadOptions, Track, choose_channels, open_recording
from eupnea.recordings.labels import recognise
from eupnea.signals import Channel, Kind, Samples, samples_before

CONNECT_S = 15.0
LOOK_EVERY_S = 0.25
NOTABLE_RATE_ERROR = 0.005
LARGEST_RATE_ERROR = 0.15

FIRST_LOOK_S = 20.0


@dataclass(frozen=True)
class Signal:
    """The samples of one channel, whole and in memory. NaN marks one that is missing."""

    name: str
    kind: Kind
    rate_hz: float
    samples: Samples
    unit: str = ""
    start: datetime | None = None
    warnings: list[str] = field(default_factory=list)
    beats: tuple[Samples, Samples] | None = None
    """As in `Track`."""
    unlabelled: bool = False
    """Nothing says that it is of this kind: it was the file's only channel."""

    @property
    def duration_s(self) -> float:
        """Its length, gaps included."""
        return len(self.samples) / self.rate_hz


@dataclass(frozen=True)
class FileOptions:
    """What the user has said about the files: which channels, how to read them, which part."""

    labels: Mapping[str, str] = field(default_factory=dict)
    options: ReadOptions = field(default_factory=ReadOptions)
    from_s: float = 0.0
    until_s: float = math.inf


def read_signal(path: Path, kinds: Sequence[Kind], longest_s: float, asked: FileOptions) -> Signal:
    """Read up to `longest_s` of the first of `kinds` that the file has.

    A lone channel of no known kind is taken to be of the first kind.
    """
    recording = open_recording(path, asked.options)
    tracks: dict[Kind, Track] = {}
    lone = len(recording.tracks) == 1 and not (recognise(recording.tracks[0]) or asked.labels)
    if lone:
        tracks[kinds[0]] = recording.tracks[0]
    else:
        for channel, track in choose_channels(recording, asked.labels).items():
            tracks.setdefault(channel.kind, track)
    named = [kind for kind in kinds if kind in map(str.lower, asked.labels)]
    kind = next((kind for kind in (*named, *kinds) if kind in tracks), None)
    if kind is None:
        raise RecordingError(
            f"{path} has {', '.join(tracks)}, but this exam needs {' or '.join(kinds)}. "
            f"If it has that under another label, name it with --channel {kinds[0]}=LABEL"
        )
    track, warnings = tracks[kind], list(recording.warnings)
    end_s = track.count / track.rate_hz
    from_s, until_s = asked.from_s, min(asked.until_s, end_s)
    if not 0 <= from_s < until_s:
        raise RecordingError(f"{path} lasts {end_s:g} s: --from and --until must lie within that")
    if until_s - from_s > longest_s:
        until_s = from_s + longest_s
        warnings.append(
            f"Only {longest_s:g} s of {end_s:.0f} s were examined: choose others with --from."
        )
    samples = track.read(*(samples_before(t, track.rate_hz) for t in (from_s, until_s)))
    unit = track.unit or (flow_unit_in(track.label) if kind is Kind.FLOW else "")
    signal = Signal(path.stem, kind, track.rate_hz, samples, unit, recording.start, warnings)
    if track.beats:
        ends_s, intervals_s = track.beats
        within = (from_s <= ends_s) & (ends_s <= until_s)
        signal = replace(signal, beats=(ends_s[within] - from_s, intervals_s[within]))
    return replace(signal, unlabelled=lone)


@dataclass(frozen=True)
class LiveSource:
    """A configured device, and its channel that an exam records."""

    device: Device
    channel: Channel

    @staticmethod
    def find(settings: Settings, kinds: Sequence[Kind], bed: str | None = None) -> "LiveSource":
        """The first device with the first of `kinds` that the bed has."""
        beds = [each for each in settings.beds if bed in (None, each.name)]
        if len(beds) != 1:
            names = ", ".join(each.name for each in settings.beds)
            raise ConfigError(f"give --bed one of these: {names}")
        devices = make_devices(beds[0], settings.mqtt)
        for kind in kinds:
            for device in devices:
                if channel := next((c for c in device.channels if c.kind is kind), None):
                    return LiveSource(device, channel)
        raise ConfigError(f"{beds[0].name} has no device that measures {' or '.join(kinds)}")

    def record(
        self, longest_s: float, enough: Callable[[Signal], bool] = lambda _: False
    ) -> Signal:
        """Record for `longest_s`, or until `enough` returns True.

        `enough` sees the signal so far four times a second, and may prompt the patient.
        """
        channel, start, look_at_s = self.channel, datetime.now(), 0.0
        count = samples_before(longest_s, channel.rate_hz)

        def signal(taken: Capture, rate_hz: float, warnings: list[str]) -> Signal:
            samples = taken.samples(channel)[:count]
            return Signal("live", channel.kind, rate_hz, samples, channel.unit, start, warnings)

        def done(taken: Capture) -> bool:
            nonlocal look_at_s
            if taken.signal_s < min(look_at_s, longest_s):
                return False
            look_at_s = taken.signal_s + LOOK_EVERY_S
            return enough(signal(taken, channel.rate_hz, [])) or taken.signal_s >= longest_s

        limit_s = CONNECT_S + (1 + LARGEST_RATE_ERROR) * longest_s / (self.device.speed or 1)
        taken = capture(self.device, done, limit_s)
        if not np.isfinite(taken.samples(channel)).any():
            raise DeviceError(taken.trouble or f"the device gave no {channel.kind} signal")
        warnings = [f"The recording ended early: {taken.trouble}"] if taken.trouble else []
        # A board that keeps poor time would bend every volume and interval.
        pace = 1.0 if self.device.speed else (taken.rate_hz or 0) / taken.fastest.rate_hz or 1.0
        if abs(pace - 1) > LARGEST_RATE_ERROR:
            warnings.append(f"The device ran at {pace:.2g} times its rate: run `eupnea doctor`.")
        corrected = NOTABLE_RATE_ERROR < abs(pace - 1) <= LARGEST_RATE_ERROR
        return signal(taken, channel.rate_hz * (pace if corrected else 1), warnings)


def record_at_rest(
    source: LiveSource,
    say: Callable[[str], None],
    prompts: Mapping[float, str],
    longest_s: float,
    is_flat: Callable[[Signal], bool],
    is_complete: Callable[[Signal], bool] = lambda _: False,
) -> Signal:
    """Record someone at rest, and `say` each of `prompts` at the second that is its key.

    It ends at `longest_s`, once the signal `is_complete`, or after 20 s if it `is_flat`.
    """
    waiting = sorted([(FIRST_LOOK_S, "The signal is arriving."), *prompts.items()])

    def enough(signal: Signal) -> bool:
        if is_complete(signal):
            return True
        while waiting and waiting[0][0] <= signal.duration_s:
            due_s, prompt = waiting.pop(0)
            if due_s == FIRST_LOOK_S and is_flat(signal):
                return True
            say(prompt)
        return False

    signal = source.record(longest_s, enough)
    say("Done.")
    return signal
