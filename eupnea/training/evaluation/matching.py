"""Matches what the monitor reports with the reference, on people whom the model has not seen."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from eupnea.models import Model, parse_model
from eupnea.monitor import Alert
from eupnea.signals import Samples
from eupnea.training.data.cases import Case, Reference
from eupnea.training.data.examples import Examples

LEAST_OVERLAP = 0.2
BEAT_TOLERANCE_S = 0.15


@dataclass(frozen=True)
class Tally:
    """Counts of reference, found and extra apneas over some hours. Add tallies to pool nights."""

    apneas: int = 0
    found: int = 0
    extra: int = 0
    hours: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def count_apneas(case: Case, reported: Iterable[Reference]) -> Tally:
    """Count the reference apneas of `case` that were found, and the extra ones reported.

    A reference apnea is found if a reported one overlaps it, one to one. A reported apnea that
    overlaps no reference event of any type is extra.
    """
    apneas = [event for event in case.events if event.is_apnea]
    reported = list(reported)
    extra = sum(not any(_overlap(report, event) for event in case.events) for report in reported)
    return Tally(len(apneas), len(_pairs(apneas, reported)), extra, case.duration_s / 3600)


def matched_events(scored: Sequence[Reference], reported: Sequence[Reference]) -> int:
    """The most pairs, one to one, whose intersection over union is at least 0.2."""
    first = np.array([(e.onset_s, e.end_s) for e in scored]).reshape(-1, 1, 2)
    second = np.array([(e.onset_s, e.end_s) for e in reported]).reshape(1, -1, 2)
    later, earlier = np.maximum(first, second), np.minimum(first, second)
    shared_s, union_s = earlier[..., 1] - later[..., 0], later[..., 1] - earlier[..., 0]
    close = shared_s >= LEAST_OVERLAP * union_s - 1e-9
    return int(close[linear_sum_assignment(close, maximize=True)].sum())


def matched_beats(scored_s: Samples, reported_s: Samples) -> int:
    """The most pairs, one to one, that lie within 150 ms."""
    free, count = np.sort(reported_s)[::-1].tolist(), 0
    for time_s in np.sort(scored_s).tolist():
        while free and free[-1] < time_s - BEAT_TOLERANCE_S:
            free.pop()
        if free and free[-1] <= time_s + BEAT_TOLERANCE_S:
            free.pop()
            count += 1
    return count


def alert_delays_s(scored: Sequence[Reference], raised: Iterable[Alert]) -> list[float]:
    """The delay from each event's onset to its alert, for the events that got one.

    An alert belongs to an event if the time from its own onset to its raising overlaps it.
    """
    spans = [Reference(a.onset_s, a.elapsed_s - a.onset_s, a.kind) for a in raised]
    return [span.end_s - event.onset_s for event, span in _pairs(scored, spans)]


def reported_apneas(case: Case, model: Model | None = None) -> list[Reference]:
    """The apneas that a monitor with `model` reports."""
    events = case.monitored(model).events
    return [Reference(e.onset_s, e.duration_s, e.type) for e in events if e.type.is_apnea]


def leave_person_out(
    cases: Sequence[Case],
    examples: Sequence[Examples],
    fit: Callable[[Sequence[Examples]], bytes],
) -> Iterator[tuple[Case, Model]]:
    """Each case, with a model that was fitted on nothing that came from its person."""
    for person in dict.fromkeys(case.person for case in cases):
        others = [part for part in examples if part.person != person]
        model = parse_model(fit(others), f"without {person}")
        yield from ((case, model) for case in cases if case.person == person)


def _pairs(
    scored: Iterable[Reference], reported: Iterable[Reference]
) -> list[tuple[Reference, Reference]]:
    # Giving each report the free event that ends first makes the most pairs.
    free, pairs = sorted(scored, key=lambda event: event.end_s), []
    for report in sorted(reported, key=lambda event: event.end_s):
        if match := next((event for event in free if _overlap(report, event)), None):
            free.remove(match)
            pairs.append((match, report))
    return pairs


def _overlap(first: Reference, second: Reference) -> bool:
    return first.onset_s < second.end_s and second.onset_s < first.end_s
