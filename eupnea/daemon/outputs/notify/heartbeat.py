"""Calls a URL while detection advances, so that an outside service notices a dead monitor."""

import asyncio
import base64
import math
import time
import urllib.error
import urllib.request
from collections.abc import Iterable
from contextlib import AbstractAsyncContextManager
from urllib.parse import unquote, urlsplit

from eupnea.config.notifications import HeartbeatSettings
from eupnea.daemon.outputs.notify.calls import NO_ANSWER, Caller, refusal
from eupnea.daemon.outputs.sink import Sink, in_background
from eupnea.messages.envelope import Message
from eupnea.messages.kinds import AlarmKind

EVERY_S = 60.0
RETRY_S = 15.0
"""Healthchecks takes five calls a minute."""
POLL_S = 0.2
ANSWER_S = 10.0
FRESH_S = 5.0
"""Every bed must have advanced this recently."""


class HeartbeatSink(Sink):
    """Calls the URL each minute, as long as the statuses of all `beds` show detection at work."""

    name = "heartbeat"
    failure = "The heartbeat does not reach its service"

    def __init__(self, settings: HeartbeatSettings, beds: Iterable[str]) -> None:
        self._url = settings.url
        self._caller = Caller()
        self._elapsed_s = dict.fromkeys(beds, 0.0)
        self._advanced_s = dict.fromkeys(self._elapsed_s, -math.inf)

    def connect(self) -> AbstractAsyncContextManager[None]:
        """Keep calling while the context is open."""
        return in_background(self._beat())

    async def send(self, message: Message) -> None:
        """Note from a status whether its bed advances."""
        if message.kind != "status":
            return
        bed, elapsed_s = message.body["bed"], message.body["elapsed_s"]
        alarms = [(alarm["kind"], alarm["sensor"]) for alarm in message.body["alarms"]]
        if elapsed_s > self._elapsed_s[bed] and (AlarmKind.SYSTEM_FAULT, "detection") not in alarms:
            self._advanced_s[bed] = time.monotonic()
        self._elapsed_s[bed] = elapsed_s

    async def _beat(self) -> None:
        called_s = -math.inf
        while True:
            now_s = time.monotonic()
            if min(self._advanced_s.values()) <= max(called_s, now_s - FRESH_S):
                await asyncio.sleep(POLL_S)
                continue
            called_s = now_s
            reason = await self._caller.failure_of(self._call)
            self.fault = reason and f"{self.failure}: {reason}"
            await asyncio.sleep(called_s + (RETRY_S if reason else EVERY_S) - time.monotonic())

    def _call(self) -> str | None:
        parts = urlsplit(self._url.get_secret_value())
        login, _, host = parts.netloc.rpartition("@")
        url = parts._replace(netloc=host).geturl()
        request = urllib.request.Request(url, headers={"User-Agent": "eupnea"})
        if login:
            encoded = base64.b64encode(unquote(login).encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {encoded}")
        try:
            urllib.request.urlopen(request, timeout=ANSWER_S).close()
        except urllib.error.HTTPError as error:
            error.close()
            return refusal(error.code)
        except OSError:
            return NO_ANSWER
        return None
