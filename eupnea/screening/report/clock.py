"""Times of a recording as a reader knows them: by its clock, or else from its start."""

import math
from dataclasses import dataclass
from datetime import time as time_of_day

from eupnea.recordings import Recording

DAY_S = 86_400
STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)


@dataclass(frozen=True)
class Clock:
    start: time_of_day | None

    @staticmethod
    def of(recording: Recording) -> "Clock":
        return Clock(recording.start.time() if recording.start else recording.time_of_day)

    @property
    def _origin_s(self) -> int:
        start = self.start
        return 3600 * start.hour + 60 * start.minute + start.second if start else 0

    def time(self, time_s: float, seconds: bool = True) -> str:
        minutes, second = divmod(round(self._origin_s + time_s), 60)
        hour, minute = divmod(minutes, 60)
        text = f"{hour % 24:02}:{minute:02}" if self.start else f"{hour}:{minute:02}"
        return f"{text}:{second:02}" if seconds else text

    def day(self, time_s: float) -> int:
        """Counted from 1, on the day of the start."""
        return int(self._origin_s + time_s) // DAY_S + 1

    def moment(self, time_s: float) -> str:
        """The time, with its day once times have begun to repeat."""
        return self.time(time_s) + self._day_note(time_s, time_s)

    def ticks(self, duration_s: float, most: int = 10) -> tuple[list[int], list[str]]:
        """Round times, and their labels."""
        days_s = DAY_S * math.ceil(duration_s / most / DAY_S)
        step_s = next((step for step in STEPS_S if duration_s / step <= most), days_s)
        times_s = list(range(-self._origin_s % step_s, int(duration_s) + 1, step_s))
        return times_s, [
            self.time(t, step_s < 60) + self._day_note(t, duration_s).replace(", ", "\n")
            for t in times_s
        ]

    def _day_note(self, time_s: float, span_s: float) -> str:
        return f", day {self.day(time_s)}" if self.start and span_s >= DAY_S else ""
