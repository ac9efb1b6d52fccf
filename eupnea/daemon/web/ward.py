"""The beds of any number of daemons, heard through an MQTT broker."""

import asyncio
import logging
import signal
from collections.abc import AsyncGenerator
from functools import partial
from typing import Any

import aiomqtt

from eupnea.client.broker import LONGEST_RETRY_S, mqtt_client, subscribe, tls_context
from eupnea.client.connection import MqttClient, parse_message, silences_whole_bed
from eupnea.config.network import MqttSettings, WebSettings
from eupnea.daemon.web.board import Board
from eupnea.daemon.web.relay import TraceRelay
from eupnea.daemon.web.server import Dashboard
from eupnea.errors import EupneaError
from eupnea.messages.commands import Command

log = logging.getLogger(__name__)

TOPICS = [("eupnea/+/alert", 1), ("eupnea/+/status", 0), ("eupnea/+/availability", 1)]
"""A status at QoS 0 cannot fill the broker's queue in front of an alert."""

LONGEST_PAYLOAD = 200_000
QUEUED_MESSAGES = 20_000
LOOK_EVERY_S = 0.05


class Ward:
    """Serves one dashboard for all the beds on a broker, and sends its commands back to them."""

    def __init__(self, mqtt: MqttSettings, web: WebSettings) -> None:
        tls_context(mqtt)  # a bad certificate is a bad setting, not an outage
        self._mqtt = mqtt
        self._board = Board()
        self.dashboard = Dashboard(
            web, self._board, self._execute, traces={}, relay=partial(TraceRelay, mqtt, self._board)
        )

    async def serve(self) -> None:
        """Listen to the broker and serve the pages until SIGTERM or SIGINT."""
        stopping = asyncio.Event()
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        async with asyncio.TaskGroup() as tasks:
            jobs = [tasks.create_task(job) for job in (self.dashboard.run(), self._listen())]
            await stopping.wait()
            for job in jobs:
                job.cancel()

    async def _listen(self) -> None:
        while True:
            try:
                async with mqtt_client(
                    self._mqtt, max_queued_incoming_messages=QUEUED_MESSAGES
                ) as client:
                    await subscribe(client, TOPICS)
                    self._board.trouble = None
                    async for message in client.messages:
                        self._take(message)
            except aiomqtt.MqttError as error:
                if not self._board.trouble:
                    log.warning("no MQTT broker at %s: %s", self._mqtt.broker, error)
                self._board.trouble = f"No MQTT broker at {self._mqtt.broker}"
                await asyncio.sleep(LONGEST_RETRY_S)

    def _take(self, received: aiomqtt.Message) -> None:
        topic, payload = received.topic.value, received.payload
        if topic.endswith("/availability"):
            if payload == b"offline":
                self._board.set_offline(topic.split("/")[1])
        elif len(payload) <= LONGEST_PAYLOAD and (message := parse_message(topic, payload)):
            self._board.take(message, live=not received.retain)
        else:
            self._board.skipped += 1

    async def _execute(self, command: Command) -> dict[str, Any]:
        """Send a command, and wait until the board shows its effect."""
        bed = command.bed or ""
        if self._board.trouble or not self._board.beds[bed].online:
            raise EupneaError(f"{bed} cannot be reached")
        if self._board.beds[bed].is_shared and silences_whole_bed(command):
            raise EupneaError(f"two monitors are called {bed}: use the right one's own page")
        await MqttClient(self._mqtt).command(command, self._board.view(bed), self._views(bed))
        return {"sent": True}

    async def _views(self, bed: str) -> AsyncGenerator[dict[str, Any]]:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            if self._board.beds[bed].online:
                yield self._board.view(bed)
