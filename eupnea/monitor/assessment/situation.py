"""Decides, once a second, what breathing is judged from and what the sensors show of the patient.

The alarm rules, the events and the status all read this, and decide none of it again.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from eupnea.config.profiles import Profile
from eupnea.dsp.airflow.breaths import PLAIN_SWINGS, RATE_WINDOW_S
from eupnea.dsp.airflow.stage import RATE_EXPIRY_S
from eupnea.dsp.tables import field_names
from eupnea.messages.bodies import Event, Evidence
from eupnea.models import Model
from eupnea.monitor.assessment.breath_log import RECOVERED_BPM, STEADY_MOVING_SHARE, BreathLog
from eupnea.monitor.assessment.oxygen import CannulaCheck, SteadySpo2
from eupnea.monitor.assessment.pauses import Pause, PauseTracker
from eupnea.monitor.assessment.pulse import Pulse
from eupnea.monitor.assessment.sensors import Sensors
from eupnea.monitor.events.silences import is_audible, least_silence_s
from eupnea.monitor.features.stage import FRAME
from eupnea.monitor.update import Frame
from eupnea.signals import BELT_KINDS, KINDS, Channel, Kind, Samples, Shows

STILL_BELT_S = 12.0
"""Since a belt's last swing. Harmless slow breaths rest for up to 10 s."""

SOUND_BREATH_S = 5
"""Breathing in and out each make a sound, so sounds this close together count as one breath."""

SLOW_BPM, SLOW_BREATHS, SLOWEST_SWING_S = 5.0, 3, 15
"""Breaths this slow are too slow for the breath tracker, but no fault of the sensor."""

BELT_RATE_BREATHS = 8
"""A belt's rate is counted in whole seconds, so it takes this many breaths to be near."""

FULL_BREATH = "full_breath_"
"""With a channel's name, a key of an alert's evidence."""


class Source(Enum):
    """What breathing can be judged from, best first."""

    AIRFLOW = auto()
    BELTS = auto()
    SOUND = auto()
    INDIRECT = auto()
    """SpO2 and the heart, which show an apnea only afterwards."""


class Suspicion(NamedTuple):
    """A model that needs no airflow has just found an event."""

    onset_s: float
    probability: float
    evidence: Evidence


SOURCES = {
    Shows.AIRFLOW: Source.AIRFLOW,
    Shows.EFFORT: Source.BELTS,
    Shows.SOUND: Source.SOUND,
    Shows.HEART: Source.INDIRECT,
    Shows.OXYGEN: Source.INDIRECT,
}


def source_of(channel: Channel) -> Source | None:
    """What a channel can tell of breathing; None if nothing."""
    source = SOURCES.get(KINDS[channel.kind].shows)
    return None if source is Source.SOUND and not is_audible(channel) else source


