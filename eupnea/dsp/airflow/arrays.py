"""The airflow kernels on plain arrays: the same code, and the same delays, as on a live bed.

Each takes samples of flow, or with `cannula` of nasal pressure, in any unit; NaN marks an invalid
one. Value `i` of a result that comes once a second is for the second that ends at `i + 1` s.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.airflow.stage import AIRFLOW_FRAME, Airflow
from eupnea.dsp.arguments import as_samples
from eupnea.dsp.tables import float_fields, unknown_rows
from eupnea.errors import SignalError
from eupnea.signals import Channel, Kind, Samples, Table, samples_before

BREATH = float_fields("peak_s", "size")
_STEP_S = 30
"""The seconds in one push: few enough that the tracker still holds all their swings."""


def measure_airflow(x: ArrayLike, rate_hz: float, *, cannula: bool = False) -> Table:
    """Every airflow feature of an adult, one row a second.

    Args:
        x: Airflow in any unit. NaN marks an invalid sample.
        rate_hz: The sample rate of `x`.
        cannula: Whether `x` is nasal pressure, which goes with the square of flow.
    """
    steps = [frames for _, frames in _steps(x, rate_hz, cannula)]
    return np.concatenate([unknown_rows(0, AIRFLOW_FRAME), *steps])


def detect_breaths(x: ArrayLike, rate_hz: float, *, cannula: bool = False) -> Table:
    """One row a breath: `peak_s`, the time of its crest, and `size`, the smoothed rise to it.

    Args:
        x: Airflow in any unit. NaN marks an invalid sample.
        rate_hz: The sample rate of `x`.
        cannula: Whether `x` is nasal pressure, which goes with the square of flow.
    """
    breaths, after_s = [], 0.0
    for airflow, _ in _steps(x, rate_hz, cannula):
        for swing in airflow.breaths.swings_after(after_s):
            after_s = swing["end_s"]
            if swing["direction"] > 0:
                breaths.append((max(after_s - airflow.delay_s, 0.0), swing["size"]))
    return np.array(breaths, BREATH)


def breathing_rate(x: ArrayLike, rate_hz: float, *, cannula: bool = False) -> Samples:
    """Breaths a minute, once a second: counted over the last half minute. NaN without breaths.

    Args:
        x: Airflow in any unit. NaN marks an invalid sample.
        rate_hz: The sample rate of `x`.
        cannula: Whether `x` is nasal pressure, which goes with the square of flow.
    """
    return np.array(measure_airflow(x, rate_hz, cannula=cannula)["breathing_rate_bpm"])


def breath_amplitude(x: ArrayLike, rate_hz: float, *, cannula: bool = False) -> Samples:
    """The last breath's flow as a share of the running baseline, once a second.

    Args:
        x: Airflow in any unit. NaN marks an invalid sample.
        rate_hz: The sample rate of `x`.
        cannula: Whether `x` is nasal pressure, which goes with the square of flow.
    """
    return np.array(measure_airflow(x, rate_hz, cannula=cannula)["amplitude"])


def cannula_energy(x: ArrayLike, rate_hz: float, window_s: float = 1.0) -> Samples:
    """(maximum - minimum)² of each whole window, in the unit of `x` squared.

    This is Barbosa's Energy with a fixed window in place of the heartbeat. It is NaN where a window
    has an invalid sample. The `energy` of `measure_airflow` is the same against the baseline.

    Args:
        x: Nasal pressure or flow. NaN marks an invalid sample.
        rate_hz: The sample rate of `x`.
        window_s: The length of a window, which must hold at least two samples. Windows do not
            overlap.
    """
    samples = _checked(x, rate_hz)
    if not 2 <= window_s * rate_hz < np.inf:
        raise SignalError(f"a window needs at least two samples: {window_s} s does not do")
    count = int((len(samples) + 1e-6) / (window_s * rate_hz))
    *starts, end = (samples_before(i * window_s, rate_hz) for i in range(count + 1))
    valid = np.where(np.isfinite(samples[:end]), samples[:end], np.nan)
    ranges: Samples = np.maximum.reduceat(valid, starts) - np.minimum.reduceat(valid, starts)
    return np.square(ranges)


def _checked(x: ArrayLike, rate_hz: float) -> Samples:
    Channel(Kind.FLOW, rate_hz, "airflow")  # refuses a rate that makes no sense
    return as_samples(x, "airflow")


def _steps(x: ArrayLike, rate_hz: float, cannula: bool) -> Iterator[tuple[Airflow, Table]]:
    samples = _checked(x, rate_hz)
    airflow = Airflow(rate_hz, squared=cannula)
    duration_s = int((len(samples) + 1e-7) / rate_hz)
    for start_s in range(0, duration_s, _STEP_S):
        stop_s = min(start_s + _STEP_S, duration_s)
        piece = samples[samples_before(start_s, rate_hz) : samples_before(stop_s, rate_hz)]
        yield airflow, airflow.push(stop_s - start_s, piece)[0]
