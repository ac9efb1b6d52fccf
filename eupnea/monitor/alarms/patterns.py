"""The rules about breathing that goes on but is not enough: gasps, and slow or weak breaths."""

import math

from eupnea.config.limits import AlarmLimits
from eupnea.dsp.airflow.stage import WEAK_SHARE
from eupnea.messages.bodies import Priority
from eupnea.messages.kinds import AlarmKind, Cause
from eupnea.monitor.alarms.watch import (
    Condition,
    Watch,
    vitals_evidence,
    vitals_priority,
    worst,
)
from eupnea.monitor.assessment.breath_log import MINUTE_S, STEADY_BPM, STEADY_BREATHS, BreathLog
from eupnea.monitor.assessment.situation import Situation

GASPS, GASPING_S, GASPING_HIGH_S = 2, 38, 60
"""One lone breath is common in an apnea of sleep; two in a row, in over half a minute, are not."""

GASPING_BPM, GASPING_MOVING_SHARES = 6.15, (0.22, 0.14)
"""The most of the time in which gasps move air, up to that rate and over it. Ordinary breaths at
6 a minute move it for longer, even with flat rests between them."""

SLOW_MARGIN, SLOW_END_MARGIN, SLOW_FOR_S = 1.075, 1.13, 4
"""At a limit of 5 a minute this parts 5 from 6, although single breaths vary."""

SLOW_MOST_BREATHS = 8
"""A higher limit is for a smaller patient, who cannot wait a whole minute."""

LONG_BREATHS, LONG_BREATH_SHARE = 3, 0.75
"""So many breaths must take nearly the limit's period: two may be two apneas of sleep."""

SLOW_HIGH_S, SLOW_HIGH_MOVING_SHARE = 100, 0.35
"""Slow breaths that are also short move as little air as gasps do."""

RESTLESS_MOVING_SHARE, RESTLESS_IRREGULARITY = 0.5, 0.6
"""Airflow that is uneven and seldom at rest must stay slow for a minute longer."""

SLOW_ENDS = (4, 2.0), (6, 1.45), (12, 1.12)
"""So many breaths at so many times the limit end the alarm: a ripple can pass for one or two."""

WEAK_UNTIL_SHARE = 0.35
"""Well over `WEAK_SHARE`, so that breaths near it give one alarm."""

BELT_TOLERANCE = 0.5
"""A belt must shrink twice as far, as its signal changes more when a sleeper turns."""


def weak_priority(now: Situation, limits: AlarmLimits) -> Priority:
    """How urgent weak but plain breaths are: steady SpO2 shows that air passes the sensor by."""
    least = Priority.LOW if now.spo2_is_steady else Priority.MEDIUM
    return worst(least, vitals_priority(now, limits))


