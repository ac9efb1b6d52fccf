"""A recording with its reference events: what models are fitted and measured on."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eupnea.config.profiles import find_profile
from eupnea.monitor import Monitor, Update
from eupnea.monitor.features.stage import Features, FeatureStage
from eupnea.monitor.model_set import ModelChoice
from eupnea.signals import Channel, Kind, Samples, Table, samples_before


@dataclass(frozen=True)
class Reference:
    """An event that a scorer, a machine or a script says has happened."""

    onset_s: float
    duration_s: float
    type: str

    @property
    def end_s(self) -> float:
        """When the event ends."""
        return self.onset_s + self.duration_s

    @property
    def is_apnea(self) -> bool:
        """Whether it is an apnea, of any cause."""
        return self.type.endswith("apnea")


@dataclass(frozen=True)
class Case:
    """A recording in memory, with the events or minutes that a model should find in it.

    `slop_s` is how far off the times of `events` may be: 0 only where a script made them.
    """

    name: str
    person: str
    signals: dict[Channel, Samples]
    events: Sequence[Reference]
    slop_s: float = 0.0
    profile: str = "adult"
    minutes: Mapping[int, bool] | None = None
    """By onset in seconds, whether a minute holds an event. None: it follows from `events`."""

    @property
    def duration_s(self) -> int:
        """The whole seconds that every signal covers."""
        return min(int(len(x) / channel.rate_hz) for channel, x in self.signals.items())

    def only(self, kinds: Collection[Kind]) -> "Case":
        """The same case with only the channels of these `kinds`."""
        return replace(self, signals={c: x for c, x in self.signals.items() if c.kind in kinds})

    def frames(self) -> Table:
        """The features of each second, exactly as a monitor gives them to its models."""
        return self.features().frames

    def features(self) -> Features:
        """The frames, with the beats behind them."""
        stage = FeatureStage(list(self.signals), find_profile(self.profile))
        return stage.push(0, self.duration_s, self.samples())

    def monitored(self, model: ModelChoice = None, hypopnea_rule: int = 3) -> Update:
        """All that a monitor with `model` makes of this case."""
        monitor = Monitor(
            list(self.signals), self.profile, model=model, hypopnea_rule=hypopnea_rule
        )
        return Update.joined([monitor.push(self.samples()), monitor.finish()])

    def samples(self) -> dict[str, Samples]:
        """A copy of each channel's samples up to `duration_s`, by the channel's name."""
        return {
            channel.name: np.array(x[: samples_before(self.duration_s, channel.rate_hz)])
            for channel, x in self.signals.items()
        }


def minutes_with_events(events: Iterable[Reference], duration_s: float) -> dict[int, bool]:
    """By its onset, whether an event overlaps each whole minute."""
    held = {m for e in events for m in range(int(e.onset_s // 60), math.ceil(e.end_s / 60))}
    return {60 * minute: minute in held for minute in range(int(duration_s // 60))}


def amount_of(cases: Sequence[Case]) -> str:
    """How many nights, hours and people `cases` hold, in words for a model's card."""
    hours, people = sum(case.duration_s for case in cases) / 3600, {case.person for case in cases}
    return f"{len(cases)} nights ({hours:.1f} h) of {len(people)} people"
