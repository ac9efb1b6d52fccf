"""Sounds alarms at the bedside, from a thread that goes on even if the event loop does not."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import AbstractAsyncContextManager, AbstractContextManager, closing
from functools import partial
from typing import Any

from eupnea.config.settings import SpeakerSettings
from eupnea.daemon.outputs.sink import Sink, in_background
from eupnea.daemon.outputs.tones import Sounder
from eupnea.devices.audio.portaudio import PORTAUDIO
from eupnea.errors import DeviceError
from eupnea.messages.bodies import Priority
from eupnea.monitor import Monitor

POLL_S = 0.1
BLOCK_S = 0.05
BUFFER_S = 0.2
STALLED_S = 5.0
"""Without word from the event loop for this long, the speaker sounds by itself."""
HUNG_S = 10.0
"""An output that takes no block for this long is a fault."""
RETRY_S = 2.0
PROVEN_S = 0.5
"""An output that has played for this long works."""
MAKE_WAY_S = 10.0
"""How often it lets PortAudio look for a stethoscope that is missing."""
INTERRUPT_S = 30.0
"""How often it interrupts the stethoscopes to look for its own output."""


class SpeakerSink(Sink):
    """Sounds the worst alarm of all `monitors`.

    It asks them, and ignores messages: those can wait for the disk, and a sound must not.
    """

    name = "speaker"
    failure = "Alarms cannot be heard at the bedside"
    priority = Priority.MEDIUM

    def __init__(self, settings: SpeakerSettings, monitors: list[Monitor]) -> None:
        self._settings, self._monitors = settings, monitors

    def connect(self) -> AbstractAsyncContextManager[None]:
        """Keep a speaker playing while the context is open."""
        return in_background(self._sound())

    async def _sound(self) -> None:
        self.fault = None
        with closing(Speaker(self._settings, partial(setattr, self, "fault"))) as speaker:
            speaker.start()
            while True:
                speaker.set(worst(monitor.sounding for monitor in self._monitors))
                await asyncio.sleep(POLL_S)


class Speaker:
    """Plays alarm tones, and silence between them, so that a lost output is known in good time.

    `on_fault` is given the reason why no alarm could be heard, and None once that has passed. It
    is called from any thread, and must not wait.
    """

    def __init__(self, settings: SpeakerSettings, on_fault: Callable[[str | None], object]) -> None:
        self._settings = settings
        self._on_fault = on_fault
        self._fault: str | None = None
        self._fault_lock = threading.Lock()
        self._sounder: Sounder | None = None
        self._priority: Priority | None = None
        self._unplayed = deque[Priority](maxlen=10)
        """What was set since the last block, however briefly."""
        self._set_s = self._alive_s = time.monotonic()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="speaker", daemon=True)

    def start(self) -> None:
        """Start the thread that opens the output and plays."""
        self._set_s = self._alive_s = time.monotonic()
        self._thread.start()

    def set(self, priority: Priority | None) -> None:
        """Say what should be heard. Without a call for 5 s, it sounds at high priority."""
        now_s = time.monotonic()
        if now_s - self._set_s > STALLED_S:  # the whole process may have stood still
            self._alive_s = now_s
        self._priority, self._set_s = priority, now_s
        if priority:
            self._unplayed.append(priority)
        if now_s - self._alive_s > HUNG_S:
            self._report("the audio output does not respond")

    def close(self) -> None:
        """Stop playing, and wait up to 2 s for the output to close."""
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(2.0)

    def _run(self) -> None:
        interrupted_s = time.monotonic()
        while not self._stop.is_set():
            self._alive_s = time.monotonic()
            try:
                with open_output(self._settings) as stream:
                    self._play(stream)
                interrupted_s = time.monotonic()
            except Exception as error:  # whatever the cause, it must be shown and tried again
                self._report(str(error) if isinstance(error, DeviceError) else repr(error))
                self._sounder = None
                if time.monotonic() - interrupted_s > INTERRUPT_S:
                    PORTAUDIO.outdated, interrupted_s = True, time.monotonic()
                self._stop.wait(RETRY_S)
                self._unplayed.clear()

    def _play(self, stream: Any) -> None:
        """Play until closed, or until PortAudio must restart and that would cut no burst."""
        if not self._sounder or self._sounder.rate_hz != stream.samplerate:
            self._sounder = Sounder(stream.samplerate)
        opened_s, due_s = time.monotonic(), 0.0
        while not self._stop.is_set():
            sound = self._sounder.take(self._wanted(), round(BLOCK_S * stream.samplerate))
            stream.write(self._settings.volume * sound)
            now_s = self._alive_s = time.monotonic()
            if now_s - opened_s > PROVEN_S:
                self._report(None)
                asked = PORTAUDIO.outdated or (PORTAUDIO.missed and now_s - opened_s > MAKE_WAY_S)
                if asked and not self._sounder.in_phrase:
                    return
            # A card sets the pace. This slightly faster one is for outputs that have no clock.
            due_s = max(due_s + 0.98 * BLOCK_S, now_s - BUFFER_S)
            self._stop.wait(max(due_s - now_s, 0))

    def _wanted(self) -> Priority | None:
        asked = [self._unplayed.popleft() for _ in range(len(self._unplayed))]
        if time.monotonic() - self._set_s > STALLED_S:
            return Priority.HIGH
        return worst([*asked, self._priority])

    def _report(self, trouble: str | None) -> None:
        fault = trouble and f"{SpeakerSink.failure}: {trouble}"
        with self._fault_lock:
            if fault != self._fault and not self._stop.is_set():
                self._fault = fault
                self._on_fault(fault)


def open_output(settings: SpeakerSettings) -> AbstractContextManager[Any]:
    """Give a context that holds the started output stream. Raises `DeviceError` if it fails."""
    return PORTAUDIO.started("the audio output", partial(_make_stream, settings.device))


def _make_stream(words: str | None, sounddevice: Any) -> Any:
    try:
        output = sounddevice.query_devices(words, "output")
    except (ValueError, sounddevice.PortAudioError):
        names = [d["name"] for d in sounddevice.query_devices() if d["max_output_channels"]]
        problem = f"{words!r} must match one audio output" if words else "no default output"
        outputs = ", ".join(map(repr, names)) or "none"
        raise DeviceError(f"{problem} (outputs: {outputs})") from None
    return sounddevice.OutputStream(
        device=output["index"],
        samplerate=output["default_samplerate"],
        channels=1,
        dtype="float32",
        latency=BUFFER_S,
    )


def worst(priorities: Iterable[Priority | None]) -> Priority | None:
    """The highest of `priorities`, or None if there is none."""
    return max(filter(None, priorities), key=lambda priority: priority.rank, default=None)
