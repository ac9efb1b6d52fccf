import fcntl
import os
import signal
import zlib
from collections import deque

import pytest
from hypothesis import HealthCheck, settings

from eupnea.daemon.warm_up import warm_up
from eupnea.monitor import Monitor
from eupnea.signals import Kind
from tests.devices.bluez import Bluez
from tests.rig import Rig

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# No test, and no program that one starts, may reach this machine's Bluetooth.
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = "unix:path=/nonexistent/system_bus_socket"

# The daemon scores nights at the lowest priority. Beside busier workers, that would starve.
os.setpriority(os.PRIO_PROCESS, 0, 19)

# A shell's background job ignores Ctrl-C, and so would each program that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """Mix the files that wait for a daemon with those that compute, so that no core idles."""
    items.sort(key=lambda item: zlib.crc32(item.path.name.encode()))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI provides everything that a test can need, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("EUPNEA_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped where nothing may be: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session", autouse=True)
def compiled(tmp_path_factory):
    """With an empty cache, compiling could outlast a test's patience. Workers share the job."""
    sound, heart = {Kind.SOUND}, {Kind.ECG, Kind.PPG}
    jobs = deque(enumerate([set(Kind) - sound - heart, heart | sound]))
    jobs.rotate(int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]))
    for number, kinds in jobs:
        with (tmp_path_factory.getbasetemp().parent / f"compiling-{number}").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            warm_up([Monitor({kind: 4000 if kind in sound else 100 for kind in kinds})])


@pytest.fixture
def bluez(rig, monkeypatch):
    """A stand-in for BlueZ, which this process and those that it starts take for the system's."""
    bluez = rig.keep(Bluez())
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bluez.address)
    return bluez


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.close()
