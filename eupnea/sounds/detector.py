"""Finds wheezes, crackles and snores in time, live or in a recording."""

import math
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.sound.meter import LAG_TICKS, SoundFlaw, SoundMeter
from eupnea.dsp.sound.ticks import TICK, TICK_HZ
from eupnea.errors import ModelError, SignalError
from eupnea.models import Model, shipped_model
from eupnea.models.runner import run_model
from eupnea.signals import MAX_RATE_HZ, Samples, Table, samples_before
from eupnea.sounds import LEAST_SOUND_HZ, SOUND_DELAY_S, rules
from eupnea.sounds.inputs import model_inputs, widened
from eupnea.sounds.rules import SoundType

Reason = Literal["gap", "silence", "clipping", "rubbing"]

LONGEST_EVENT_S = 10
"""A longer sound is given in parts, so that none waits for ever."""

STEP_S = 30
_AHEAD = SOUND_DELAY_S * TICK_HZ - LAG_TICKS
_BEHIND = 18 * TICK_HZ
"""The ticks of history that are kept: more than the rules and the model look back together."""

_UNKNOWN = math.nan, math.nan
_REASONS: dict[Reason, SoundFlaw] = {
    reason: SoundFlaw[reason.upper()] for reason in get_args(Reason)
}


@dataclass(frozen=True)
class SoundEvent:
    """A wheeze, a snore, or a burst of crackles."""

    onset_s: float
    duration_s: float
    type: SoundType
    probability: float
    """From the model; for a snore, a score of how periodic it is."""
    pitch_hz: float | None = None
    """A wheeze's pitch; None for other sounds."""


@dataclass(frozen=True)
class PoorStretch:
    """Sound that was not classified."""

    onset_s: float
    duration_s: float
    reason: Reason


@dataclass
class DetectedSounds:
    """The events in a stretch of sound, and the parts that were too poor to classify."""

    events: list[SoundEvent] = field(default_factory=list)
    poor: list[PoorStretch] = field(default_factory=list)


@dataclass(frozen=True)
class SoundSecond:
    """What one second of samples brought."""

    ticks: Table
    """The newest ticks. All else is about the second that ended `SOUND_DELAY_S` ago."""
    wheeze_probability: float
    snore_share: float
    sounds: DetectedSounds
    model_error: str | None
    """Why the model failed. Snores and poor stretches, which rules find, are still given."""


def find_sounds(
    samples: ArrayLike, rate_hz: float, *, model: Model | None = None
) -> DetectedSounds:
    """The events and poor stretches of one channel of sound, by onset. NaN marks a gap."""
    samples = np.asarray(samples, np.float64)
    if samples.ndim != 1:
        raise SignalError(f"sound must be one row of samples, not of shape {samples.shape}")
    stage = SoundStage(rate_hz, model=model)
    duration_s = len(samples) / rate_hz
    seconds = math.ceil(duration_s)
    padding = samples_before(seconds, rate_hz) - len(samples)
    heard = stage.push(seconds, np.pad(samples, (0, max(padding, 0)), constant_values=np.nan))
    if error := next(filter(None, (second.model_error for second in heard)), None):
        raise ModelError(f"the sounds model failed: {error}")
    parts = [second.sounds for second in heard] + [stage.finish()]
    events = [event for part in parts for event in part.events]
    last_tick_s = math.floor(duration_s * TICK_HZ + 1e-6) / TICK_HZ
    poor = [
        PoorStretch(s.onset_s, round(min(s.duration_s, last_tick_s - s.onset_s), 2), s.reason)
        for part in parts
        for s in part.poor
        if s.onset_s < last_tick_s
    ]
    by_onset = attrgetter("onset_s")
    return DetectedSounds(sorted(events, key=by_onset), sorted(poor, key=by_onset))


