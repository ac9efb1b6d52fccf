"""Makes blocking calls to secret URLs, so that they hold nothing up and give nothing away."""

import threading
from collections.abc import Callable

from eupnea.daemon.threads import call_in_thread

CALL_S = 15.0
"""After this long a call counts as hung, and is left to itself."""
HUNG_CALLS = 4
NO_ANSWER = "the service does not answer"


def refusal(status: int) -> str:
    """The reason for a failure with an HTTP `status`."""
    return f"the service refuses, with HTTP status {status}"


class Caller:
    """Runs the calls to one service, each in a thread of its own."""

    def __init__(self) -> None:
        self._threads = threading.Semaphore(HUNG_CALLS)

    async def failure_of(self, call: Callable[[], str | None]) -> str | None:
        """Run `call`, which gives the reason why it failed, or None. This never raises."""
        if not self._threads.acquire(blocking=False):
            return NO_ANSWER

        def run() -> str | None:
            try:
                return call()
            except Exception as error:  # its words could quote the URL
                return f"the call failed with {type(error).__name__}"
            finally:
                self._threads.release()

        try:
            return await call_in_thread(run, "notify", CALL_S)
        except TimeoutError:
            return NO_ANSWER
