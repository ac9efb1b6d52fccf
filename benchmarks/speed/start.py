"""How soon a command answers, and a daemon with a warm cache watches."""

import resource
import statistics
import subprocess
import sys
import time

from benchmarks.speed import Row
from tests.rig import EUPNEA, simulator, temporary_rig

REPEATS = 5
KINDS = ["flow", "ecg", "ppg", "spo2"]


def best_s(job):
    return min(job() for _ in range(REPEATS))


def run_s(*command):
    start_s = time.monotonic()
    subprocess.run(command, check=True, capture_output=True)
    return time.monotonic() - start_s


def first_status_s():
    with temporary_rig() as rig:
        zeromq, port = rig.zmq(), rig.pty().path
        start_s = time.monotonic()
        rig.daemon({"driver": "lines", "port": port, "channels": KINDS})
        zeromq.wait("status")
        return zeromq.heard_s[0] - start_s


def cpu_s(*command):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run_s(*command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def ack_s():
    """Its least CPU time, and the median wait for its answer, from a daemon in real time."""
    with temporary_rig() as rig:
        zeromq, ack = rig.zmq(), (*EUPNEA, "ack", rig.zmq_address)
        rig.daemon(simulator(speed=1))
        zeromq.wait("status")
        waits_s = []
        for step in range(REPEATS):
            time.sleep(step / REPEATS)  # at every phase of the status, which comes each second
            waits_s.append(run_s(*ack))
        return best_s(lambda: cpu_s(*ack)), statistics.median(waits_s)


def measure():
    ours_s = best_s(first_status_s)
    peer_s = best_s(lambda: run_s(sys.executable, "-c", "import neurokit2"))
    peer = f"Importing NeuroKit2: {peer_s:.1f} s"
    yield Row("Start to the first status, warm cache", f"{ours_s:.1f} s", peer, "3 s", ours_s <= 3)
    ours_s = best_s(lambda: run_s(*EUPNEA, "--help"))
    peer = f"Bare Python: {best_s(lambda: run_s(sys.executable, '-c', '')):.2f} s"
    yield Row("`eupnea --help`", f"{ours_s:.2f} s", peer, "0.4 s", ours_s <= 0.4)
    for title, ours_s in zip(("CPU time", "median wait"), ack_s(), strict=True):
        yield Row(f"`eupnea ack`, {title}", f"{ours_s:.2f} s", peer, "0.5 s", ours_s <= 0.5)
