import http.client
import json

from eupnea.monitor import Priority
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


class ServedThread(Served):
    """The same inside the test's process."""

    def __init__(self, rig, *devices, web="", more=""):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        self._rig, self._devices, self._more = rig, devices, more
        self.start(web)

    def start(self, web=""):
        more = f'{self._more}\n[web]\nlisten = "127.0.0.1:{self.port}"\n{web}'
        self.thread = self._rig.daemon_thread(*self._devices, more=more)
        wait_for(lambda: self.ask("/healthz").status == 200)

    def restart(self, web=""):
        self.thread.stop()
        self.start(web)

    def set_fault(self, part, priority):
        """Raise an alarm that stays as it is."""
        monitor = self.thread.bed.monitor
        self.thread.call(lambda: monitor.set_fault(part, f"{part} failed", Priority(priority)))

    def alarms(self, **fields):
        alarms = self.thread.call(self.thread.bed.monitor.status).model_dump(mode="json")["alarms"]
        return [alarm for alarm in alarms if fields.items() <= alarm.items()]


def ask(port, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request("GET" if body is None else "POST", path, body, headers)
    reply = connection.getresponse()
    reply.text = reply.read().decode(errors="replace")
    reply.json = lambda: json.loads(reply.text)
    connection.close()
    return reply
