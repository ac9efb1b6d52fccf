"""How the report labels times, events and channels, and the colours that it gives them."""

import math
from dataclasses import dataclass
from datetime import time as time_of_day

from eupnea.monitor import EventType
from eupnea.recordings import Recording
from eupnea.reports import COLOURS
from eupnea.signals import KINDS, Kind

DAY_S = 86_400
STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)

GAP_COLOUR = "#e3e6ea"
PULSE_COLOUR = "#a8457e"
SPO2 = "SpO\N{SUBSCRIPT TWO}"

_EVENTS: dict[str, tuple[str, str]] = {
    EventType.OBSTRUCTIVE_APNEA: ("Obstructive apnea", COLOURS["red"]),
    EventType.CENTRAL_APNEA: ("Central apnea", COLOURS["blue"]),
    EventType.MIXED_APNEA: ("Mixed apnea", COLOURS["purple"]),
    EventType.APNEA: ("Apnea, type unknown", "#8c2d04"),
    EventType.HYPOPNEA: ("Hypopnea", COLOURS["orange"]),
    EventType.SUSPECTED_EVENT: ("Suspected event", COLOURS["red"]),
    EventType.FLOW_REDUCTION: ("Flow reduction", "#b8a05a"),
    EventType.DESATURATION: ("Desaturation", COLOURS["sky"]),
    EventType.SNORE: ("Snore", COLOURS["green"]),
    EventType.PPG_DROP: ("Pulse wave drop", COLOURS["muted"]),
}
PERIODIC = {
    "cheyne_stokes": ("Cheyne-Stokes", "#0b6e75"),
    "periodic_breathing": ("Periodic breathing", "#5fb3b3"),
}
POSITION_NAMES = {
    "supine": "Supine",
    "non_supine": "Not supine",
    "left": "Left side",
    "right": "Right side",
    "prone": "Prone",
    "upright": "Upright",
    "unknown": "No position",
}
EVENT_ORDER = [*_EVENTS, *(kind for kind in EventType if kind not in _EVENTS)]


@dataclass(frozen=True)
class Clock:
    """Formats seconds into a recording: as time of day, or from 0:00 if `start` is unknown."""

    start: time_of_day | None

    @staticmethod
    def of(recording: Recording) -> "Clock":
        """The clock of a recording."""
        return Clock(recording.start.time() if recording.start else recording.time_of_day)

    @property
    def _origin_s(self) -> int:
        start = self.start
        return 3600 * start.hour + 60 * start.minute + start.second if start else 0

    def time(self, time_s: float, seconds: bool = True) -> str:
        """`time_s` as hours and minutes, and with `seconds` those too."""
        minutes, second = divmod(round(self._origin_s + time_s), 60)
        hour, minute = divmod(minutes, 60)
        text = f"{hour % 24:02}:{minute:02}" if self.start else f"{hour}:{minute:02}"
        return f"{text}:{second:02}" if seconds else text

    def day(self, time_s: float) -> int:
        """The day on which `time_s` falls, where the recording starts on day 1."""
        return int(self._origin_s + time_s) // DAY_S + 1

    def moment(self, time_s: float) -> str:
        """The time, with its day once times have begun to repeat."""
        return self.time(time_s) + self._day_note(time_s, time_s)

    def ticks(self, duration_s: float, most: int = 10) -> tuple[list[int], list[str]]:
        """Round times for an axis, about `most` of them or fewer, and their labels."""
        days_s = DAY_S * math.ceil(duration_s / most / DAY_S)
        step_s = next((step for step in STEPS_S if duration_s / step <= most), days_s)
        times_s = list(range(-self._origin_s % step_s, int(duration_s) + 1, step_s))
        return times_s, [
            self.time(t, step_s < 60) + self._day_note(t, duration_s).replace(", ", "\n")
            for t in times_s
        ]

    def _day_note(self, time_s: float, span_s: float) -> str:
        return f", day {self.day(time_s)}" if self.start and span_s >= DAY_S else ""


def channel_name(kind: Kind) -> str:
    """The title of a kind of channel, as a page sets it."""
    return KINDS[kind].title.replace("SpO2", SPO2)


def event_name(kind: str) -> str:
    """The title of a type of event."""
    return _EVENTS[kind][0] if kind in _EVENTS else kind.replace("_", " ").capitalize()


def event_colour(kind: str) -> str:
    """The colour of a type of event, or grey for one that has none of its own."""
    return _EVENTS[kind][1] if kind in _EVENTS else COLOURS["muted"]
