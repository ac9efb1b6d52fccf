"""Speed and memory of scoring eight simulated hours of every channel but sound.

    python -m benchmarks.night

Each contender runs in a fresh process; its time includes start-up, imports and reading the file.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import print_table

NIGHT_S = 8 * 3600
WARM_UP_S = 60
TARGET_SPEED = 1000
TARGET_MB = 1000


def simulate(path: Path, seconds: int) -> None:
    import edfio
    import numpy as np

    from eupnea.devices.simulator import DEFAULT_RATES_HZ, SimulatedPatient
    from eupnea.signals import Kind

    patient = SimulatedPatient(seed=1, rates_hz={**DEFAULT_RATES_HZ, Kind.RR: 4.0})
    signals = [
        # EDF has no missing value, and oximeters write 0.
        edfio.EdfSignal(np.nan_to_num(block.samples), channel.rate_hz, label=channel.name)
        for channel, block in zip(patient.channels, patient.advance(seconds), strict=True)
    ]
    edfio.Edf(signals).write(path)


def run_eupnea(path: Path, seconds: int) -> None:
    from eupnea.screening import score, write_night

    night = score(path, channels={"rr": "rr"})
    write_night(night, path.with_suffix(""))
    if night.summary["duration_s"] != seconds or len(night.summary["channels"]) != 9:
        sys.exit(f"not all of the file was scored: {night.summary}")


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


JOBS = {job.__name__: job for job in (simulate, run_eupnea, run_neurokit)}


def in_fresh_process(job: str, path: Path, seconds: int) -> tuple[float, float, float]:
    """The job's clock time and processor time in seconds, and its peak memory in MB."""
    command = [sys.executable, "-m", "benchmarks.night", job, str(path), str(seconds)]
    start_s = time.perf_counter()
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output(command, env=one_thread, cwd=Path(__file__).parents[1])
    processor_s, peak_mb = map(float, printed.split()[-2:])
    return time.perf_counter() - start_s, processor_s, peak_mb


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        short, night = Path(folder, "short.edf"), Path(folder, "night.edf")
        # A child inherits its parent's peak memory, so even the simulation runs in one.
        in_fresh_process("simulate", short, WARM_UP_S)
        in_fresh_process("simulate", night, NIGHT_S)
        for name, job in (
            ("eupnea: everything, and its files", "run_eupnea"),
            ("NeuroKit2: only beats, pulses and breaths", "run_neurokit"),
        ):
            in_fresh_process(job, short, WARM_UP_S)  # fills the caches of compiled code
            clock_s, processor_s, peak_mb = in_fresh_process(job, night, NIGHT_S)
            speed = f"{NIGHT_S / clock_s:,.0f}"
            rows.append((name, f"{clock_s:.1f}", f"{processor_s:.1f}", speed, f"{peak_mb:,.0f}"))
    rows.append(("Target", "", "", f"at least {TARGET_SPEED:,}", f"under {TARGET_MB:,}"))
    print_table(("Eight hours", "Clock (s)", "Processor (s)", "Times real time", "Peak MB"), rows)


def run_job(job: str, path: str, seconds: str) -> None:
    JOBS[job](Path(path), int(seconds))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(time.process_time(), peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


if __name__ == "__main__":
    if sys.argv[1:]:
        run_job(*sys.argv[1:])
    else:
        main()
