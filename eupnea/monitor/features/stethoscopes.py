"""Puts what the stethoscopes hear into the monitor's frames. Only a bed with sound imports it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from eupnea.dsp.sound.meter import SoundFlaw
from eupnea.messages.bodies import Event, EventType
from eupnea.models import shipped_model
from eupnea.models.runner import FaultLog
from eupnea.monitor.events.silences import SOUND_FIELDS, SOUND_TASK, is_audible
from eupnea.monitor.features.airflow_selector import ChannelFlaw, Codes
from eupnea.monitor.features.breath_sounds import BreathListener
from eupnea.signals import Channel, Samples, Table, has_airflow
from eupnea.sounds.detector import DetectedSounds, SoundSecond, SoundStage

SPOILT_S = 5
"""Clipping for this long is a poor signal."""


class Stethoscopes:
    """Runs the sound detector on each sound channel. In each second, the first that hears is used.

    The detector counts from `origin_s` on the monitor's clock. Its model's failures go to `faults`.
    """

    def __init__(self, channels: Sequence[Channel], origin_s: int, faults: FaultLog) -> None:
        self._channels, self._origin_s, self._faults = channels, origin_s, faults
        shipped_model(SOUND_TASK)  # if it is missing, the start must fail and not each second
        self._has_airflow = has_airflow(channels)
        self._inputs: dict[int, _Stethoscope] = {}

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
        start_s = int(times_s[0]) - 1 - self._origin_s
        for index, channel in enumerate(self._channels):
            if not is_audible(channel):
                continue
            if index not in self._inputs:
                self._inputs[index] = _Stethoscope(channel.rate_hz, start_s)
            stethoscope = self._inputs[index]
            seconds = stethoscope.stage.push(len(frames), samples[channel.name])
            for row, heard in enumerate(seconds):
                values = stethoscope.measure(heard)
                if heard.model_error:
                    self._faults.add(SOUND_TASK, times_s[row], heard.model_error)
                if not stethoscope.breaths.hearing:
                    idle_s[channel.name][row] = math.nan
                elif not self._has_airflow:  # beside airflow, a microphone may be there for snores
                    idle_s[channel.name][row] += stethoscope.breaths.quiet_s
                flaws[row, index] = ChannelFlaw.NOISY if stethoscope.spoilt_s >= SPOILT_S else 0
                if not taken[row]:
                    frames[list(SOUND_FIELDS)][row] = values
                    snores += self._snores(heard.sounds, times_s[row])
                    taken[row] = stethoscope.breaths.hearing
        return snores

    def finish(self, now_s: float) -> list[Event]:
        """The snores of the last seconds. Listening starts afresh afterwards."""
        inputs, self._inputs = list(self._inputs.values()), {}
        hearing = [stethoscope for stethoscope in inputs if stethoscope.breaths.hearing] or inputs
        return self._snores(hearing[0].stage.finish(), now_s) if hearing else []

    def _snores(self, sounds: DetectedSounds, now_s: float) -> list[Event]:
        return [
            Event(
                elapsed_s=now_s,
                onset_s=round(self._origin_s + event.onset_s, 3),
                duration_s=event.duration_s,
                type=EventType.SNORE,
                probability=event.probability,
            )
            for event in sounds.events
            if event.type == "snore"
        ]


class _Stethoscope:
    def __init__(self, rate_hz: float, start_s: int) -> None:
        self.stage = SoundStage(rate_hz, start_s)
        self.breaths = BreathListener()
        self.spoilt_s = 0

    def measure(self, heard: SoundSecond) -> tuple[float, ...]:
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
