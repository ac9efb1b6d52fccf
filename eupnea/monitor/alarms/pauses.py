"""The rules about a pause in breathing: seen in airflow, in belts or sound, or only suspected."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from eupnea.config.limits import AlarmLimits
from eupnea.dsp.airflow.stage import WEAK_SHARE
from eupnea.messages.bodies import Evidence, Priority, round_or_none
from eupnea.messages.kinds import AlarmKind, Cause, title_of
from eupnea.monitor.alarms.patterns import weak_priority
from eupnea.monitor.alarms.watch import (
    Condition,
    Watch,
    vitals_evidence,
    vitals_priority,
    worst,
    worst_of,
)
from eupnea.monitor.assessment.breath_log import BreathLog
from eupnea.monitor.assessment.pauses import RULE_STILL_S
from eupnea.monitor.assessment.situation import Situation

STIRRING_AMPLITUDE, LONGEST_STIRRING_S = 0.35, 8
"""Of the baseline. A breath may be starting, so an apnea does not escalate for a moment."""

SAME_PAUSE_S = 30
"""A belt that stops this much later than airflow is a new danger: the cannula may be off."""

EVEN_BREATHS, UNEVEN_TRUSTED_S = (0.7, 0.5), 45
"""The irregularity under which airflow overrules a still belt: to prevent an alarm, and to end one.
Noise swings too, but so does a sleeper who turns over; so any breaths do for a while."""

SUSPICION_QUIET_S = 90
"""Longer than from one event of a run to the next."""


def pause_priority(duration_s: float, now: Situation, limits: AlarmLimits) -> Priority:
    """How urgent a pause in breathing is after `duration_s`."""
    if duration_s >= limits.apnea_high_s:
        return Priority.HIGH
    by_time = Priority.MEDIUM if duration_s >= limits.apnea_medium_s else Priority.LOW
    return worst(by_time, vitals_priority(now, limits))


class ApneaWatch(Watch):
    """Airflow has stopped, or nearly.

    It escalates with time, also while the sensor is out. Once it sounds, one breath does not end
    it: breathing must have recovered.
    """

    key = "apnea"

    def __init__(self, start_s: float, patterns: Sequence[Watch]) -> None:
        """Watch from `start_s`. While `patterns` alarm, only a pause that sounds is raised."""
        self._start_s, self._patterns = start_s, patterns
        self._stirring_s = 0
        self._quiet_from_s: float | None = None
        """When the present pause began. None from a breath until the next pause."""

    def owns(self, alarm: Condition) -> bool:
        """Whether it is an apnea that is not about gasps or slow breathing."""
        causes = None, Cause.NO_AIRFLOW, Cause.WEAK_AIRFLOW
        return alarm.kind is AlarmKind.APNEA and alarm.cause in causes

    def resume(self, alarm: Condition) -> None:
        """Take over an alarm, and go on timing its pause from the alarm's onset."""
        self.condition, self._quiet_from_s = alarm, alarm.onset_s

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Raise the alarm in a pause, escalate it with time, and end it once breathing is back."""
        pause, alarm = now.pause, self.condition
        if pause is None and (alarm is None or now.airflow.is_judged):
            self._quiet_from_s = None
            if alarm and _is_over(alarm, now.airflow, self._patterns) and not _may_be_noise(now):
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
        self.cause, self._message = {
            "belts": (Cause.STILL_BELTS, "The chest and belly do not move"),
            "sound": (Cause.NO_BREATH_SOUND, "No breath sound is heard"),
        }[witness]
        self._quiet_from_s: float | None = None

    def owns(self, alarm: Condition) -> bool:
        """Whether it is about this sensor. The first release gave no cause, only a source."""
        return alarm.cause == self.cause or alarm.evidence.get("source") == f"rule:{self.key}"

    def resume(self, alarm: Condition) -> None:
        """Take over an alarm, and go on timing its pause from the alarm's onset."""
        self.condition, self._quiet_from_s = alarm, alarm.onset_s

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Raise and escalate the alarm while the sensor is still, unless airflow knows better."""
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
                cause=self.cause,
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
        """Whether a model raised it."""
        by_model = str(alarm.evidence.get("source")).startswith(("model:", "rule:restart"))
        return alarm.kind is AlarmKind.SUSPECTED_APNEA and by_model

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Raise the alarm at the first event of a run, and end it after a quiet while."""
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
        danger = worst_of(self._vitals)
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


def _is_over(alarm: Condition, log: BreathLog, patterns: Sequence[Watch]) -> bool:
    """Whether a pause's alarm may end, now that a breath has come.

    An alarm about gasps or slow breathing can carry the sound, so that the next pause is new.
    """
    return alarm.priority.rank <= worst_of(patterns).rank or log.has_recovered()


def _may_be_noise(now: Situation) -> bool:
    """Whether airflow swings but shows no breath, on a baseline so faded that noise can do that."""
    faded = now.frame["baseline_share"] < WEAK_SHARE
    return faded and now.frame["since_breath_s"] > RULE_STILL_S


def _is_no_news(
    priority: Priority, duration_s: float, now: Situation, patterns: Sequence[Watch]
) -> bool:
    """Whether a pause is too short for this patient, or only one more of a known pattern."""
    harmless = duration_s < now.profile.harmless_pause_s
    return priority is Priority.LOW and (harmless or any(watch.condition for watch in patterns))
