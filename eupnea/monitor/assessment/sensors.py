"""Follows the health of each sensor, and knows which of them the bed cannot do without."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from eupnea.messages.bodies import SensorStatus
from eupnea.messages.kinds import Cause
from eupnea.monitor.events.silences import is_audible
from eupnea.monitor.features.airflow_selector import ChannelFlaw
from eupnea.signals import KINDS, Channel, Kind, Shows

START_UP_S = 5
"""A board that resets when its port opens needs this long to say something."""

BACK_AFTER_S = 2
"""One good second between two gaps is no return."""

NO_READING_S = 10
"""An oximeter takes several seconds to give its first number."""

AFTER_APNEA_S = 15
"""The breath tracker needs a few breaths to be sure of them again."""

SPO2_REGAINED_PER_S = 5
"""A second of SpO2 makes up for this many without, so that a flickering oximeter sounds too."""

LONGEST_WITHOUT_SPO2_S, SPO2_REGAINED_WITHIN_S = 3600, 30
"""A long loss is made up faster, so that two minutes of readings always clear the account."""

FROZEN_S = 540.0
"""In the scored public nights, SpO2 and pulse never both stood for more than a minute."""

IDLE_LIMITS = {
    Shows.AIRFLOW: (40.0, Cause.NO_BREATHS, "no breaths in the {} signal"),
    Shows.EFFORT: (60.0, Cause.NO_BREATHS, "no breaths in the {} belt"),
    Shows.SOUND: (40.0, Cause.NO_BREATHS, "no breath sound"),
    Kind.ECG: (10.0, Cause.NO_BEATS, "no heartbeats in the ECG"),
    Kind.PPG: (10.0, Cause.NO_BEATS, "no pulse in the PPG"),
    Kind.RR: (FROZEN_S, Cause.FROZEN, "its intervals never change"),
}
OTHER_IDLE_LIMIT = FROZEN_S, Cause.FROZEN, "its numbers never change"
"""How long a channel may give numbers without a breath, a beat or a change; and what is said. The
limits for breathing are longer than it takes to call a flat signal an apnea."""

FLAWS = {
    ChannelFlaw.FLAT: (Cause.NO_BREATHS, "the {} signal is flat while another sensor sees breaths"),
    ChannelFlaw.NOISY: (Cause.DISTORTED, "the {} signal looks like noise, not breathing"),
    ChannelFlaw.CLIPPED: (Cause.DISTORTED, "the {} signal is cut off at its limits"),
    ChannelFlaw.INTERMITTENT: (Cause.INTERMITTENT, "the {} signal keeps breaking off"),
}
STILL_IN_APNEA = Shows.AIRFLOW, Shows.EFFORT, Shows.SOUND


class Trouble(NamedTuple):
    """What is wrong with a sensor. One that is lost altogether has no cause."""

    onset_s: float
    cause: Cause | None
    words: str


@dataclass
class Sensor:
    """One device, with its channels by their index in the monitor."""

    name: str
    channels: dict[int, Channel]
    trouble: Trouble | None = None
    is_starting: bool = True
    without_spo2_s: float = 0
    """For an oximeter that has worked: how long it has lately given no usable SpO2."""
    heard_for_s: int = 0
    ever_heard: bool = False
    gave_spo2: bool = False
    battery_percent: float | None = None


class Sensors:
    """All of a bed's sensors, from `start_s` on."""

    def __init__(self, channels: Sequence[Channel], start_s: float = 0.0) -> None:
        self._channels, self._start_s, self._now_s = channels, start_s, start_s
        by_name: dict[str, Sensor] = {}
        for index, channel in enumerate(channels):
            name = _sensor_name(channel, channels)
            by_name.setdefault(name, Sensor(name, {})).channels[index] = channel
        self.all = list(by_name.values())
        self._shows = [KINDS[channel.kind].shows for channel in channels]
        self._idle_rules = [
            IDLE_LIMITS.get(channel.kind) or IDLE_LIMITS.get(shows, OTHER_IDLE_LIMIT)
            for channel, shows in zip(channels, self._shows, strict=True)
        ]
        self._limits = [limit_s for limit_s, _, _ in self._idle_rules]
        self._airflow, self._oxygen = self._showing(Shows.AIRFLOW), self._showing(Shows.OXYGEN)
        self._indirect = self._oxygen | self._showing(Shows.HEART)
        self._last_reading_s = [start_s] * len(channels)
        self._missing_s = [-math.inf] * len(channels)
        self._idle, self._loose = [False] * len(channels), [False] * len(channels)
        self._apnea_s = self._blind_s = -math.inf
        self.usable = [False] * len(channels)
        """For each channel: it gives valid samples, and breaths or beats where it should."""
        self.proven = [False] * len(channels)
        """For each channel: it has shown a breath, a beat or a change since the start."""
        self.all_well = False
        """Every channel is usable and no sensor is in trouble, so most checks can be skipped."""
        self.is_blind = True
        """No channel of the best kind that the bed has for breathing is usable."""
        self._vital = self._vital_channels()

    def update(
        self, now_s: float, idle_s: Sequence[float], flaws: Sequence[int], in_apnea: bool
    ) -> None:
        """Take this second's row of `Features`. In an apnea, a flat signal is no fault."""
        self._now_s = now_s
        if in_apnea:
            self._apnea_s = now_s
        if False in self.proven:
            age_s = now_s - self._start_s - 1
            self.proven = [p or idle < age_s for p, idle in zip(self.proven, idle_s, strict=True)]
            self._vital = self._vital_channels()
        if self.all_well and not any(flaws) and all(map(operator.lt, idle_s, self._limits)):
            self._last_reading_s = [now_s] * len(idle_s)  # as in most seconds, nothing else changes
            return
        for sensor in self.all:
            self._follow(sensor, idle_s, flaws)
        self.is_blind = not any(self.usable[index] for index in self._vital)
        if self.is_blind:
            self._blind_s = now_s
        troubled = any(sensor.trouble or sensor.without_spo2_s for sensor in self.all)
        self.all_well = all(self.usable) and not troubled

    def forget(self) -> None:
        """Count the time without SpO2 from now."""
        for sensor in self.all:
            sensor.without_spo2_s = 0

    def leaves_blind(self, sensor: Sensor) -> bool:
        """Whether the bed is blind, or was a moment ago, for want of this sensor."""
        blind = self._now_s - self._blind_s < BACK_AFTER_S
        if blind and not self._vital.isdisjoint(sensor.channels):
            return True
        # Without airflow, only SpO2 and the heart show an obstructive apnea.
        needed = not self._airflow and not self._indirect.isdisjoint(sensor.channels)
        return needed and not any(self.usable[index] for index in self._indirect)

    def is_vital(self, name: str) -> bool:
        """Whether the bed would be blind without the sensor called `name`."""
        return all(self._channels[i].sensor == name for i in self._vital if self.usable[i])

    def shows_only_position(self, name: str) -> bool:
        """Whether the sensor called `name` measures body position, and nothing else."""
        return {c.kind for c in self._channels if c.sensor == name} == {Kind.POSITION}

    def is_proven(self, sensor: Sensor) -> bool:
        """Whether each of its channels has shown life since the start."""
        return all(self.proven[index] for index in sensor.channels)

    def gives_spo2(self) -> bool:
        """Whether an oximeter without trouble gives SpO2."""
        working = (index for s in self.all if not s.trouble for index in s.channels)
        return not self._oxygen.isdisjoint(working)

    def lacks_beats(self, index: int) -> bool:
        """Whether a waveform of the heart arrives whole, but has stopped showing beats."""
        waveform = self._channels[index].kind in (Kind.ECG, Kind.PPG)
        arrives = self._missing_s[index] < self._now_s and not self._loose[index]
        return waveform and arrives and self._idle[index] and self.proven[index]

    def withholds_pulse(self, sensor: Sensor) -> bool:
        """Whether it sends a waveform of the heart in which no beats can be found."""
        return any(
            channel.kind in (Kind.ECG, Kind.PPG) and (self._idle[index] or self._loose[index])
            for index, channel in sensor.channels.items()
        ) and bool(sensor.trouble and sensor.trouble.cause)

    def statuses(self) -> list[SensorStatus]:
        """Each sensor as the status shows it."""
        return [
            SensorStatus(
                name=sensor.name,
                channels=[channel.kind for channel in sensor.channels.values()],
                state=(
                    "starting" if sensor.is_starting
                    else "ok" if sensor.trouble is None
                    else "poor" if sensor.trouble.cause
                    else "lost"
                ),
                detail=sensor.trouble.words if sensor.trouble and sensor.trouble.cause else None,
                battery_percent=sensor.battery_percent,
            )
            for sensor in self.all
        ]  # fmt: skip

    def _showing(self, shows: Shows) -> set[int]:
        return {index for index, its in enumerate(self._shows) if its is shows}

    def _vital_channels(self) -> set[int]:
        """The channels of the best kind that the bed has for breathing."""
        # A microphone that has never heard a breath may be there for snores.
        sounds = {i for i, c in enumerate(self._channels) if is_audible(c) and self.proven[i]}
        direct = self._showing(Shows.EFFORT) | sounds
        return self._airflow or direct or self._indirect or self._showing(Shows.SOUND)

    def _follow(self, sensor: Sensor, idle_s: Sequence[float], flaws: Sequence[int]) -> None:
        now_s, before = self._now_s, sensor.trouble
        troubles = [self._follow_channel(i, idle_s[i], flaws[i]) for i in sensor.channels]
        heard = any(self._missing_s[index] < now_s for index in sensor.channels)
        sensor.heard_for_s = sensor.heard_for_s + 1 if heard else 0
        if sensor.is_starting:
            delay_s = max(channel.delay_s for channel in sensor.channels.values())
            sensor.is_starting = not heard and now_s - self._start_s <= START_UP_S + delay_s
        was_lost = before is not None and before.cause is None
        loose = next((t for t in troubles if t and t.cause is Cause.INTERMITTENT), None)
        if not heard:
            for index in sensor.channels:  # an oximeter that returns needs time for a reading
                self._last_reading_s[index] = now_s
        if sensor.is_starting:
            return
        if loose and (heard or not was_lost):
            sensor.trouble = before if before and before.cause is loose.cause else loose
        elif not heard or (was_lost and sensor.heard_for_s < BACK_AFTER_S):
            lost_at_s = now_s - 1 if sensor.ever_heard else self._start_s
            sensor.trouble = before if was_lost else Trouble(lost_at_s, None, "no signal")
        else:
            sensor.trouble = next(filter(None, reversed(troubles)), None)
        sensor.ever_heard |= heard
        for index in self._oxygen.intersection(sensor.channels):
            sensor.gave_spo2 |= self.usable[index]
            if self.usable[index]:
                most_s = min(sensor.without_spo2_s, LONGEST_WITHOUT_SPO2_S)
                regained_s = max(SPO2_REGAINED_PER_S, most_s / SPO2_REGAINED_WITHIN_S)
                sensor.without_spo2_s = max(most_s - regained_s, 0)
            elif sensor.gave_spo2 or sensor.without_spo2_s:
                sensor.without_spo2_s += 1

    def _follow_channel(self, index: int, idle_s: float, flaw: int) -> Trouble | None:
        now_s, kind = self._now_s, self._channels[index].kind
        self._loose[index] = flaw == ChannelFlaw.INTERMITTENT
        trouble = None
        if math.isnan(idle_s):
            self.usable[index], self._missing_s[index] = False, now_s
            if now_s - self._last_reading_s[index] >= NO_READING_S:
                return Trouble(self._last_reading_s[index], Cause.NO_READING, f"no {kind} reading")
        else:
            self._last_reading_s[index] = now_s
            if index not in self._airflow and not self._idle[index]:
                idle_s = min(idle_s, now_s - self._missing_s[index])  # no beat is seen in a gap
            limit_s, cause, words = self._idle_rules[index]
            if idle_s < limit_s:
                self._idle[index] = False
            elif now_s - self._apnea_s > AFTER_APNEA_S or self._shows[index] not in STILL_IN_APNEA:
                self._idle[index] = True
            # A clipped signal still shows every pause.
            self.usable[index] = not self._idle[index] and flaw in (
                ChannelFlaw.NONE,
                ChannelFlaw.CLIPPED,
            )
            if self._idle[index]:
                trouble = Trouble(
                    now_s - (idle_s if idle_s < math.inf else 0), cause, words.format(kind)
                )
        if flaw and (self._loose[index] or not (trouble or math.isnan(idle_s))):
            cause, words = FLAWS[ChannelFlaw(flaw)]
            trouble = Trouble(now_s, cause, words.format(kind))
        return trouble


def _sensor_name(channel: Channel, channels: Sequence[Channel]) -> str:
    """Position is followed apart from the rest of its device, so that it hides no other trouble."""
    shared = any(c.sensor == channel.sensor and c.kind is not Kind.POSITION for c in channels)
    is_apart = channel.kind is Kind.POSITION and shared
    return f"{channel.sensor} position" if is_apart else channel.sensor
