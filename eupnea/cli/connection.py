"""The options with which commands find a daemon."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eupnea.errors import EupneaError

if TYPE_CHECKING:
    from eupnea.client.connection import MqttClient, ZmqClient

Address = Annotated[
    str | None,
    typer.Argument(
        help="tcp://HOST:PORT, ipc://PATH or mqtt[s]://HOST:PORT. [default: tcp://127.0.0.1:5556]"
    ),
]
Config = Annotated[
    Path | None,
    typer.Option(
        "--config", "-c", metavar="FILE", help="Take addresses and secrets from these settings."
    ),
]
ServerKey = Annotated[
    str | None, typer.Option(metavar="KEY", help="The daemon's public CURVE key.")
]
KeyFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Your secret CURVE key.")]


def find_daemon(
    address: str | None, config: Path | None, server_key: str | None, key_file: Path | None
) -> "ZmqClient | MqttClient":
    """A client for the daemon that the options name. An address overrides the one in `config`."""
    from dataclasses import replace

    from eupnea.client.connection import MqttClient, ZmqClient, connect
    from eupnea.config import load_settings
    from eupnea.config.access import read_secret
    from eupnea.config.network import DEFAULT_ZMQ_PUBLISH, curve_key

    client = connect(address or DEFAULT_ZMQ_PUBLISH)
    settings = load_settings(config) if config else None
    if isinstance(client, MqttClient):
        # The password goes only to the broker that it is for.
        own = settings and settings.mqtt
        return MqttClient(own) if own and own.broker == client.settings.broker else client
    if settings:
        client = ZmqClient.of_daemon(settings)
        client = replace(client, address=address or client.address)
    if not (server_key or key_file):
        return client
    if not (server_key and key_file):
        raise EupneaError("CURVE needs both --server-key and --key-file")
    try:
        curve_key(server_key)
    except ValueError as error:
        raise EupneaError(f"--server-key: {error}. Put it in single quotes") from None
    try:
        return ZmqClient(client.address, server_key, curve_key(read_secret(key_file).strip()))
    except ValueError as error:
        raise EupneaError(f"--key-file: {error}") from None
