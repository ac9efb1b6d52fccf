"""Serial devices that a pseudo-terminal alone does not imitate."""

import os
import select
import termios
import threading
import time

import numpy as np

from tests.rig import Pty


class Board(Pty):
    """Sends `line(number)` at `rate_hz`, garbled unless the host listens at `baud`."""

    def __init__(self, path, line=None, rate_hz=250, baud=None):
        super().__init__(path)
        os.set_blocking(self.fd, False)
        self.received = b""
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(line, rate_hz, baud))
        self._thread.start()

    def _run(self, line, rate_hz, baud):
        rng, started_s, sent = np.random.default_rng(0), time.monotonic(), 0
        while not self._stop.wait(0.01):
            if select.select([self.fd], [], [], 0)[0]:
                self.received += os.read(self.fd, 4096)
            due = int((time.monotonic() - started_s) * rate_hz) if line else 0
            data, sent = b"".join(map(line, range(sent, due))), due
            if baud and termios.tcgetattr(self.fd)[5] != getattr(termios, f"B{baud}"):
                data = rng.bytes(len(data))
            try:
                self.write(data)
            except BlockingIOError:  # nobody has the port open
                termios.tcflush(self._far_fd, termios.TCIFLUSH)

    def close(self):
        self._stop.set()
        self._thread.join()
        super().close()


def wave(number):
    return 0.4 * np.sin(number / 150)
