"""Plays a signal on a pseudo-terminal, in a device's protocol."""

import os
import select
import time
import tty
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from itertools import permutations
from pathlib import Path
from threading import Event
from typing import Self

import numpy as np

from eupnea.devices.device import Emulator
from eupnea.devices.simulator import SimulatedPatient
from eupnea.errors import DeviceError, RecordingError
from eupnea.recordings import Recording, Track, choose_channels
from eupnea.signals import AIRFLOW_KINDS, Kind, Samples, samples_before

Seconds = Iterator[dict[Kind, Samples]]
"""A signal, one whole second at a time."""

WRITES_A_SECOND = 50
UNITLESS = (Kind.PPG, Kind.THORAX, Kind.ABDOMEN)
"""Recorded in any counts, but about 1 high in the simulator."""


def patient_seconds(patient: SimulatedPatient) -> Seconds:
    """Yield the simulated patient's signals, a second at a time and without end."""
    while True:
        blocks = patient.advance(1)
        yield {c.kind: block.samples for c, block in zip(patient.channels, blocks, strict=True)}


def recording_seconds(recording: Recording, rates_hz: Mapping[Kind, float]) -> Seconds:
    """A recording at an emulator's rates. What it lacks is played as a sensor that is off."""
    tracks = {channel.kind: track for channel, track in choose_channels(recording).items()}
    for kind, other in permutations(AIRFLOW_KINDS, 2):
        if other in tracks:
            tracks.setdefault(kind, tracks[other])
    if not tracks.keys() & rates_hz.keys():
        raise RecordingError(f"{recording.path} has no channel of {', '.join(rates_hz)} to play")

    scales = {kind: _middle_and_range(tracks[kind]) for kind in UNITLESS if kind in tracks}

    def second(kind: Kind, start_s: int) -> Samples:
        indexes = np.arange(*(samples_before(t, rates_hz[kind]) for t in (start_s, start_s + 1)))
        if kind not in tracks or not len(indexes):
            return np.full(len(indexes), np.nan)
        at = np.minimum(indexes * tracks[kind].rate_hz / rates_hz[kind], tracks[kind].count - 1)
        first, stop = int(at[0]), int(at[-1]) + 2
        at = np.floor(at) if kind in (Kind.SPO2, Kind.PULSE, Kind.POSITION) else at
        samples = np.interp(at, np.arange(first, stop), tracks[kind].read(first, stop))
        return (samples - scales[kind][0]) / scales[kind][1] if kind in scales else samples

    return ({kind: second(kind, s) for kind in rates_hz} for s in range(int(recording.duration_s)))


def _middle_and_range(track: Track) -> tuple[float, float]:
    samples = track.read(0, min(track.count, samples_before(300, track.rate_hz)))
    if not np.isfinite(samples).any():
        return 0.0, 1.0
    low, high = np.nanpercentile(samples, [5, 95])
    return (low + high) / 2, (high - low) or 1.0


class EmulatedLink(ABC):
    """A link with an emulator at its far end."""

    path: str
    """Where the device is found."""
    _emulator: Emulator

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def play(self, seconds: Seconds, stop: Event, speed: float = 1.0) -> None:
        """Send the signal until it ends or `stop` is set. What nobody reads is lost."""
        steps = max(round(WRITES_A_SECOND / speed), 1)
        zero_s = time.monotonic()
        for start_s, samples in enumerate(seconds):
            for step in range(steps):
                self._answer_until(zero_s + (start_s + (step + 1) / steps) / speed)
                if stop.is_set():
                    return
                part = {
                    kind: x[len(x) * step // steps : len(x) * (step + 1) // steps]
                    for kind, x in samples.items()
                }
                self._write(self._emulator.encode(part))

    @abstractmethod
    def close(self) -> None:
        """Close the link."""

    @abstractmethod
    def _answer_until(self, due_s: float) -> None:
        """Attend to the host until this monotonic time."""

    @abstractmethod
    def _write(self, data: bytes) -> None:
        """Send what the link takes at once."""


class EmulatedPort(EmulatedLink):
    """A pseudo-terminal with a device at its far end. `link` gives it a lasting name."""

    def __init__(self, emulator: Emulator, link: Path | None = None) -> None:
        self._emulator = emulator
        self._link = link
        self._fd, self._far_fd = os.openpty()
        tty.setraw(self._far_fd)
        os.set_blocking(self._fd, False)
        self._terminal = os.ttyname(self._far_fd)
        self.path = str(link or self._terminal)
        if link:
            try:
                if link.is_symlink() and os.readlink(link).startswith("/dev/pts/"):  # noqa: PTH115
                    link.unlink()  # left by an emulator that was killed
                link.symlink_to(self._terminal)
            except OSError as error:
                self._link = None
                self.close()
                raise DeviceError(f"cannot make the link {link}: {error.strerror}") from error

    def close(self) -> None:
        """Close the pseudo-terminal, and remove its link unless another has taken the name."""
        if self._link and self._link.is_symlink() and str(self._link.readlink()) == self._terminal:
            self._link.unlink()
        os.close(self._fd)
        os.close(self._far_fd)

    def _answer_until(self, due_s: float) -> None:
        while select.select([self._fd], [], [], max(due_s - time.monotonic(), 0))[0]:
            self._write(self._emulator.answer(os.read(self._fd, 4096)))

    def _write(self, data: bytes) -> None:
        while data and select.select([], [self._fd], [], 0)[1]:
            try:
                data = data[os.write(self._fd, data) :]
            except BlockingIOError:
                return
