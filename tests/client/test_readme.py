"""The subscriber in the README."""

import contextlib
import re
import select
import socket
import sys
import threading
from pathlib import Path

from eupnea.monitor import Priority
from tests.rig import Process, simulator, wait_for

README = Path(__file__).parents[2] / "README.md"


class Cable:
    """Joins clients to a port. After `cut`, their connections stay open but carry nothing."""

    def __init__(self, port):
        self._port, self._server = port, socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self.cut, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def _carry(self):
        with self._server, contextlib.ExitStack() as opened:
            peers = {}
            while not self._closed.is_set():
                if self.cut.is_set():
                    peers.clear()
                    self.cut.clear()
                for end in select.select([self._server, *peers], [], [], 0.05)[0]:
                    if end is self._server:
                        near = opened.enter_context(end.accept()[0])
                        far = opened.enter_context(
                            socket.create_connection(("127.0.0.1", self._port))
                        )
                        peers |= {near: far, far: near}
                        continue
                    with contextlib.suppress(OSError):
                        if data := end.recv(65536):
                            peers[end].sendall(data)
                            continue
                    del peers[end]

    def close(self):
        self._closed.set()
        self._thread.join()


def test_it_prints_alerts_and_comes_back_after_a_power_cut(rig):
    (code,) = re.findall(r"```python\n(import json\nimport zmq\n.*?)```", README.read_text(), re.S)
    daemon = rig.daemon_thread(simulator(speed=1))
    cable = rig.keep(Cable(int(rig.zmq_address.rpartition(":")[2])))
    code, count = re.subn(r"tcp://[\d.:]+", cable.address, code)
    assert count == 1
    subscriber = rig.keep(Process([sys.executable, "-uc", code], rig.folder / "subscriber.log"))

    def fault_is_printed(priority):
        def is_printed():
            monitor = daemon.bed.monitor
            is_raised = any(
                alarm.sensor == priority for alarm in daemon.call(monitor.status).alarms
            )
            daemon.call(
                lambda: monitor.set_fault(
                    priority, None if is_raised else "Test", Priority(priority)
                )
            )
            return f"bed-1 system_fault raised {priority}\n" in subscriber.log

        return wait_for(is_printed)

    assert fault_is_printed("low")
    cable.cut.set()
    wait_for(lambda: not cable.cut.is_set())
    assert fault_is_printed("medium")
