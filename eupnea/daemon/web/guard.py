"""Keeps machines without the token, and web sites that are not listed, away from the dashboard."""

import ipaddress
import socket
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from aiohttp import web

from eupnea.config.access import is_loopback
from eupnea.config.network import WebSettings
from eupnea.daemon.web.login import PAGES, WRONG, Login

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

OPEN_PATHS = ("/healthz", "/static/style.css", "/static/icon.svg")
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
PREFLIGHT_HEADERS = {
    "Access-Control-Allow-Methods": "GET, POST",
    "Access-Control-Allow-Headers": "Authorization, Content-Type",
    "Access-Control-Allow-Private-Network": "true",
    "Access-Control-Max-Age": "600",
}


class Guard:
    """Checks each request's host, origin and token, and adds security headers to each reply."""

    def __init__(self, settings: WebSettings) -> None:
        token = settings.token
        self._login = Login(token.get_secret_value(), settings.port) if token else None
        own = socket.gethostname()
        names = (own, f"{own}.local", settings.host) if token else ()
        self._hosts = {name.lower() for name in (*names, *settings.hosts)}
        self._origins = settings.origins

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Pass a request on to `handler`, refuse it, or answer it with the login."""
        # A site can point its own name at this machine; the Host header gives that away.
        if not self._is_own_host(request.host):
            raise web.HTTPForbidden(text="Unknown host name: add it to `hosts` under [web].")
        if request.headers.get("Origin") not in self._origins:
            _refuse_other_sites(request)
        elif request.method == "OPTIONS":  # a preflight, which never holds the token
            return web.Response(status=204, headers=PREFLIGHT_HEADERS)
        login = self._login
        if login is None or request.path in OPEN_PATHS:
            return await handler(request)
        if request.path == "/login" and request.method == "POST":
            form = await request.post()
            return login.sign_in(request, str(form.get("token", "")), str(form.get("then", "/")))
        if request.path == "/logout":
            return login.sign_out(request)
        here = str(request.rel_url.without_query_params("token"))
        if "token" in request.query and request.method == "GET" and request.path in PAGES:
            return login.sign_in(request, request.query["token"], here)
        offered = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if request.path == "/api/stream":  # a browser's WebSocket can set no header
            offered = request.query.get("token", offered)
        if login.is_token(offered) or self.is_signed_in(request):
            return await handler(request)
        return login.ask(request, here, WRONG if offered else "")

    def is_signed_in(self, request: web.Request) -> bool:
        """Whether one of our own pages asks, with the cookie. Another site must give the token."""
        return bool(self._login and self._login.is_signed_in(request) and not _is_foreign(request))

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        """Add each of `HEADERS` that `response` lacks, and let a listed site read it."""
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)
        if (origin := request.headers.get("Origin", "")) in self._origins:
            response.headers["Access-Control-Allow-Origin"] = origin
            response.headers.add("Vary", "Origin")

    def _is_own_host(self, host_and_port: str) -> bool:
        try:
            host = urlsplit(f"//{host_and_port}").hostname or ""
            return (
                is_loopback(host)
                or host in self._hosts
                or bool(ipaddress.ip_address(host) and self._login)
            )
        except ValueError:
            return False


def _is_foreign(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2].lower() != request.host.lower()


def _refuse_other_sites(request: web.Request) -> None:
    """Raise a 403 unless another site only links to a page. Its link must not sign anyone out."""
    is_link = request.headers.get("Sec-Fetch-Dest") == "document" and request.path != "/logout"
    embedded = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not is_link
    if _is_foreign(request) or embedded:
        raise web.HTTPForbidden(
            text="Requests from other sites are refused, unless `origins` under [web] lists them."
        )