class GaspingWatch(Watch):
    """Breathing has shrunk to brief single movements with long rests between them."""

    key, cause = "gasping", Cause.GASPING

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Raise the alarm on a run of gasps, and hold it until ordinary breaths follow."""
        log, alarm = now.breaths, self.condition
        if alarm is None and log.gasps < GASPS:
            return
        gasping = log.is_judged and log.gasps >= GASPS and log.gasping_s >= GASPING_S
        most = GASPING_MOVING_SHARES[not log.rate_bpm(4) <= GASPING_BPM]
        gasping &= log.gasping_moving_s <= most * log.gasping_s
        if not gasping and (alarm is None or _breathes_steadily(log)):
            self.condition = None
            return
        onset_s = alarm.onset_s if alarm else now.time_s - log.gasping_s
        by_time = Priority.HIGH if now.time_s - onset_s >= GASPING_HIGH_S else Priority.MEDIUM
        priority = worst(by_time, vitals_priority(now, limits))
        if self.outranks(priority):
            self.condition = Condition(
                alarm.kind if alarm else _kind_of_trouble(now),
                priority,
                onset_s,
                "Only gasps: hardly any air moves",
                evidence={"source": "rule:gasps", **vitals_evidence(now), **now.full_breaths()},
                cause=Cause.GASPING,
            )


class SlowBreathingWatch(Watch):
    """About a minute has held too few breaths, and not because of one or two long pauses."""

    key, cause = "slow breathing", Cause.SLOW_BREATHING

    def __init__(self, gasping: GaspingWatch) -> None:
        self._gasping = gasping
        self._slow_s = 0

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Raise the alarm under the limit, and keep the lowest rate so far in its words."""
        log, alarm, limit_bpm = now.breaths, self.condition, limits.slow_breathing_bpm
        count = min(round(limit_bpm) + 1, SLOW_MOST_BREATHS)
        rate_bpm = log.rate_bpm(count)
        slow = rate_bpm < SLOW_MARGIN * limit_bpm
        self._slow_s = self._slow_s + 1 if slow else 0
        if alarm is None:
            if self._slow_s < SLOW_FOR_S or self._is_explained(now, limit_bpm, count):
                return
        elif rate_bpm > SLOW_END_MARGIN * limit_bpm and any(
            log.has_breaths_over(x * limit_bpm, n) for n, x in SLOW_ENDS
        ):
            self.condition = None
            return
        onset_s = alarm.onset_s if alarm else now.time_s - 60 * count / rate_bpm
        priority = worst(Priority.MEDIUM, vitals_priority(now, limits))
        little_air = log.moving_share(MINUTE_S) < SLOW_HIGH_MOVING_SHARE
        if little_air and now.time_s - onset_s >= SLOW_HIGH_S:
            priority = Priority.HIGH
        earlier = alarm.evidence.get("breathing_rate_bpm") if alarm else None
        lowest_bpm = earlier if isinstance(earlier, float) else limit_bpm
        lowest_bpm = float(min(lowest_bpm, round(rate_bpm)) if slow else lowest_bpm)
        if self.outranks(priority) or lowest_bpm != earlier:
            self.condition = Condition(
                alarm.kind if alarm else _kind_of_trouble(now),
                worst(priority, alarm.priority) if alarm else priority,
                onset_s,
                f"Breathing slowed to {lowest_bpm:.0f} a minute",
                evidence={
                    "source": "rule:rate",
                    "breathing_rate_bpm": lowest_bpm,
                    "limit": float(limit_bpm),
                    **now.full_breaths(),
                },
                cause=Cause.SLOW_BREATHING,
            )

    def _is_explained(self, now: Situation, limit_bpm: float, count: int) -> bool:
        """Whether the few breaths of the last minute are something other than slow breathing."""
        log = now.breaths
        if self._gasping.condition or log.has_recovered(2 * limit_bpm):
            return True
        # Sleep apnea has runs of quick breaths between its pauses, and each pause sounds.
        if log.long_breaths(count, LONG_BREATH_SHARE * 60 / limit_bpm) < min(
            count / 2, LONG_BREATHS
        ):
            return True
        # Turning over makes big, uneven swings in a thermal sensor, which hide the breaths.
        restless = log.moving_share(MINUTE_S) > RESTLESS_MOVING_SHARE
        uneven = now.frame["irregularity"] > RESTLESS_IRREGULARITY
        return restless and uneven and self._slow_s < MINUTE_S


class WeakBreathsWatch(Watch):
    """Breaths are plain, but have long been far smaller than this patient's full ones."""

    key = "weak airflow"

    def __init__(self, by_airflow: bool, *, after_standby: bool) -> None:
        self._by_airflow = by_airflow
        self._accepted = math.nan if after_standby else 1.0
        """The share of a full breath that counts as normal. A carer who ends standby has just seen
        the patient and the sensor, so that is whatever comes then."""

    def owns(self, alarm: Condition) -> bool:
        """Whether it is the lasting alarm, and not an apnea's with the same cause."""
        return alarm.kind is AlarmKind.POOR_SIGNAL and alarm.cause == Cause.WEAK_AIRFLOW

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Hold the alarm while breaths are weak, at the priority that SpO2 gives it now."""
        log, alarm = now.airflow if self._by_airflow else now.belts, self.condition
        share = now.frame["baseline_share" if self._by_airflow else "effort_share"]
        if self._accepted != 1 and not share <= self._accepted and log.shows_breaths():
            self._accepted = min(share, 1.0)
        share /= self._accepted * (1 if self._by_airflow else BELT_TOLERANCE)
        if share > WEAK_UNTIL_SHARE or not (alarm or (share < WEAK_SHARE and log.is_judged)):
            self.condition = None
            return
        priority = weak_priority(now, limits)
        if alarm is None or priority is not alarm.priority:
            self.condition = Condition(
                AlarmKind.POOR_SIGNAL,
                priority,
                alarm.onset_s if alarm else now.time_s,
                "Breaths are far weaker than before: check the patient, and how the sensor sits",
                alarm.sensor if alarm else now.breathing_sensor,
                evidence={"source": "rule:weak", **now.full_breaths()},
                cause=Cause.WEAK_AIRFLOW,
            )


def _breathes_steadily(log: BreathLog) -> bool:
    """Whether several breaths have followed each other: one long gasp can look like two."""
    return (
        not log.gasps and log.has_breaths_over(STEADY_BPM, STEADY_BREATHS) and log.has_recovered()
    )


def _kind_of_trouble(now: Situation) -> AlarmKind:
    """An apnea if airflow shows the trouble; else a suspected one."""
    return AlarmKind.APNEA if now.breaths is now.airflow else AlarmKind.SUSPECTED_APNEA
