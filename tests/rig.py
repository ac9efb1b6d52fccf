"""Real parts for tests: the daemon as a process, brokers, subscribers and pseudo-terminals."""

import asyncio
import contextlib
import itertools
import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
import tty
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

import jsonschema
import numpy as np
import paho.mqtt.client as paho
import pytest
import zmq

from eupnea.client.connection import ZmqClient
from eupnea.config import load_settings
from eupnea.daemon import Daemon
from eupnea.messages.schemas import schemas
from eupnea.monitor import Alert

PATIENCE_S = 90  # enough to compile the DSP on a busy machine
EUPNEA = [sys.executable, "-m", "eupnea"]


def wait_for(condition, timeout_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.01)
    return value


def _own_ports():
    """Ports that neither another test worker nor the system hands out. It picks from 32768 up."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw")) % 8
    ports = range(12_000 + 2_500 * worker, 14_500 + 2_500 * worker)
    # Another run of the tests on this machine starts elsewhere.
    return itertools.islice(itertools.cycle(ports), os.getpid() * 997 % len(ports), None)


_PORTS = _own_ports()


def free_port():
    """A port that stays free until a test binds it."""
    while True:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", next(_PORTS)))
            return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def eupnea(*arguments, **options):
    """Run a command to its end."""
    return subprocess.run(
        [*EUPNEA, *map(str, arguments)], capture_output=True, text=True, timeout=180, **options
    )


def breathing(duration_s, pauses=(), rate_hz=250):
    """Flow at 15 breaths a minute, flat in each (onset_s, duration_s)."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    flow = 0.4 * np.sin(2 * np.pi * time_s / 4)
    for onset_s, length_s in pauses:
        flow[(onset_s <= time_s) & (time_s < onset_s + length_s)] = 0
    return flow + np.random.default_rng(0).normal(0, 0.003, len(flow))


def as_lines(samples):
    return "".join(f"{value!r}\r\n" for value in samples.tolist()).encode()


def step_clock(monkeypatch, step_s):
    """Put the system clock `step_s` from the truth, for the project and the libraries under it."""

    class Stepped(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(seconds=step_s)

    monkeypatch.setattr(time, "time", lambda: time.time_ns() / 1e9 + step_s)
    for name, module in list(sys.modules.items()):
        used = getattr(module, "datetime", None) if name.startswith("eupnea.") else None
        if isinstance(used, type) and issubclass(used, datetime):
            monkeypatch.setattr(module, "datetime", Stepped)


def reboot(monkeypatch):
    """From now on, only the system clock can tell how long ago earlier runs were."""
    boot_id = os.urandom(8).hex()
    monkeypatch.setattr("eupnea.daemon.storage.clocks._boot_id", lambda: boot_id)


class Process:
    """A program in the background, with its output in a file."""

    def __init__(self, command, log_path, **options):
        self.log_path = log_path
        with log_path.open("ab") as log:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=log, stderr=log, **options
            )

    @property
    def log(self):
        return self.log_path.read_text()

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        return self.popen.wait(PATIENCE_S)

    def close(self):
        self.stop(signal.SIGKILL)


class DaemonThread:
    """The daemon inside the test's process: it starts quickly, and its parts can be broken."""

    def __init__(self, settings_path):
        self.daemon = Daemon(load_settings(settings_path))
        self.run = self.daemon.run_id
        self.bed = next(iter(self.daemon.beds.values()))
        self._pool = ThreadPoolExecutor(1)
        self.ended = self._pool.submit(asyncio.run, self._serve())
        wait_for(lambda: self.daemon.ready.is_set() or self.ended.done())

    async def _serve(self):
        self._loop = asyncio.get_running_loop()
        await self.daemon.serve()

    def call(self, function):
        async def call():
            return function()

        return asyncio.run_coroutine_threadsafe(call(), self._loop).result(PATIENCE_S)

    def raise_alerts(self, count):
        """Made-up ones that leave no alarm open, far sooner than a patient could cause them."""
        fields = {"kind": "apnea", "state": "cleared", "priority": "low", "message": "Made up"}
        fields |= {"onset_s": 0, "elapsed_s": 0}
        alerts = [Alert(id=str(number), **fields) for number in range(count)]
        self.call(lambda: self.bed._announce(alerts))

    def stop(self):
        """Raises what the daemon died of, if it did."""
        self.close()
        self.ended.result()

    def close(self):
        with contextlib.suppress(RuntimeError):  # it has ended already
            self._loop.call_soon_threadsafe(self.daemon.stop)
        self.ended.exception(PATIENCE_S)
        self._pool.shutdown()


AMQTT = """
import asyncio, sys
from amqtt.broker import Broker
async def main():
    await Broker({
        "listeners": {"default": {"type": "tcp", "bind": "127.0.0.1:" + sys.argv[1]}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }).start()
    await asyncio.Event().wait()
asyncio.run(main())
"""


