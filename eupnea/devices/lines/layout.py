"""Which of a line's fields feeds which channel, and how several lines make one sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from eupnea.devices.lines.text import TIME, meaning
from eupnea.signals import AIRFLOW_KINDS, READING_KINDS, Kind

SKIP = "skip"
READING_HELD_S = 3.0
WAVEFORM_HELD_S = 0.1

Row = list[float]
"""One sample of every channel."""


@dataclass(frozen=True)
class Layout:
    fields: dict[int, int]
    """From a channel's number to its field's."""
    named: bool
    """Found by labels, not by order."""
    clock: int | None = None
    """The field that may be a clock."""
    needs_clock: bool = False
    """The order is only right if that field proves to be one."""


def find_layout(
    labels: Sequence[str], columns: Sequence[str], given: Mapping[Kind, str]
) -> Layout | None:
    """How to read lines with these `labels`, if they hold any of `columns`."""
    kinds = [column for column in columns if column not in (TIME, SKIP)]
    taken = {label.strip().lower(): kind for kind, label in given.items()}
    meant = [
        taken.get(label) or (None if meaning(label) in given else meaning(label))
        for label in labels
    ]
    named = {i: meant.index(kind) for i, kind in enumerate(kinds) if kind in meant}
    extra = len(labels) - len(columns)
    if len(named) < len(kinds) and (extra == 0 or (extra == 1 and TIME not in columns)):
        order = [TIME] * extra + list(columns)
        asked_by_label = any(labels) and any(k in given and k not in meant for k in kinds)
        if all(map(_may_be, meant, order)) and not asked_by_label:
            fields = {i: order.index(kind) for i, kind in enumerate(kinds)}
            clock = order.index(TIME) if TIME in order else None
            return Layout(fields, False, clock, bool(extra) and meant[0] != TIME)
    if not named:
        return None
    return Layout(named, True, meant.index(TIME) if TIME in meant else None if meant[0] else 0)


def _may_be(meant: str | None, column: str) -> bool:
    return meant in (None, column) or column == SKIP or {meant, column} == set(AIRFLOW_KINDS)


class RowJoiner:
    """Joins channels that are printed on lines of their own. The first waveform sets the pace."""

    def __init__(self, kinds: Sequence[Kind], rate_hz: float) -> None:
        self.lead = next((i for i, kind in enumerate(kinds) if kind not in READING_KINDS), 0)
        self._held = [
            (READING_HELD_S if k in READING_KINDS else WAVEFORM_HELD_S) * rate_hz for k in kinds
        ]
        self._latest = [(math.nan, 0)] * len(kinds)
        self._count = 0
        self._stamp = math.nan
        self._seen: set[int] = set()

    def add(self, stamp: float, values: Mapping[int, float]) -> list[tuple[float, Row]]:
        """The rows, each with its time stamp, that these channels' values complete."""
        rows = []
        if self.lead in values:
            rows, self._stamp = self.close(), stamp
        for channel, value in values.items():
            self._latest[channel] = value, self._count
        if self._seen or self.lead in values:
            self._seen.update(values)
        return rows + self.close() if len(self._seen) == len(self._latest) else rows

    def close(self) -> list[tuple[float, Row]]:
        if not self._seen:
            return []
        row = [
            value if self._count - at <= held else math.nan
            for (value, at), held in zip(self._latest, self._held, strict=True)
        ]
        self._count += 1
        self._seen.clear()
        return [(self._stamp, row)]
