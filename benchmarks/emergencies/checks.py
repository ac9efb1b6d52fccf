"""What must hold of a run. Each check's `failures(bed)` yields what went wrong, in words."""

import math
import re
from dataclasses import dataclass

import numpy as np

from benchmarks.emergencies.bed import HIGH, LEVELS, LOW, MEDIUM, describe

WORDS = {LOW: "shown", MEDIUM: "sounding", HIGH: "high"}


def says_no_breathing(alert):
    """By its cause or in its words."""
    in_words = re.search(r"\bno (breath|airflow)", alert.message, re.IGNORECASE)
    return bool(in_words) or (alert.kind == "apnea" and alert.cause in (None, "no_airflow"))


@dataclass(frozen=True)
class Alarm:
    """An alarm reaches `level` within `by_s` of `onset_s`, and stays there until `until_s`."""

    onset_s: float
    by_s: float
    level: int = MEDIUM
    kind: str | None = None
    cause: str | None = None
    until_s: float = math.inf

    def delay_s(self, bed):
        """From the onset until the level is first reached; infinite if it never is."""
        start = math.ceil(self.onset_s)
        reached = np.flatnonzero(self._reached(bed)[start:])
        return start + reached[0] - self.onset_s if len(reached) else math.inf

    def failures(self, bed):
        name = " ".join(filter(None, (self.kind, self.cause, WORDS[self.level])))
        delay_s, due_s = self.delay_s(bed), math.floor(self.onset_s + self.by_s)
        until_s = math.floor(min(self.until_s, bed.now_s))
        lapses = np.flatnonzero(~self._reached(bed)[due_s : until_s + 1])
        if delay_s > self.by_s:
            when = "never" if delay_s == math.inf else f"after {delay_s:.1f} s"
            yield f"{name}: {when}, and due by {self.by_s:.0f} s"
        elif len(lapses):
            first_s = due_s + lapses[0] - self.onset_s
            yield f"{name}: lapsed for {len(lapses)} s of the danger, first {first_s:.0f} s in"
        elif self.level >= MEDIUM and any(
            due_s <= time_s <= until_s and LEVELS[status.sounding] < self.level
            for time_s, status in bed.statuses
        ):
            yield f"{name} by its alerts, but not by the status"

    def _reached(self, bed):
        return self.level <= bed.levels(
            lambda alert: self.kind in (None, alert.kind) and self.cause in (None, alert.cause)
        )


@dataclass(frozen=True)
class Quiet:
    """No alarm reaches `level` between two times."""

    until_s: float = math.inf
    from_s: float = 0
    level: int = MEDIUM

    def failures(self, bed):
        for time_s, alert in bed.alerts:
            loud = alert.state in ("raised", "escalated") and LEVELS[alert.priority] >= self.level
            if loud and self.from_s <= time_s <= self.until_s:
                yield f"false alarm at {time_s} s: {describe(alert)}"
                return


@dataclass(frozen=True)
class Ended:
    """No alarm of `kind` is active at `time_s`."""

    kind: str
    time_s: float

    def failures(self, bed):
        latest = {a.id: a for time_s, a in bed.alerts if time_s <= self.time_s}
        if any(a.kind == self.kind and a.state != "cleared" for a in latest.values()):
            yield f"{self.kind} is still active at {self.time_s:.0f} s"


@dataclass(frozen=True)
class BreathsSeen:
    """Until `until_s`, no alarm says that there is no breathing."""

    until_s: float = math.inf

    def failures(self, bed):
        shown = [(time_s, alert) for time_s, status in bed.statuses for alert in status.alarms]
        for time_s, alert in bed.alerts + shown:
            if time_s <= self.until_s and says_no_breathing(alert):
                yield f"said of plain breaths at {time_s} s: {describe(alert)}"
                return


@dataclass(frozen=True)
class Rate:
    """From `from_s` on, the rate shown is within 10 % of the truth; with None, none is shown."""

    from_s: float
    true_bpm: float | None

    def failures(self, bed):
        rates = [s.vitals.breathing_rate_bpm for t, s in bed.statuses if t >= self.from_s]
        shown = [rate for rate in rates if rate]
        if self.true_bpm is None:
            if shown:
                yield f"{max(shown):.0f} breaths a minute are shown, and there are none"
        elif len(shown) < 0.9 * len(rates):
            yield f"a rate is shown in only {len(shown)} of {len(rates)} statuses"
        elif abs(np.median(shown) / self.true_bpm - 1) > 0.1:
            yield f"the rate reads {np.median(shown):.1f}, and is {self.true_bpm:.1f}"


@dataclass(frozen=True)
class OnStandby:
    """Between two times, the bed is on standby, or with `on` false it is not."""

    from_s: float
    until_s: float
    on: bool = True

    def failures(self, bed):
        for time_s, status in bed.statuses:
            if self.from_s < time_s <= self.until_s and status.standby != self.on:
                yield f"{'not' if self.on else 'still'} on standby at {time_s} s"
                return


@dataclass(frozen=True)
class NoEvent:
    type: str

    def failures(self, bed):
        if count := sum(event.type == self.type for _, event in bed.events):
            yield f"{count} events of the type {self.type} were counted"
