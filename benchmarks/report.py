"""Time and memory of a night's report, beside those of scoring the night without it.

    python -m benchmarks.report

Each length runs in a fresh process. The report's time includes importing matplotlib.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import print_table

HOURS = 1, 8, 80
"""The first only fills the caches of compiled code and fonts."""


def simulate(path: str, hours: str) -> None:
    """One severe hour of airflow, SpO2 and pulse, repeated."""
    import edfio
    import numpy as np

    from eupnea.devices.simulator import SimulatedPatient

    rates_hz = {"flow": 25, "spo2": 1, "pulse": 1}
    patient = SimulatedPatient(seed=1, rates_hz=rates_hz, events_per_hour=40)
    signals = [
        edfio.EdfSignal(np.tile(np.nan_to_num(block.samples), int(hours)), rate_hz, label=label)
        for (label, rate_hz), block in zip(rates_hz.items(), patient.advance(3600), strict=True)
    ]
    edfio.Edf(signals).write(path)


def measure(path: str) -> None:
    from eupnea.screening import score
    from eupnea.screening.report import render_report

    night = score(path)
    scoring_s, scoring_mb = time.process_time(), _peak_mb()
    page = render_report(night)
    report_s = time.process_time() - scoring_s
    print(f"{scoring_s:.1f} {report_s:.1f} {scoring_mb:.0f} {_peak_mb():.0f} {len(page) // 1000}")


def _peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    command, rows = [sys.executable, "-m", "benchmarks.report"], []
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "night.edf"))
        for hours in map(str, HOURS):
            subprocess.check_call([*command, "simulate", path, hours])
            figures = subprocess.check_output([*command, "measure", path], text=True)
            rows.append((hours, *figures.split()))
    header = "Hours", "Scoring (s)", "Report (s)", "Peak MB, scoring", "With the report", "Page kB"
    print_table(header, rows[1:])


if __name__ == "__main__":
    if sys.argv[1:]:
        {"simulate": simulate, "measure": measure}[sys.argv[1]](*sys.argv[2:])
    else:
        main()
