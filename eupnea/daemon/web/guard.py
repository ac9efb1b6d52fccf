"""Keeps other machines without the token, and other web sites, away from the dashboard."""

import hmac
import ipaddress
import socket
from collections.abc import Awaitable, Callable
from urllib.parse import quote, unquote, urlsplit

from aiohttp import web

from eupnea.config.access import is_loopback
from eupnea.config.network import WebSettings

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

OPEN_PATHS = ("/healthz", "/static/style.css", "/static/icon.svg")
COOKIE_S = 400 * 86_400
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """Checks each request's host, origin and token, and adds security headers to each reply."""

    def __init__(self, settings: WebSettings, login_page: str) -> None:
        self._token = settings.token.get_secret_value() if settings.token else None
        self._login_page = login_page
        own = socket.gethostname()
        names = (own, f"{own}.local", settings.host) if self._token else ()
        self._hosts = {name.lower() for name in (*names, *settings.hosts)}
        # Browsers share cookies among a machine's ports.
        self._cookie = f"eupnea-{settings.port}"

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Pass a request on to `handler`, refuse it, or answer it with the login."""
        # A site can point its own name at this machine; the Host header gives that away.
        if not self._is_own_host(request.host):
            raise web.HTTPForbidden(text="Unknown host name: add it to `hosts` under [web].")
        origin = request.headers.get("Origin")
        foreign = origin is not None and origin.partition("://")[2].lower() != request.host.lower()
        embedded = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and (
            request.headers.get("Sec-Fetch-Dest") != "document"
        )
        if foreign or embedded:
            raise web.HTTPForbidden(text="Requests from other sites are refused.")
        if self._token is None or request.path in OPEN_PATHS:
            return await handler(request)
        if request.path == "/login" and request.method == "POST":
            return self._log_in(str((await request.post()).get("token", "")), "/")
        if "token" in request.query and request.method == "GET" and request.path in ("/", "/ward"):
            return self._log_in(
                request.query["token"], str(request.rel_url.without_query_params("token"))
            )
        offered = (
            request.headers.get("Authorization", "").removeprefix("Bearer "),
            unquote(request.cookies.get(self._cookie, "")),
        )
        return (
            await handler(request) if any(map(self._is_token, offered)) else self._ask_for_token()
        )

    async def add_headers(self, _request: web.Request, response: web.StreamResponse) -> None:
        """Give `response` each of `HEADERS` that it has not set itself."""
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)

    def _is_own_host(self, host_and_port: str) -> bool:
        try:
            host = urlsplit(f"//{host_and_port}").hostname or ""
            return (
                is_loopback(host)
                or host in self._hosts
                or bool(ipaddress.ip_address(host) and self._token)
            )
        except ValueError:
            return False

    def _is_token(self, token: str) -> bool:
        given, own = (text.encode(errors="replace") for text in (token, self._token or ""))
        return hmac.compare_digest(given, own)

    def _log_in(self, token: str, location: str) -> web.Response:
        if not self._is_token(token):
            return self._ask_for_token()
        response = web.Response(status=303, headers={"Location": location})
        response.set_cookie(
            self._cookie, quote(token, safe=""), max_age=COOKIE_S, httponly=True, samesite="Lax"
        )
        return response

    def _ask_for_token(self) -> web.Response:
        headers = {"WWW-Authenticate": "Bearer"}
        return web.Response(
            status=401, text=self._login_page, content_type="text/html", headers=headers
        )
