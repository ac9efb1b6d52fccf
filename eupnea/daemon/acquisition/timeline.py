"""One time line for a bed whose devices each have a clock of their own.

The bed's clock follows the host's monotonic one. A device that falls over 1 s behind it, beyond
its latency, gets a gap, so time moves on in silence too. Only when every device runs ahead, as
sped-up recordings do, does the bed's clock jump to keep up. Nothing here reads a clock: callers say
what time it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from eupnea.daemon.acquisition.delays import LATE_S, NOTICE_S, delay_for
from eupnea.daemon.acquisition.device_timeline import DeviceTimeline
from eupnea.daemon.acquisition.drift import LARGEST_DRIFT
from eupnea.daemon.acquisition.rate_check import RateCheck
from eupnea.devices import Pieces
from eupnea.signals import Channel

PLAYER_LATE_S = 5.0
"""A player loses nothing by being slow on a busy machine, so it is given longer."""

LONE_TOLERANCE_S = 0.25
"""A bed's only device has nothing to line up with, and is left alone while it is this close."""

BACKLOG_S = 0.05
"""What piled up during a stall comes in several reads, and only the last of them is current."""

RUSH_S = 0.5
"""When every device is this far ahead, the bed's clock jumps to follow them."""

AHEAD_FOR_S = 2.0
SPLICE_S = 0.3
"""A device that stays ahead of the others for `AHEAD_FOR_S` is cut, with a gap this long."""

RATE_WINDOW_S, RATE_WINDOW_BATCHES = 5.0, 20

BATCH_ENDS_S, LONGEST_BATCH_READ_S = 0.15, 0.75
"""A batch may come in several reads. It is whole after this much silence, or this long in all."""

LONGEST_LEARNED_S, LATE_AGAIN_S = 5.0, 30.0
"""Slow readings that begin with a batch up to this long, or bring one this soon after their last
start, are taken to come in such batches. A single stall teaches nothing."""


@dataclass
class _Source:
    """One device's time line, and what is known of its deliveries."""

    timeline: DeviceTimeline
    is_player: bool
    learns_latency: bool
    first_batch: Pieces = field(default_factory=list)
    """Held until it is whole: only its end tells where it belongs."""
    batch_began_s: float = 0.0
    batch_grew_s: float = 0.0
    started_s: float = 0.0
    heard: bool = False
    backlog_until_s: float = -math.inf
    in_step_at_s: float = 0.0
    """Host time at which it was last seen not to be ahead of the bed."""
    heard_at_s: float = -math.inf
    counted_from_s: float = 0.0
    counted_s: float = 0.0
    pace: float | None = None
    """Seconds of signal in each real second. Unknown at first, and after a silence."""

    def __post_init__(self) -> None:
        self.rate = RateCheck(self.timeline.period_s, self.timeline.latency_s)


