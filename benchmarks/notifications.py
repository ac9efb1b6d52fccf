"""How soon a notification arrives after its alarm, beside the same alert on ZeroMQ.

A daemon in a process of its own monitors simulated beds in real time. They stop breathing one after
the other, and a stand-in for ntfy listens on loopback.

    python -m benchmarks.notifications
"""

import statistics
import time
from datetime import datetime

from tests.daemon.outputs.notify.services import Service, table
from tests.rig import device_toml, simulator, temporary_rig, wait_for

BEDS = 10
APART_S = 6


def main() -> None:
    devices = [simulator((30 + APART_S * n, 24), speed=1, artefacts=False) for n in range(BEDS)]
    others = [f'[[beds]]\nname = "bed-{n + 1}"\n{device_toml(devices[n])}' for n in range(1, BEDS)]
    with temporary_rig() as rig:
        phone, zeromq = rig.keep(Service()), rig.zmq()
        rig.daemon(devices[0], more="".join(others) + table(phone.ntfy))
        wait_for(lambda: phone.taken(f"bed-{BEDS}"), timeout_s=600)
        delays_s = {"ZeroMQ": [], "ntfy": []}
        for heard_s, alert in zeromq.timed(
            "alert", kind="apnea", priority="medium", state="escalated"
        ):
            raised_s = (
                datetime.fromisoformat(alert["time"]).timestamp() - time.time() + time.monotonic()
            )
            delays_s["ZeroMQ"].append(heard_s - raised_s)
            delays_s["ntfy"].append(phone.wait(alert["bed"]).time_s - raised_s)
    for name, found in delays_s.items():
        median_s = statistics.median(found)
        print(
            f"{name}: median {median_s:.3f} s, longest {max(found):.3f} s, of {len(found)} alarms"
        )


if __name__ == "__main__":
    main()
