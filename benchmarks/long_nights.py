"""Whether time grows in step with a recording's length, and memory hardly at all.

    python -m benchmarks.long_nights [flow|all|features]...

`eupnea score`, report included, runs in a fresh process on 8 and on 80 hours: one simulated hour,
repeated. It needs about 1 GB of temporary disk.
"""

import json
import os
import subprocess
import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.speed.night import simulate

HOURS = 8, 80
TARGET_TIME, TARGET_MEMORY = 12, 1.5
CASES = {
    "flow": ("Flow and SpO2", ("flow", "spo2"), ()),
    "all": ("Every channel but sound", (), ("--channel", "rr=rr")),
    "features": ("Every channel but sound, `--features`", (), ("--channel", "rr=rr", "--features")),
}
"""The title, the channels if not all, and options."""

_HEADER_BYTES, _RECORD_COUNT = slice(184, 192), slice(236, 244)


def write_hour(path: Path, labels: tuple[str, ...]) -> None:
    import edfio

    simulate(path, 3600)
    if labels:
        edf = edfio.read_edf(path.read_bytes())
        edfio.Edf([edf.get_signal(label) for label in labels]).write(path)


def repeat(hour: Path, path: Path, times: int) -> None:
    content = bytearray(hour.read_bytes())
    content[_RECORD_COUNT] = f"{int(content[_RECORD_COUNT]) * times:<8}".encode()
    records = memoryview(content)[int(content[_HEADER_BYTES]) :]
    with path.open("wb") as file:
        file.writelines([content, *[records] * (times - 1)])


def measure(path: Path, hours: int, options: tuple[str, ...]) -> tuple[float, float]:
    """Processor time in seconds, and peak memory in MB."""
    out = path.with_suffix("")
    command = [sys.executable, "-m", "eupnea", "score", str(path), "--out", str(out), *options]
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, env=one_thread, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status or not (out / "report.html").exists():
        sys.exit(f"{hours} hours could not be scored")
    if json.loads((out / "summary.json").read_bytes())["valid_s"] < 0.9 * hours * 3600:
        sys.exit(f"too little of {hours} hours was valid")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return usage.ru_utime + usage.ru_stime, peak_mb


def compare(title: str, labels: tuple[str, ...], options: tuple[str, ...]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        hour, path = Path(folder, "hour.edf"), Path(folder, "long.edf")
        # A child inherits its parent's peak memory, so the simulation runs in one too.
        with get_context("spawn").Pool(1) as pool:
            pool.apply(write_hour, (hour, labels))
        measure(hour, 1, options)  # fills the caches of compiled code
        costs = []
        for hours in HOURS:
            repeat(hour, path, hours)
            costs.append(measure(path, hours, options))
    (short_s, short_mb), (long_s, long_mb) = costs
    times = f"{short_s:.1f}", f"{long_s:.1f}", f"{long_s / short_s:.1f}"
    return [title, *times, f"{short_mb:.0f}", f"{long_mb:.0f}", f"{long_mb / short_mb:.2f}"]


def main() -> None:
    rows = [compare(*CASES[name]) for name in sys.argv[1:] or CASES]
    rows.append(["Target", "", "", f"at most {TARGET_TIME}", "", "", f"at most {TARGET_MEMORY}"])
    times, peaks = ([f"{hours} h ({unit})" for hours in HOURS] for unit in ("s", "MB"))
    print_table(("Channels", *times, "Ratio", *peaks, "Ratio"), rows)


if __name__ == "__main__":
    main()
