"""Workers on a Dask cluster. They read the inputs themselves, and send the results back."""

import logging
import tempfile
import time
import zlib
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from eupnea.errors import EupneaError, needing_extra
from eupnea.reports import writing_to
from eupnea.screening.cohort.compiling import take_turns_compiling
from eupnea.screening.cohort.job import Failure, Job, release

CONNECT_S = 10
WAIT_FOR_WORKERS_S = 120
_AGAIN = "Finished nights are kept: run the same command to go on."

log = logging.getLogger(__name__)


class ClusterWorkers:
    """Scores nights on the Dask cluster whose scheduler is at `address`."""

    def __init__(self, address: str) -> None:
        with needing_extra("cluster", "--scheduler"):
            from distributed import Client
        self._address = address
        if not address.strip():
            raise EupneaError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
        try:
            self._client: Any = Client(address, timeout=CONNECT_S, set_as_default=False)
        except Exception as error:  # a wrong address fails in many ways
            raise EupneaError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        self._empty_since_s: float | None = None

    def slots(self) -> int:
        """How many nights may run at once. Raises if the cluster is lost, or stays empty.

        No night is queued behind another: Dask blames a worker's death on all that it held.
        """
        try:
            threads: int = sum(self._client.nthreads().values())
        except Exception as error:
            raise EupneaError(f"lost the Dask scheduler at {self._address}. {_AGAIN}") from error
        if threads:
            self._empty_since_s = None
        elif self._empty_since_s is None:
            log.warning("waiting up to %d s for a worker to join the cluster", WAIT_FOR_WORKERS_S)
            self._empty_since_s = time.monotonic()
        elif time.monotonic() - self._empty_since_s > WAIT_FOR_WORKERS_S:
            raise EupneaError(f"the Dask scheduler at {self._address} has no workers. {_AGAIN}")
        return max(threads, 1)

    def submit(self, job: Job, fingerprint: str, draft: Path) -> Future[Failure | None]:
        """Start a night. The future gives its failure, or None once its files are in `draft`."""
        result: Future[Failure | None] = Future()

        def receive(remote: Any) -> None:
            try:
                result.set_result(_unpack(remote.result(), draft))
            except BaseException as error:  # a cancelled task raises no plain Exception
                result.set_result(Failure(_explained(error)))

        remote = self._client.submit(score_remotely, job, fingerprint, release(), pure=False)
        remote.add_done_callback(receive)
        return result

    def close(self) -> None:
        """Disconnect from the scheduler."""
        self._client.close()


def score_remotely(job: Job, fingerprint: str, wanted: str) -> dict[str, bytes] | Failure:
    """Score a night on a worker, and return its files by name, compressed.

    It fails unless the worker has the release that is `wanted`, and sees inputs with this
    `fingerprint`.
    """
    if release() != wanted:
        return Failure(f"its worker has eupnea {release()}, and this machine has {wanted}")
    advice = "workers need the recordings and any --model at the same paths as this machine"
    try:
        if job.fingerprint() != fingerprint:
            return Failure(f"its worker sees other contents in its files: {advice}", bad_input=True)
    except (OSError, EupneaError) as error:
        return Failure(f"its worker cannot read its files ({error}): {advice}", bad_input=True)
    take_turns_compiling()
    with tempfile.TemporaryDirectory(prefix="eupnea-") as folder:
        if failure := job.attempt(Path(folder)):
            return failure
        return {file.name: zlib.compress(file.read_bytes(), 1) for file in Path(folder).iterdir()}


def _unpack(result: dict[str, bytes] | Failure, draft: Path) -> Failure | None:
    if isinstance(result, Failure):
        return result
    with writing_to(draft):
        for name, packed in result.items():
            (draft / Path(name).name).write_bytes(zlib.decompress(packed))
    return None


def _explained(error: BaseException) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return "its worker died each time that Dask tried it"
    if isinstance(error, EupneaError):
        return str(error)
    return f"the cluster failed with {error!r}. Its scheduler and workers need eupnea {release()}"
