"""Stand-ins on loopback for ntfy, a webhook, Pushover, Telegram and a heartbeat service."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl

from tests.rig import wait_for

SECRET = "s3cretT0ken"


class Service:
    """Keeps each request. `status` is its answer; with None it hangs."""

    def __init__(self, status=200):
        self.status, self.requests = status, []
        self._closed = threading.Event()
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                service._answer(self)

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self._server.server_port}"
        self.ntfy, self.webhook = f"ntfy://{self.host}/{SECRET}", f"json://{self.host}/{SECRET}"
        threading.Thread(target=self._server.serve_forever, args=[0.02]).start()

    def _answer(self, handler):
        text = handler.rfile.read(int(handler.headers.get("Content-Length", 0))).decode()
        fields = json.loads(text) if text.startswith("{") else dict(parse_qsl(text))
        status = self.status
        request = SimpleNamespace(path=handler.path, headers=handler.headers, fields=fields)
        request.text, request.level = fields.get("message", ""), handler.headers["X-Priority"]
        request.status, request.time_s = status, time.monotonic()
        self.requests.append(request)
        if status is None:
            self._closed.wait()
            return
        handler.send_response(status)
        handler.send_header("Content-Length", "2")
        handler.end_headers()
        handler.wfile.write(b"{}")

    def taken(self, words=""):
        return [r for r in list(self.requests) if r.status == 200 and words in r.text]

    def wait(self, words="", count=1):
        """The `count`th request with `words` that it took."""
        return wait_for(lambda: self.taken(words)[count - 1 :])[0]

    def close(self):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()


def table(url, **keys):
    return "[[notify]]\n" + "".join(
        f"{k} = {json.dumps(v)}\n" for k, v in {"url": url, **keys}.items()
    )
