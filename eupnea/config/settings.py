"""The daemon's settings, as typed in a TOML file."""

import re
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    field_validator,
    model_validator,
)

from eupnea.config.profiles import ProfileName
from eupnea.config.validation import LocalPath, S, Section, validate

DEFAULT_ZMQ_PUBLISH = "tcp://127.0.0.1:5556"


def _topic_safe(name: str) -> str:
    if not 0 < len(name) <= 64 or not all(c.isalnum() or c in "-_. " for c in name):
        raise ValueError("use 1 to 64 letters, digits, spaces, '-', '_' or '.'")
    if name[0] in ". " or name[-1] in ". ":
        raise ValueError("it cannot start or end with a space or '.'")
    return name


Name = Annotated[str, AfterValidator(_topic_safe)]
"""Safe in a topic and as a folder's name."""


def _has_host(url: str, *schemes: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:  # its message could quote a password
        return False


class DeviceSettings(Section):
    """The keys that every device has. Its driver checks the rest."""

    model_config = ConfigDict(extra="allow")

    driver: str
    name: Name | None = None
    _folder: Path = PrivateAttr(Path())

    def model_post_init(self, context: Path | None) -> None:
        self._folder = context or Path()

    def for_driver(self, section: type[S], where: str, **defaults: object) -> S:
        """The other keys as the driver's own settings, with those `defaults` that it knows."""
        known = {key: value for key, value in defaults.items() if key in section.model_fields}
        return validate(section, known | (self.model_extra or {}), self._folder, where)


class BedSettings(Section):
    name: Name
    profile: ProfileName = "adult"
    model: LocalPath | None = None
    devices: list[DeviceSettings] = Field(min_length=1)


class ZmqSettings(Section):
    publish: str = DEFAULT_ZMQ_PUBLISH

    @field_validator("publish")
    @classmethod
    def _is_zmq(cls, address: str) -> str:
        if not re.fullmatch(r"tcp://.+:(\d+|\*)|ipc://.+", address):
            raise ValueError("it must look like tcp://127.0.0.1:5556 or ipc://PATH")
        return address


class MqttSettings(Section):
    url: str = "mqtt://127.0.0.1:1883"

    @field_validator("url")
    @classmethod
    def _is_mqtt(cls, url: str) -> str:
        if not _has_host(url, "mqtt"):
            raise ValueError("it must look like mqtt://HOST:PORT")
        return url


class WebSettings(Section):
    listen: str = "127.0.0.1:8750"

    @field_validator("listen")
    @classmethod
    def _is_host_and_port(cls, listen: str) -> str:
        if not re.fullmatch(r".+:\d{1,5}", listen) or int(listen.rpartition(":")[2]) > 65535:
            raise ValueError("it must look like 127.0.0.1:8750")
        return listen


class StorageSettings(Section):
    dir: LocalPath = Field(Path("nights"), validate_default=True)


class Settings(Section):
    beds: list[BedSettings] = Field(min_length=1)
    zmq: ZmqSettings = ZmqSettings()
    mqtt: MqttSettings | None = None
    web: WebSettings | None = None
    storage: StorageSettings | None = None

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [bed.name.casefold() for bed in self.beds]
        if repeated := [bed.name for bed in self.beds if names.count(bed.name.casefold()) > 1]:
            raise ValueError(f"two beds are named {repeated[0]!r}")
        return self
