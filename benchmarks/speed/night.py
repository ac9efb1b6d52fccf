"""Speed and memory of scoring eight simulated hours.

For every channel, each contender runs in a fresh process, so imports and reading count too.
"""

import logging
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.speed import Row, race

NIGHT_S = 8 * 3600
WARM_UP_S = 60
FLOW_HZ = 25
TARGET_SPEED = 3000


def simulate(path: Path, seconds: int, rates_hz: dict | None = None) -> int:
    """Gives the number of episodes."""
    import edfio
    import numpy as np

    from eupnea.devices.simulator import DEFAULT_RATES_HZ, SimulatedPatient
    from eupnea.signals import Kind

    patient = SimulatedPatient(seed=1, rates_hz=rates_hz or {**DEFAULT_RATES_HZ, Kind.RR: 4.0})
    signals = [
        # EDF has no missing value, and oximeters write 0.
        edfio.EdfSignal(np.nan_to_num(block.samples), channel.rate_hz, label=channel.name)
        for channel, block in zip(patient.channels, patient.advance(seconds), strict=True)
    ]
    edfio.Edf(signals).write(path)
    return len(patient.episodes(seconds))


def run_eupnea(path: Path, seconds: int, report: bool = False) -> None:
    from eupnea.screening import score, write_night

    night = score(path, channels={"rr": "rr"})
    write_night(night, path.with_suffix(""), report=report)
    if night.summary["duration_s"] != seconds or len(night.summary["channels"]) != 9:
        sys.exit(f"not all of the file was scored: {night.summary}")


def run_with_report(path: Path, seconds: int) -> None:
    run_eupnea(path, seconds, report=True)


def run_neurokit(path: Path, seconds: int) -> None:
    """Less than eupnea does: only beats, pulses and breaths, by the default methods."""
    import edfio
    import neurokit2 as nk

    edf = edfio.read_edf(path)
    for label, clean, find in (
        ("ecg", nk.ecg_clean, nk.ecg_findpeaks),
        ("ppg", nk.ppg_clean, nk.ppg_findpeaks),
        ("flow", nk.rsp_clean, nk.rsp_findpeaks),
        ("cannula", nk.rsp_clean, nk.rsp_findpeaks),
    ):
        signal = edf.get_signal(label)
        rate_hz = round(signal.sampling_frequency)
        samples = signal.get_data_slice(0, seconds)
        find(clean(samples, sampling_rate=rate_hz), sampling_rate=rate_hz)


JOBS = {job.__name__: job for job in (simulate, run_eupnea, run_with_report, run_neurokit)}


def in_fresh_process(job: str, path: Path, seconds: int) -> tuple[float, float]:
    """The job's clock time in seconds, and its peak memory in MB."""
    command = [sys.executable, "-m", "benchmarks.speed.night", job, str(path), str(seconds)]
    start_s = time.perf_counter()
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    return time.perf_counter() - start_s, float(printed.split()[-1])


def measure():
    with tempfile.TemporaryDirectory() as folder:
        short, night = Path(folder, "short.edf"), Path(folder, "night.edf")
        in_fresh_process("simulate", short, WARM_UP_S)
        in_fresh_process("simulate", night, NIGHT_S)
        taken = []
        for job in "run_eupnea", "run_with_report", "run_neurokit":
            in_fresh_process(job, short, WARM_UP_S)  # fills the caches of compiled code
            taken.append(min(in_fresh_process(job, night, NIGHT_S) for _ in range(3)))
        yield race_psgscoring(night)
    ours, reported, peer = (
        f"{NIGHT_S / time_s:,.0f} times real time, {mb:.0f} MB" for time_s, mb in taken
    )
    yield Row(
        "Eight hours of every channel but sound",
        ours,
        f"NeuroKit2, peaks only: {peer}",
        f"{TARGET_SPEED:,} times",
        NIGHT_S / taken[0][0] >= TARGET_SPEED,
    )
    yield Row("The same, and its report drawn", reported)


def race_psgscoring(path: Path) -> Row:
    """Both are imported and warm, and must find a fair share of the events."""
    import mne
    import psgscoring

    import eupnea

    logging.getLogger("psgscoring").setLevel(logging.ERROR)
    events = simulate(path, NIGHT_S, {"flow": FLOW_HZ, "spo2": 1})

    def ours() -> None:
        assert sum(not event.type.is_minor for event in eupnea.score(path).events) > events / 2

    def peer() -> None:
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
        found = psgscoring.run_pneumo_analysis(
            raw, ["N2"] * (NIGHT_S // 30), {"flow": "flow", "spo2": "spo2"}
        )
        assert len(found["respiratory"]["events"]) > events / 4

    return race(
        "Eight hours of flow and SpO2, file to events", ours, "psgscoring", peer, 3, rounds=3
    )


if __name__ == "__main__":
    JOBS[sys.argv[1]](Path(sys.argv[2]), int(sys.argv[3]))
    # Not `ru_maxrss`, which a child inherits from its parent.
    print(int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6)
