"""The simulated patient as its users see it: samples on demand, and the truth behind them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, takewhile
from typing import Literal, get_args

import numpy as np

from eupnea.devices.simulator.body import SCENE_S, scenes
from eupnea.devices.simulator.circulation import BEAT
from eupnea.devices.simulator.episodes import (
    MAX_EVENTS_PER_HOUR,
    Episode,
    ordered_script,
    random_events,
    with_foolers,
)
from eupnea.devices.simulator.person import pick_person
from eupnea.devices.simulator.runs import unfolded, with_runs
from eupnea.devices.simulator.sensors import FlowSensor, Sensor
from eupnea.errors import SignalError
from eupnea.signals import Block, Kind, Samples, Table, parse_kind, samples_before

DEFAULT_RATES_HZ: Mapping[Kind, float] = {
    Kind.FLOW: 250.0,
    Kind.CANNULA: 100.0,
    Kind.ECG: 250.0,
    Kind.PPG: 100.0,
    Kind.SPO2: 1.0,
    Kind.PULSE: 1.0,
    Kind.THORAX: 25.0,
    Kind.ABDOMEN: 25.0,
}


class SimulatedPatient:
    """A seeded adult, child or infant, with sensors. It does no I/O and reads no clock.

    Args:
        profile: The age group.
        seed: Picks the person and all that is random. The same seed gives the same samples.
        rates_hz: The channels, each with its rate. By default `DEFAULT_RATES_HZ`.
        script: Exactly the episodes that happen. Without it, a random schedule starts after a quiet
            minute and never ends.
        events_per_hour: How many apneas and hypopneas the random schedule has outside runs.
        artefacts: Makes sensors drift, and adds pauses, sighs, movement and loose sensors to the
            random schedule.
        flow_sensor: What the `flow` channel comes from: a "meter", which is linear and in L/s, or a
            "thermal" sensor.
        run_share: The share of the random schedule's time, from 0 to 1, that is spent in runs of
            events.
    """

    def __init__(
        self,
        profile: Literal["adult", "child", "infant"] = "adult",
        seed: int = 0,
        *,
        rates_hz: Mapping[Kind, float] | None = None,
        script: Sequence[Episode] | None = None,
        events_per_hour: float = 20.0,
        artefacts: bool = True,
        flow_sensor: FlowSensor = "meter",
        run_share: float = 0.0,
    ) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise SignalError(f"the seed must be a whole number, 0 or more, not {seed!r}")
        if not 0 <= events_per_hour <= MAX_EVENTS_PER_HOUR:
            raise SignalError(
                f"events_per_hour must be from 0 to {MAX_EVENTS_PER_HOUR:g}, not {events_per_hour}"
            )
        if flow_sensor not in get_args(FlowSensor):
            raise SignalError(f"flow_sensor must be 'meter' or 'thermal', not {flow_sensor!r}")
        if not 0 <= run_share <= 1:
            raise SignalError(f"run_share must be from 0 to 1, not {run_share}")
        self.person = pick_person(profile, int(seed))
        self._script = None if script is None else ordered_script(script)
        self._events_per_hour = events_per_hour
        self._run_share = run_share
        self._artefacts = artefacts
        self._sensors = [
            Sensor(self.person, parse_kind(kind), rate_hz, artefacts, flow_sensor)
            for kind, rate_hz in (DEFAULT_RATES_HZ if rates_hz is None else rates_hz).items()
        ]
        self.channels = tuple(sensor.channel for sensor in self._sensors)
        self.elapsed_s = 0
        self._scenes = scenes(self.person, self._all_episodes)
        self._recorded_s = 0
        self._unread: list[Samples] = [np.empty(0) for _ in self._sensors]

    def advance(self, seconds: int) -> list[Block]:
        """Return the next samples: one block for each channel, in the order of `channels`.

        Args:
            seconds: How many whole seconds of signal.
        """
        if not isinstance(seconds, int | np.integer) or seconds < 0:
            raise SignalError(f"can advance by whole seconds only, 0 or more, not {seconds!r}")
        from_s, until_s = self.elapsed_s, self.elapsed_s + int(seconds)
        if until_s > self._recorded_s:
            self._record(until_s)
        blocks = []
        for i, channel in enumerate(self.channels):
            rate_hz, unread = channel.rate_hz, self._unread[i]
            count = samples_before(until_s, rate_hz) - samples_before(from_s, rate_hz)
            blocks.append(Block(channel.name, unread[:count]))
            # After a long stride, a view of the remainder would keep all of it in memory.
            self._unread[i] = unread[count:].copy() if seconds > SCENE_S else unread[count:]
        self.elapsed_s = until_s
        return blocks

    def episodes(self, until_s: float) -> list[Episode]:
        """List the true episodes, in order and whole. A run is listed as its events.

        Args:
            until_s: Only those that begin before this. It must be finite without a script.
        """
        if self._script is None and until_s == math.inf:
            raise SignalError("a random schedule never ends: until_s must be finite")
        return list(takewhile(lambda episode: episode.onset_s < until_s, self._all_episodes()))

    def beats(self, from_s: float, until_s: float) -> Table:
        """Return the true beats of a stretch, past or future: `r_s`, `ptt_ms` and `amplitude`.

        It simulates again from time 0, and leaves `advance` undisturbed.

        Args:
            from_s: The start of the stretch.
            until_s: Its end, which must be finite.
        """
        if not math.isfinite(until_s):
            raise SignalError(
                f"the patient's life has no end: until_s must be finite, not {until_s}"
            )
        found = [np.empty(0, BEAT)]
        life = scenes(self.person, self._all_episodes)
        for scene in islice(life, max(0, math.ceil(until_s / SCENE_S))):
            r_s = scene.beats["r_s"]
            start_s, stop_s = max(from_s, scene.start_s), min(until_s, scene.start_s + SCENE_S)
            found.append(scene.beats[(start_s <= r_s) & (r_s < stop_s)])
        beats = np.concatenate(found)
        made: Table = beats[beats["amplitude"] > 0]
        return made

    def _record(self, until_s: int) -> None:
        pieces = [[unread] for unread in self._unread]
        while self._recorded_s < until_s:
            scene = next(self._scenes)
            for sensor, channel_pieces in zip(self._sensors, pieces, strict=True):
                channel_pieces.append(sensor.record(scene))
            self._recorded_s += SCENE_S
        self._unread = [np.concatenate(channel_pieces) for channel_pieces in pieces]

    def _all_episodes(self) -> Iterator[Episode]:
        if self._script is not None:
            return unfolded(self.person, self._script)
        single = random_events(self.person, self._events_per_hour)
        events = with_runs(self.person, single, self._run_share)
        return with_foolers(self.person, events) if self._artefacts else events
