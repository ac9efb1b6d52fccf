"""The rules about breathing: pauses, gasps, slow and weak breaths, and suspected events."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from eupnea.config.limits import AlarmLimits
from eupnea.dsp.airflow.stage import WEAK_SHARE
from eupnea.messages.bodies import Evidence, Priority, round_or_none
from eupnea.messages.kinds import AlarmKind, Cause, title_of
from eupnea.monitor.alarms.watch import Condition, Watch, vitals_evidence, vitals_priority, worst
from eupnea.monitor.assessment.breath_log import MINUTE_S, STEADY_BPM, STEADY_BREATHS, BreathLog
from eupnea.monitor.assessment.situation import Situation

STIRRING_AMPLITUDE, LONGEST_STIRRING_S = 0.35, 8
"""Of the baseline. A breath may be starting, so an apnea does not escalate for a moment."""

SAME_PAUSE_S = 30
"""A belt that stops this much later than airflow is a new danger: the cannula may be off."""

EVEN_BREATHS, UNEVEN_TRUSTED_S = (0.7, 0.5), 45
"""The irregularity under which airflow overrules a still belt: to prevent an alarm, and to end one.
Noise swings too, but so does a sleeper who turns over; so any breaths do for a while."""

GASPS, GASPING_S, GASPING_HIGH_S = 2, 38, 60
"""One lone breath is common in an apnea of sleep; two in a row, in over half a minute, are not."""

GASPING_BPM, GASPING_MOVING_SHARES = 6.15, (0.22, 0.14)
"""The most of the time in which gasps move air, up to that rate and over it. Ordinary breaths at
6 a minute move it for longer, even with flat rests between them."""

SLOW_MARGIN, SLOW_END_MARGIN, SLOW_FOR_S = 1.075, 1.13, 4
"""At a limit of 5 a minute this parts 5 from 6, although single breaths vary."""

SLOW_MOST_BREATHS = 8
"""A higher limit is for a smaller patient, who cannot wait a whole minute."""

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

SUSPICION_QUIET_S = 90
"""Longer than from one event of a run to the next."""


def pause_priority(duration_s: float, now: Situation, limits: AlarmLimits) -> Priority:
    """How urgent a pause in breathing is after `duration_s`."""
    if duration_s >= limits.apnea_high_s:
        return Priority.HIGH
    by_time = Priority.MEDIUM if duration_s >= limits.apnea_medium_s else Priority.LOW
    return worst(by_time, vitals_priority(now, limits))


def weak_priority(now: Situation, limits: AlarmLimits) -> Priority:
    """How urgent weak but plain breaths are: steady SpO2 shows that air passes the sensor by."""
    least = Priority.LOW if now.spo2_is_steady else Priority.MEDIUM
    return worst(least, vitals_priority(now, limits))


class ApneaWatch(Watch):
    """Airflow has stopped, or nearly.

    It escalates with time, also while the sensor is out. Once it sounds, one breath does not end
    it: breathing must have recovered.
    """

    key = "apnea"

    def __init__(self, start_s: float, patterns: Sequence[Watch]) -> None:
        """While one of `patterns` has an alarm, each single pause is no news until it sounds."""
        self._start_s, self._patterns = start_s, patterns
        self._stirring_s = 0
        self._quiet_from_s: float | None = None
        """When the present pause began. None from a breath until the next pause."""

    def owns(self, alarm: Condition) -> bool:
        causes = None, Cause.NO_AIRFLOW, Cause.WEAK_AIRFLOW
        return alarm.kind is AlarmKind.APNEA and alarm.cause in causes

    def resume(self, alarm: Condition) -> None:
        self.condition, self._quiet_from_s = alarm, alarm.onset_s

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        pause, alarm = now.pause, self.condition
        if pause is None and (alarm is None or now.airflow.is_judged):
            self._quiet_from_s = None
            if alarm and _is_over(alarm, now.airflow, self._patterns):
                self.condition = None
            return
        if self._quiet_from_s is None:
            from_s = max(pause.onset_s, self._start_s) if pause else now.time_s
            self._quiet_from_s = from_s
        stirs = now.frame["amplitude_now"] >= STIRRING_AMPLITUDE
        self._stirring_s = self._stirring_s + 1 if stirs else 0
        duration_s = now.time_s - self._quiet_from_s
        priority = pause_priority(duration_s, now, limits)
        faint, plain = (pause.has_faint_breaths, pause.has_plain_breaths) if pause else (False,) * 2
        in_danger = vitals_priority(now, limits) is not Priority.LOW
        if plain and duration_s >= limits.apnea_medium_s and not in_danger:
            priority = weak_priority(now, limits)
        cause = Cause.WEAK_AIRFLOW if faint else Cause.NO_AIRFLOW
        if alarm is None:
            if _is_no_news(priority, duration_s, now, self._patterns):
                return
        elif 0 < self._stirring_s <= LONGEST_STIRRING_S:
            return
        elif not self.outranks(priority):
            if cause != alarm.cause:
                self.condition = replace(alarm, cause=cause, message=title_of(alarm.kind, cause))
            return
        evidence: Evidence = {
            n: round_or_none(now.frame[n]) for n in (*now.model.inputs, "still_s", "spo2")
        }
        self.condition = Condition(
            AlarmKind.APNEA,
            priority,
            alarm.onset_s if alarm else self._quiet_from_s,
            title_of(AlarmKind.APNEA, cause),
            probability=round_or_none(now.frame["apnea_probability"]),
            evidence={
                "source": pause.source if pause else "rule:time",
                **evidence,
                **now.full_breaths(),
            },
            cause=cause,
        )


class StillnessWatch(Watch):
    """The belts have stopped, or breath sound has, and airflow does not show what is happening.

    Either may have slipped off, and belts move in an obstructive apnea: so it is only suspected.
    """

    def __init__(
        self,
        witness: Literal["belts", "sound"],
        start_s: float,
        patterns: Sequence[Watch],
        apnea: ApneaWatch,
    ) -> None:
        self.key, self._start_s, self._patterns = witness, start_s, patterns
        self._apnea = apnea
        self._cause, self._message = {
            "belts": (Cause.STILL_BELTS, "The chest and belly do not move"),
            "sound": (Cause.NO_BREATH_SOUND, "No breath sound is heard"),
        }[witness]
        self._quiet_from_s: float | None = None

    def owns(self, alarm: Condition) -> bool:
        return alarm.cause == self._cause or alarm.evidence.get("source") == f"rule:{self.key}"

    def resume(self, alarm: Condition) -> None:
        self.condition, self._quiet_from_s = alarm, alarm.onset_s

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        log, alarm = now.belts if self.key == "belts" else now.sound, self.condition
        if alarm is None and (not log.is_still or _is_same_pause(log, self._apnea.condition, now)):
            return
        even = now.frame["irregularity"] < EVEN_BREATHS[alarm is not None]
        even |= log.quiet_s < UNEVEN_TRUSTED_S
        strong = now.frame["baseline_share"] >= WEAK_SHARE
        breathing = now.airflow.shows_breaths() and even and strong and not now.pause
        if breathing or (log.is_judged and not log.is_still):
            self._quiet_from_s = None
            if alarm and _is_over(alarm, now.airflow if breathing else log, self._patterns):
                self.condition = None
            return
        if self._quiet_from_s is None or alarm is None:
            self._quiet_from_s = max(now.time_s - log.quiet_s, self._start_s)
        duration_s = now.time_s - self._quiet_from_s
        priority = pause_priority(duration_s, now, limits)
        if self.outranks(priority) and not _is_no_news(priority, duration_s, now, self._patterns):
            evidence: Evidence = {"source": f"rule:{self.key}", "quiet_s": round(duration_s, 1)}
            if self.key == "sound":
                evidence |= {
                    n: round_or_none(now.frame[n]) for n in ("sound_energy", "since_sound_s")
                }
            self.condition = Condition(
                AlarmKind.SUSPECTED_APNEA,
                priority,
                alarm.onset_s if alarm else self._quiet_from_s,
                self._message,
                evidence=evidence | vitals_evidence(now) | now.full_breaths(),
                cause=self._cause,
            )


class GaspingWatch(Watch):
    """Breathing has shrunk to brief single movements with long rests between them."""

    key = "gasping"

    def owns(self, alarm: Condition) -> bool:
        return alarm.cause == Cause.GASPING

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        log, alarm = now.breaths, self.condition
        if alarm is None and log.gasps < GASPS:
            return
        gasping = log.is_judged and log.gasps >= GASPS and log.gasping_s >= GASPING_S
        shares = GASPING_MOVING_SHARES
        most = shares[0] if log.rate_bpm(4) <= GASPING_BPM else shares[1]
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

    key = "slow breathing"

    def __init__(self, gasping: GaspingWatch) -> None:
        self._gasping = gasping
        self._slow_s = 0

    def owns(self, alarm: Condition) -> bool:
        return alarm.cause == Cause.SLOW_BREATHING

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        log, alarm, limit_bpm = now.breaths, self.condition, limits.slow_breathing_bpm
        count = min(round(limit_bpm) + 1, SLOW_MOST_BREATHS)
        rate_bpm = log.rate_bpm(count)
        slow = rate_bpm < SLOW_MARGIN * limit_bpm
        self._slow_s = self._slow_s + 1 if slow else 0
        if alarm is None:
            if (
                self._slow_s < SLOW_FOR_S
                or self._gasping.condition
                or log.has_recovered(2 * limit_bpm)
            ):
                return
            # Sleep apnea has runs of quick breaths between its pauses, and each pause sounds.
            if log.long_breaths(count, 0.75 * 60 / limit_bpm) < min(count / 2, 3):
                return
            # Turning over makes big, uneven swings in a thermal sensor, which hide the breaths.
            restless = log.moving_share(MINUTE_S) > RESTLESS_MOVING_SHARE
            restless &= now.frame["irregularity"] > RESTLESS_IRREGULARITY
            if restless and self._slow_s < MINUTE_S:
                return
        elif rate_bpm > SLOW_END_MARGIN * limit_bpm and any(
            log.has_breaths_over(x * limit_bpm, n) for n, x in SLOW_ENDS
        ):
            self.condition = None
            return
        onset_s = alarm.onset_s if alarm else now.time_s - 60 * count / rate_bpm
        priority = worst(Priority.MEDIUM, vitals_priority(now, limits))
        if (
            now.time_s - onset_s >= SLOW_HIGH_S
            and log.moving_share(MINUTE_S) < SLOW_HIGH_MOVING_SHARE
        ):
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


class WeakBreathsWatch(Watch):
    """Breaths are plain, but have long been far smaller than this patient's full ones."""

    key = "weak airflow"

    def __init__(self, by_airflow: bool, *, after_standby: bool) -> None:
        self._by_airflow = by_airflow
        self._accepted = math.nan if after_standby else 1.0
        """The share of a full breath that counts as normal. A carer who ends standby has just seen
        the patient and the sensor, so that is whatever comes then."""

    def owns(self, alarm: Condition) -> bool:
        return alarm.kind is AlarmKind.POOR_SIGNAL and alarm.cause == Cause.WEAK_AIRFLOW

    def update(self, now: Situation, limits: AlarmLimits) -> None:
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


