"""The sound of an alarm, in the burst patterns that IEC 60601-1-8 made customary."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eupnea.messages.bodies import Priority

Sound = NDArray[np.float32]

PARTIALS = (1.0, 0.7, 0.5, 0.4, 0.3)
"""The pitch and four harmonics within 15 dB of it, which make a sound easy to locate."""
RISE = 0.15
"""The share of a pulse in which it rises, and again in which it falls."""


@dataclass(frozen=True)
class Pattern:
    """One priority's burst: the pitch, level and onsets of its pulses, and how often it repeats."""

    pitch_hz: float
    level: float
    pulse_s: float
    onsets_s: tuple[float, ...]
    period_s: float
    phrases_s: tuple[tuple[float, float], ...]
    """Once begun, each of these spans is played out. It ends with a rest."""


PATTERNS = {
    Priority.MEDIUM: Pattern(440, 0.6, 0.2, (0, 0.4, 0.8), 8.0, ((0, 1.5),)),
    Priority.HIGH: Pattern(
        660, 1.0, 0.15, (0, 0.25, 0.5, 1, 1.25, 2, 2.25, 2.5, 3, 3.25), 6.5, ((0, 1.9), (2, 3.9))
    ),
}
"""A low alarm is only shown."""


def cycle(priority: Priority, rate_hz: float) -> Sound:
    """One burst and the silence after it, to be played in a loop. Full scale is 1."""
    pattern = PATTERNS[priority]
    pulse = _pulse(pattern, rate_hz)
    sound = np.zeros(round(pattern.period_s * rate_hz), np.float32)
    for onset_s in pattern.onsets_s:
        sound[round(onset_s * rate_hz) :][: len(pulse)] = pulse
    return sound


def _pulse(pattern: Pattern, rate_hz: float) -> Sound:
    time_s = np.arange(round(pattern.pulse_s * rate_hz)) / rate_hz
    harmonics = np.arange(1, len(PARTIALS) + 1)
    wave = np.sin(2 * np.pi * pattern.pitch_hz * np.outer(time_s, harmonics)) @ PARTIALS
    envelope = np.minimum(np.minimum(time_s, time_s[::-1]) / (RISE * pattern.pulse_s), 1)
    return np.asarray(pattern.level * envelope * wave / np.abs(wave).max(), np.float32)


class Sounder:
    """Turns a changing priority into sound. A higher one starts at once; a lower one waits."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self._cycles = {priority: cycle(priority, rate_hz) for priority in PATTERNS}
        self._playing = Priority.LOW
        self._frame = 0

    @property
    def in_phrase(self) -> bool:
        """Whether it is within a medium burst or half a high one, which must not be cut."""
        pattern, time_s = PATTERNS.get(self._playing), self._frame / self.rate_hz
        return bool(pattern and any(start < time_s < stop for start, stop in pattern.phrases_s))

    def take(self, wanted: Priority | None, frames: int) -> Sound:
        """The next `frames` of sound."""
        wanted = wanted or Priority.LOW
        if wanted.rank > self._playing.rank or (wanted != self._playing and not self.in_phrase):
            self._playing, self._frame = wanted, 0
        sound = self._cycles.get(self._playing)
        if sound is None:
            return np.zeros(frames, np.float32)
        places = self._frame + np.arange(frames)
        self._frame = (self._frame + frames) % len(sound)
        return sound.take(places, mode="wrap")
