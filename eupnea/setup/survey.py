"""Lists everything that is plugged in or in range, for `eupnea devices` and `eupnea init`."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

from eupnea.devices.audio.inputs import audio_inputs
from eupnea.errors import DeviceError
from eupnea.setup.candidates import find_candidates
from eupnea.setup.heard import PortReport
from eupnea.setup.listening import examine
from eupnea.setup.nearby import Nearby, find_nearby
from eupnea.setup.ports import find_ports, named_ports

T = TypeVar("T")


@dataclass(frozen=True)
class Survey:
    """The serial ports with what is on them, the audio inputs and the Bluetooth devices."""

    ports: list[PortReport]
    audio_inputs: list[str]
    audio_trouble: str | None = None
    bluetooth: list[Nearby] = field(default_factory=list)
    bluetooth_trouble: str | None = None
    """Why no Bluetooth devices could be listed."""


def survey(paths: list[str], probe: bool = False, bluetooth: bool = False) -> Survey:
    """Examine `paths`, or without any the computer's ports, and with `bluetooth` listen too."""
    ports, candidates = named_ports(paths) if paths else find_ports(), find_candidates()
    with ThreadPoolExecutor(len(ports) + 1) as pool:
        listening = pool.submit(_or_trouble, find_nearby) if bluetooth else None
        reports = list(pool.map(lambda port: examine(port, candidates, probe), ports))
    nearby, trouble = listening.result() if listening else ([], "not listened to: ports were named")
    inputs, audio_trouble = _or_trouble(audio_inputs)
    return Survey(reports, [found.name for found in inputs], audio_trouble, nearby, trouble)


def _or_trouble(find: Callable[[], Sequence[T]]) -> tuple[list[T], str | None]:
    try:
        return list(find()), None
    except DeviceError as error:
        return [], str(error)
