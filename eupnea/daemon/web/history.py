"""The routes that read a bed's past alerts, events and commands from the journal."""

import asyncio
import re
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path

from aiohttp import web

from eupnea.daemon.storage.journal import PAGE, read_history
from eupnea.daemon.storage.journal_writer import DISK_ERRORS, NO_ANSWER
from eupnea.daemon.web.refusals import check_bed, refusal
from eupnea.messages.envelope import iso_time

ANSWER_S = 10.0


class History:
    """Reads the journal in `folder` with a thread and a connection that nothing else waits for."""

    def __init__(self, folder: Path, beds: Collection[str]) -> None:
        self._folder, self._beds = folder, beds
        self._thread = ThreadPoolExecutor(1, "history")

    def routes(self) -> Sequence[web.RouteDef]:
        """To be added to a dashboard."""
        return [
            web.get(f"/api/beds/{{bed}}/{topic}s", partial(self._page, topic))
            for topic in ("alert", "event", "command")
        ]

    def close(self) -> None:
        """End the thread."""
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def _page(self, topic: str, request: web.Request) -> web.Response:
        bed = check_bed(request.match_info["bed"], self._beds)
        span = _time(request, "since") or "0000", _time(request, "until") or "a"  # after any year
        after = _number(request, "after", range(2**63), default=0)
        limit = _number(request, "limit", range(1, PAGE + 1), default=PAGE)
        read = partial(read_history, self._folder, bed, topic, span, after, limit + 1)
        try:
            async with asyncio.timeout(ANSWER_S):
                rows = await asyncio.wrap_future(self._thread.submit(read))
        except DISK_ERRORS as error:
            words = f"the journal cannot be read: {str(error) or NO_ANSWER}"
            raise refusal(web.HTTPServiceUnavailable, words) from None
        page = dict(rows[:limit])
        return web.json_response(
            {"messages": [*page.values()], "more": len(rows) > limit, "next": max([after, *page])}
        )


def _time(request: web.Request, key: str) -> str | None:
    """A time in the query, as messages write it. One without a zone is this machine's."""
    if key not in request.query:
        return None
    # The + of a zone arrives as a space, unless it was escaped.
    text = re.sub(r"(:[\d.]+) (\d\d(:?\d\d)?)$", r"\1+\2", request.query[key])
    try:
        return iso_time(datetime.fromisoformat(text))
    except (ValueError, OverflowError):
        words = f"{key} must be a time such as 2026-03-01T22:00:00Z"
        raise refusal(web.HTTPBadRequest, words) from None


def _number(request: web.Request, key: str, allowed: range, default: int) -> int:
    text = request.query.get(key, str(default))
    if not re.fullmatch(r"[0-9]{1,19}", text) or int(text) not in allowed:
        words = f"{key} must be a whole number from {allowed.start} to {allowed.stop - 1}"
        raise refusal(web.HTTPBadRequest, words)
    return int(text)
