"""Every driver's decoders, tried on the bytes of a port that may be anything."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from eupnea.devices import Decoder, Link, SerialDevice
from eupnea.devices.capture import Capture
from eupnea.devices.drivers import driver_names, find_driver
from eupnea.devices.transports.serial_port import link_of
from eupnea.errors import EupneaError
from eupnea.setup.heard import Column, Recognition, some_values
from eupnea.signals import Channel

log = logging.getLogger(__name__)

MEASURE_S = 1.5
LARGEST_RATE_ERROR = 0.15
"""Some protocols differ in nothing but their rate: 60 and 100 frames a second."""


@dataclass(frozen=True)
class Candidate:
    """One protocol of one driver, which a port may turn out to speak."""

    driver: str
    summary: str
    channels: tuple[Channel, ...]
    decoder: Callable[[], Decoder]
    link: Link
    needs_start: bool
    defaults: dict[str, object]
    guesses: dict[str, str]


def find_candidates() -> list[Candidate]:
    """The protocols of every serial driver that has a fixed format and needs no key but `port`."""
    candidates: list[Candidate] = []
    for name in driver_names():
        try:
            candidates += list(_candidates_of(name))
        except Exception as error:  # one broken package must not hide every device
            log.warning("the driver %r is left out: %s", name, error)
    return candidates


def _candidates_of(name: str) -> Iterator[Candidate]:
    driver = find_driver(name)
    fields = driver.settings.model_fields
    required = {key for key, field in fields.items() if field.is_required()}
    if not driver.fixed_format or "port" not in fields or required - {"port"}:
        return
    settings, guesses = driver.settings(port=""), dict(driver.guessed_keys)
    defaults = settings.model_dump(mode="json", include=set(guesses))
    if isinstance(device := driver.make(settings), SerialDevice):
        for make in device.decoders:
            link, talks = link_of(make()), _sends_commands(make())
            yield Candidate(
                name, driver.summary, device.channels, make, link, talks, defaults, guesses
            )


def _sends_commands(decoder: Decoder) -> bool:
    """Whether the decoder sends anything in its first two seconds of silence."""
    return any(decoder.poll(step / 20) for step in range(40))


class Trial:
    """One candidate on one connection."""

    def __init__(self, candidate: Candidate) -> None:
        self.candidate = candidate
        self.decoder = candidate.decoder()
        self.taken = Capture(candidate.channels)
        self.failed = False
        self.complaint: str | None = None
        """The driver's own words, if it understood the device and still got no samples."""

    def exchange(self, data: bytes, now_s: float) -> bytes:
        """Take what the device sent, and give what the driver would send."""
        if self.failed:
            return b""
        try:
            self.taken.add(self.decoder.decode(data) if data else [], now_s)
            return self.decoder.poll(now_s)
        except Exception as error:  # few decoders were written with other devices' bytes in mind
            self.failed = True
            if isinstance(error, EupneaError):
                self.complaint = f"the driver {self.candidate.driver} says: {error}"
            return b""

    @property
    def begun(self) -> bool:
        """Whether the decoder has given samples, and has not failed."""
        return self.taken.signal_s > 0 and not self.failed

    @property
    def measured(self) -> bool:
        """Whether samples have come for long enough to know their rate."""
        return self.begun and self.taken.heard_s >= MEASURE_S and self.taken.rate_hz is not None

    @property
    def rate_error(self) -> float:
        """How far the measured rate is from the driver's, as a share of the driver's."""
        return abs((self.taken.rate_hz or 0.0) / self.taken.fastest.rate_hz - 1)

    def heard(self) -> Recognition:
        """Describe the device as this candidate reads it. A wrong rate makes it a guess."""
        candidate, taken = self.candidate, self.taken
        guesses = dict(candidate.guesses)
        if self.rate_error > LARGEST_RATE_ERROR:
            guesses["driver"] = (
                f"its frames fit, but it should send {taken.fastest.rate_hz:g} samples a second"
            )
        return Recognition(
            candidate.driver,
            candidate.summary,
            self.decoder.protocol or None,
            str(candidate.link),
            round(taken.rate_hz or 0.0, 1),
            [Column(c.kind, some_values(taken.samples(c))) for c in candidate.channels],
            candidate.defaults,
            guesses,
        )
