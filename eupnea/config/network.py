"""The settings of ZeroMQ, MQTT and the web. Beyond this machine, each must be protected."""

import re
import struct
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import (
    AfterValidator,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)
from zmq.utils import z85

from eupnea.config.access import is_loopback, with_secret
from eupnea.config.validation import LocalPath, Section

DEFAULT_ZMQ_PUBLISH = "tcp://127.0.0.1:5556"
SHORTEST_TOKEN = 16


def host_and_port(address: str) -> tuple[str, int]:
    """Split HOST:PORT, and take the brackets off an IPv6 host. Raises `ValueError`."""
    found = re.fullmatch(r"([\w.-]+|\[[\w:.%]+\]):(\d{1,5})", address, re.ASCII)
    if not found or not 0 < int(found[2]) <= 65535:
        raise ValueError("it needs a host and a port, such as 127.0.0.1:7001")
    return found[1].strip("[]"), int(found[2])


def _zmq_address(address: str, info: ValidationInfo) -> str:
    if not re.fullmatch(r"tcp://.+:(\d+|\*)|ipc://.+", address):
        raise ValueError("it must look like tcp://127.0.0.1:5556 or ipc://PATH")
    if re.match(r"ipc://[^@*]", address):  # clients in other folders must find it too
        return f"ipc://{Path(info.context or '', address.removeprefix('ipc://')).absolute()}"
    return address.replace("tcp://localhost:", "tcp://127.0.0.1:")


def curve_key(key: str) -> str:
    """`key` itself if it is a valid CURVE key in Z85; otherwise raises `ValueError`."""
    try:
        fits = len(z85.decode(key)) == 32
    except (KeyError, ValueError, struct.error):
        fits = False
    if not fits:
        raise ValueError("a CURVE key is 40 characters, as `eupnea keygen` makes it")
    return key


ZmqAddress = Annotated[str, AfterValidator(_zmq_address)]


class ZmqSettings(Section):
    """The `[zmq]` table: where the daemon publishes and takes requests, and its CURVE keys."""

    publish: ZmqAddress = DEFAULT_ZMQ_PUBLISH
    control: ZmqAddress | None = None
    """Left out: a free port beside `publish`, which the status names."""
    streams: ZmqAddress | None = None
    """Where waveforms and features are published. Left out: nowhere."""
    secret_key: SecretStr | None = None
    secret_key_file: str | None = None
    secret_key_env: str | None = None
    client_keys: list[Annotated[str, AfterValidator(curve_key)]] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _read_key(cls, values: Any, info: ValidationInfo) -> Any:
        return with_secret(values, "secret_key", info.context)

    @model_validator(mode="after")
    def _is_protected(self) -> Self:
        if self.secret_key:
            curve_key(self.secret_key.get_secret_value())
        if bool(self.secret_key) != bool(self.client_keys):
            raise ValueError("CURVE needs both secret_key_file and client_keys")
        for address in filter(None, (self.publish, self.control, self.streams)):
            host = address.removeprefix("tcp://").rpartition(":")[0]
            if address.startswith("tcp:") and not is_loopback(host) and not self.secret_key:
                raise ValueError(
                    f"{address} can be reached from other machines, so it needs CURVE keys: "
                    "set secret_key_file and client_keys (see `eupnea keygen`)"
                )
        return self


class MqttSettings(Section):
    """The `[mqtt]` table: the broker, how to log in to it, and Home Assistant discovery."""

    url: str = "mqtt://127.0.0.1:1883"
    """A user name and password in it move to their own keys."""
    username: str | None = None
    password: SecretStr | None = None
    password_file: str | None = None
    password_env: str | None = None
    ca_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None
    discovery: bool = True
    """Describe each bed to Home Assistant."""
    discovery_prefix: str = Field("homeassistant", pattern=r"^[\w-]+(/[\w-]+)*$")
    streams: Literal["on_request", "always", "never"] = "on_request"
    """When waveforms and features are published."""

    @model_validator(mode="before")
    @classmethod
    def _read_password(cls, values: Any, info: ValidationInfo) -> Any:
        return _without_login_in_url(with_secret(values, "password", info.context))

    @field_validator("url")
    @classmethod
    def _is_mqtt(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            fits = parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0
            fits = fits and parts.path in ("", "/") and not (parts.query or parts.fragment)
        except ValueError:  # its message could quote a password
            fits = False
        if not fits:
            raise ValueError("it must look like mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
        return url

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.ca_file or self.cert_file or self.key_file) and not self.uses_tls:
            raise ValueError("certificates need TLS: start the url with mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        return self

    @property
    def uses_tls(self) -> bool:
        """Whether the url starts with mqtts://."""
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def broker(self) -> str:
        """The host and port in the url, which are safe to log."""
        return urlsplit(self.url).netloc


def _without_login_in_url(values: Any) -> Any:
    url = values.get("url") if isinstance(values, dict) else None
    if not (found := re.fullmatch(r"(.*?//)([^/?#]*)@(.*)", str(url), re.DOTALL)):
        return values
    user, _, password = found[2].partition(":")
    login = {"username": unquote(user) or None, "password": unquote(password) or None}
    return values | {k: values.get(k) or v for k, v in login.items()} | {"url": found[1] + found[3]}


def _origin(text: str) -> str:
    """`text` as a browser writes it in the Origin header."""
    found = re.fullmatch(r"(https?)://([a-z0-9_.-]+|\[[0-9a-f:]+\])(:\d{1,5})?/?", text.lower())
    if not found:
        raise ValueError("an origin must look like http://localhost:3000, with no path and no *")
    scheme, host, port = found.groups("")
    is_default = (scheme, port) in (("http", ":80"), ("https", ":443"))
    return f"{scheme}://{host}{'' if is_default else port}"


class WebSettings(Section):
    """The `[web]` table: where the dashboard listens, who may use it, and its certificate."""

    listen: str = "127.0.0.1:8750"
    enabled: bool = True
    hosts: list[str] = Field(default_factory=list)
    """Further names by which browsers reach this machine."""
    token: SecretStr | None = None
    token_file: str | None = None
    token_env: str | None = None
    origins: list[Annotated[str, AfterValidator(_origin)]] = Field(default_factory=list)
    """Other sites whose pages may use the routes."""
    cert_file: LocalPath | None = None
    """With it, the dashboard speaks only HTTPS."""
    key_file: LocalPath | None = None
    """Left out: the key is in `cert_file`."""

    @model_validator(mode="before")
    @classmethod
    def _read_token(cls, values: Any, info: ValidationInfo) -> Any:
        return with_secret(values, "token", info.context)

    @field_validator("listen")
    @classmethod
    def _is_host_and_port(cls, listen: str) -> str:
        if not re.fullmatch(r".+:\d{1,5}", listen) or int(listen.rpartition(":")[2]) > 65535:
            raise ValueError("it must look like 127.0.0.1:8750")
        return listen

    @model_validator(mode="after")
    def _is_protected(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.token is not None and len(self.token) < SHORTEST_TOKEN:
            raise ValueError(f"the token must have at least {SHORTEST_TOKEN} characters")
        if not is_loopback(self.host) and self.token is None:
            raise ValueError(
                f"{self.listen} can be reached from other machines, so it needs a token: "
                "set token_file or token_env"
            )
        return self

    @property
    def host(self) -> str:
        """The host in `listen`, without the brackets of an IPv6 address."""
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        """The port in `listen`; 0 stands for any free one."""
        return int(self.listen.rpartition(":")[2])
