"""Whether a cohort gives the same files one night at a time, in parallel and on a Dask cluster.

    python -m benchmarks.cohort

Every night of hugcdn-oxi is scored with its RR intervals, report included.
"""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import data_path, print_table

WORKERS = 2


def contents(folder: Path) -> dict[Path, bytes]:
    files = (file for file in folder.glob("*/*") if "/." not in f"/{file.relative_to(folder)}")
    return {file.relative_to(folder): file.read_bytes() for file in files}


def main() -> None:
    from distributed import LocalCluster

    from eupnea.screening import score, score_many, write_night

    nights = sorted(data_path("hugcdn-oxi").glob("*.edf"))

    def one_at_a_time(out: Path) -> None:
        for path in nights:
            write_night(score(path, with_files=[path.with_suffix(".rr.csv")]), out / path.stem)

    def in_parallel(out: Path) -> None:
        score_many(nights, out, with_files=["{name}.rr.csv"], jobs=WORKERS)

    def on_dask(out: Path) -> None:
        with LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster:
            score_many(
                nights, out, with_files=["{name}.rr.csv"], scheduler=cluster.scheduler_address
            )

    rows, first = [], None
    for way in one_at_a_time, in_parallel, on_dask:
        with tempfile.TemporaryDirectory() as folder:
            start_s = time.perf_counter()
            way(Path(folder))
            clock_s = time.perf_counter() - start_s
            files = contents(Path(folder))
        first = first or files
        differ = [name for name in {*first, *files} if first.get(name) != files.get(name)]
        scored = len({name.parent for name in files})
        rows.append(
            (way.__name__.replace("_", " "), scored, len(files), len(differ), f"{clock_s:.0f}")
        )
    print_table(("Way", "Nights", "Files", "Files that differ", "Clock (s)"), rows)
    sys.exit(any(differ for *_, differ, _ in rows))


if __name__ == "__main__":
    main()
