"""Signing in with the token, and out again."""

import hmac
import html
from pathlib import Path
from string import Template
from urllib.parse import quote, unquote, urlsplit

from aiohttp import web

PAGES = "/", "/ward", "/nights"
COOKIE_S = 400 * 86_400
WRONG = "That token is wrong."
CHANGED = "The token has been changed since you signed in."

_FORM = Path(__file__).parent / "static" / "login.html"


class Login:
    """Keeps a browser signed in by a cookie, and tells one that is not what is wrong."""

    def __init__(self, token: str, port: int) -> None:
        self._token = token
        self._cookie = f"eupnea-{port}"  # browsers share cookies among a machine's ports
        self._form = Template(_FORM.read_text(encoding="utf-8"))

    def is_token(self, text: str) -> bool:
        """Whether `text` is the token."""
        given, own = (each.encode(errors="replace") for each in (text, self._token))
        return hmac.compare_digest(given, own)

    def is_signed_in(self, request: web.Request) -> bool:
        """Whether the request's cookie holds the token."""
        return self.is_token(unquote(request.cookies.get(self._cookie, "")))

    def sign_in(self, request: web.Request, token: str, then: str) -> web.Response:
        """Set the cookie and go on to the page `then`, or ask again if `token` is wrong."""
        if not (self.is_token(token) or self.is_token(token.strip())):  # pasted with a space
            return self.ask(request, then, WRONG)
        response = web.Response(status=303, headers={"Location": own_page(then)})
        response.set_cookie(
            self._cookie,
            quote(self._token, safe=""),
            max_age=COOKIE_S,
            httponly=True,
            samesite="Lax",
            secure=request.secure,
        )
        return response

    def sign_out(self, request: web.Request) -> web.Response:
        """Delete the cookie, and go back to the page that was open, which then asks again."""
        location = own_page(request.headers.get("Referer", "/"))
        response = web.Response(status=303, headers={"Location": location})
        response.del_cookie(self._cookie)
        return response

    def ask(self, request: web.Request, then: str, problem: str = "") -> web.Response:
        """A 401: the reason in JSON on a route for programs, and else the form."""
        problem = problem or (CHANGED if self._cookie in request.cookies else "")
        headers = {"WWW-Authenticate": "Bearer"}
        if request.path.startswith(("/api/", "/live", "/openapi.json")):
            reason = problem or "The token is needed."
            return web.json_response({"error": reason}, status=401, headers=headers)
        text = self._form.substitute(problem=problem, then=html.escape(own_page(then)))
        return web.Response(status=401, text=text, content_type="text/html", headers=headers)


def own_page(address: str) -> str:
    """The path and query of `address` if that is one of our pages; otherwise the first page."""
    try:
        url = urlsplit(address)
    except ValueError:
        return "/"
    query = quote(url.query, safe="=&%+", errors="replace")
    return url.path + (query and f"?{query}") if url.path in PAGES else "/"
