"""The daemon's settings, as typed in a TOML file."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ConfigDict, Field, PrivateAttr, model_validator

from eupnea.config.limits import AlarmLimits
from eupnea.config.network import MqttSettings, WebSettings, ZmqSettings
from eupnea.config.notifications import HeartbeatSettings, NotifySettings
from eupnea.config.profiles import PROFILES, HypopneaRule, ProfileName
from eupnea.config.validation import LocalPath, S, Section, validate

FORMAT_VERSION = 1
LONGEST_LATENCY_S = 10.0


def _topic_safe(name: str) -> str:
    if not 0 < len(name) <= 64 or not all(c.isalnum() or c in "-_. " for c in name):
        raise ValueError("use 1 to 64 letters, digits, spaces, '-', '_' or '.'")
    if name[0] in ". " or name[-1] in ". ":
        raise ValueError("it cannot start or end with a space or '.'")
    if len(name.encode()) > 200 or name.casefold().startswith("journal.sqlite"):
        raise ValueError("it cannot be the name of a folder beside the journal")
    return name


Name = Annotated[str, AfterValidator(_topic_safe)]
"""Safe in a topic and as a folder's name."""


class DeviceSettings(Section):
    """The keys that every device has. Its driver checks the rest."""

    model_config = ConfigDict(extra="allow")

    driver: str
    name: Name | None = None
    latency_s: float | None = Field(None, ge=0, le=LONGEST_LATENCY_S)
    """How late its samples may be, in place of what the device states."""
    _folder: Path = PrivateAttr(Path())

    def model_post_init(self, context: Path | None) -> None:
        """Keep the settings file's folder, from which the driver's relative paths start."""
        self._folder = context or Path()

    def for_driver(self, section: type[S], where: str, **defaults: object) -> S:
        """The other keys as the driver's own settings, with those `defaults` that it knows."""
        if self.latency_s is not None:  # another package's driver may have a key of this name
            defaults["latency_s"] = self.latency_s
        known = {key: value for key, value in defaults.items() if key in section.model_fields}
        return validate(section, known | (self.model_extra or {}), self._folder, where)


class BedSettings(Section):
    """A `[[beds]]` table: one patient, with their devices and alarm limits."""

    name: Name
    profile: ProfileName = "adult"
    hypopnea_rule: HypopneaRule = 3
    model: LocalPath | None = None
    alarms: AlarmLimits = AlarmLimits()
    """The profile's limits, with those that are given in their place."""
    devices: list[DeviceSettings] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _fill_limits(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(values.get("alarms", {}), dict):
            return values
        profile = PROFILES.get(str(values.get("profile")), PROFILES["adult"])
        return values | {"alarms": profile.limits.model_dump() | values.get("alarms", {})}


class StorageSettings(Section):
    """The `[storage]` table: where the journal and recordings go, and how long they are kept."""

    dir: LocalPath = Field(Path("nights"), validate_default=True)
    record: bool = True
    record_sound: bool = False
    keep_days: float | None = Field(None, gt=0)
    max_gb: float | None = Field(None, gt=0)


class SpeakerSettings(Section):
    """The `[speaker]` table: the audio output that sounds alarms at the bedside."""

    device: str | None = None
    """Words from an audio output's name. Left out: the system's default."""
    volume: float = Field(0.8, ge=0.1, le=1)


class Settings(Section):
    """Everything that a daemon runs on: a whole settings file.

    Args:
        version: The version of the file's format.
        beds: The beds to monitor, at least one, each with its devices.
        zmq: Where messages are published and requests taken over ZeroMQ.
        mqtt: The MQTT broker to publish to, if any.
        web: The dashboard. Left out, it is served on this machine only.
        storage: Where the journal and recordings go.
        speaker: The bedside speaker, if any.
        notify: The phones, chats and webhooks that are told of alarms.
        heartbeat: The URL by which an outside service notices a dead monitor, if any.
    """

    version: int = Field(1, ge=1)
    """Of the file's format. A file without one is in the first."""
    beds: list[BedSettings] = Field(min_length=1)
    zmq: ZmqSettings = ZmqSettings()
    mqtt: MqttSettings | None = None
    web: WebSettings | None = None
    storage: StorageSettings = Field(default={}, validate_default=True)
    speaker: SpeakerSettings | None = None
    notify: list[NotifySettings] = Field(default_factory=list)
    heartbeat: HeartbeatSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_not_newer(cls, values: Any) -> Any:
        """Refuse a newer format first, or its new keys would be reported as mistakes."""
        version = str(values.get("version")) if isinstance(values, dict) else ""
        if version.isdecimal() and float(version) > FORMAT_VERSION:
            raise ValueError(
                f"it is in settings format {version}, and this eupnea reads up to "
                f"{FORMAT_VERSION}: upgrade eupnea"
            )
        return values

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [bed.name.casefold() for bed in self.beds]
        if repeated := [bed.name for bed in self.beds if names.count(bed.name.casefold()) > 1]:
            raise ValueError(f"two beds are named {repeated[0]!r}")
        return self
