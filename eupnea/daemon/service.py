"""The daemon: beds in, messages out."""

import asyncio
import logging
import signal
import time
import uuid

from eupnea.config import Settings
from eupnea.daemon.bed import Bed
from eupnea.daemon.mqtt import MqttPublisher
from eupnea.daemon.warm_up import warm_up
from eupnea.daemon.zeromq import ZmqPublisher
from eupnea.monitor.messages import Message

log = logging.getLogger(__name__)

TICK_S = 0.1
OWN_STALL_S = 0.5
SUBSCRIBERS_JOIN_S = 0.3
"""A ZeroMQ subscriber that was waiting for the port tries again every 0.1 to 0.2 s."""

SHUTDOWN_S = 2.0


class Daemon:
    """Making one checks the settings and takes the ports; `serve` then runs until `stop`."""

    def __init__(self, settings: Settings) -> None:
        self.run_id = uuid.uuid4().hex[:12]
        self.beds = [Bed(bed, self.run_id, self._publish) for bed in settings.beds]
        mqtt = settings.mqtt
        self._mqtt = {bed.name: MqttPublisher(mqtt.url, bed.name) for bed in self.beds if mqtt}
        self._zmq = ZmqPublisher(settings.zmq.publish)
        self.zmq_address = self._zmq.address
        self.ready = asyncio.Event()
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        self._stopping.set()

    async def serve(self) -> None:
        links = [asyncio.create_task(link.run()) for link in self._mqtt.values()]
        try:
            bound_s = time.monotonic()
            warm_up(bed.monitor for bed in self.beds)
            await asyncio.sleep(bound_s + SUBSCRIBERS_JOIN_S - time.monotonic())
            for bed in self.beds:
                bed.start()
            log.info("ready: %d bed(s), publishing on %s", len(self.beds), self.zmq_address)
            self.ready.set()
            await self._keep_time()
        finally:
            await self._shut_down(links)

    async def _keep_time(self) -> None:
        ticked_s = status_due_s = time.monotonic()
        while not self._stopping.is_set():
            now_s = time.monotonic()
            # If this process stood still, so did its readers: let them catch up before judging.
            if now_s - ticked_s < OWN_STALL_S or now_s - status_due_s > 2:
                for bed in self.beds:
                    bed.tick()
            if now_s >= status_due_s:
                status_due_s = max(status_due_s + 1, now_s + 0.5)
                for bed in self.beds:
                    bed.publish_status()
            ticked_s = now_s
            await asyncio.sleep(TICK_S)

    def _publish(self, message: Message) -> None:
        self._zmq.publish(message)
        if self._mqtt:
            self._mqtt[message.body["bed"]].publish(message)

    async def _shut_down(self, links: list[asyncio.Task[None]]) -> None:
        deadline_s = time.monotonic() + SHUTDOWN_S
        for bed in self.beds:
            bed.stop()
        for link in self._mqtt.values():
            link.close()
        if links:
            _, stuck = await asyncio.wait(links, timeout=SHUTDOWN_S)
            for task in stuck:
                task.cancel()
        for bed in self.beds:
            bed.join(deadline_s)
        self._zmq.close()
        log.info("stopped")


def run(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT."""

    async def serve() -> None:
        daemon = Daemon(settings)
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, daemon.stop)
        await daemon.serve()

    asyncio.run(serve())
