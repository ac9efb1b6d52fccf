"""Night review: the daemon's recordings, scored on request in a process of their own."""

import asyncio
import contextlib
import csv
import json
import math
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from aiohttp import web

from eupnea.config import Settings
from eupnea.daemon.storage.retention import recordings_in
from eupnea.daemon.web.board import TECHNICAL_KINDS
from eupnea.daemon.web.night_list import FRESH_S, NightList
from eupnea.daemon.web.refusals import check_bed
from eupnea.daemon.web.server import page
from eupnea.daemon.web.traces import thinned, thinning_step, trace_json
from eupnea.errors import EupneaError
from eupnea.messages.kinds import title_of
from eupnea.recordings import choose_channels, open_recording
from eupnea.signals import READING_KINDS, Kind, samples_before

KEPT_NIGHTS = 20
LONGEST_CLOSE_UP_S = 600
OVERVIEW_POINTS = 2000
REPORT_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
)


@dataclass(frozen=True)
class _Scored:
    folder: Path
    size: int
    at_s: float


class NightReview:
    """Lists recorded nights, scores them on request, and keeps the latest results."""

    def __init__(self, settings: Settings) -> None:
        self._dir = settings.storage.dir.absolute()
        self._beds = {bed.name: bed for bed in settings.beds}
        self._scored: dict[Path, _Scored] = {}
        self._one_at_a_time = asyncio.Lock()
        self._list = NightList(self._recordings, self._score_in_turn)

    def routes(self) -> Sequence[web.RouteDef]:
        """The page and its API, to be added to a dashboard."""
        nights = "/api/beds/{bed}/nights"
        return [
            web.get("/nights", page("nights")),
            web.get(nights, self._list.serve),
            web.get(nights + "/{night}", self._night),
            web.get(nights + "/{night}/signals", self._signals),
            web.get(nights + "/{night}/report", self._report),
        ]

    def close(self) -> None:
        """Stop scoring, and delete the results that were kept in temporary folders."""
        self._list.close()
        for scored in self._scored.values():
            shutil.rmtree(scored.folder, ignore_errors=True)

    async def _night(self, request: web.Request) -> web.Response:
        path, folder = await self._score(request)
        return web.json_response(await asyncio.to_thread(_overview, path, folder))

    async def _report(self, request: web.Request) -> web.StreamResponse:
        _, folder = await self._score(request)
        headers = {"Content-Security-Policy": REPORT_POLICY}
        return web.FileResponse(folder / "report.html", headers=headers)

    async def _signals(self, request: web.Request) -> web.Response:
        path = await self._recording(request)
        try:
            from_s, until_s = (float(request.query[key]) for key in ("from_s", "until_s"))
            if not 0 <= from_s < until_s <= min(from_s + LONGEST_CLOSE_UP_S, 1e7):
                raise ValueError
            return web.json_response(await asyncio.to_thread(_close_up, path, from_s, until_s))
        except EupneaError as error:
            raise web.HTTPUnprocessableEntity(text=str(error)) from None
        except (KeyError, ValueError):
            text = f"Give from_s and until_s, at most {LONGEST_CLOSE_UP_S} s apart."
            raise web.HTTPBadRequest(text=text) from None

    async def _recordings(self, request: web.Request) -> list[Path]:
        bed = check_bed(request.match_info["bed"], self._beds)
        paths = await asyncio.to_thread(recordings_in, self._dir / bed)
        return sorted(paths, reverse=True)

    async def _recording(self, request: web.Request) -> Path:
        """The recording that is asked for, picked among those there: no request forms a path."""
        for path in await self._recordings(request):
            if path.stem == request.match_info["night"]:
                return path
        raise web.HTTPNotFound(text="There is no such night.")

    async def _score(self, request: web.Request) -> tuple[Path, Path]:
        path = await self._recording(request)
        async with self._one_at_a_time:
            size, cached = (await asyncio.to_thread(path.stat)).st_size, self._scored.get(path)
            if cached and (cached.size == size or time.monotonic() - cached.at_s < FRESH_S):
                return path, cached.folder
            folder = Path(await asyncio.to_thread(tempfile.mkdtemp, prefix="eupnea-night-"))
            try:
                await self._run_score(path, folder, request.match_info["bed"])
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
            if cached or len(self._scored) >= KEPT_NIGHTS:
                old = self._scored.pop(path if cached else next(iter(self._scored)))
                await asyncio.to_thread(shutil.rmtree, old.folder, ignore_errors=True)
            self._scored[path] = _Scored(folder, size, time.monotonic())
            return path, folder

    async def _score_in_turn(self, path: Path, folder: Path, bed: str) -> None:
        async with self._one_at_a_time:
            await self._run_score(path, folder, bed, "--no-report")

    async def _run_score(self, path: Path, folder: Path, bed: str, *options: str) -> None:
        model = self._beds[bed].model
        scorer = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "eupnea", "score", path, "--out", folder),
            *options,
            *(("--model", model) if model else ()),
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, scorer.pid, 19)  # detection comes first
            _, stderr = await scorer.communicate()
        finally:
            if scorer.returncode is None:
                scorer.kill()
        if scorer.returncode:
            last_line = stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise web.HTTPUnprocessableEntity(text=f"It cannot be scored: {last_line}")


def _overview(path: Path, folder: Path) -> dict[str, Any]:
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    with (folder / "events.csv").open(encoding="utf-8") as file:
        events = [
            {"type": row["type"]} | {key: float(row[key]) for key in ("onset_s", "duration_s")}
            for row in csv.DictReader(file)
        ]
    alerts = map(json.loads, (folder / "alerts.jsonl").read_text(encoding="utf-8").splitlines())
    keys = ("id", "kind", "priority", "onset_s", "elapsed_s", "state", "message")
    alarms = {
        alert["id"]: {key: alert[key] for key in keys}
        | {"title": title_of(alert["kind"], alert["cause"])}
        | {"technical": alert["kind"] in TECHNICAL_KINDS}
        for alert in alerts
    }
    recording, traces = open_recording(path), []
    for channel, track in choose_channels(recording).items():
        if channel.kind in (Kind.SPO2, Kind.PULSE):
            step = math.ceil(track.count / OVERVIEW_POINTS)
            samples = track.without(recording.standby).read(0, track.count // step * step)
            groups = samples.reshape(-1, step)
            lowest = np.fmin.reduce(np.where(groups > 0, groups, np.nan), axis=1)
            traces.append(trace_json(channel, track.rate_hz / step, 0, lowest))
    return {
        "summary": summary,
        "events": events,
        "alarms": [*alarms.values()],
        "standby": [{"onset_s": a, "duration_s": b - a} for a, b in recording.standby],
        "traces": traces,
    }


def _close_up(path: Path, from_s: float, until_s: float) -> list[dict[str, Any]]:
    traces = []
    for channel, track in choose_channels(open_recording(path)).items():
        kind, rate_hz = channel.kind, track.rate_hz
        if kind is Kind.POSITION:  # its codes are no curve
            continue
        step = max(round(rate_hz), 1) if kind in READING_KINDS else thinning_step(kind, rate_hz)
        first, stop = (samples_before(time_s, rate_hz / step) for time_s in (from_s, until_s))
        samples = thinned(track.read(first * step, stop * step), kind, step)
        traces.append(trace_json(channel, rate_hz / step, first, samples))
    return traces
