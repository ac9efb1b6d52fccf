"""What live beds cost: a real daemon on one core, fed through pseudo-terminals by this process.

Each bed is a board that prints every one of its channels at 250 Hz, with the journal and the
recorder on. Delay runs from the write of an alert's deciding sample to a ZeroMQ subscriber.
"""

import os
import time
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.speed import Row
from eupnea import Monitor
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.recordings import choose_channels, open_recording
from tests.rig import device_toml, temporary_rig, wait_for

KINDS = ["flow", "ecg", "ppg", "spo2"]
ALL_BUT_SOUND = [*KINDS, "cannula", "pulse", "rr", "thorax", "abdomen"]
COUNTS = 1, 10, 100, 130, 160, 200
RATE_HZ = 250
WRITES_A_SECOND = 50
SETTLING_S = 12
DURATION_S = 75
SCRIPT = [Episode(15, 14, "central_apnea"), Episode(42, 23, "obstructive_apnea")]


class Cost(NamedTuple):
    percent: float
    megabytes: float
    delays_ms: list[float]
    alerts_due: int
    samples_lost: int
    overloaded: bool

    @property
    def worst_ms(self):
        return np.percentile(self.delays_ms or [np.inf], 99)

    @property
    def is_whole(self):
        return len(self.delays_ms) == self.alerts_due and not self.samples_lost

    def __str__(self):
        return (
            f"{self.percent:.1f} % of a core, {self.megabytes:.0f} MB; "
            f"{len(self.delays_ms)} of {self.alerts_due} alerts, 99th percentile "
            f"{self.worst_ms:.0f} ms; {self.samples_lost} samples lost"
            + "; overload alarm"
            * self.overloaded
        )


def signal(kinds):
    """The bytes of each write, and the signal times of the apnea alerts that they must cause."""
    patient = SimulatedPatient(rates_hz=dict.fromkeys(kinds, RATE_HZ), script=SCRIPT)
    rows = np.round(np.column_stack([block.samples for block in patient.advance(DURATION_S)]), 3)
    alerts = (
        Monitor(dict.fromkeys(kinds, RATE_HZ)).push(dict(zip(kinds, rows.T, strict=True))).alerts
    )
    writes = [
        "".join(",".join(map(str, row)) + "\n" for row in part.tolist()).encode()
        for part in np.split(rows, DURATION_S * WRITES_A_SECOND)
    ]
    return writes, [int(alert.elapsed_s) for alert in alerts if alert.kind == "apnea"]


def start_daemon(rig, ptys, kinds):
    text = f'[zmq]\npublish = "{rig.zmq_address}"\n[web]\nlisten = "127.0.0.1:0"\n'
    for number, pty in enumerate(ptys):
        device = {"driver": "lines", "port": pty.path, "channels": kinds}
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


def cost_of(count, kinds):
    writes, alerts_s = signal(kinds)
    with temporary_rig() as rig:
        ptys, zeromq = [rig.pty(f"port-{number}") for number in range(count)], rig.zmq()
        daemon = start_daemon(rig, ptys, kinds)
        wait_for(lambda: zeromq.bodies("status", seq=2), 300)
        complete_s, percent, megabytes = feed(ptys, writes, psutil.Process(daemon.popen.pid))
        daemon.stop()
        heard = [zeromq.timed(f"eupnea/{bed}/alert", kind="apnea") for bed in range(count)]
        overloaded = bool(zeromq.bodies("alert", kind="system_fault", sensor="load"))
        zeromq.messages.clear()
        lost = missing_samples(rig.folder)
    delays_ms = [
        1000 * (heard_s - complete_s[bed, second])
        for bed, alerts in enumerate(heard)
        if len(alerts) == len(alerts_s)
        for (heard_s, _), second in zip(alerts, alerts_s, strict=True)
    ]
    return Cost(percent, megabytes, delays_ms, count * len(alerts_s), lost, overloaded)


def measure():
    cost = cost_of(1, ALL_BUT_SOUND)
    met = cost.is_whole and cost.percent < 3 and cost.megabytes < 300
    yield Row("One bed, every channel but sound", str(cost), "", "3 %, 300 MB", met)
    for count in COUNTS:
        cost, target, met = cost_of(count, KINDS), "", None
        if count <= 10:
            target, met = "50 ms", cost.is_whole and cost.worst_ms < 50
        elif count == 100:
            target = "One core, 1 GB, 250 ms, none lost"
            met = cost.is_whole and cost.megabytes < 1000 and cost.worst_ms < 250
        yield Row(f"Beds of flow, ECG, PPG and SpO2: {count}", str(cost), "", target, met)
