"""The `stethoscope` driver: an electronic stethoscope on an audio input."""

import math
from collections.abc import Iterator
from threading import Event

import numpy as np
import soxr
from pydantic import field_validator

from eupnea.config.validation import Section
from eupnea.devices.audio.inputs import SYSTEM_DEFAULTS, Sound, open_input
from eupnea.devices.device import Driver, Pieces
from eupnea.signals import Block, Channel, Gap, Kind, Samples

RATE_HZ = 4000.0
MUTED_S = 0.02
"""No live input gives exact zeros for this long."""
RINGING_S = 0.025
"""The resampler rings this long on each side of a break, which would sound like a crackle."""
HELD = math.ceil((MUTED_S + RINGING_S) * RATE_HZ) + 1


class StethoscopeSettings(Section):
    """The key of the `stethoscope` driver: the name of its audio input."""

    device: str

    @field_validator("device")
    @classmethod
    def _is_one_input(cls, name: str) -> str:
        if name.strip().lower() in ("", *SYSTEM_DEFAULTS):
            raise ValueError(
                f"{name!r} could be any microphone: give the name that `eupnea devices` lists"
            )
        return name


class SoundConverter:
    """Brings sound to 4000 Hz. What was lost or muted becomes a gap."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        # "MQ" is good to 16 bits, and holds sound back half as long as the default.
        self._resampler = soxr.ResampleStream(rate_hz, RATE_HZ, 1, dtype="float32", quality="MQ")
        self._taken = self._given = 0
        self._last_heard = -1
        self._breaks: list[tuple[int, int]] = []
        self._held: Samples = np.empty(0)

    def push(self, sound: Sound | int) -> Pieces:
        """Take the next frames, or a count of lost ones, and return the samples now ready."""
        if isinstance(sound, int):
            self._mark(self._taken, self._taken + sound)
            sound = np.zeros(sound, np.float32)
        sound = np.nan_to_num(sound, posinf=0, neginf=0)
        heard = np.append(self._last_heard, self._taken + np.flatnonzero(sound))
        self._taken += len(sound)
        self._last_heard = heard[-1]
        edges = np.append(heard, self._taken)
        for i in np.flatnonzero(np.diff(edges) > MUTED_S * self._rate_hz):
            self._mark(edges[i], edges[i + 1])
        samples = np.append(self._held, self._resampler.resample_chunk(sound))
        samples, self._held = samples[:-HELD], samples[-HELD:]
        return self._pieces(samples) if len(samples) else []

    def _mark(self, first_frame: int, stop_frame: int) -> None:
        first = math.floor((first_frame / self._rate_hz - RINGING_S) * RATE_HZ)
        self._breaks.append((first, math.ceil((stop_frame / self._rate_hz + RINGING_S) * RATE_HZ)))

    def _pieces(self, samples: Samples) -> Pieces:
        for first, stop in self._breaks:
            samples[max(first - self._given, 0) : max(stop - self._given, 0)] = np.nan
        self._given += len(samples)
        self._breaks = [span for span in self._breaks if span[1] > self._given]
        runs = np.split(samples, np.flatnonzero(np.diff(np.isnan(samples))) + 1)
        return [Gap("sound", len(x)) if np.isnan(x[0]) else Block("sound", x) for x in runs]


class Stethoscope:
    """A device that gives the sound of one audio input at 4000 Hz."""

    speed = None
    channels = (Channel(Kind.SOUND, RATE_HZ, sensor="stethoscope"),)

    def __init__(self, settings: StethoscopeSettings) -> None:
        self._name = settings.device

    def stream(self, stop: Event) -> Iterator[Pieces]:
        """Open the input, and yield its sound until `stop` is set."""
        with open_input(self._name) as capture:
            converter = SoundConverter(capture.source.rate_hz)
            yield from filter(None, map(converter.push, capture.read(stop)))


DRIVER = Driver(StethoscopeSettings, Stethoscope, summary="a stethoscope on an audio input")
