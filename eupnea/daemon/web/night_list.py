"""The route that lists a bed's nights, each with its summary."""

import asyncio
import contextlib
import json
import tempfile
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from aiohttp import web

from eupnea.recordings.folders import daemon_night

ANSWER_S = 20.0
"""Nights that are not scored by then are given as pending."""

FRESH_S = 30
"""A night that is still being recorded is scored again only after this long."""


@dataclass(frozen=True)
class _Summarised:
    sizes: dict[Path, int]
    at_s: float
    summary: dict[str, Any] | None = None
    error: str | None = None

    def stands_for(self, sizes: dict[Path, int]) -> bool:
        """Whether it holds for files of these sizes. A failure is tried again after a while."""
        is_fresh = time.monotonic() - self.at_s < FRESH_S
        if self.error:
            return is_fresh and sizes == self.sizes
        return sizes == self.sizes or (is_fresh and sizes.keys() == self.sizes.keys())


class NightList:
    """Groups a bed's recordings into nights, and scores those in the background when asked.

    `recordings` finds the files that a request is about. `score` writes the results for a file, or
    for a folder of one night's files, into a folder; it is given those two and the bed.
    """

    def __init__(
        self,
        recordings: Callable[[web.Request], Awaitable[list[Path]]],
        score: Callable[[Path, Path, str], Awaitable[None]],
    ) -> None:
        self._recordings, self._score = recordings, score
        self._known: dict[tuple[str, date], _Summarised] = {}
        self._scoring: dict[str, asyncio.Task[None]] = {}

    async def serve(self, request: web.Request) -> web.Response:
        """The nights, newest first. With `summaries=false`, none is scored for this request."""
        bed = request.match_info["bed"]
        nights: dict[date, list[Path]] = {}
        for path in await self._recordings(request):
            if day := daemon_night(path):
                nights.setdefault(date.fromordinal(day), []).insert(0, path)
        if request.query.get("summaries") != "false":
            if bed not in self._scoring or self._scoring[bed].done():
                self._scoring[bed] = asyncio.create_task(self._update(bed, nights))
            await asyncio.wait([self._scoring[bed]], timeout=ANSWER_S)
        return web.json_response([self._entry(bed, *night) for night in nights.items()])

    def close(self) -> None:
        """Stop scoring."""
        for task in self._scoring.values():
            task.cancel()

    def _entry(self, bed: str, evening: date, paths: list[Path]) -> dict[str, Any]:
        known = self._known.get((bed, evening))
        return {
            "date": evening.isoformat(),
            "recordings": [path.stem for path in paths],
            "summary": known and known.summary,
            "error": known and known.error,
            "pending": known is None,
        }

    async def _update(self, bed: str, nights: dict[date, list[Path]]) -> None:
        for key in [key for key in self._known if key[0] == bed and key[1] not in nights]:
            del self._known[key]
        for evening, paths in nights.items():
            sizes, known = await asyncio.to_thread(_sizes, paths), self._known.get((bed, evening))
            if known and known.stands_for(sizes):
                continue
            summary = error = None
            try:
                summary = await self._summary(bed, paths)
            except web.HTTPUnprocessableEntity as refused:
                error = refused.text
            except OSError as failure:
                error = f"It cannot be scored: {failure.strerror}"
            self._known[bed, evening] = _Summarised(sizes, time.monotonic(), summary, error)

    async def _summary(self, bed: str, paths: list[Path]) -> dict[str, Any]:
        with tempfile.TemporaryDirectory(prefix="eupnea-night-") as temporary:
            night, out = Path(temporary, "night"), Path(temporary, "out")
            await asyncio.to_thread(_link, paths, night)
            await self._score(night if paths[1:] else paths[0], out, bed)
            return dict(json.loads(await asyncio.to_thread((out / "summary.json").read_bytes)))


def _link(paths: list[Path], folder: Path) -> None:
    """Make a `folder` of only these files, which is then scored as one night."""
    folder.mkdir()
    for path in paths:
        (folder / path.name).symlink_to(path)


def _sizes(paths: list[Path]) -> dict[Path, int]:
    sizes = {}
    for path in paths:
        with contextlib.suppress(OSError):  # deleted since it was listed
            sizes[path] = path.stat().st_size
    return sizes
