"""The one PortAudio of a process, which stethoscopes and the bedside speaker share.

PortAudio lists devices only as it starts, and starting it again ends every stream. So it is
started again only while none is open, and those who hold a stream close it when asked.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import Any

from eupnea.errors import DeviceError

CARDS = Path("/proc/asound/cards")


class PortAudio:
    """Opens streams, and restarts PortAudio while none is open, to find new devices."""

    def __init__(self) -> None:
        self.outdated = False
        """Every stream must close, so that the list can be made again."""
        self.missed = False
        """A device could not be opened. A stream that loses nothing by closing should close."""
        self._lock = Lock()
        self._open_streams = 0
        self._cards = ""

    @contextmanager
    def library(self) -> Iterator[Any]:
        """Lock and yield the sounddevice module, with the newest device list that can be had."""
        with self._lock:
            sounddevice = _import()
            cards = CARDS.read_text(errors="replace") if CARDS.exists() else ""
            if not self._open_streams:
                with suppress(sounddevice.PortAudioError):  # the last start may have failed
                    sounddevice._terminate()
                try:
                    sounddevice._initialize()
                except sounddevice.PortAudioError as error:
                    raise DeviceError(f"the sound system does not start: {error}") from error
                self._cards, self.outdated = cards, False
            self.outdated |= cards != self._cards
            self.missed = False
            yield sounddevice

    @contextmanager
    def started(self, what: str, make: Callable[[Any], Any]) -> Iterator[Any]:
        """Start and yield the stream that `make(sounddevice)` returns. Errors call it `what`."""
        with self.library() as sounddevice:
            stream, self.missed = None, True
            try:
                stream = make(sounddevice)
                stream.start()
            except sounddevice.PortAudioError as error:
                if stream is not None:
                    stream.close()
                raise DeviceError(f"cannot open {what}: {error}") from error
            self.missed = False
            self._open_streams += 1
        try:
            yield stream
        except sounddevice.PortAudioError as error:
            raise DeviceError(f"{what} has failed: {error}") from error
        finally:
            with self._lock:
                self._open_streams -= 1
                stream.close()


def _import() -> Any:
    try:
        import sounddevice
    except ImportError as error:
        raise DeviceError("live audio needs sounddevice: pip install sounddevice") from error
    except OSError as error:
        raise DeviceError(
            "live audio needs the PortAudio library: install the package libportaudio2 "
            "(Debian, Ubuntu) or portaudio (Fedora, Arch, Homebrew)"
        ) from error
    except Exception as error:  # importing starts PortAudio, and its error has no name until then
        raise DeviceError(f"the sound system does not start: {error}") from error
    return sounddevice


PORTAUDIO = PortAudio()
