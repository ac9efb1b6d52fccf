"""What the benchmarks share: where the data is, a timer and a table."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def data_path(*parts: str) -> Path:
    """A path in the public recordings."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("EUPNEA_DATA", default), *parts)
    if not path.exists():
        sys.exit(f"{path} is missing: set EUPNEA_DATA to the folder of public recordings")
    return path


def best_time_s(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest processor time of `work`, after one run that warms it up."""
    work()
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        work()
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
