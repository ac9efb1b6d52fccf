"""Body position from an accelerometer on the chest, for any driver that has one."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
from pydantic import FiniteFloat, PrivateAttr, field_validator, model_validator

from eupnea.config.validation import Section
from eupnea.signals import KINDS, Channel, Kind, Position, Samples, samples_before

Vector = tuple[FiniteFloat, FiniteFloat, FiniteFloat]

POSITION_CHANNEL = Channel(Kind.POSITION, 1.0, unit=KINDS[Kind.POSITION].unit)
"""What a `PositionTracker` gives. It is a sensor of its own, whatever else the device measures."""

UPRIGHT_DEGREES = 45.0
"""A trunk that is tilted further than this from supine, towards head or feet, is upright."""
HYSTERESIS_DEGREES = 5.0
SETTLED_S = 3
"""A new position must last this long, so that a turn does not show those that it passes."""
LEAST_TURN_DEGREES = 40.0
"""Between `supine` and `left`. Closer readings do not show which way the body rolls."""

_ROLL_DEGREES = {Position.SUPINE: 0, Position.LEFT: 90, Position.PRONE: 180, Position.RIGHT: -90}


class PositionSettings(Section):
    """The keys of a device with an accelerometer, to be mixed into a driver's settings.

    Each is what x, y and z read while the wearer lies so, in any unit. The defaults suit a sensor
    flat on the breastbone, with z out of the chest and x to the wearer's left. A driver overrides
    them with its device's usual place.
    """

    supine: Vector = (0.0, 0.0, 1.0)
    left: Vector = (-1.0, 0.0, 0.0)
    _listener: Callable[[Samples], None] | None = PrivateAttr(None)

    def listen_to_gravity(self, listener: Callable[[Samples], None]) -> None:
        """Have the trackers of these settings pass on each second's x, y and z, to calibrate."""
        self._listener = listener

    @field_validator("supine", "left", mode="before")
    @classmethod
    def _three_numbers(cls, value: object) -> object:
        if not isinstance(value, list | tuple) or len(value) != 3 or not any(value):
            raise ValueError("give the accelerometer's x, y and z, such as [0, 0, 1]")
        return tuple(value)

    @model_validator(mode="after")
    def _a_turn_apart(self) -> Self:
        if np.linalg.norm(_left_of(self)) < math.sin(math.radians(LEAST_TURN_DEGREES)):
            raise ValueError(
                "supine and left should be about a quarter turn apart, and are not: "
                "show both with `eupnea calibrate --position`"
            )
        return self


class PositionTracker:
    """Turns an accelerometer's samples into one `Position` code a second.

    It does no I/O, and any split of the samples gives the same codes. Make one for each connection.
    The axes may be in any unit, but must share it and read 0 for no acceleration.
    """

    def __init__(self, settings: PositionSettings, rate_hz: float) -> None:
        self._rate_hz, self._listener = rate_hz, settings._listener
        self._axes = body_axes(settings)
        self._waiting: Samples = np.empty((0, 3))
        self._seconds = 0
        self._position: Position | None = None
        self._candidate: Position | None = None
        self._candidate_s = 0

    def push(self, xyz: Samples) -> Samples:
        """Take rows of x, y and z, and return a code for each second that they complete.

        Push NaN for lost samples. A second that lacks over half of its samples is NaN.
        """
        waiting, codes = np.concatenate((self._waiting, np.reshape(xyz, (-1, 3)))), []
        while len(waiting) >= (count := self._samples_in_next_second()):
            codes.append(self._follow(_gravity(waiting[:count])))
            waiting, self._seconds = waiting[count:], self._seconds + 1
        self._waiting = waiting
        return np.array(codes, dtype=float)

    def _samples_in_next_second(self) -> int:
        first, stop = (samples_before(self._seconds + s, self._rate_hz) for s in (0, 1))
        return stop - first

    def _follow(self, gravity: Samples | None) -> float:
        if gravity is None:
            self._position = None
            return math.nan
        if self._listener:
            self._listener(gravity)
        front, side, length = (self._axes @ gravity).tolist()
        seen = _nearest(front, side, length, self._position)
        self._candidate_s = self._candidate_s + 1 if seen is self._candidate else 1
        self._candidate = seen
        if self._position is None or self._candidate_s >= SETTLED_S:
            self._position = seen
        return self._position


def body_axes(settings: PositionSettings) -> Samples:
    """Three rows of x, y, z: the directions that point up when supine, on the left, and upright."""
    front, side = _unit(np.array(settings.supine)), _unit(_left_of(settings))
    return np.array([front, side, np.cross(front, side)])


def _left_of(settings: PositionSettings) -> Samples:
    """What points up on the left side, square to supine. It is short where the settings clash."""
    front, left = _unit(np.array(settings.supine)), _unit(np.array(settings.left))
    length = np.cross(front, left)
    if "left" not in settings.model_fields_set:  # the usual way up, but anywhere round the chest
        length = _unit(np.cross(type(settings).model_fields["supine"].default, left))
    return np.cross(length, front)


def accelerations(settings: PositionSettings, codes: Samples) -> Samples:
    """The rows of x, y, z, in g, that the sensor reads in these positions. For emulators."""
    front, side, length = body_axes(settings)
    rows = np.full((len(codes), 3), np.nan)
    for position, up in zip(Position, (front, side, -side, -front, length), strict=True):
        rows[codes == position] = up
    return rows


def degrees_between(a: Samples, b: Samples) -> float:
    """The angle between two vectors."""
    return math.degrees(math.acos(np.clip(_unit(a) @ _unit(b), -1, 1)))


def _unit(vector: Samples) -> Samples:
    return vector / math.hypot(*vector)


def _gravity(rows: Samples) -> Samples | None:
    """A second's median, which a cough or a knock does not move; None if it shows no direction."""
    valid = rows[np.isfinite(rows).all(axis=1)]
    if 2 * len(valid) < max(len(rows), 1):
        return None
    median: Samples = np.median(valid, axis=0)
    # A chip that does not answer reads the same number, such as 0 or -1, on every axis.
    return None if median[0] == median[1] == median[2] else median


def _nearest(front: float, side: float, length: float, present: Position | None) -> Position:
    """The position for these parts of gravity. The `present` one is kept a little past its edge."""
    tilt = math.degrees(math.atan2(abs(length), math.hypot(front, side)))
    margin = 0.0 if present is None else HYSTERESIS_DEGREES
    if tilt > UPRIGHT_DEGREES + (-margin if present is Position.UPRIGHT else margin):
        return Position.UPRIGHT
    roll = math.degrees(math.atan2(side, front))
    off = {p: abs((roll - centre + 180) % 360 - 180) for p, centre in _ROLL_DEGREES.items()}
    if present in off and off[present] <= 45 + margin:
        return present
    return min(off, key=off.__getitem__)
