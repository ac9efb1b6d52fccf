"""Lists everything that is plugged in, for `eupnea devices` and `eupnea init`."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from eupnea.devices.audio.inputs import audio_inputs
from eupnea.errors import DeviceError
from eupnea.setup.candidates import find_candidates
from eupnea.setup.heard import PortReport
from eupnea.setup.listening import examine
from eupnea.setup.ports import find_ports, named_ports


@dataclass(frozen=True)
class Survey:
    """The serial ports with what is on them, and the audio inputs or why they are unknown."""

    ports: list[PortReport]
    audio_inputs: list[str]
    audio_trouble: str | None = None


def survey(paths: list[str], probe: bool = False) -> Survey:
    """Examine `paths`, or without any the computer's ports, all at once."""
    ports, candidates = named_ports(paths) if paths else find_ports(), find_candidates()
    with ThreadPoolExecutor(len(ports) or 1) as pool:
        reports = list(pool.map(lambda port: examine(port, candidates, probe), ports))
    try:
        return Survey(reports, [found.name for found in audio_inputs()])
    except DeviceError as error:
        return Survey(reports, [], str(error))
