"""Shows the daemon's own beds on its web pages."""

import contextlib
import logging
from collections.abc import AsyncIterator, Mapping
from urllib.parse import urlsplit

from aiohttp import web

from eupnea.config import Settings
from eupnea.config.network import WebSettings
from eupnea.daemon.bed import Bed
from eupnea.daemon.load import Load
from eupnea.daemon.outputs.sink import Sink, in_background
from eupnea.daemon.requests import Requests
from eupnea.daemon.web.board import Board
from eupnea.daemon.web.history import History
from eupnea.daemon.web.nights import NightReview
from eupnea.daemon.web.server import Dashboard
from eupnea.daemon.web.stream import MessageStream
from eupnea.errors import ConfigError
from eupnea.messages.envelope import Message

log = logging.getLogger(__name__)


class DashboardSink(Sink):
    """Serves the pages, and keeps their board up to date. Making one takes the port."""

    name = "dashboard"
    failure = "The dashboard has failed: its pages may show no alarms"
    _has_run: bool

    def __init__(
        self, settings: Settings, beds: Mapping[str, Bed], requests: Requests, load: Load
    ) -> None:
        self._beds, self._requests, self._load = beds, requests, load
        self._board, self._review = Board(), NightReview(settings)
        self._history = History(settings.storage.dir, beds)
        sources = {name: bed.streams for name, bed in beds.items()}
        self._stream = MessageStream(sources, lambda: load.is_busy)
        for name in beds:
            self._board.expect(name)
        try:
            self._listen(settings.web or WebSettings())
        except ConfigError:
            if settings.web:
                raise
            # Nobody asked for this port, so it must not keep a second daemon from starting.
            self._listen(WebSettings(listen="127.0.0.1:0"))

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        """Serve the pages. A server that has run cannot run again, so a retry makes a new one."""
        if self._has_run:
            self._server.close()
            self._listen(self._settings)
        self._has_run = True
        log.info("the dashboard is at %s", self.url)
        async with in_background(self._server.run()):
            yield

    async def send(self, message: Message) -> None:
        """Show and stream a message. Traces are left out while the daemon is short of time."""
        self._server.shows_traces = not self._load.is_busy
        self._board.take(message)
        self._stream.put(message)

    def close(self) -> None:
        """Free the port, and delete the files of the nights that were reviewed."""
        self._server.close()
        self._review.close()
        self._history.close()

    def _listen(self, settings: WebSettings) -> None:
        traces = {name: bed.traces for name, bed in self._beds.items()}
        self._server = Dashboard(settings, self._board, self._requests.answer, traces)
        stream = web.get("/api/stream", self._stream.serve)
        self._server.app.add_routes([*self._review.routes(), *self._history.routes(), stream])
        self.url = self._server.url
        self._has_run = False
        # With the port that it got, so that open pages find it again after a failure.
        address = f"{settings.listen.rpartition(':')[0]}:{urlsplit(self.url).port}"
        self._settings: WebSettings = settings.model_copy(update={"listen": address})
