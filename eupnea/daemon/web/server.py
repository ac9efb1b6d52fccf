"""The routes that a daemon and a ward share."""

import asyncio
import contextlib
import functools
import io
import json
import socket
import time
import wave
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from eupnea.config.network import WebSettings
from eupnea.daemon.outputs import tones
from eupnea.daemon.web.board import Board, Viewer
from eupnea.daemon.web.guard import Guard
from eupnea.daemon.web.listening import https_context, listen
from eupnea.daemon.web.metrics import registry_of
from eupnea.daemon.web.openapi import describe
from eupnea.daemon.web.refusals import check_bed
from eupnea.errors import EupneaError
from eupnea.messages.bodies import Priority
from eupnea.messages.commands import ARGUMENTS, Command, from_text
from eupnea.messages.kinds import ALARMS
from eupnea.messages.schemas import schemas
from eupnea.messages.senders import Via

if TYPE_CHECKING:  # a ward has no traces, and must not load the DSP
    from eupnea.daemon.web.relay import TraceRelay
    from eupnea.daemon.web.traces import TraceBuffer, TraceCursor

STATIC = Path(__file__).parent / "static"
TRACES_EVERY_S = 0.1
TILES_EVERY_S = 0.5
SEND_WITHIN_S = 5.0
MOST_VIEWERS = 200
TONE_HZ = 22_050


