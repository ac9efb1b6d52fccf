import http.client
import json

from tests.rig import free_port, is_listening, wait_for


class Served:
    """A daemon with a dashboard."""

    def __init__(self, rig, *devices, web="", more=""):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        more = f'{more}\n[web]\nlisten = "127.0.0.1:{self.port}"\n{web}'
        self._start = lambda: rig.daemon(*devices, more=more)
        self.start()

    def start(self):
        self.daemon = self._start()
        wait_for(lambda: is_listening(self.port))
        wait_for(lambda: self.ask("/healthz").status == 200)

    def ask(self, path, body=None, **headers):
        return ask(self.port, path, body, **headers)


def ask(port, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request("GET" if body is None else "POST", path, body, headers)
    reply = connection.getresponse()
    reply.text = reply.read().decode(errors="replace")
    reply.json = lambda: json.loads(reply.text)
    connection.close()
    return reply