class Timeline:
    """Merges a bed's devices into one stream of samples and gaps for its monitor."""

    def __init__(
        self,
        devices: Sequence[tuple[Sequence[Channel], float | None]],
        latencies_s: Sequence[float | None] = (),
    ) -> None:
        """`devices` are the channels and speed of each. `now_s` counts from 0 at the start."""
        self._lone = len(devices) == 1
        tolerance_s = LONE_TOLERANCE_S if self._lone else 0.0
        self._sources = []
        for (channels, speed), latency_s in zip_longest(devices, latencies_s):
            timeline = DeviceTimeline(channels, tolerance_s, latency_s or 0.0)
            learns = timeline.is_slow and speed is None and not latency_s
            self._sources.append(_Source(timeline, speed is not None, learns))
        self.speed = min(1.0, max(speed or 1.0 for _, speed in devices))
        self._lead_s = 0.0
        self._rushed_s = -math.inf
        for source in self._sources:
            if source.is_player:
                source.timeline.start(0.0)

    def clock_s(self, now_s: float) -> float:
        """The bed's signal time at the host time `now_s`."""
        return now_s * self.speed + self._lead_s

    def receive(self, device: int, pieces: Pieces, now_s: float) -> Pieces:
        """What the monitor should get, now that `pieces` have arrived."""
        source = self._sources[device]
        timeline, placed = source.timeline, self._place_first_batch(source, now_s)
        if not timeline.running and (timeline.latency_s or source.learns_latency):
            if not source.first_batch:
                source.batch_began_s = now_s
            source.first_batch += pieces
            source.batch_grew_s = now_s
            return placed + self._fill_silence(now_s)
        if not timeline.running and source.heard and not (self._lone or source.is_player):
            source.backlog_until_s = now_s + BACKLOG_S
        if not timeline.running or now_s < source.backlog_until_s:
            self._start(source, timeline.duration_s(pieces), now_s)
        return placed + self._place(source, pieces, now_s) + self._fill_silence(now_s)

    def lose(self, device: int) -> None:
        """Note that a device's stream has broken, so that what comes next does not follow on."""
        self._sources[device].timeline.running = False
        self._sources[device].rate.interrupt()

    def tick(self, now_s: float) -> Pieces:
        """The gaps that are due. Call it several times a second."""
        self._keep_up(now_s)
        pieces: Pieces = []
        for source in self._sources:
            timeline = source.timeline
            pieces += self._place_first_batch(source, now_s)
            source.rate.tick(now_s)
            lag_s = self.clock_s(now_s) - timeline.position_s
            late_s = PLAYER_LATE_S if source.is_player else LATE_S + timeline.latency_s
            if lag_s > late_s + timeline.period_s:
                timeline.running = False
            if lag_s > -LATE_S - timeline.period_s or source.is_player or not timeline.running:
                source.in_step_at_s = now_s
            elif now_s - source.in_step_at_s > AHEAD_FOR_S:
                # Left alone, its samples would be judged ever later. Skip some, and mark the cut.
                timeline.running, source.in_step_at_s = False, now_s
                pieces += timeline.pad(timeline.position_s + SPLICE_S)
        return pieces + self._fill_silence(now_s)

    def must_wait(self, device: int, now_s: float) -> bool:
        """Whether a device is a player that has run ahead of the bed's other devices."""
        source = self._sources[device]
        return source.is_player and source.timeline.position_s > self.clock_s(now_s) + LATE_S

    def pace(self, device: int) -> float:
        """Seconds of signal that a device has lately delivered in each real second."""
        return self._sources[device].pace or 1.0

    def wrong_pace(self, device: int) -> float | None:
        """A device's pace, while it has for long been beyond correction. Never a player's."""
        return self._sources[device].rate.wrong_pace

    def distrust_pace(self, device: int) -> float:
        """Count a device's pace as wrong until it is seen to be right. Gives `wrong_pace`."""
        rate = self._sources[device].rate
        rate.wrong_pace = rate.wrong_pace or self.pace(device)
        return rate.wrong_pace

    def next_second_in_s(self, device: int) -> float:
        """How soon a device in real time completes a second. Nothing is decided before then."""
        source = self._sources[device]
        if source.timeline.latency_s or source.first_batch:  # the rest of a batch must not wait
            return 0.0
        if abs((source.pace or 0) - 1) > LARGEST_DRIFT or self._rushed_s >= source.counted_from_s:
            return 0.0
        return (1 - (source.timeline.position_s + 1e-6) % 1) / max(source.pace or 1, 1)

    def _place(self, source: _Source, pieces: Pieces, now_s: float) -> Pieces:
        timeline = source.timeline
        before_s = timeline.device_s
        placed = timeline.take(pieces)
        self._count(source, timeline.device_s - before_s, now_s)
        self._keep_up(now_s)
        if not source.is_player:
            timeline.steer(self.clock_s(now_s))
            source.rate.add(timeline.device_s - before_s, now_s)
        return placed

    def _place_first_batch(self, source: _Source, now_s: float) -> Pieces:
        """Start a device on the batch that is held, if that is whole by now."""
        arrival_s = source.batch_grew_s
        whole_s = min(arrival_s + BATCH_ENDS_S, source.batch_began_s + LONGEST_BATCH_READ_S)
        if not source.first_batch or now_s < whole_s:
            return []
        batch, source.first_batch = source.first_batch, []
        duration_s = source.timeline.duration_s(batch)
        if source.learns_latency and (not source.heard or now_s - source.started_s < LATE_AGAIN_S):
            self._learn_latency(source.timeline, duration_s)
        source.started_s = now_s
        self._start(source, duration_s, arrival_s)
        return self._place(source, batch, arrival_s)

    def _learn_latency(self, timeline: DeviceTimeline, batch_s: float) -> None:
        if max(timeline.latency_s, 1.5 * timeline.period_s, LATE_S) < batch_s <= LONGEST_LEARNED_S:
            timeline.latency_s = batch_s
            if not self._lone:
                timeline.postpone(delay_for(batch_s, timeline.period_s))

    def _start(self, source: _Source, duration_s: float, now_s: float) -> None:
        timeline = source.timeline
        at_s = self.clock_s(now_s) - duration_s
        if source.is_player:
            at_s = timeline.position_s
        elif self._lone and not source.heard:
            # On a whole second, a recording sent through a port gives the frames of its file.
            self._lead_s += timeline.position_s - at_s
            at_s = timeline.position_s
        elif self._lone or not source.heard:
            at_s = max(at_s, timeline.position_s)
        source.heard = True
        timeline.start(at_s)

    def _keep_up(self, now_s: float) -> None:
        timelines = [source.timeline for source in self._sources if source.timeline.running]
        ahead_s = min((timeline.position_s for timeline in timelines), default=0.0) - self.clock_s(
            now_s
        )
        if timelines and ahead_s > RUSH_S + max(t.period_s + t.latency_s / 2 for t in timelines):
            self._lead_s += ahead_s
            self._rushed_s = now_s
            for timeline in timelines:
                timeline.forget_drift()

    def _fill_silence(self, now_s: float) -> Pieces:
        gaps: Pieces = []
        for timeline in (s.timeline for s in self._sources if not s.timeline.running):
            # A delayed device stays just ahead of the bed; any other leaves room for its batch.
            room_s = timeline.latency_s and timeline.latency_s + LATE_S
            until_s = self.clock_s(now_s) + (NOTICE_S if timeline.delay_s else -room_s)
            gaps += timeline.pad(math.floor(until_s) - timeline.delay_s)
        return gaps

    @staticmethod
    def _count(source: _Source, signal_s: float, now_s: float) -> None:
        source.counted_s += signal_s
        window_s = now_s - source.counted_from_s
        latency_s = source.timeline.latency_s
        interrupted = now_s - source.heard_at_s > LATE_S + latency_s + source.timeline.period_s
        if interrupted or window_s >= RATE_WINDOW_S + RATE_WINDOW_BATCHES * latency_s:
            source.pace = None if interrupted else source.counted_s / window_s
            source.counted_from_s, source.counted_s = now_s, 0.0
        source.heard_at_s = now_s