class Dashboard:
    """The web server: pages, live data, commands, health and metrics for the beds on `board`.

    `execute` carries out a command and returns the reply. `traces` has the buffer of each of this
    daemon's own beds; a ward has none, and gives a `relay` that fetches a bed's traces instead.
    """

    def __init__(
        self,
        settings: WebSettings,
        board: Board,
        execute: Callable[[Command], Awaitable[dict[str, Any]]],
        traces: dict[str, "TraceBuffer"],
        relay: Callable[[str], "TraceRelay"] | None = None,
    ) -> None:
        self._https = https_context(settings)
        self._socket = listen(settings)
        host, port = self._socket.getsockname()[:2]
        host = socket.gethostname() if host in ("0.0.0.0", "::") else host
        scheme = "https" if self._https else "http"
        self.url = f"{scheme}://[{host}]:{port}/" if ":" in host else f"{scheme}://{host}:{port}/"
        self.shows_traces = True
        """Cleared while the daemon has no time for them."""
        self._board, self._execute, self._traces = board, execute, traces
        self._relay = relay
        self._registry = registry_of(board)
        self._guard = guard = Guard(settings)
        self._needs_token = settings.token is not None
        self.app = web.Application(middlewares=[guard.check], client_max_size=4096)
        self.app.on_response_prepare.append(guard.add_headers)
        self.app.add_routes(
            [
                web.get("/", self._home),
                web.get("/ward", page("ward")),
                web.get("/live", self._live),
                web.get("/api/beds", self._beds),
                *(
                    web.post(f"/api/beds/{{bed}}/{verb}", functools.partial(self._command, verb))
                    for verb in ARGUMENTS
                ),
                web.get("/openapi.json", self._openapi),
                web.get("/healthz", self._health),
                web.get("/metrics", self._metrics),
                web.get("/schemas/{kind:alert|event|status|waveforms|features}.json", _schema),
                web.get("/tones/{priority:medium|high}.wav", _tone),
                web.get("/titles.json", _titles),
                web.static("/static", STATIC),
            ]
        )

    async def run(self) -> None:
        """Serve until cancelled."""
        # No access log: an address can hold the token.
        runner = web.AppRunner(self.app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        try:
            await web.SockSite(runner, self._socket, ssl_context=self._https).start()
            while True:
                self._board.check_silence()
                await asyncio.sleep(0.25)
        finally:
            await runner.cleanup()

    def close(self) -> None:
        """Give up the port, whether or not the server ever ran."""
        self._socket.close()

    async def _home(self, request: web.Request) -> web.StreamResponse:
        one_bed = len(self._traces) == 1 or request.query.get("bed")  # that page names a typo
        return await page("bed" if one_bed else "ward")(request)

    async def _beds(self, _request: web.Request) -> web.Response:
        return web.json_response([self._board.view(name) for name in self._board.beds])

    async def _command(self, verb: str, request: web.Request) -> web.Response:
        bed = check_bed(request.match_info["bed"], self._board.beds)
        try:
            command = from_text(bed, verb, await request.read())
            via: Via = "page" if "Origin" in request.headers else "http"  # only browsers send it
            return web.json_response(await self._execute(command.sent(via, request.remote)))
        except EupneaError as error:
            return web.json_response({"error": str(error)}, status=400)

    async def _openapi(self, _request: web.Request) -> web.Response:
        served = {resource.canonical for resource in self.app.router.resources()}
        # In a thread, since the first call takes a tenth of a second.
        document = await asyncio.to_thread(describe, served, needs_token=self._needs_token)
        return web.json_response(document)

    async def _health(self, _request: web.Request) -> web.Response:
        """Whether every bed advances. A lost sensor is an alarm, not ill health.

        The route needs no token, so the reply names no bed.
        """
        stalled = sum(not self._board.beds[name].online for name in self._traces)
        well = not stalled and not self._board.trouble
        body = {"status": "ok" if well else "failing", "stalled_beds": stalled}
        return web.json_response(body, status=200 if well else 503)

    async def _metrics(self, _request: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_LATEST}
        return web.Response(body=generate_latest(self._registry), headers=headers)

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        """Stream over a WebSocket: every bed's state, and with `bed` that bed's traces too."""
        only = request.query.get("bed")
        if only == "" and self._traces:
            only = next(iter(self._traces))
        if only is not None:
            check_bed(only, self._board.beds)
        if len(self._board.viewers) >= MOST_VIEWERS:
            raise web.HTTPServiceUnavailable(text="Too many browsers are connected.")
        browser = web.WebSocketResponse(compress=False, max_msg_size=1024, heartbeat=10, timeout=1)
        await browser.prepare(request)
        viewer = Viewer(only, set(self._board.beds))
        self._board.viewers.add(viewer)
        relay = self._relay(only) if only and self._relay else None
        cursor = self._traces[only].cursor() if only in self._traces else relay
        jobs = [self._feed(browser, viewer, cursor, request), *([relay.run()] if relay else [])]
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            async for _ in browser:
                pass
        finally:
            for task in tasks:
                task.cancel()
            self._board.viewers.discard(viewer)
        return browser

    async def _feed(
        self,
        browser: web.WebSocketResponse,
        viewer: Viewer,
        cursor: "TraceCursor | TraceRelay | None",
        request: web.Request,
    ) -> None:
        try:
            while True:
                viewer.urgent.clear()
                names, viewer.changed = viewer.changed, set()
                update = {
                    "beds": [self._board.view(name) for name in names],
                    "bed": viewer.only,
                    "own_beds": len(self._traces),
                    "trouble": self._board.trouble,
                    "signed_in": self._guard.is_signed_in(request),
                    "sent_ms": round(time.monotonic() * 1000),
                    **(cursor.read() if cursor and self.shows_traces else {}),
                }
                async with asyncio.timeout(SEND_WITHIN_S):
                    await browser.send_str(json.dumps(update))
                await asyncio.sleep(TRACES_EVERY_S)
                if not cursor:
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(TILES_EVERY_S):
                            await viewer.urgent.wait()
        except OSError:  # it has gone, or stopped reading
            if request.transport:
                request.transport.abort()


def page(name: str) -> Callable[[web.Request], Awaitable[web.StreamResponse]]:
    """A handler that sends the static page called `name`."""

    async def send(_request: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / f"{name}.html")

    return send


async def _schema(request: web.Request) -> web.Response:
    return web.json_response(schemas()[request.match_info["kind"]])


async def _titles(_request: web.Request) -> web.Response:
    """The title of each alarm, by its kind, or its kind and cause with a space between."""
    titles = {" ".join(filter(None, key)): known.title for key, known in ALARMS.items()}
    return web.json_response(titles)


async def _tone(request: web.Request) -> web.Response:
    return web.Response(
        body=_wav(Priority(request.match_info["priority"])), content_type="audio/wav"
    )


@functools.cache
def _wav(priority: Priority) -> bytes:
    file = io.BytesIO()
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, TONE_HZ, 0, "NONE", ""))
        sound.writeframes((tones.cycle(priority, TONE_HZ) * 30_000).astype("<i2").tobytes())
    return file.getvalue()
