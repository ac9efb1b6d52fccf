"""Follows a pause in airflow from the classifier's first word until a breath is seen again."""

import math
from dataclasses import dataclass

from eupnea.config.profiles import Profile
from eupnea.dsp.airflow.breaths import FAINT_ADOPTED_S, LONGEST_SWING_S, PLAIN_SWINGS
from eupnea.dsp.airflow.stage import FILTER_DELAY_S
from eupnea.messages.bodies import Event, EventType, round_or_none
from eupnea.models import Model
from eupnea.monitor.update import Frame

RULE_STILL_S = 15.0
"""The plain rule: with the filters' delay, this raises an alarm within 20 s whatever the model."""

FADED_BASELINE, FADED_DRIFT, FADED_HEARTBEATS = 0.75, 0.15, 0.33
"""Of a full breath. Against a baseline that has shrunk, heartbeats look like breaths to the model;
so there a pause is also no breath for `RULE_STILL_S`, and no more movement than these."""

CALM_RIPPLE = 0.2
"""With more than this in the last 95 % of a span, the pause may be too short: the model's first
word is then not enough, and the alarm waits a second for another."""

FRESH_SWING_S, FRESH_FAINT_BREATH_S = 10.0, 8.0
"""An older swing is no sign that breathing goes on now."""

PLAIN_EXCURSION, PLAIN_SMOOTH_SHARE = 0.04, 0.75
"""Movement that may be tiny breaths: this large, and hardly lessened by averaging over a beat."""

QUIET_SPANS = 0.5
"""A pause is known to go on while the trace has been quiet for this share of a span."""

STILL_SPANS, SHALLOW_LEAD_S = 0.8, 5.0
"""The model also takes very shallow breaths for a pause. Where they go on for this long, and the
trace then falls still for this share of a span, the event begins with the stillness."""


@dataclass
class Pause:
    """Airflow is too small to be breathing. `source` names the model or rule that said so."""

    onset_s: float
    found_s: float
    source: str
    has_faint_breaths: bool = False
    """There is a sign of tiny breaths."""
    has_plain_breaths: bool = False
    """There are enough of them to be sure."""
    quiet_until_s: float = 0.0
    probability: float = math.nan
    event_onset_s: float | None = None
    """None while the sensor is out: a gap ends the event, but not the pause."""
    has_been_still: bool = False


class PauseTracker:
    """Keeps the `pause` that goes on, and gives each as an apnea once it has ended."""

    def __init__(self, model: Model, profile: Profile, start_s: float = 0.0) -> None:
        self._model = model
        self._delay_s = FILTER_DELAY_S + profile.heartbeat_s
        self._seen_from_s = start_s
        self._by_model = False
        self.pause: Pause | None = None

    def update(self, frame: Frame) -> Event | None:
        """Take a second; return the apnea that has just ended, if any."""
        now_s, since_breath_s = frame["time_s"], frame["since_breath_s"]
        if not frame["airflow_valid"] > 0:
            self._seen_from_s = now_s
        by_model = frame["apnea_probability"] >= self._model.threshold
        repeated, self._by_model = self._by_model, by_model
        # Slow, shallow breaths change as little as drift does, but the breath tracker sees them.
        by_rule = since_breath_s > LONGEST_SWING_S and (
            frame["still_s"] >= RULE_STILL_S or _has_faded(frame)
        )
        stopped = by_model or by_rule
        pause = self.pause
        if pause is None:
            needs_confirmation = not (repeated or by_rule) and frame["ripple_95"] > CALM_RIPPLE
            if needs_confirmation or not stopped:
                return None
            source = f"model:{self._model.name}" if by_model else "rule:amplitude"
            pause = self.pause = Pause(self._onset_s(frame), now_s, source)

        # Faint breaths that last become the baseline, and the pause ends a moment later.
        adopted = now_s - pause.onset_s > FAINT_ADOPTED_S and since_breath_s < FRESH_FAINT_BREATH_S
        faint = frame["since_faint_breath_s"] < min(FRESH_FAINT_BREATH_S, now_s - pause.onset_s)
        early = now_s - pause.found_s < FRESH_FAINT_BREATH_S
        pause.has_faint_breaths = adopted or faint or (early and _moves_plainly(frame))
        pause.has_plain_breaths = adopted or (faint and frame["faint_swings"] >= PLAIN_SWINGS)
        if math.isnan(frame["amplitude_now"]):
            return self.close_event(now_s - 1, now_s)
        if frame["quiet_spans"] >= QUIET_SPANS:
            pause.quiet_until_s = now_s
        elif stopped:
            pause.quiet_until_s = now_s - 1  # the model may speak of a pause just ended
        # A whole swing, begun since the pause was found: a knock or a step in offset is no breath.
        if not stopped and frame["since_swing_s"] < min(now_s - pause.found_s + 1, FRESH_SWING_S):
            event = self.close_event(pause.quiet_until_s + 0.5 - 0.8 * self._delay_s, now_s)
            self.pause = None
            return event
        if stopped and pause.event_onset_s is None:
            pause.event_onset_s = max(self._onset_s(frame), pause.onset_s)
        if frame["still_s"] >= STILL_SPANS * frame["apnea_span_s"] and not pause.has_been_still:
            pause.has_been_still, onset_s = True, pause.event_onset_s
            if onset_s is not None and now_s - frame["since_swing_s"] > onset_s + SHALLOW_LEAD_S:
                pause.event_onset_s = max(onset_s, now_s - frame["still_s"] - 2 * self._delay_s)
        if not frame["apnea_probability"] <= pause.probability and by_model:
            pause.probability = frame["apnea_probability"]
        return None

    def close_event(self, end_s: float, now_s: float) -> Event | None:
        """End the running event, if there is one."""
        pause = self.pause
        if pause is None or pause.event_onset_s is None:
            return None
        onset_s, pause.event_onset_s = pause.event_onset_s, None
        return Event(
            elapsed_s=now_s,
            onset_s=round(onset_s, 1),
            duration_s=round(max(end_s - onset_s, 1.0), 1),
            type=EventType.APNEA,
            probability=round_or_none(pause.probability),
        )

    def _onset_s(self, frame: Frame) -> float:
        # The model looks back over 0.9 of a span, so the pause is at least that old.
        silent_s = max(frame["quiet_s"], frame["still_s"], 0.9 * frame["apnea_span_s"])
        if _has_faded(frame):
            silent_s = max(silent_s, RULE_STILL_S)
        return max(frame["time_s"] - silent_s - 0.8 * self._delay_s, self._seen_from_s)


def _moves_plainly(frame: Frame) -> bool:
    """Whether the trace moves a little, and not with heartbeats: too soon to count slow swings."""
    return frame["excursion_80"] >= max(
        PLAIN_EXCURSION, PLAIN_SMOOTH_SHARE * frame["energy"] ** 0.5
    )


def _has_faded(frame: Frame) -> bool:
    share = frame["baseline_share"]
    breathless_s = min(frame["since_breath_s"], frame["since_swing_s"])
    if not (share < FADED_BASELINE and breathless_s >= RULE_STILL_S):
        return False
    most = FADED_DRIFT if _moves_plainly(frame) else FADED_HEARTBEATS
    return frame["excursion_80"] * share < most
