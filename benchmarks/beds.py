"""What live beds cost: a real daemon on one core, fed through pseudo-terminals by this process.

Each bed is a board that prints flow, ECG, PPG and SpO2 at 250 Hz, with the journal and the
recorder on. Delay runs from the write of an alert's deciding sample to a ZeroMQ subscriber.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import print_table
from eupnea import Monitor
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.recordings import choose_channels, open_recording
from tests.rig import Rig, device_toml, wait_for

KINDS = ["flow", "ecg", "ppg", "spo2"]
RATE_HZ = 250
WRITES_A_SECOND = 50
SETTLING_S = 12
DURATION_S = 75
SCRIPT = [Episode(15, 14, "central_apnea"), Episode(42, 23, "obstructive_apnea")]


class Timed(list):
    def append(self, message):
        super().append((message[0], message[1] | {"heard_s": time.monotonic()}))


def signal():
    """The bytes of each write, and the signal times of the apnea alerts that they must cause."""
    patient = SimulatedPatient(rates_hz=dict.fromkeys(KINDS, RATE_HZ), script=SCRIPT)
    rows = np.round(np.column_stack([block.samples for block in patient.advance(DURATION_S)]), 3)
    alerts = (
        Monitor(dict.fromkeys(KINDS, RATE_HZ)).push(dict(zip(KINDS, rows.T, strict=True))).alerts
    )
    writes = [
        "".join(",".join(map(str, row)) + "\n" for row in part.tolist()).encode()
        for part in np.split(rows, DURATION_S * WRITES_A_SECOND)
    ]
    return writes, [int(alert.elapsed_s) for alert in alerts if alert.kind == "apnea"]


def start_daemon(rig, ptys):
    text = f'[zmq]\npublish = "{rig.zmq_address}"\n[web]\nlisten = "127.0.0.1:0"\n'
    for number, pty in enumerate(ptys):
        device = {"driver": "lines", "port": pty.path, "channels": KINDS}
        text += f'[[beds]]\nname = "{number}"\n{device_toml(device)}'
    (rig.folder / "beds.toml").write_text(text)
    core = {max(os.sched_getaffinity(0))}
    return rig.start(
        "run", "-c", rig.folder / "beds.toml", preexec_fn=lambda: os.sched_setaffinity(0, core)
    )


def feed(ptys, writes, process):
    """Beds start at different moments of a second. Gives when each one's seconds were complete."""
    lags = [number * WRITES_A_SECOND // len(ptys) for number in range(len(ptys))]
    complete_s = np.zeros((len(ptys), DURATION_S + 1))
    zero_s = time.monotonic()
    for tick in range(len(writes) + WRITES_A_SECOND):
        time.sleep(max(zero_s + tick / WRITES_A_SECOND - time.monotonic(), 0))
        if tick == SETTLING_S * WRITES_A_SECOND:
            process.cpu_percent()
        for bed, (pty, lag) in enumerate(zip(ptys, lags, strict=True)):
            if 0 <= tick - lag < len(writes):
                pty.write(writes[tick - lag])
                complete_s[bed, (tick - lag) // WRITES_A_SECOND + 1] = time.monotonic()
    return complete_s, process.cpu_percent(), process.memory_info().rss / 1e6


def missing_samples(folder):
    """Within what each bed recorded from its first sample to its last."""
    missing = 0
    for path in folder.glob("nights/*/*.edf"):
        flow = next(iter(choose_channels(open_recording(path)).values())).read()
        valid = np.flatnonzero(~np.isnan(flow))
        missing += valid[-1] + 1 - valid[0] - len(valid)
    return missing


def measure(count, writes, alerts_s):
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        try:
            ptys, zeromq = [rig.pty(f"port-{number}") for number in range(count)], rig.zmq()
            zeromq.messages = Timed()
            daemon = start_daemon(rig, ptys)
            wait_for(lambda: zeromq.bodies("status", seq=2), 300)
            complete_s, percent, megabytes = feed(ptys, writes, psutil.Process(daemon.popen.pid))
            daemon.stop()
            heard = [zeromq.bodies(f"eupnea/{bed}/alert", kind="apnea") for bed in range(count)]
            zeromq.messages.clear()
            missing = missing_samples(rig.folder)
        finally:
            rig.close()
    delays_ms = [
        1000 * (alert["heard_s"] - complete_s[bed, second])
        for bed, alerts in enumerate(heard)
        if len(alerts) == len(alerts_s)
        for alert, second in zip(alerts, alerts_s, strict=True)
    ]
    timed = f"{len(delays_ms)} of {count * len(alerts_s)}"
    median_ms, worst_ms = np.percentile(delays_ms or [np.nan], [50, 99])
    return [
        count,
        f"{percent:.1f}",
        f"{megabytes:.0f}",
        timed,
        f"{median_ms:.0f}",
        f"{worst_ms:.0f}",
        missing,
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", type=int, nargs="*", default=[1, 10, 100], help="numbers of beds")
    counts, prepared = parser.parse_args().counts, signal()
    print_table(
        [
            "Beds",
            "% of a core",
            "MB",
            "Alerts",
            "Median delay (ms)",
            "99th percentile",
            "Samples lost",
        ],
        [measure(count, *prepared) for count in counts],
    )
