"""SIGKILL at random moments, and what is on the disk afterwards."""

import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime

import edfio
import mne
import numpy as np

from benchmarks.soak import Result
from eupnea.recordings import open_recording
from tests.rig import device_toml, many_apneas, simulator, temporary_rig, wait_for

AT_ONCE = 5
LONGEST_RUN_S = 6


@dataclass
class Findings:
    published: int = 0
    missing: int = 0
    recordings: int = 0
    unopened: list = field(default_factory=list)
    lost_s: list = field(default_factory=list)


def recorded_s(path):
    """Seconds of real signal, once edfio and MNE have read the file too."""
    edfio.read_edf(path).signals[0].data  # noqa: B018
    mne.io.read_raw_edf(path, preload=True)
    flow = open_recording(path).tracks[0]
    return np.isfinite(flow.read()).sum() / flow.rate_hz


def start_of_signal_s(status):
    return datetime.fromisoformat(status["time"]).timestamp() - status["elapsed_s"]


def kill_often(seed, count):
    """One bed runs in real time, to measure the loss; a sped-up one keeps the journal busy."""
    found, chance, kills = Findings(), random.Random(seed), {}
    with temporary_rig() as rig:
        zeromq = rig.zmq()
        busy_bed = f'[[beds]]\nname = "busy"\n{device_toml(many_apneas(speed=200))}'
        for _ in range(count):
            daemon = rig.daemon(simulator(channels=["flow", "spo2"], speed=1), more=busy_bed)
            run = wait_for(
                lambda: {s["run"] for s in zeromq.bodies("bed-1/status")} - {*kills}
            ).pop()
            time.sleep(chance.uniform(0, LONGEST_RUN_S))
            kills[run] = time.time()
            assert daemon.stop(signal.SIGKILL) == -signal.SIGKILL, daemon.log

        published, journalled = zeromq.bodies("alert"), rig.journalled()
        found.published = len(published)
        found.missing = sum(alert not in journalled for alert in published)
        kept_s = {}
        for path in rig.journal_path.parent.glob("*/*.edf"):
            found.recordings += 1
            try:
                kept_s[path] = recorded_s(path)
            except Exception as error:
                found.unopened.append(f"{path.name}: {error!r}")
        for run, killed_s in kills.items():
            own = [s for path, s in kept_s.items() if path.match(f"bed-1/*_{run}_*")]
            started_s = min(map(start_of_signal_s, zeromq.bodies("bed-1/status", run=run)))
            found.lost_s.append(killed_s - started_s - sum(own))
    return found


def check(count):
    mne.set_log_level("error")
    shares = [len(share) for share in np.array_split(range(count), AT_ONCE)]
    with ThreadPoolExecutor(AT_ONCE) as pool:
        series = list(pool.map(kill_often, random.sample(range(10**6), AT_ONCE), shares))
    published, missing, recordings = (
        sum(getattr(one, name) for one in series) for name in ("published", "missing", "recordings")
    )
    unopened = [name for one in series for name in one.unopened]
    lost_s = max(lost_s for one in series for lost_s in one.lost_s)
    yield Result(
        f"{count} kills: published alerts missing from the journal",
        f"{missing} of {published:,}",
        "0",
        published > 0 and missing == 0,
    )
    yield Result(
        f"{count} kills: recordings that eupnea, edfio or MNE cannot open",
        " ".join([f"{len(unopened)} of {recordings}", *unopened[:1]]),
        "0",
        recordings > 0 and not unopened,
    )
    yield Result(f"{count} kills: most signal lost", f"{lost_s:.1f} s", "at most 2 s", lost_s <= 2)
