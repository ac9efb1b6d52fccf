"""SpO2 in; one row a second that describes its recent course, out."""

import math

import numpy as np

from eupnea.dsp.jit import inner, kernel
from eupnea.dsp.tables import as_table, field_names, float_fields
from eupnea.signals import Samples, Table

SMOOTHING_S = 4
"""A mean over this long makes oximeters that report every 1, 2 or 4 s look alike."""

LEAST_READING = 40.0
LONGEST_DROPOUT_S = 8
"""After a longer one, the step to the next reading is no fall or rise."""

CHANGE_S = (4, 8, 16, 32)
WINDOWS_S = (20, 40, 60, 120)
WINDOW_MEASURES = ("under_peak", "over_nadir", "fall", "rise", "sd", "travel")
MEMORIES_S = (300, 1200, 14400)
MEMORY_MEASURES = ("mean", "sd", "travel", "dips_2", "dips_3", "dips_5")
CYCLE_WINDOW_S, SHORTEST_CYCLE_S, LONGEST_CYCLE_S = 180, 24, 96
HISTORY_S = CYCLE_WINDOW_S + LONGEST_CYCLE_S + 8

OXIMETRY_FRAME = float_fields(
    "spo2_valid",
    "spo2_level",
    *(f"spo2_change_{span_s}" for span_s in CHANGE_S),
    *(f"spo2_{measure}_{span_s}" for span_s in WINDOWS_S for measure in WINDOW_MEASURES),
    "spo2_cycle_s",
    "spo2_cycle_strength",
    *(f"spo2_{measure}_{span_s}" for span_s in MEMORIES_S for measure in MEMORY_MEASURES),
)
_COLUMNS = len(field_names(OXIMETRY_FRAME))
_FIRST_WINDOW = 2 + len(CHANGE_S)
_CYCLE = _FIRST_WINDOW + len(WINDOWS_S) * len(WINDOW_MEASURES)
_MINUTE = _FIRST_WINDOW + WINDOWS_S.index(60) * len(WINDOW_MEASURES)
_MEASURES = len(MEMORY_MEASURES)


class Oximetry:
    """The streaming stage that describes the recent course of SpO2, as `OXIMETRY_FRAME`s.

    Any split into pushes gives the same rows. A number in a field's name is a window, in seconds.
    """

    def __init__(self) -> None:
        self._course = np.zeros(HISTORY_S)
        self._steps = np.zeros(SMOOTHING_S)
        self._memories = np.zeros((len(MEMORIES_S), _MEASURES))
        self._state = np.array([math.nan, math.inf, 0.0])
        """The last valid reading, the seconds since then, and the valid seconds so far."""

    def push(self, spo2: Samples) -> Table:
        """Take one reading a second, NaN where there is none, and give a row for each."""
        course = np.concatenate((self._course, spo2))
        rows = np.empty((len(spo2), _COLUMNS))
        _describe(course, self._steps, self._memories, self._state, rows)
        self._course = course[-HISTORY_S:]
        return as_table(rows, OXIMETRY_FRAME)


@kernel
def _describe(
    course: Samples, steps: Samples, memories: Samples, state: Samples, rows: Samples
) -> None:
    """Turn the readings that end `course` into its continuation, and describe each second.

    The course adds up the readings' smoothed steps, so it lies level across a dropout.
    """
    reading, missing_s, valid_s = state[0], state[1], state[2]
    for second in range(len(rows)):
        now, row = HISTORY_S + second, rows[second]
        valid = course[now] >= LEAST_READING
        total = step = course[now] - reading if valid and missing_s <= LONGEST_DROPOUT_S else 0.0
        for i in range(SMOOTHING_S - 1):
            steps[i] = steps[i + 1]
        steps[SMOOTHING_S - 1] = step
        for i in range(SMOOTHING_S - 1):
            total += steps[i]
        reading, missing_s = (course[now], 0.0) if valid else (reading, missing_s + 1)
        course[now] = course[now - 1] + total / SMOOTHING_S
        row[0], row[1] = valid, reading
        for i, span_s in enumerate(CHANGE_S):
            row[2 + i] = course[now] - course[now - span_s]
        for i, span_s in enumerate(WINDOWS_S):
            _window(course[now - span_s : now + 1], row[_FIRST_WINDOW + i * len(WINDOW_MEASURES) :])
        row[_CYCLE], row[_CYCLE + 1] = _cycle(course, now)
        valid_s += valid
        sd, travel = row[_MINUTE + 4], row[_MINUTE + 5]
        dip = min(row[_MINUTE + 2], row[_MINUTE + 3])
        latest = reading, sd, travel, 1.0 * (dip > 1.6), 1.0 * (dip > 2.6), 1.0 * (dip > 4.6)
        for i, span_s in enumerate(MEMORIES_S):
            for j in range(_MEASURES):
                if valid:
                    memories[i, j] += (latest[j] - memories[i, j]) / min(valid_s, span_s)
                row[_CYCLE + 2 + i * _MEASURES + j] = memories[i, j]
    state[0], state[1], state[2] = reading, missing_s, valid_s


@inner
def _window(course: Samples, out: Samples) -> None:
    """Write the `WINDOW_MEASURES`."""
    peak = nadir = course[0]
    fall = rise = total = squares = travel = 0.0
    for i in range(1, len(course)):
        peak, nadir = max(peak, course[i]), min(nadir, course[i])
        fall, rise = max(fall, peak - course[i]), max(rise, course[i] - nadir)
        total += course[i] - course[0]
        squares += (course[i] - course[0]) ** 2
        travel += abs(course[i] - course[i - 1])
    count = len(course) - 1
    out[0], out[1], out[2], out[3] = peak - course[count], course[count] - nadir, fall, rise
    out[4] = math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
    out[5] = travel * 60 / count


@inner
def _cycle(course: Samples, now: int) -> tuple[float, float]:
    """The period at which the slope best repeats itself, and its correlation there."""
    best_s, best = 0.0, 0.0
    for period_s in range(SHORTEST_CYCLE_S, LONGEST_CYCLE_S + 1, 4):
        product, energy = 0.0, 4.0  # a few flickers of one point are no cycle
        for i in range(now - CYCLE_WINDOW_S + 4, now + 1, 4):
            late, early = course[i] - course[i - 8], course[i - period_s] - course[i - period_s - 8]
            product += 2 * late * early
            energy += late * late + early * early
        if product > best * energy:
            best_s, best = period_s, product / energy
    return best_s, best
