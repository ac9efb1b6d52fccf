import asyncio
import configparser
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import eupnea
from eupnea.config import load_settings
from eupnea.daemon import Daemon
from tests.rig import Process, simulator, wait_for

UNIT = Path(__file__).parents[2] / "systemd" / "eupnea.service"
ALIVE = "READY=1\nWATCHDOG=1"


class Manager:
    """Keeps what a daemon tells systemd."""

    def __init__(self, path):
        self.path = str(path)
        self._heard = []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._socket.bind(self.path)

    def heard(self):
        while True:
            try:
                self._heard.append(self._socket.recv(100).decode())
            except BlockingIOError:
                return self._heard

    def close(self):
        self._socket.close()


@pytest.fixture
def manager(rig, tmp_path_factory):
    return rig.keep(Manager(tmp_path_factory.mktemp("sd") / "notify"))


def test_the_unit_passes_systemd_analyze_verify(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze (the systemd package)")
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/eupnea/bin/eupnea", sys.executable))
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert UNIT.name not in result.stdout + result.stderr  # a misspelt key is only a warning


def test_bad_settings_give_the_status_on_which_the_unit_stays_down(rig):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(UNIT)
    status = rig.daemon(simulator(), more="[storag]").popen.wait(60)
    assert str(status) == unit["Service"]["RestartPreventExitStatus"]


REPORT_COMPILING = """
from numba.core import event
from eupnea.cli import main
import os, socket
class Report(event.Listener):
    def on_start(self, _):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            out.sendto(b"compiling", os.environ["NOTIFY_SOCKET"])
    on_end = on_start
event.register("numba:compile", Report())
main()
"""


def test_a_read_only_install_with_no_home_compiles_all_before_it_is_ready(rig, manager, tmp_path):
    # A file stands where each folder would be made, since no permission stops root.
    package, skipped = tmp_path / "eupnea", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(eupnea.__file__).parent, package, ignore=skipped)
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    listener, settings = rig.zmq(), rig.settings(simulator((45, 25), channels=["spo2"]))
    command = [sys.executable, "-c", REPORT_COMPILING, "run", "--config", settings]
    environment = {"HOME": os.devnull, "NOTIFY_SOCKET": manager.path, "NUMBA_OPT": "0"}  # quicker
    daemon = rig.keep(Process(command, tmp_path / "log", cwd=tmp_path, env=environment))
    wait_for(lambda: "READY=1" in manager.heard(), 180)
    wait_for(lambda: manager.heard() and listener.bodies("event", type="desaturation"))
    assert daemon.stop() == 0
    heard = manager.heard()
    ready = heard.index("READY=1")
    assert set(heard[:ready]) == {"compiling"}
    assert (set(heard[ready + 1 : -1]), heard[-1]) == ({ALIVE}, "STOPPING=1")
    (warning,) = [line for line in daemon.log.splitlines() if not line.startswith("INFO")]
    assert "set NUMBA_CACHE_DIR" in warning


def test_the_watchdog_is_fed_with_every_sensor_lost_but_not_in_a_stall(rig, manager, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", manager.path)
    listener = rig.zmq()
    settings = load_settings(rig.settings(simulator(speed=10, duration_s=1)))

    async def until(condition):
        await asyncio.to_thread(wait_for, condition, 30)

    async def feeds_in_two_statuses():
        feeds, statuses = len(manager.heard()), len(listener.bodies("status"))
        await until(lambda: len(listener.bodies("status")) >= statuses + 2)
        return manager.heard()[feeds:].count(ALIVE)

    async def scenario():
        daemon = Daemon(settings)
        serving, bed = asyncio.create_task(daemon.serve()), daemon.beds["bed-1"]
        try:
            await daemon.ready.wait()
            await until(lambda: bed.monitor.elapsed_s > 15)
            assert listener.bodies("alert", kind="sensor_lost")
            assert await feeds_in_two_statuses()
            nothing = bed.monitor.push([])
            monkeypatch.setattr(bed.monitor, "push", lambda _: nothing)
            await until(lambda: not bed.is_advancing)
            assert not await feeds_in_two_statuses()
        finally:
            daemon.stop()
            await serving

    asyncio.run(scenario())