class Situation:
    """The state of one bed in the latest second."""

    def __init__(
        self, channels: Sequence[Channel], profile: Profile, model: Model, start_s: float
    ) -> None:
        self.channels, self.profile, self.model = channels, profile, model
        self._sources = [source_of(channel) for channel in channels]
        self.sources = set(filter(None, self._sources))
        """Those that the bed has, working or not."""
        self.time_s = start_s
        self.frame: Frame = dict.fromkeys(field_names(FRAME), math.nan)
        self.sensors = Sensors(channels, start_s)
        self.source: Source | None = None
        """The best that works now."""
        self.monitoring = False
        """An apnea that began now would be found as soon as this bed's sensors allow."""
        self.is_learning = False
        """The best sensor works, but has not yet shown enough breaths for that."""

        self.pauses = PauseTracker(model, profile, start_s)
        self.pause: Pause | None = None
        """The pause in airflow that goes on."""
        self.ended_apnea: Event | None = None
        self.doubts_cannula = False
        """The pause is more likely a sensor that has slipped."""
        self.airflow, self.sound = BreathLog(math.inf), BreathLog(least_silence_s(profile))
        self._belts = {c.kind: BreathLog(STILL_BELT_S) for c in channels if c.kind in BELT_KINDS}
        self.belts = BreathLog(STILL_BELT_S)
        """The log of the belt that moves the most."""
        self.breaths = self.airflow
        """The log of the best sensor that can be judged."""

        self.pulse = Pulse(channels)
        self.has_spo2 = any(channel.kind is Kind.SPO2 for channel in channels)
        self.spo2_is_steady = False
        self.last_spo2 = math.nan
        """The latest reading, whether it was doubted or not."""
        self.suspicion: Suspicion | None = None
        """Set by the stage of events, which runs before the alarm rules."""
        self._cannula, self._steady_spo2 = CannulaCheck(), SteadySpo2()
        self._has_airflow = Source.AIRFLOW in self.sources
        self._has_sound = Source.SOUND in self.sources
        self._has_pulse = Source.INDIRECT in self.sources
        self._sound_breath_s = -math.inf
        self._full_breaths = np.full(len(channels), np.nan)
        self._best = min(self.sources, key=lambda source: source.value, default=None)

    @property
    def breathing_sensor(self) -> str:
        """The name of the airflow sensor that is believed; without any, of the first belt."""
        if not self._has_airflow:
            return next(channel.sensor for channel in self.channels if channel.kind in BELT_KINDS)
        return self.channels[int(self.frame["airflow_channel"])].sensor

    def update(
        self, frame: Frame, idle_s: Sequence[float], flaws: Sequence[int], full_breaths: Samples
    ) -> None:
        """Take the next second's frame, and its row of what `Features` has for each channel."""
        self.frame, self.time_s, self.suspicion = frame, frame["time_s"], None
        self._full_breaths = full_breaths
        if self._has_airflow:
            self._follow_airflow(frame)
        if self._belts:
            self._follow_belts(frame)
        if self._has_sound:
            self._follow_sound(frame["since_sound_s"])
        self.breaths = self.airflow
        for log in self.airflow, self.belts, self.sound:
            if log.is_judged:
                self.breaths = log
                break
        flat_by_nature = self.pause is not None or self.sound.is_still or self._is_very_slow()
        self.sensors.update(self.time_s, idle_s, flaws, flat_by_nature)
        if self._has_pulse:
            self.pulse.update(self.time_s, idle_s, self.sensors)
            spo2 = frame["spo2"] if self.sensors.all_well or self.sensors.gives_spo2() else math.nan
            if frame["raw_spo2"] > 0:
                self.last_spo2 = frame["raw_spo2"]
            self.spo2_is_steady = self._steady_spo2.update(self.time_s, spo2)
        all_well = self.sensors.all_well and not self.doubts_cannula
        self.source = self._best if all_well else self._best_working()
        learned = self.breaths.is_judged or self._best is Source.INDIRECT
        learned |= self._best is Source.SOUND and self._has_pulse
        works = not (self.sensors.is_blind or self.doubts_cannula)
        self.monitoring, self.is_learning = works and learned, works and not learned

    def full_breaths(self) -> Evidence:
        """The size of a full breath in each sensor. An alarm carries it across a restart."""
        sizes = zip(self.channels, self._full_breaths.tolist(), strict=True)
        return {
            FULL_BREATH + c.name: float(f"{size:.3g}") for c, size in sizes if 0 < size < math.inf
        }

    def forget_past(self) -> None:
        """Drop what the sensors showed while they were off the patient."""
        for log in self.airflow, self.sound, *self._belts.values():
            log.forget()
        self.last_spo2 = math.nan
        self.pulse.forget()
        self.sensors.forget()

    def sees_breathing(self) -> bool:
        """Whether the bed's best sensor shows breaths; for one that cannot, whether it works."""
        if not self.monitoring or self.pause:
            return False
        if self.breaths.is_judged:
            return self.breaths.shows_breaths() and not self.breaths.gasps
        return self.pulse.is_present

    def breathing_fails(self) -> bool:
        """Whether breathing has paused, or has lately been little more than gasps."""
        log = self.breaths
        little = log.rate_bpm(2) < RECOVERED_BPM and log.moving_share() < STEADY_MOVING_SHARE
        return self.pause is not None or log.is_still or little

    def breathing_rate_bpm(self) -> float:
        """The rate to show, counted over half a minute. NaN where there is no pace."""
        pace_bpm, log = self.breathing_pace_bpm(), self.breaths
        if math.isnan(pace_bpm) or log is self.sound or self._is_very_slow():
            return pace_bpm
        if log is self.airflow:
            return self.frame["breathing_rate_bpm"]
        return log.rate_bpm(max(log.breaths_within(RATE_WINDOW_S), SLOW_BREATHS))

    def breathing_pace_bpm(self) -> float:
        """The rate of the last few breaths, which follows a rise sooner than a count does.

        NaN in a pause, or where no sensor gives it.
        """
        frame, log = self.frame, self.breaths
        if log is self.sound:
            return frame["sound_rate_bpm"]
        if self.pause or not log.is_judged or log.quiet_s >= RATE_EXPIRY_S:
            return math.nan
        if self._is_very_slow():
            return log.rate_bpm(SLOW_BREATHS)
        if log is self.airflow:
            seen = frame["since_breath_s"] < RATE_EXPIRY_S
            return 60 / frame["usual_breath_s"] if seen else math.nan
        counted = log.has_breaths_over(0, BELT_RATE_BREATHS)
        return log.rate_bpm(BELT_RATE_BREATHS) if counted else math.nan

    def _is_very_slow(self) -> bool:
        log = self.breaths
        if log.rate_bpm(SLOW_BREATHS) < SLOW_BPM and log.quiet_s < SLOWEST_SWING_S:
            return log.long_breaths(SLOW_BREATHS, 0.8 * 60 / SLOW_BPM) >= 2
        return False

    def _best_working(self) -> Source | None:
        working = {s for s, ok in zip(self._sources, self.sensors.usable, strict=True) if ok and s}
        if self.doubts_cannula:
            working.discard(Source.AIRFLOW)
        return min(working, key=lambda source: source.value, default=None)

    def _follow_airflow(self, frame: Frame) -> None:
        ended = self.pauses.update(frame)
        self.ended_apnea = None if self.doubts_cannula else ended
        self.pause = self.pauses.pause
        if self.pause or self.doubts_cannula:
            self.doubts_cannula = self._cannula.update(frame, self.pause)
        plain = frame["faint_swings"] >= PLAIN_SWINGS
        faint_s = frame["since_faint_breath_s"] if plain else math.inf
        _add_motion(self.airflow, frame["swings"], frame["moving_s"], faint_s)

    def _follow_belts(self, frame: Frame) -> None:
        best = None
        for kind, log in self._belts.items():
            swings = frame[f"{kind}_swings"]
            if not self.sensors.all_well and not self._is_usable(kind) and log.is_still:
                swings = swings or math.nan  # a belt that came off long ago shows no apnea now
            _add_motion(log, swings, frame[f"{kind}_moving_s"], frame["since_faint_effort_s"])
            if best is None or not best.is_judged or _moves_more(log, best):
                best = log
        self.belts = best or self.belts

    def _is_usable(self, kind: Kind) -> bool:
        pairs = zip(self.channels, self.sensors.usable, strict=True)
        return any(usable for channel, usable in pairs if channel.kind is kind)

    def _follow_sound(self, quiet_s: float) -> None:
        heard = quiet_s < 1
        breath = heard and self.time_s - self._sound_breath_s >= SOUND_BREATH_S
        if breath:
            self._sound_breath_s = self.time_s
        # How long a breath is heard says little of how long air moves, so none is taken for a gasp.
        swings = math.nan if math.isnan(quiet_s) else 2.0 * breath
        self.sound.add(swings, float(quiet_s < 3), quiet_s)


def _add_motion(log: BreathLog, swings: float, moving_s: float, since_faint_s: float) -> None:
    """Add a second to `log`, in which a faint but plain swing counts like any other."""
    if since_faint_s < 1 and swings == 0:
        swings = moving_s = 1.0
    log.add(swings, moving_s)


def _moves_more(log: BreathLog, other: BreathLog) -> bool:
    if not log.is_judged or log.is_still != other.is_still:
        return log.is_judged and other.is_still
    if log.is_still:
        return log.quiet_s < other.quiet_s
    return log.rate_bpm(SLOW_BREATHS) > other.rate_bpm(SLOW_BREATHS)
