"""The MQTT transport: a board publishes its lines to a topic on the daemon's broker."""

import asyncio
from collections import deque
from collections.abc import Iterator
from threading import Event

import aiomqtt

from eupnea.client.broker import mqtt_client, subscribe
from eupnea.config.network import MqttSettings
from eupnea.devices.decoder import Decoder
from eupnea.devices.device import Pieces
from eupnea.devices.transports.connection import LARGEST_READ, QUIET_POLL_S, read_connection
from eupnea.devices.transports.network import Board, NetworkConnection, NetworkDevice
from eupnea.errors import DeviceError

REMEMBERED_MESSAGES = 20_000


class _History:
    """The hashes of the latest messages."""

    def __init__(self) -> None:
        self._order = deque[int]()
        self._hashes: set[int] = set()

    def __contains__(self, lines: bytes) -> bool:
        return hash(lines) in self._hashes

    def add(self, lines: bytes) -> None:
        if lines not in self:
            self._order.append(hash(lines))
            self._hashes.add(hash(lines))
        if len(self._order) > REMEMBERED_MESSAGES:
            self._hashes.remove(self._order.popleft())


class MqttDevice(NetworkDevice):
    """A board that publishes one or more whole lines in each message to `topic`."""

    def __init__(self, topic: str, broker: MqttSettings, board: Board) -> None:
        super().__init__(topic, board)
        self.broker = broker
        self.history = _History()
        """It outlasts a connection, since a lost link is the usual cause of a replay."""

    def stream(self, stop: Event) -> Iterator[Pieces]:
        """Subscribe, and yield the board's samples until `stop` is set."""
        decoder = self.board.make_decoder()
        with asyncio.Runner() as runner:
            subscription = _Subscription(self, decoder, runner.get_loop())
            yield from read_connection(subscription, decoder, stop, self.latency_s)


class _Subscription(NetworkConnection):
    """A connection of its own to the broker. Its event loop runs only during `read`."""

    def __init__(self, device: MqttDevice, decoder: Decoder, loop: asyncio.AbstractEventLoop):
        super().__init__(f"the topic {device.place}", device.board)
        self._device, self._decoder, self._loop = device, decoder, loop
        self._arrived: list[bytes] = []
        self._last_read: list[bytes] = []
        self._dropped = ""
        """Why the latest message was not used."""
        self._task = loop.create_task(self._receive())

    def read(self) -> bytes:
        self._loop.run_until_complete(asyncio.wait([self._task], timeout=QUIET_POLL_S))
        if self._task.done():
            self._task.result()
        messages, self._arrived = self._arrived, []
        return b"".join(b"\n" + lines + b"\n" for lines in self._without_replays(messages))

    def write(self, command: bytes) -> None:
        raise DeviceError("a board on MQTT cannot be sent commands")

    def no_samples(self, decoder: Decoder, byte_count: int) -> DeviceError:
        if self._dropped and not byte_count:
            return DeviceError(f"no live samples arrive on {self._place}: {self._dropped}")
        return super().no_samples(decoder, byte_count)

    async def _receive(self) -> None:
        broker = self._device.broker
        try:
            async with mqtt_client(broker) as client:
                # With QoS 0 and a clean session, the broker keeps nothing back to send later.
                await subscribe(client, [(self._device.place, 0)])
                async for message in client.messages:
                    self._take(bytes(message.payload), is_retained=message.retain)
        except aiomqtt.MqttError as error:
            raise DeviceError(
                f"cannot read {self._place} from the MQTT broker at {broker.broker}: {error}"
            ) from error

    def _take(self, payload: bytes, is_retained: bool) -> None:
        token, _, rest = payload[:LARGEST_READ].partition(b"\n")
        if is_retained:
            self._dropped = "a retained message may be of any age"
        elif len(payload) > LARGEST_READ:
            self._dropped = f"a message is over {LARGEST_READ} bytes long"
        elif self._board.token and not self._board.is_token(token):
            self._dropped = "a message did not give the token as its first line"
        else:
            lines = (rest if self._board.token else payload).strip()
            self._count(lines + b"\n")
            self._arrived.append(lines)
            self._dropped = ""

    def _without_replays(self, messages: list[bytes]) -> list[bytes]:
        """Leave out repeated messages, if they bear the time. Otherwise an apnea repeats too."""
        history, is_timed = self._device.history, self._decoder.is_timed
        for lines in self._last_read if is_timed else ():
            history.add(lines)
        fresh = [m for m in (dict.fromkeys(messages) if is_timed else messages) if m not in history]
        if len(fresh) < len(messages):
            self._dropped = "messages repeat earlier ones, time stamps and all"
        self._last_read = fresh
        return fresh