class SuspicionWatch(Watch):
    """A model that needs no airflow has found events. One alarm stands for a whole run of them.

    They are over by the time they are seen, so their length makes nothing urgent. It is as urgent
    as the alarms about SpO2 and a slow pulse are.
    """

    key = "suspicion"

    def __init__(self, start_s: float, vitals: Sequence[Watch]) -> None:
        self._vitals = vitals
        self._until_s = start_s + SUSPICION_QUIET_S

    def owns(self, alarm: Condition) -> bool:
        by_model = str(alarm.evidence.get("source")).startswith(("model:", "rule:restart"))
        return alarm.kind is AlarmKind.SUSPECTED_APNEA and by_model

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        if suspicion := now.suspicion:
            if self.condition is None:
                self.condition = Condition(
                    AlarmKind.SUSPECTED_APNEA,
                    Priority.LOW,
                    suspicion.onset_s,
                    "Breathing probably stopped or was shallow a short while ago",
                    probability=round_or_none(suspicion.probability),
                    evidence=suspicion.evidence | vitals_evidence(now),
                )
            if self.condition.priority is Priority.LOW:
                self._until_s = now.time_s + SUSPICION_QUIET_S
        if self.condition is None:
            return
        danger = worst(Priority.LOW, *(w.condition.priority for w in self._vitals if w.condition))
        if danger is not Priority.LOW:
            self._until_s = now.time_s + SUSPICION_QUIET_S
        if self.outranks(danger):
            evidence = self.condition.evidence | vitals_evidence(now)
            self.condition = replace(self.condition, priority=danger, evidence=evidence)
        if now.time_s >= self._until_s:
            self.condition = None


