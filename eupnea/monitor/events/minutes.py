"""Whether each minute held an apnea or a hypopnea."""

from collections.abc import Iterable

import numpy as np

from eupnea.messages.bodies import Event
from eupnea.monitor.update import MINUTE
from eupnea.signals import Table


class MinuteLog:
    """Keeps the events that airflow showed until their minutes are decided."""

    def __init__(self, next_s: int) -> None:
        self.next_s = next_s
        """The onset of the first minute that is not yet decided."""
        self._events: list[Event] = []
        self._decided: list[tuple[float, float]] = []

    def add(self, events: Iterable[Event]) -> None:
        """Keep those of `events` that count in the index."""
        self._events += (event for event in events if event.type.counts_in_index)

    def by_events(self, apnea_from_s: float) -> float:
        """The next minute's probability, given the onset of an apnea that still goes on."""
        end_s = self.next_s + 60
        held = [
            max(event.probability or 1.0, 0.5)
            for event in self._events
            if event.onset_s < end_s and event.onset_s + event.duration_s > self.next_s
        ]
        return max(held, default=float(apnea_from_s < end_s))

    def decide(self, probability: float) -> None:
        """Give the next minute its probability, or NaN if nothing in it was valid."""
        self._decided.append((self.next_s, round(probability, 4)))
        self.next_s += 60
        self._events = [e for e in self._events if e.onset_s + e.duration_s > self.next_s]

    def take(self) -> Table:
        """The minutes that were decided since the last call."""
        decided, self._decided = self._decided, []
        return np.array(decided, MINUTE)
