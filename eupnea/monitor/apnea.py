"""Follows an apnea from the classifier's first word until breathing is seen again."""

import math
from dataclasses import dataclass

from eupnea.config.limits import AlarmLimits
from eupnea.config.profiles import Profile
from eupnea.dsp.airflow import FILTER_DELAY_S
from eupnea.dsp.breaths import LONGEST_SWING_S
from eupnea.models import Model
from eupnea.monitor.alarms import Condition
from eupnea.monitor.outputs import AlarmKind, Event, EventType, Frame, Priority, known
from eupnea.monitor.vitals import apnea_priority

RULE_STILL_S = 15.0
"""The plain rule: with the filters' delay, this raises an alarm within 20 s whatever the model."""

CALM_RIPPLE = 0.2
"""With more than this in the last 95 % of a span, the pause may be too short: the model's first
word is then not enough, and the alarm waits a second for another."""

STIRRING_AMPLITUDE = 0.35
FRESH_SWING_S = 10.0
QUIET_SPANS = 0.5


@dataclass
class _Apnea:
    onset_s: float
    raised_s: float
    source: str
    quiet_until_s: float = 0.0
    probability: float = math.nan
    priority: Priority = Priority.LOW
    event_onset_s: float | None = None
    """None while the sensor is out: a gap ends the event, but not the alarm."""


class ApneaWatch:
    def __init__(self, model: Model, profile: Profile, limits: AlarmLimits) -> None:
        self._model = model
        self._limits = limits
        self._delay_s = FILTER_DELAY_S + profile.heartbeat_s
        self._apnea: _Apnea | None = None
        self._seen_from_s = 0.0
        self._by_model = False
        self.condition: Condition | None = None

    @property
    def onset_s(self) -> float | None:
        """Of the running event."""
        return self._apnea.event_onset_s if self._apnea else None

    def update(self, frame: Frame) -> Event | None:
        """Set `condition` for this second; return the apnea that has just ended, if any."""
        now_s = frame["time_s"]
        if not frame["airflow_valid"] > 0:
            self._seen_from_s = now_s
        by_model = frame["apnea_probability"] >= self._model.threshold
        repeated, self._by_model = self._by_model, by_model
        # Slow, shallow breaths change as little as drift does, but the breath tracker sees them.
        by_rule = frame["still_s"] >= RULE_STILL_S and frame["since_breath_s"] > LONGEST_SWING_S
        stopped = by_model or by_rule
        apnea = self._apnea
        if apnea is None:
            hasty = not (repeated or by_rule) and frame["ripple_95"] > CALM_RIPPLE
            if hasty or not stopped:
                return None
            source = f"model:{self._model.name}" if by_model else "rule:amplitude"
            apnea = self._apnea = _Apnea(self._onset_s(frame), now_s, source)

        if math.isnan(frame["amplitude_now"]):
            return self.close_event(now_s - 1, now_s)
        if frame["quiet_spans"] >= QUIET_SPANS:
            apnea.quiet_until_s = now_s
        elif stopped:
            apnea.quiet_until_s = now_s - 1  # the model may speak of a pause just ended
        # A whole swing, begun since the alarm: a knock or a step in the offset is no breath.
        if not stopped and frame["since_swing_s"] < min(now_s - apnea.raised_s + 1, FRESH_SWING_S):
            event = self.close_event(apnea.quiet_until_s + 0.5 - 0.8 * self._delay_s, now_s)
            self._apnea = self.condition = None
            return event
        if stopped and apnea.event_onset_s is None:
            apnea.event_onset_s = max(self._onset_s(frame), apnea.onset_s)
        if not frame["apnea_probability"] <= apnea.probability and by_model:
            apnea.probability = frame["apnea_probability"]
        priority = apnea_priority(now_s - apnea.onset_s, frame, self._limits)
        worse = priority.rank > apnea.priority.rank and frame["amplitude_now"] < STIRRING_AMPLITUDE
        if worse or self.condition is None:
            apnea.priority = priority
            self.condition = self._describe(apnea, frame)
        return None

    def close_event(self, end_s: float, now_s: float) -> Event | None:
        """End the running event, if there is one."""
        apnea = self._apnea
        if apnea is None or apnea.event_onset_s is None:
            return None
        onset_s, apnea.event_onset_s = apnea.event_onset_s, None
        return Event(
            elapsed_s=now_s,
            onset_s=round(onset_s, 1),
            duration_s=round(max(end_s - onset_s, 1.0), 1),
            type=EventType.APNEA,
            probability=known(apnea.probability),
        )

    def _onset_s(self, frame: Frame) -> float:
        # The model looks back over 0.9 of a span, so the pause is at least that old.
        silent_s = max(frame["quiet_s"], frame["still_s"], 0.9 * frame["apnea_span_s"])
        return max(frame["time_s"] - silent_s - 0.8 * self._delay_s, self._seen_from_s)

    def _describe(self, apnea: _Apnea, frame: Frame) -> Condition:
        features = {name: known(frame[name]) for name in (*self._model.inputs, "still_s", "spo2")}
        return Condition(
            AlarmKind.APNEA,
            apnea.priority,
            apnea.onset_s,
            "No breathing",
            probability=known(frame["apnea_probability"]),
            evidence={"source": apnea.source, **features},
        )
