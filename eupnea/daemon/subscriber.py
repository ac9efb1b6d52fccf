"""Receives what daemons publish, over ZeroMQ or MQTT."""

import asyncio
import json
import logging
from collections.abc import AsyncGenerator

import aiomqtt
import zmq
import zmq.asyncio

from eupnea.config.settings import MqttSettings
from eupnea.daemon.mqtt import LONGEST_RETRY_S, broker_name, mqtt_client
from eupnea.errors import ConfigError
from eupnea.monitor.messages import Message

log = logging.getLogger(__name__)


def subscribe(address: str) -> AsyncGenerator[Message]:
    """Every alert, event and status at a `tcp://`, `ipc://` or `mqtt://` address, for ever."""
    scheme = address.partition("://")[0]
    if scheme in ("tcp", "ipc"):
        return _from_zeromq(address)
    try:
        return _from_mqtt(MqttSettings(url=address).url)
    except ValueError:
        raise ConfigError(
            "the address must look like tcp://HOST:PORT, ipc://PATH or mqtt://HOST:PORT"
        ) from None


async def _from_zeromq(address: str) -> AsyncGenerator[Message]:
    with zmq.asyncio.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        # Without heartbeats, a connection to a host that lost power would never be made again.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 5000
        socket.subscribe("eupnea/")
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            raise ConfigError(
                f"cannot use the address {address}: {zmq.strerror(error.errno or 0)}"
            ) from error
        while True:
            topic, *body = await socket.recv_multipart()
            if message := _parse(topic.decode(errors="replace"), b"".join(body)):
                yield message


async def _from_mqtt(url: str) -> AsyncGenerator[Message]:
    warned = False
    while True:
        try:
            async with mqtt_client(url) as client:
                await client.subscribe([(f"eupnea/+/{k}", 1) for k in ("alert", "event", "status")])
                warned = False
                async for received in client.messages:
                    # A retained status may be days old; a live daemon sends the next in a second.
                    if not received.retain and (
                        m := _parse(received.topic.value, received.payload)
                    ):
                        yield m
        except aiomqtt.MqttError as error:
            if not warned:
                log.warning("no MQTT broker at %s: %s", broker_name(url), error)
            warned = True
            await asyncio.sleep(LONGEST_RETRY_S)


def _parse(topic: str, payload: bytes) -> Message | None:
    try:
        body = json.loads(payload)
    except (ValueError, RecursionError):
        return None
    return Message(topic, body) if isinstance(body, dict) else None
