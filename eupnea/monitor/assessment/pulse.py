"""Whether the heart beats, from every sensor that can tell."""

import math
from collections.abc import Sequence

from eupnea.monitor.assessment.sensors import Sensors
from eupnea.signals import Channel, Kind

ELECTRICAL, OPTICAL = (Kind.ECG, Kind.RR), (Kind.PPG, Kind.PULSE, Kind.SPO2)
"""The two independent ways to see a pulse. An oximeter gives no SpO2 without one."""

NO_BEAT_S = 10
"""As for a poor signal: a detector can hold its beats back for 8 s."""

NO_NUMBER_S = 3
"""A device has already waited before it gives up its number."""

DROPOUT_S = 8
"""An oximeter that is only jogged is back by then."""

HELD_S = 60
"""In the scored public nights, SpO2 and pulse never both stood for longer."""

AGREE_WITHIN_S = 30
"""Sensors that stop this close together see the same thing. An oximeter holds its last number."""


class Pulse:
    """The state of the pulse in the latest second."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._kinds = {i: c.kind for i, c in enumerate(channels) if c.kind in ELECTRICAL + OPTICAL}
        self._seen_s = dict.fromkeys(self._kinds, -math.inf)
        self.is_present = False
        """Some sensor shows a pulse."""
        self.is_flat = False
        """None does, and a waveform that had beats until then goes on without them."""
        self.witnesses = 0
        """With `is_flat`: of the two ways, how many lost the pulse together."""
        self.lost_at_s: float | None = None
        """When the pulse was last seen by sensors whose silence nothing explains away. An ECG does
        not vouch for an oximeter: a heart can have a rhythm and pump nothing."""

    def forget(self) -> None:
        """Drop the past, so that sensors which are off now have not lost the pulse."""
        self._seen_s = dict.fromkeys(self._kinds, -math.inf)

    def update(self, now_s: float, idle_s: Sequence[float], sensors: Sensors) -> None:
        """Take each channel's time without a beat, or without a change; NaN if it is missing."""
        seen_s, kinds = self._seen_s, self._kinds
        flat = [] if sensors.all_well else [i for i in kinds if sensors.lacks_beats(i)]
        for i, kind in kinds.items():
            idle = idle_s[i]
            if kind is Kind.ECG or kind is Kind.PPG:
                if idle < NO_BEAT_S and sensors.proven[i]:
                    seen_s[i] = now_s - idle
            elif flat and self._is_held(i, idle, flat, sensors):
                seen_s[i] = min(seen_s[i], max(now_s - idle, max(seen_s[j] for j in flat)))
            elif sensors.usable[i]:
                seen_s[i] = now_s
        if sensors.all_well:
            self.is_present = self.is_present or any(map(math.isfinite, seen_s.values()))
            self.is_flat, self.lost_at_s = False, None
            return
        present = {kinds[i] for i in kinds if now_s - seen_s[i] < self._patience_s(i)}
        latest_s = max(seen_s.values(), default=-math.inf)
        together = [i for i in kinds if latest_s - seen_s[i] <= AGREE_WITHIN_S]
        self.is_present = bool(present)
        self.is_flat = not present and any(i in flat for i in together)
        self.witnesses = len({kinds[i] in OPTICAL for i in together})
        optical_s = max((seen_s[i] for i in kinds if kinds[i] in OPTICAL), default=-math.inf)
        lost_s = [-math.inf]
        if present.isdisjoint(OPTICAL) and now_s - optical_s >= DROPOUT_S:
            lost_s.append(optical_s)
        if present.isdisjoint((Kind.ECG, Kind.PPG)):
            lost_s += [seen_s[i] for i in flat]
        if not present and now_s - latest_s >= DROPOUT_S:
            lost_s.append(latest_s)
        self.lost_at_s = max(lost_s) if max(lost_s) > -math.inf else None

    def _is_held(self, index: int, idle_s: float, flat: Sequence[int], sensors: Sensors) -> bool:
        """Whether a device only repeats its last number, beside waveforms that have gone flat."""
        if self._kinds[index] is Kind.RR:
            return sensors.proven[index] and idle_s >= NO_BEAT_S
        if any(self._kinds[i] is Kind.PPG for i in flat):
            return idle_s >= NO_BEAT_S - NO_NUMBER_S
        return sensors.proven[index] and idle_s >= HELD_S

    def _patience_s(self, index: int) -> float:
        return NO_BEAT_S if self._kinds[index] in (Kind.ECG, Kind.PPG) else NO_NUMBER_S