class SoundStage:
    """Finds sounds in a stream, by whole seconds. How many come at once changes nothing."""

    def __init__(self, rate_hz: float, start_s: int = 0, model: Model | None = None) -> None:
        if not LEAST_SOUND_HZ <= rate_hz <= MAX_RATE_HZ:
            raise SignalError(
                f"lung sounds need a rate from {LEAST_SOUND_HZ:.0f} to {MAX_RATE_HZ:.0f} Hz, "
                f"not {rate_hz:g} Hz"
            )
        self._rate_hz, self._start_s, self._now_s = rate_hz, start_s, start_s
        self._model = model or shipped_model("sounds")
        self._meter = SoundMeter(rate_hz, start_s)
        self._past = np.zeros(_BEHIND + _AHEAD, TICK)
        self._past["flaw"] = SoundFlaw.GAP
        self._runs = [_Runs(kind) for kind in get_args(SoundType)]
        self._poor_from: dict[Reason, int] = {}

    def push(self, seconds: int, samples: Samples) -> list[SoundSecond]:
        """Take the samples of the next `seconds`, and give a result for each of them."""
        heard: list[SoundSecond] = []
        first = samples_before(self._now_s, self._rate_hz)
        while step_s := min(seconds - len(heard), STEP_S):
            taken = samples_before(self._now_s, self._rate_hz) - first
            heard += self._classify(self._meter.push(step_s, samples[taken:]))
        return heard

    def finish(self) -> DetectedSounds:
        """Give what still waits for later sound. The stage cannot be used afterwards."""
        nothing = np.full(math.ceil((SOUND_DELAY_S + 1) * self._rate_hz) + 1, np.nan)
        found = DetectedSounds()
        for second in self.push(SOUND_DELAY_S + 1, nothing):
            found.events += second.sounds.events
            found.poor += second.sounds.poor
        end = (self._now_s - SOUND_DELAY_S - 1) * TICK_HZ
        if (start := self._poor_from.get("gap", end)) < end:
            found.poor.append(PoorStretch(start / TICK_HZ, (end - start) / TICK_HZ, "gap"))
        return found

    def _classify(self, fresh: Table) -> list[SoundSecond]:
        """Classify as many seconds as there are in the `fresh` ticks."""
        raw = np.concatenate((self._past, fresh))
        ticks = rules.with_rubbing(raw)
        probabilities, error = run_model(self._model, model_inputs(ticks), ("wheeze", "crackle"))
        if error and len(fresh) > TICK_HZ:  # only a failure on a single second counts
            return [self._classify(second)[0] for second in fresh.reshape(-1, TICK_HZ)]
        self._past = raw[len(fresh) :]
        marks = rules.mark_sounds(ticks, np.zeros_like(probabilities) if error else probabilities)
        snores = marks["snore"] >= 0
        # The probability passes the threshold only inside an event.
        unmarked = np.minimum(probabilities[:, 0], rules.DECODING.wheeze_from - 0.01)
        wheezy = np.maximum(marks["wheeze"], unmarked * ~widened(snores, 4))

        heard = []
        for start in range(0, len(fresh), TICK_HZ):
            due = slice(_BEHIND + start, _BEHIND + start + TICK_HZ)
            first = (self._now_s - SOUND_DELAY_S) * TICK_HZ
            found = DetectedSounds()
            if self._now_s - SOUND_DELAY_S >= self._start_s:
                for runs in self._runs:
                    found.events += runs.push(first, marks[runs.kind][due], ticks[due])
                found.poor = self._poor(first, ticks[due])
            clean = ticks["flaw"][due] == SoundFlaw.NONE
            wheeze, snore = (wheezy[due].max(), snores[due].mean()) if clean.any() else _UNKNOWN
            heard.append(SoundSecond(fresh[start : start + TICK_HZ], wheeze, snore, found, error))
            self._now_s += 1
        return heard

    def _poor(self, first: int, ticks: Table) -> list[PoorStretch]:
        ended = []
        for tick, flaw in enumerate(ticks["flaw"].tolist(), first):
            if not flaw and not self._poor_from:
                continue
            for reason, code in _REASONS.items():
                if flaw == code:
                    self._poor_from.setdefault(reason, tick)
                elif (start := self._poor_from.pop(reason, None)) is not None:
                    ended.append(PoorStretch(start / TICK_HZ, (tick - start) / TICK_HZ, reason))
        return ended


class _Runs:
    """Joins successive marked ticks into events."""

    def __init__(self, kind: SoundType) -> None:
        self.kind = kind
        self._run: list[tuple[float, float, float]] = []

    def push(self, first: int, marks: Samples, ticks: Table) -> list[SoundEvent]:
        """Take the marks of the ticks from number `first` on; give the events that end there."""
        if not self._run and marks.max() < 0:
            return []
        events = []
        rows = zip(
            marks.tolist(), ticks["tone_db"].tolist(), ticks["tone_hz"].tolist(), strict=True
        )
        for tick, row in enumerate(rows, first):
            if self._run and (row[0] < 0 or len(self._run) == LONGEST_EVENT_S * TICK_HZ):
                events.append(self._close(tick))
            if row[0] >= 0:
                self._run.append(row)
        return events

    def _close(self, end: int) -> SoundEvent:
        probabilities, tones_db, tones_hz = np.array(self._run).T
        kind, count, self._run = self.kind, len(probabilities), []
        clearest = np.sort(tones_hz[tones_db >= np.median(tones_db)])
        pitch_hz = float(round(clearest[len(clearest) // 2])) if kind == "wheeze" else None
        probability = round(float(probabilities.mean()), 3)
        return SoundEvent((end - count) / TICK_HZ, count / TICK_HZ, kind, probability, pitch_hz)
