"""What `eupnea run` makes of its process."""

import resource
import subprocess
import sys

from tests.rig import device_toml, simulator

BEDS = 40

PROBE = f"""
import asyncio, logging, os, resource, threading
from eupnea.cli import main
from eupnea.daemon import Daemon

async def serve(daemon):
    print(resource.getrlimit(resource.RLIMIT_NOFILE)[0])
    all_at_once = threading.Barrier({BEDS} + 1, timeout=30)  # each bed connecting, and a review
    await asyncio.gather(*(asyncio.to_thread(all_at_once.wait) for _ in range({BEDS} + 1)))
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # as sounddevice does
    logging.warning("still heard")

Daemon.serve = serve
resource.setrlimit(resource.RLIMIT_NOFILE, (256, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
main()
"""


def test_many_beds_get_descriptors_and_threads_and_the_log_stays_open(rig):
    beds = "".join(f'[[beds]]\nname = "{n}"\n{device_toml(simulator())}' for n in range(BEDS - 1))
    settings = rig.settings(simulator(), more=f"{beds}[web]\nenabled = false")
    command = [sys.executable, "-c", PROBE, "run", "--config", settings]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) == resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    assert "still heard" in result.stderr
