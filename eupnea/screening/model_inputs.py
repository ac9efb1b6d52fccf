"""The windows that the monitor would give a model, to train that model on."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eupnea.errors import ModelError, RecordingError
from eupnea.models import Model, Window
from eupnea.monitor import Monitor
from eupnea.recordings.memory import Rates, Source
from eupnea.screening.night import open_night, replay
from eupnea.signals import Samples, has_airflow


def windows(
    path: Source,
    window: Window,
    *,
    every_s: int = 1,
    with_files: Source | Iterable[Source] = (),
    profile: str | None = None,
    channels: Mapping[str, str] | None = None,
    rate_hz: Rates = None,
    date_order: str | None = None,
    time_unit: str | None = None,
) -> tuple[Samples, NDArray[np.float32]]:
    """Give the very windows that an apnea model would get from a night, and when each ends.

    The result is `(times_s, windows)`. The windows have the shape [N, T] for airflow, and
    [N, T, F] for frames. A second in which the model would not be asked has none.

    Args:
        path: The night, in any form that `score` takes.
        window: What the model reads.
        every_s: Keep only one window in this many seconds, to save memory.
        with_files: As for `score`.
        profile: As for `score`.
        channels: As for `score`.
        rate_hz: As for `score`: the rate of the recording, not of the window.
        date_order: As for `score`.
        time_unit: As for `score`.
    """
    if not (isinstance(every_s, int) and every_s >= 1):
        raise ModelError(f"every_s must be a whole number of seconds, not {every_s!r}")
    recording, tracks, _ = open_night(path, with_files, channels, rate_hz, date_order, time_unit)
    if not has_airflow(tracks):
        raise RecordingError(f"{recording.path} has no airflow, so an apnea model gets no window")
    if profile is None:
        profile = recording.origin.profile if recording.origin else "adult"
    session = _Recorder()
    model = Model("windows", "apnea", window.columns, 1.0, session, window=window)
    shape = (window.steps,) if window.is_waveform else (window.steps, len(window.inputs))
    times_s, kept = [], bytearray()
    for update in replay(recording, tracks, Monitor(list(tracks), profile, model=model)):
        asked = update.frames[~np.isnan(update.frames["apnea_probability"])]
        for frame, row in zip(asked, session.rows, strict=True):
            if frame["time_s"] % every_s == 0 and not frame["standby"]:
                times_s.append(frame["time_s"])
                kept += row.tobytes()
        session.rows.clear()
    return np.array(times_s), np.frombuffer(kept, np.float32).reshape(len(times_s), *shape)


class _Recorder:
    """Stands in for a model's session: it keeps what it is given, and never finds an apnea."""

    def __init__(self) -> None:
        self.rows: list[NDArray[np.float32]] = []

    def run(self, outputs: Sequence[str], feed: Mapping[str, Any]) -> Samples:
        self.rows += list(feed["features"])
        return np.zeros((len(outputs), len(feed["features"])))
