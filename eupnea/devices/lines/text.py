"""What the labels of printed lines mean, and which field feeds which channel."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from eupnea.signals import AIRFLOW_KINDS, READING_KINDS, Kind

TIME = "time"

_SYNONYMS = {
    TIME: "t ms us millis micros timestamp",
    Kind.FLOW: "airflow",
    Kind.ECG: "ekg",
    Kind.PPG: "pleth",
    Kind.SPO2: "sao2",
    Kind.PULSE: "hr bpm heartrate pulserate",
    Kind.RR: "ibi",
    Kind.THORAX: "chest",
}
_MEANINGS = {
    word: name
    for name in (TIME, *Kind)
    for word in (name, *_SYNONYMS.get(name, "").split())
    if name != Kind.POSITION  # a board may as well call the stretch of a belt so
}

UNIT = (
    r"(?:[ms]?l/(?:s|sec|min)|slm|sccm|lp[sm]|[hk]?pa|mbar|[cm]mh2o|mmhg|psi|[muµ]?[vs]|bpm|%"
    r"|(?:beats|1)?/min|counts|hz|(?:°|deg ?|\*)?[cf])"
)
_UNIT_OF_LABEL = re.compile(rf"\s*[(\[].*|[_ ]{UNIT}$")

SKIP = "skip"
READING_HELD_S = 3.0
WAVEFORM_HELD_S = 0.1

Row = list[float]
"""One sample of every channel."""


def read_header(line: bytes) -> tuple[str, ...]:
    """The column names in a line of labels alone, or nothing."""
    text = line.decode(errors="replace").lower().strip(" \t#,;")
    names = [name.strip(' :"') for name in re.split(r"[,;\t]", text)]
    if len(names) == 1:
        # With only spaces between them, unknown words are more likely a sentence.
        names = [name.strip(":") for name in text.split()]
        return tuple(names) if all(map(meaning, names)) else ()
    return tuple(names) if all(re.fullmatch(r"[a-z_][^:=]*", name) for name in names) else ()


def meaning(label: str) -> str | None:
    """The channel kind, or `TIME`, that a label such as `flow (l/s)` names."""
    return _MEANINGS.get(re.sub(r"[ _\-]", "", _UNIT_OF_LABEL.sub("", label)))


def outline(line: bytes) -> bytes:
    """The line with each number as 0, so that lines of one layout look alike."""
    return re.sub(rb"-?[\d.]+", b"0", line.strip().lower())


def is_prose(line: bytes) -> bool:
    """Whether this is a message or a ruled line, as opposed to damaged numbers."""
    return bool(re.search(rb"[A-Za-z]{3}|^\s*(#\s|[-=*.#]{3}|(?i:ok)\s*$)", line))


@dataclass(frozen=True)
class Layout:
    """Where each channel, and the clock, lie among the fields of a line."""

    fields: dict[int, int]
    """From a channel's number to its field's."""
    named: bool
    """Whether the fields were found by their labels, not by their order."""
    clock: int | None = None
    """The field that may be a clock."""
    needs_clock: bool = False
    """The order is only right if that field proves to be one."""


def find_layout(
    labels: Sequence[str], columns: Sequence[str], given: Mapping[str, str]
) -> Layout | None:
    """How to read lines with these `labels`, if they hold any of `columns`."""
    kinds = [column for column in columns if column not in (TIME, SKIP)]
    taken = {kind: kind for kind in kinds if kind not in given}
    taken |= {label.strip().lower(): kind for kind, label in given.items()}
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
    return meant in (None, column) or column == SKIP or {meant, column} <= set(AIRFLOW_KINDS)


class RowJoiner:
    """Joins channels that are printed on lines of their own. The first waveform sets the pace."""

    def __init__(self, kinds: Sequence[str], rate_hz: float) -> None:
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
        """Finish the row in progress. Channels that it lacks keep a recent value, or are NaN."""
        if not self._seen:
            return []
        row = [
            value if self._count - at <= held else math.nan
            for (value, at), held in zip(self._latest, self._held, strict=True)
        ]
        self._count += 1
        self._seen.clear()
        return [(self._stamp, row)]
