"""Puts what the stethoscopes hear into the monitor's frames. Only a bed with sound imports it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from eupnea.dsp.sound.meter import Flaw as SoundFlaw
from eupnea.messages.bodies import Event, EventType
from eupnea.monitor.events.silences import SOUND_FIELDS, is_audible
from eupnea.monitor.features.airflow_selector import Codes, Flaw
from eupnea.monitor.features.breath_sounds import BreathListener
from eupnea.signals import AIRFLOW_KINDS, Channel, Samples, Table
from eupnea.sounds.detector import Findings, Heard, SoundStage

SPOILT_S = 5
"""Clipping for this long is a poor signal."""


class LiveSounds:
    """Each second, the first stethoscope that hears something is believed."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels = channels
        self._has_airflow = any(channel.kind in AIRFLOW_KINDS for channel in channels)
        self._ears: dict[int, _Ear] = {}

    def fill(
        self,
        frames: Table,
        samples: Mapping[str, Samples],
        idle_s: dict[str, Samples],
        flaws: Codes,
    ) -> list[Event]:
        """Fill in the `SOUND_FIELDS`, and the state of each sensor. Return the snores."""
        snores, taken = [], np.zeros(len(frames), bool)
        times_s = frames["time_s"].tolist()
        for index, channel in enumerate(self._channels):
            if not is_audible(channel):
                continue
            if index not in self._ears:
                self._ears[index] = _Ear(channel.rate_hz, int(times_s[0]) - 1)
            ear = self._ears[index]
            for row, heard in enumerate(ear.stage.push(len(frames), samples[channel.name])):
                values = ear.measure(heard)
                if not ear.breaths.hearing:
                    idle_s[channel.name][row] = math.nan
                elif not self._has_airflow:  # beside airflow, a microphone may be there for snores
                    idle_s[channel.name][row] += ear.breaths.quiet_s
                flaws[row, index] = Flaw.NOISY if ear.spoilt_s >= SPOILT_S else 0
                if not taken[row]:
                    frames[list(SOUND_FIELDS)][row] = values
                    snores += _snores(heard.findings, times_s[row])
                    taken[row] = ear.breaths.hearing
        return snores

    def finish(self, now_s: float) -> list[Event]:
        """The snores of the last seconds. Listening starts afresh afterwards."""
        ears, self._ears = list(self._ears.values()), {}
        hearing = [ear for ear in ears if ear.breaths.hearing] or ears
        return _snores(hearing[0].stage.finish(), now_s) if hearing else []


class _Ear:
    def __init__(self, rate_hz: float, start_s: int) -> None:
        self.stage = SoundStage(rate_hz, start_s)
        self.breaths = BreathListener()
        self.spoilt_s = 0

    def measure(self, heard: Heard) -> tuple[float, ...]:
        """This second's `SOUND_FIELDS`."""
        breaths = self.breaths
        breaths.push(heard.ticks)
        clipped = np.mean(heard.ticks["flaw"] == SoundFlaw.CLIPPING) > 0.5
        self.spoilt_s = self.spoilt_s + 1 if clipped else 0
        judged = breaths.hearing and breaths.knows_breaths and self.spoilt_s < SPOILT_S
        return (
            breaths.energy,
            breaths.rate_bpm() if judged and breaths.quiet_s < 10 else math.nan,
            heard.snore_share,
            round(heard.wheeze_probability, 3),
            round(breaths.quiet_s, 2) if judged else math.nan,
        )


def _snores(findings: Findings, now_s: float) -> list[Event]:
    return [
        Event(
            elapsed_s=now_s,
            onset_s=event.onset_s,
            duration_s=event.duration_s,
            type=EventType.SNORE,
            probability=event.probability,
        )
        for event in findings.events
        if event.type == "snore"
    ]