def _is_same_pause(log: BreathLog, apnea: Condition | None, now: Situation) -> bool:
    """Whether airflow stopped with this sensor, so that its own alarm says it all."""
    if apnea is None or (now.pause and now.pause.has_plain_breaths and log.quiet_s > SAME_PAUSE_S):
        return False
    return now.time_s - log.quiet_s - apnea.onset_s < SAME_PAUSE_S


def _breathes_steadily(log: BreathLog) -> bool:
    """Whether several breaths have followed each other: one long gasp can look like two."""
    return (
        not log.gasps and log.has_breaths_over(STEADY_BPM, STEADY_BREATHS) and log.has_recovered()
    )


def _is_over(alarm: Condition, log: BreathLog, patterns: Sequence[Watch]) -> bool:
    """Whether a pause's alarm may end, now that a breath has come.

    An alarm about gasps or slow breathing can carry the sound, so that the next pause is new.
    """
    carried = worst(Priority.LOW, *(w.condition.priority for w in patterns if w.condition))
    return alarm.priority.rank <= carried.rank or log.has_recovered()


def _is_no_news(
    priority: Priority, duration_s: float, now: Situation, patterns: Sequence[Watch]
) -> bool:
    harmless = duration_s < now.profile.harmless_pause_s
    return priority is Priority.LOW and (harmless or any(watch.condition for watch in patterns))


def _kind_of_trouble(now: Situation) -> AlarmKind:
    """Only airflow can show that air does not move."""
    return AlarmKind.APNEA if now.breaths is now.airflow else AlarmKind.SUSPECTED_APNEA
