"""Counts apneas found and extra, on people whom the model has not seen."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass

from eupnea.models import Model, parse_model
from eupnea.training.cases import Case, Reference
from eupnea.training.examples import Examples


@dataclass(frozen=True)
class Tally:
    """Tallies add up, to pool nights."""

    apneas: int = 0
    found: int = 0
    extra: int = 0
    hours: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def count_apneas(case: Case, reported: Iterable[Reference]) -> Tally:
    """A reference apnea is found if a reported one overlaps it, one to one.

    A reported apnea that overlaps no reference event of any type is extra.
    """
    apneas = [event for event in case.events if event.is_apnea]
    # Giving each report the free apnea that ends first makes the most pairs.
    free = sorted(apneas, key=lambda event: event.end_s)
    extra = 0
    for report in sorted(reported, key=lambda event: event.end_s):
        if match := next((apnea for apnea in free if _overlap(report, apnea)), None):
            free.remove(match)
        extra += not any(_overlap(report, event) for event in case.events)
    return Tally(len(apneas), len(apneas) - len(free), extra, case.duration_s / 3600)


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


def _overlap(first: Reference, second: Reference) -> bool:
    return first.onset_s < second.end_s and second.onset_s < first.end_s
