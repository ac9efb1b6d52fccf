"""One night through the monitor, set against its labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eupnea.models import Model
from eupnea.monitor import AlarmKind, AlarmState, Update
from eupnea.screening.indices import discount_doubtful_time
from eupnea.signals import Kind, Samples, has_airflow
from eupnea.training.data.cases import Case, Reference
from eupnea.training.data.folder import ScoredNight
from eupnea.training.evaluation.matching import (
    Tally,
    alert_delays_s,
    count_apneas,
    matched_beats,
    matched_events,
)


@dataclass(frozen=True)
class Matches:
    """How many events or beats were scored, were reported, and were paired one to one."""

    scored: int = 0
    reported: int = 0
    matched: int = 0


@dataclass
class Agreement:
    """How the monitor agreed with the labels of one night.

    What the night's labels and sensors do not allow stays empty.
    """

    name: str
    person: str
    apneas: Tally = field(default_factory=Tally)
    events: Matches = Matches()
    beats: Matches = Matches()
    scored_index: float = math.nan
    reported_index: float = math.nan
    minute_labels: Samples = field(default_factory=lambda: np.empty(0))
    minute_probabilities: Samples = field(default_factory=lambda: np.empty(0))
    delays_s: dict[AlarmKind, list[float]] = field(default_factory=dict)


def measure_night(night: ScoredNight, case: Case, models: Sequence[Model]) -> Agreement:
    """Run `case` through a monitor, and compare the result with the labels of `night`.

    `case` holds some or all of the night's signals.
    """
    update, labels = case.monitored(models, night.hypopnea_rule), night.labels
    discount_doubtful_time(update)
    kinds = {channel.kind for channel in case.signals}
    result = Agreement(night.name, night.person)
    reported = [
        Reference(e.onset_s, e.duration_s, e.type) for e in update.events if e.type.counts_in_index
    ]
    if labels.events is not None:
        matched = matched_events(labels.events, reported)
        result.events = Matches(len(labels.events), len(reported), matched)
        result.scored_index = 3600 * len(labels.events) / night.duration_s
        kind, due = AlarmKind.SUSPECTED_APNEA, labels.events
        if has_airflow(kinds):
            result.apneas = count_apneas(case, [event for event in reported if event.is_apnea])
            kind, due = AlarmKind.APNEA, [event for event in due if event.is_apnea]
        raised = [a for a in update.alerts if a.kind is kind and a.state is AlarmState.RAISED]
        result.delays_s[kind] = alert_delays_s(due, raised)
    if labels.scores_breathing:
        if night.stated_index is not None:
            result.scored_index = night.stated_index
        result.reported_index = 3600 * len(reported) / max(update.frames["monitored"].sum(), 1)
        scored = labels.scored_minutes(night.duration_s)
        result.minute_labels = np.array(list(scored.values()), float)
        result.minute_probabilities = _minute_probabilities(update, list(scored))
    if labels.beats_s is not None and Kind.ECG in kinds:
        r_s = update.beats["r_s"][~np.isnan(update.beats["r_s"])]
        result.beats = Matches(len(labels.beats_s), len(r_s), matched_beats(labels.beats_s, r_s))
    return result


def _minute_probabilities(update: Update, onsets_s: Sequence[int]) -> Samples:
    """Of the monitor's minutes that lie nearest. An empty one counts as 0."""
    given = dict(update.minutes[["onset_s", "probability"]].tolist())
    return np.nan_to_num([given.get(60 * round(t / 60), math.nan) for t in onsets_s])
