"""The audio transport: PortAudio's inputs, found by name."""

import re
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eupnea.devices.audio.portaudio import PORTAUDIO
from eupnea.errors import DeviceError

SYSTEM_DEFAULTS = ("default", "sysdefault", "pulse", "pipewire", "jack", "dsnoop")
"""These lead to whichever microphone the system prefers at the moment."""
BLOCK_S = 0.02
QUEUED_BLOCKS = 250
PATIENCE_S = 2.0
LONGEST_GAP_S = 10.0

Sound = NDArray[np.float32]


class AudioInput(NamedTuple):
    """An audio input: its name without the card's number, and its default sample rate."""

    name: str
    rate_hz: float


def audio_inputs() -> list[AudioInput]:
    """List the inputs that `device` may name. Without PortAudio it raises `DeviceError`."""
    with PORTAUDIO.library() as sounddevice:
        return list(_inputs(sounddevice).values())


def _fail_if_cards_changed() -> None:
    if PORTAUDIO.outdated:
        raise DeviceError("the sound cards have changed: looking for them again")


def _inputs(sounddevice: Any) -> dict[int, AudioInput]:
    _fail_if_cards_changed()
    return {
        index: AudioInput(_without_card_number(found["name"]), float(found["default_samplerate"]))
        for index, found in enumerate(sounddevice.query_devices())
        if found["max_input_channels"] > 0 and found["name"] not in SYSTEM_DEFAULTS
    }


def _without_card_number(name: str) -> str:
    """Remove the card's number from a name, since it changes from one plugging to the next."""
    return re.sub(r"\s*\((plug)?hw:\d+,\d+\)$", "", name.strip())


def _choose(name: str, inputs: dict[int, AudioInput]) -> int:
    # Never a part of a name: "USB Audio" is also in that of every webcam.
    wanted = _without_card_number(name).casefold()
    names = {index: found.name.casefold() for index, found in inputs.items()}
    matches = [index for index in names if names[index] == wanted]
    matches = matches or [index for index in names if names[index].partition(":")[0] == wanted]
    if len(matches) == 1:
        return matches[0]
    known = ", ".join(repr(found.name) for found in inputs.values()) or "none"
    problem = "several audio inputs are" if matches else "no audio input is"
    advice = "Give its whole name, or an ALSA alias" if matches else "Is it plugged in, and free?"
    raise DeviceError(f"{problem} called {name!r} (inputs: {known}). {advice}")


class InputBuffer:
    """A bounded queue of sound, from PortAudio's thread to the device's."""

    def __init__(self, source: AudioInput) -> None:
        self.source = source
        self._blocks = deque[tuple[int, float, bool, Sound]]()
        self._frames = 0

    def callback(self, data: Sound, frames: int, clock: Any, status: Any) -> None:
        """Queue a block from PortAudio. If the queue is full, it is only counted as lost."""
        if len(self._blocks) < QUEUED_BLOCKS:
            at_s = clock.inputBufferAdcTime or time.monotonic()
            self._blocks.append((self._frames, at_s, status.input_overflow, data[:, 0].copy()))
        self._frames += frames

    def read(self, stop: Event) -> Iterator[Sound | int]:
        """Yield blocks of sound, and counts of the frames that were lost between them."""
        name, rate_hz = self.source
        heard_s = time.monotonic()
        next_frame, next_s = 0, None
        while not stop.is_set():
            _fail_if_cards_changed()
            if not self._blocks:
                if time.monotonic() - heard_s > PATIENCE_S:
                    raise DeviceError(f"no sound arrives from {name!r}: was it unplugged?")
                stop.wait(BLOCK_S)
                continue
            frame, at_s, overflowed, sound = self._blocks.popleft()
            lost = frame - next_frame
            if overflowed and next_s is not None:
                lost = max(lost, round((at_s - next_s) * rate_hz))
            next_frame, next_s = frame + len(sound), at_s + len(sound) / rate_hz
            if lost:
                yield min(lost, round(LONGEST_GAP_S * rate_hz))
            yield len(sound) if overflowed else sound  # the splice may lie inside the block
            heard_s = time.monotonic()


@contextmanager
def open_input(name: str) -> Iterator[InputBuffer]:
    """Record from the input called `name`, at its own rate."""
    capture = InputBuffer(AudioInput(name, 0.0))

    def make(sounddevice: Any) -> Any:
        inputs = _inputs(sounddevice)
        index = _choose(name, inputs)
        capture.source = inputs[index]
        return sounddevice.InputStream(
            device=index,
            samplerate=capture.source.rate_hz,
            blocksize=round(BLOCK_S * capture.source.rate_hz),
            channels=1,
            dtype="float32",
            callback=capture.callback,
        )

    with PORTAUDIO.started(f"the audio input {name!r}", make):
        yield capture
