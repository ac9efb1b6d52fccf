"""Workers on this machine: a process each, so that one which dies costs only its own night.

The standard library's pool loses all its work when one process dies, outlives a parent that is
killed, and runs the caller's script again in each worker.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

from eupnea.screening.cohort.compiling import take_turns_compiling
from eupnea.screening.cohort.job import Failure, Job

ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
}
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

Process = subprocess.Popen[bytes]


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalWorkers:
    """Scores nights in up to `count` processes, each started when it is first needed."""

    def __init__(self, count: int | None) -> None:
        self._count = count or usable_cores()
        self._threads = ThreadPoolExecutor(self._count)
        self._started: list[Process] = []
        self._idle: list[Process] = []

    def slots(self) -> int:
        """How many nights may run at once."""
        return self._count

    def submit(self, job: Job, fingerprint: str, draft: Path) -> Future[Failure | None]:
        """Start a night. The future gives its failure, or None once its files are in `draft`."""
        worker = self._idle.pop() if self._idle else None
        if worker is None or worker.poll() is not None:
            worker = subprocess.Popen(
                [sys.executable, "-c", _START, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | ONE_THREAD,
                process_group=0,  # Ctrl-C is for the parent to handle
            )
            self._started.append(worker)
        return self._threads.submit(self._ask, worker, job, draft)

    def close(self) -> None:
        """End every worker, busy or not."""
        for worker in self._started:
            worker.kill()
        self._threads.shutdown()
        for worker in self._started:
            with suppress(OSError), worker:  # closes its pipes, and waits for it
                pass

    def _ask(self, worker: Process, job: Job, draft: Path) -> Failure | None:
        assert worker.stdin
        assert worker.stdout
        try:
            pickle.dump((job, draft), worker.stdin)
            worker.stdin.flush()
            failure: Failure | None = pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                worker.wait(5)
            worker.kill()
            return Failure(f"its worker died ({_cause(worker.wait())})")
        self._idle.append(worker)
        return failure


def _cause(status: int) -> str:
    if status == -signal.SIGKILL:
        return "killed: if memory ran out, try fewer --jobs"
    return f"exit status {status}" if status >= 0 else str(signal.strsignal(-status))


def serve() -> None:
    """Run a worker: read jobs from standard input, and answer each on standard output."""
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # a library's stray print must not get among the answers
    jobs: SimpleQueue[tuple[Job, Path]] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(1)  # the parent is gone, even if it was killed

    threading.Thread(target=listen, daemon=True).start()
    take_turns_compiling()
    while True:
        job, draft = jobs.get()
        pickle.dump(job.attempt(draft), answers)
