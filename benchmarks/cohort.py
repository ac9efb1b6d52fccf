"""Whether a cohort gives the same files one night at a time, in parallel and on a Dask cluster.

    python -m benchmarks.cohort [--no-report]

Every night of hugcdn-oxi is scored with its RR intervals. The three ways run side by side.
"""

import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.common import data_path, print_table

WORKERS = 2


def main() -> None:
    from distributed import LocalCluster

    from eupnea.screening import score, score_many, write_night

    nights = sorted(data_path("hugcdn-oxi").glob("*.edf"))

    report = "--no-report" not in sys.argv
    many = partial(score_many, nights, with_files=["{name}.rr.csv"], report=report)

    def one_at_a_time(out: Path) -> None:
        for path in nights:
            night = score(path, with_files=[path.with_suffix(".rr.csv")])
            write_night(night, out / path.stem, report=report)

    def on_dask(out: Path) -> None:
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=WORKERS, threads_per_worker=1, **loopback) as cluster:
            many(out, scheduler=cluster.scheduler_address)

    def files_of(way: Callable[[Path], object]) -> dict[Path, bytes]:
        with tempfile.TemporaryDirectory() as folder:
            way(Path(folder))
            files = Path(folder).glob("[!.]*/[!.]*")
            return {file.relative_to(folder): file.read_bytes() for file in files}

    ways = {
        "One at a time": one_at_a_time,
        "In parallel": partial(many, jobs=WORKERS),
        "On Dask": on_dask,
    }
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(files_of, ways.values()))
    rows, first = [], results[0]
    for way, files in zip(ways, results, strict=True):
        differ = sum(first.get(name) != files.get(name) for name in {*first, *files})
        rows.append((way, len({name.parent for name in files}), len(files), differ))
    print_table(("Way", "Nights", "Files", "Files that differ"), rows)
    sys.exit(any(differ for *_, differ in rows))


if __name__ == "__main__":
    main()