class Broker:
    def __init__(self, folder, kind="amqtt", extra_settings="allow_anonymous true\n"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._log_path = folder / f"broker-{self.port}.log"
        self._process = None
        self._command = [sys.executable, "-c", AMQTT, self.port]
        if kind == "mosquitto":
            program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
            if not program:
                pytest.skip("needs the Mosquitto broker")
            settings = folder / f"mosquitto-{self.port}.conf"
            settings.write_text(f"user root\nlistener {self.port} 127.0.0.1\n{extra_settings}")
            self._command = [program, "-c", settings]

    def start(self):
        self._process = Process(self._command, self._log_path)
        wait_for(lambda: is_listening(self.port))
        return self

    @property
    def pid(self):
        return self._process.popen.pid

    def send_signal(self, number):
        self._process.popen.send_signal(number)

    def close(self):
        if self._process:
            self._process.close()


class Listener:
    """Keeps every (topic, body) that it is sent."""

    def __init__(self):
        self.messages = []

    def bodies(self, topic_end, /, **fields):
        return [
            body
            for topic, body in list(self.messages)
            if topic.endswith(topic_end) and all(body[k] == v for k, v in fields.items())
        ]

    def wait(self, topic_end, where=lambda body: True, /, **fields):
        """The first such message."""
        return wait_for(lambda: list(filter(where, self.bodies(topic_end, **fields))))[0]


class ZmqListener(Listener):
    def __init__(self, address):
        super().__init__()
        self.heard_s = []
        """The monotonic time of each message."""
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._listen, args=[address])
        self._thread.start()

    def timed(self, topic_end, /, **fields):
        """`bodies`, each with the time at which it came."""
        wanted = set(map(id, self.bodies(topic_end, **fields)))
        heard = zip(self.heard_s, self.messages, strict=False)
        return [(heard_s, body) for heard_s, (_, body) in heard if id(body) in wanted]

    def _listen(self, address):
        with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
            subscriber.linger, subscriber.reconnect_ivl = 0, 20
            subscriber.subscribe("eupnea/")
            subscriber.connect(address)
            while not self._stop.is_set():
                if subscriber.poll(50):
                    topic, body = subscriber.recv_multipart()
                    self.heard_s.append(time.monotonic())
                    self.messages.append((topic.decode(), json.loads(body)))

    def close(self):
        self._stop.set()
        self._thread.join()


class MqttListener(Listener):
    def __init__(self, port, topic="eupnea/#"):
        super().__init__()
        self.raw = []
        subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = self._keep
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def _keep(self, _client, _data, message):
        self.raw.append(message)
        text = message.payload.decode()
        self.messages.append((message.topic, json.loads(text) if text.startswith("{") else text))

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Pty:
    """The device's end of a serial port that can be unplugged. `path` is a link, as `by-id` is."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self.fd, self._far_fd = os.openpty()
        tty.setraw(self._far_fd)
        self.path.symlink_to(os.ttyname(self._far_fd))

    def write(self, data):
        while data:
            data = data[os.write(self.fd, data) :]

    def close(self):
        if self.path.is_symlink():
            self.path.unlink()
            os.close(self.fd)
            os.close(self._far_fd)


class Rig:
    """Starts parts, and closes them all when the test ends."""

    def __init__(self, folder):
        self.folder = folder
        self.zmq_address = f"tcp://127.0.0.1:{free_port()}"
        self._parts = []

    def keep(self, part):
        self._parts.append(part)
        return part

    def broker(self, kind="amqtt", **options):
        return self.keep(Broker(self.folder, kind, **options))

    def zmq(self):
        return self.keep(ZmqListener(self.zmq_address))

    def mqtt(self, broker, **options):
        return self.keep(MqttListener(broker.port, **options))

    def pty(self, name="port"):
        return self.keep(Pty(self.folder / name))

    def settings(self, *devices, more="", bed="", name="bed-1"):
        """A file for one bed with `devices` (tables); `more` is TOML that follows."""
        text = f'[[beds]]\nname = "{name}"\n{bed}\n' + "".join(map(device_toml, devices))
        path = self.folder / "eupnea.toml"
        path.write_text(f'{text}\n{more}\n[zmq]\npublish = "{self.zmq_address}"\n')
        return path

    def start(self, *arguments, **options):
        log_path = self.folder / f"{len(self._parts)}.log"
        return self.keep(Process([*EUPNEA, *arguments], log_path, **options))

    def daemon(self, *devices, more="", bed="", **options):
        return self.start("run", "--config", self.settings(*devices, more=more, bed=bed), **options)

    def daemon_thread(self, *devices, **settings):
        return self.keep(DaemonThread(self.settings(*devices, **settings)))

    def ask(self, request):
        return asyncio.run(ZmqClient(self.zmq_address).ask(request))

    @property
    def journal_path(self):
        return self.folder / "nights" / "journal.sqlite"

    def journalled(self, topic="alert"):
        """The bodies in the journal, as another program reads them."""
        with contextlib.closing(sqlite3.connect(self.journal_path)) as db:
            rows = db.execute("SELECT body FROM messages WHERE topic = ? ORDER BY id", [topic])
            return [json.loads(body) for (body,) in rows]

    def close(self):
        for part in reversed(self._parts):
            part.close()
        validators = {k: jsonschema.Draft202012Validator(s) for k, s in schemas().items()}
        for listener in (part for part in self._parts if isinstance(part, ZmqListener)):
            for topic, body in listener.messages:
                validators[topic.rpartition("/")[2]].validate(body)


@contextlib.contextmanager
def temporary_rig():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Rig(Path(folder))) as rig:
        yield rig


def device_toml(table):
    return "[[beds.devices]]\n" + "".join(f"{k} = {_toml(v)}\n" for k, v in table.items())


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, default=str)


def simulator(*apneas, **settings):
    """The table of a simulator with central apneas at each (onset_s, duration_s)."""
    script = [{"onset_s": a, "duration_s": b, "type": "central_apnea"} for a, b in apneas]
    return {"driver": "simulator", "channels": ["flow"], "script": script, "speed": 50} | settings


def many_apneas(until_s=9000, **settings):
    """A simulator that stops breathing for 25 s at half past each minute."""
    return simulator(*[(onset_s, 25) for onset_s in range(30, until_s, 60)], **settings)
