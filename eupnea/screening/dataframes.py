"""A scored night's results as tidy pandas DataFrames."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from eupnea.monitor import Alert, Event
from eupnea.signals import Table

_TYPES: dict[Any, str] = {float: "float64", float | None: "float64", bool: "bool"}


def events_frame(events: Sequence[Event], start: datetime | None) -> Any:
    """A row for each event, timed by its onset."""
    frame = _messages_frame(Event, events)
    frame["counts_in_index"] = np.array([event.type.counts_in_index for event in events], bool)
    return _timed(frame, frame["onset_s"], start)


def alerts_frame(alerts: Sequence[Alert], start: datetime | None) -> Any:
    """A row for each alert, timed by when it was given. Its evidence becomes columns."""
    frame = _messages_frame(Alert, alerts).drop(columns="evidence")
    evidence = pd.DataFrame([alert.evidence for alert in alerts]).add_prefix("evidence_")
    return _timed(frame.join(evidence), frame["elapsed_s"], start)


def table_frame(table: Table, start: datetime | None) -> Any:
    """A row for each minute, beat or second, timed by the first of its times that is known."""
    frame = pd.DataFrame(table, copy=True)
    for name in {"monitored", "standby"} & {*frame}:
        frame[name] = frame[name] > 0
    times_s = frame["r_s"].fillna(frame["pulse_s"]) if "r_s" in frame else frame.iloc[:, 0]
    return _timed(frame, times_s, start)


def _messages_frame(kind: type[Event | Alert], messages: Sequence[Event | Alert]) -> Any:
    """The same columns and types, however few the messages are."""
    fields = kind.model_fields
    frame = pd.DataFrame([each.model_dump(mode="json") for each in messages], columns=[*fields])
    types = {name: _TYPES.get(field.annotation, "string") for name, field in fields.items()}
    return frame.astype(types)


def _timed(frame: Any, times_s: Any, start: datetime | None) -> Any:
    if start is not None:
        after = pd.to_timedelta(times_s.astype(float), unit="s").dt.as_unit("ms")
        frame.insert(0, "time", pd.Timestamp(start) + after)
    return frame
