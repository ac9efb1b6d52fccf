"""A bed's connection to an MQTT broker, kept working whatever topics the broker refuses."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from functools import partial

import aiomqtt

from eupnea.client.broker import Backoff, Client, ClosedError, RefusedError, mqtt_client
from eupnea.config.network import MqttSettings

log = logging.getLogger(__name__)

LONGEST_WAIT_S = 60.0
"""Between two tries of a refused topic."""

LONGEST_URGENT_WAIT_S = 10.0
"""The same for alerts, and for a refused connection."""

Action = Callable[[Client], Awaitable[object]]


@dataclass(frozen=True)
class Permission:
    """Something that a broker's rules can forbid, such as publishing to one topic."""

    words: str
    """They follow "the broker refuses"."""
    is_urgent: bool = False
    is_needed: bool = True
    """Whether a refusal is a fault, or is only logged."""


class Session:
    """Connects, and learns what the broker refuses.

    A broker may refuse by closing the connection, which looks like an outage. So after the first
    lost connection, whatever has not yet passed is tried on a spare one. If that is closed while
    the main one still answers, it was a refusal, and no alert has been held up by it.
    """

    def __init__(self, settings: MqttSettings, bed: str, identifier: str) -> None:
        self._settings, self._bed, self._identifier = settings, bed, identifier
        self.refused: dict[Permission, Backoff] = {}
        self._granted: set[Permission] = set()
        self._was_lost = False
        self._spare_numbers = itertools.count(1)
        self._login = Backoff(LONGEST_URGENT_WAIT_S)
        self.client: Client
        self.has_will = False

    @contextlib.asynccontextmanager
    async def connect(self, will: aiomqtt.Will) -> AsyncIterator[None]:
        """Open the main connection, without `will` if the broker accepts it only so."""
        await asyncio.sleep(self._login.left_s)
        async with contextlib.AsyncExitStack() as stack:
            try:
                await self._log_in(stack, will)
            except (aiomqtt.MqttCodeError, ClosedError):
                self._login.note_refusal()
                raise
            self._login = Backoff(LONGEST_URGENT_WAIT_S)
            try:
                yield
            finally:
                self._was_lost = True

    async def _log_in(self, stack: contextlib.AsyncExitStack, will: aiomqtt.Will) -> None:
        # A 3.1.1 broker may misread a will in MQTT 5 and never answer, so ask without one.
        async with self._spare(None) as spare:
            connect = partial(
                mqtt_client, self._settings, spare.protocol, identifier=self._identifier
            )
        try:
            self.client, self.has_will = await stack.enter_async_context(connect(will=will)), True
        except (aiomqtt.MqttCodeError, ClosedError):
            self.client, self.has_will = await stack.enter_async_context(connect()), False

    def _spare(
        self, protocol: aiomqtt.ProtocolVersion | None, will: aiomqtt.Will | None = None
    ) -> contextlib.AbstractAsyncContextManager[Client]:
        identifier = f"{self._identifier}-{next(self._spare_numbers)}"
        return mqtt_client(self._settings, protocol, will=will, identifier=identifier)

    async def attempt(self, permission: Permission, action: Action, *, lasts: bool = False) -> bool:
        """Do `action`, unless it was refused a short while ago, and return whether it passed.

        An action that `lasts` as long as its connection, such as subscribing, always ends up on
        the main one. An outage raises `MqttError`.
        """
        if (backoff := self.refused.get(permission)) and backoff.left_s:
            return False
        needs_trial = permission not in self._granted and (self._was_lost or bool(backoff))
        self._granted.discard(permission)
        try:
            if needs_trial:
                await self.on_spare(action)
            if lasts or not needs_trial:
                await action(self.client)
        except RefusedError as error:
            if not backoff:
                backoff = Backoff(LONGEST_URGENT_WAIT_S if permission.is_urgent else LONGEST_WAIT_S)
                log.warning(
                    "%s: the MQTT broker refuses %s: %s", self._bed, permission.words, error
                )
            backoff.note_refusal()
            self.refused[permission] = backoff
            return False
        self._granted.add(permission)
        self.refused.pop(permission, None)
        return True

    async def on_spare(self, action: Action, will: aiomqtt.Will | None = None) -> None:
        """Do `action` on a connection of its own. Outages apart, any failure is a refusal."""
        try:
            async with self._spare(self.client.protocol, will) as spare:
                await action(spare)
        except aiomqtt.MqttError as error:
            await self.client.ping()
            raise RefusedError(str(error)) from None
