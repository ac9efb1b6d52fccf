"""The `replay` driver: a recording as a device."""

from pydantic import Field

from eupnea.config.validation import LocalPath, Section
from eupnea.devices.device import Driver
from eupnea.devices.transports.player import Player
from eupnea.recordings import choose_channels, open_recording
from eupnea.signals import Block, Kind, samples_before


class ReplaySettings(Section):
    """The keys of the `replay` driver: which recording to play, and how fast."""

    path: LocalPath
    speed: float = Field(1.0, gt=0)
    """A multiple of real time. `inf` plays as fast as the monitor takes it."""
    labels: dict[Kind, str] = Field(default_factory=dict)
    """The label of each channel that is not recognised by itself."""


def replay(settings: ReplaySettings) -> Player:
    """Open the recording, and make a player of its recognised channels."""
    recording = open_recording(settings.path)
    tracks = choose_channels(recording, {k.value: label for k, label in settings.labels.items()})

    def read(start_s: int, stop_s: int) -> list[Block]:
        return [
            Block(c.name, track.read(*(samples_before(t, c.rate_hz) for t in (start_s, stop_s))))
            for c, track in tracks.items()
        ]

    return Player(tuple(tracks), read, settings.speed, recording.duration_s)


DRIVER = Driver(ReplaySettings, replay)
