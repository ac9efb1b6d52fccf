"""Runs a blocking call that may never return."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


async def call_in_thread(call: Callable[[], T], name: str, timeout_s: float) -> T:
    """The result of `call`, from a thread called `name`, which is left behind on `TimeoutError`."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()  # so that giving up does not cancel it
    # Not an executor: those are waited for at exit, and a dead disk or service never answers.
    threading.Thread(target=run, name=name, daemon=True).start()
    async with asyncio.timeout(timeout_s):
        return await asyncio.wrap_future(future)
