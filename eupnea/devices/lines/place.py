"""The keys that say where a board is: on a serial port, a TCP port, an MQTT topic or Bluetooth."""

from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import SecretStr, ValidationInfo, field_validator, model_validator

from eupnea.config.access import is_loopback, with_secret
from eupnea.config.network import SHORTEST_TOKEN, MqttSettings, host_and_port
from eupnea.devices import SerialSettings
from eupnea.devices.gatt import Address

TCP = "tcp://"
PLACE_KEYS = ("port", "listen", "topic", "address")


class PlaceSettings(SerialSettings):
    """Where a board is, and the token that it must give if that is beyond this machine."""

    port: str = ""
    listen: str | None = None
    topic: str | None = None
    address: Address | None = None
    token: SecretStr | None = None
    token_file: str | None = None
    token_env: str | None = None
    daemon_broker: MqttSettings | None = None
    """The `[mqtt]` table, which `make_devices` fills in."""

    @property
    def place(self) -> str:
        """The value of whichever key says where the board is."""
        return next((place for key in PLACE_KEYS if (place := getattr(self, key))), "")

    @property
    def host(self) -> str | None:
        """The host that is listened on or connected to. None if the board is not on a network."""
        if self.topic and self.daemon_broker:
            return urlsplit(self.daemon_broker.url).hostname
        if self.listen or self.port.startswith(TCP):
            return host_and_port(self.place.removeprefix(TCP))[0]
        return None

    @model_validator(mode="before")
    @classmethod
    def _read_token(cls, values: Any, info: ValidationInfo) -> Any:
        return with_secret(values, "token", info.context)

    @field_validator("port", "listen")
    @classmethod
    def _is_host_and_port(cls, place: str | None, info: ValidationInfo) -> str | None:
        if place is not None and (info.field_name == "listen" or place.startswith(TCP)):
            host_and_port(place.removeprefix(TCP))
        elif place and "://" in place:
            raise ValueError("it must be a serial port, or look like tcp://HOST:PORT")
        return place

    @field_validator("topic")
    @classmethod
    def _is_one_topic(cls, topic: str | None) -> str | None:
        if topic is not None and (not topic or set(topic) & set("+#\0") or topic[0] == "$"):
            raise ValueError("it must be one board's topic, without +, # or a leading $")
        return topic

    @model_validator(mode="after")
    def _is_one_protected_place(self) -> Self:
        given = [k for k in PLACE_KEYS if k in self.model_fields_set and vars(self)[k] is not None]
        if not given:
            raise ValueError(f"say where the board is, with one of {', '.join(PLACE_KEYS)}")
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        if self.topic and not self.daemon_broker:
            raise ValueError("a topic needs a broker: add an [mqtt] table")
        if self.token is None:
            if self.host and not is_loopback(self.host):
                raise ValueError(
                    f"{self.host} can be reached from other machines, so the board must give a "
                    "token: set token_file or token_env"
                )
        elif not self.host:
            raise ValueError("a token is only for a board on the network")
        elif len(token := self.token.get_secret_value().strip()) < SHORTEST_TOKEN:
            raise ValueError(f"the token must have at least {SHORTEST_TOKEN} characters")
        elif not token.isprintable():
            raise ValueError("the token must be one line of text")
        return self
