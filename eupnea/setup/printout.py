"""Works out the `lines` driver's settings from what a microcontroller prints."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eupnea.devices import Link
from eupnea.devices.capture import measured_rate_hz
from eupnea.devices.lines.decoder import LONGEST_LINE
from eupnea.devices.lines.driver import DRIVER
from eupnea.devices.lines.fields import read_fields
from eupnea.devices.lines.text import SKIP, TIME, meaning, read_header
from eupnea.setup.heard import Column, Recognition, some_values
from eupnea.signals import READING_KINDS, Kind, Samples

MEASURE_S = 2.0
FEWEST_LINES = 4
WAVEFORMS = set(Kind) - set(READING_KINDS)
ROUND_RATES_HZ = (1, 2, 5, 10, 20, 25, 50, 100, 125, 200, 250, 400, 500, 1000)
LIKELY = {r"press|^d?pa?$|nasal": Kind.CANNULA, r"^(ir|red)\b": Kind.PPG, "flow": Kind.FLOW}
"""Labels that the driver does not know by itself, but that hint at a kind."""

_TEXT = re.compile(rb"[\t\r\n -~\xc2\xb0\xb5]{4,}")


@dataclass
class _LineGroup:
    """The lines that have the same labels."""

    rows: list[list[float]] = field(default_factory=list)
    arrivals: dict[float, int] = field(default_factory=dict)

    @property
    def heard_s(self) -> float:
        return max(self.arrivals) - min(self.arrivals)


class Printout:
    """Collects the lines that a port prints, and infers their columns and rate."""

    def __init__(self) -> None:
        self._rest: bytes | None = None
        """None until a line ends: the first may have lost its start."""
        self._recent = b""
        self._header: tuple[str, ...] = ()
        self._prose: bytes | None = None
        self._groups: dict[tuple[str, ...], _LineGroup] = defaultdict(_LineGroup)

    def add(self, data: bytes, now_s: float) -> None:
        """Take the next bytes, which arrived at `now_s`."""
        self._recent = (self._recent + data)[-64:]
        lines = re.split(rb"[\r\n]", (self._rest or b"") + data)
        if self._rest is None:
            self._header = read_header(lines.pop(0)[:LONGEST_LINE])
        if lines:
            self._rest = lines.pop()[:LONGEST_LINE]
        for line in filter(None, lines):
            if fields := read_fields(line):
                group = self._groups[fields.labels]
                group.rows.append(fields.values)
                group.arrivals[now_s] = len(group.rows)
            else:
                self._header, self._prose = read_header(line) or self._header, line

    @property
    def is_text(self) -> bool:
        """Whether the latest bytes are text, whatever noise a restart began with."""
        return _TEXT.fullmatch(self._recent) is not None

    @property
    def measured(self) -> bool:
        """Whether lines of one layout have come for long enough to know their rate."""
        return any(
            s.heard_s >= MEASURE_S and len(s.rows) >= FEWEST_LINES for s in self._groups.values()
        )

    def complaint(self, link: Link) -> str | None:
        """What to say if nothing is recognised. A few bytes of noise can look like text."""
        if self.is_text and len(self._recent) >= 16:
            example = (self._prose or self._recent)[:60].decode(errors="replace")
            return f"it prints text at {link}, but no steady lines of numbers: {example!r}."
        return None

    def heard(self, link: Link) -> Recognition | None:
        """Propose settings for the `lines` driver, or None without steady lines of numbers."""
        if not (self.is_text and (groups := self._regular())):
            return None
        printed, usual = next(iter(groups.items()))
        if not (rate_hz := measured_rate_hz(list(usual.arrivals.items()))):
            return None
        labels, table = list(printed), list(np.array(usual.rows).T)
        if not any(labels) and len(self._header) == len(labels):
            labels = list(self._header)
        for others, group in list(groups.items())[1:]:  # values printed on lines of their own
            for label, values in zip(others, np.array(group.rows).T, strict=True):
                if label and label not in labels:
                    labels.append(label)
                    table.append(values)
        names, guessed = _name_columns(labels, table)
        if set(names) <= {TIME, SKIP}:
            return None

        keys: dict[str, object] = {"baud": link.baud, "rate_hz": _round(rate_hz), "channels": names}
        if any(printed) and (given := {names[at]: labels[at] for at in guessed if labels[at]}):
            keys["labels"] = given
        guesses = {}
        if guessed or SKIP in names:
            guesses["channels"] = (
                f"the board does not say what each column measures. Use {', '.join(Kind)}, "
                f"{TIME} or {SKIP}"
            )
        columns = [
            Column(name, some_values(values), label or None)
            for name, values, label in zip(names, table, labels, strict=True)
        ]
        return Recognition(
            "lines", DRIVER.summary, None, str(link), round(rate_hz, 1), columns, keys, guesses
        )

    def _regular(self) -> dict[tuple[str, ...], _LineGroup]:
        """The groups that keep coming, unlike a banner's. The first sets the driver's pace."""
        groups = sorted(
            ((labels, group) for labels, group in self._groups.items() if group.heard_s > 0.9),
            key=lambda item: (not WAVEFORMS & set(map(meaning, item[0])), -len(item[1].rows)),
        )
        return dict(groups) if groups and len(groups[0][1].rows) >= FEWEST_LINES else {}


def _name_columns(labels: Sequence[str], table: Sequence[Samples]) -> tuple[list[str], list[int]]:
    """An entry of `channels` for each column, and the places of those that are guessed."""
    names, guessed = [SKIP] * len(labels), []
    for at, label in enumerate(labels):
        name = meaning(label) or (TIME if len(labels) > 1 and _is_clock(table[at]) else None)
        if name and name not in names:
            names[at] = str(name)
    for at, label in enumerate(labels):
        kind = next((kind for pattern, kind in LIKELY.items() if re.search(pattern, label)), None)
        if kind and names[at] == SKIP and kind not in names:
            names[at] = str(kind)
            guessed.append(at)
    if set(names) <= {TIME, SKIP} and SKIP in names:
        guessed.append(names.index(SKIP))
        names[guessed[-1]] = str(Kind.FLOW)
    return names, guessed


def _is_clock(values: Samples) -> bool:
    steps = np.diff(values)
    return bool(
        np.mean(steps > 0) > 0.98 and np.mean(abs(steps / np.median(steps) - 1) < 0.5) > 0.8
    )


def _round(rate_hz: float) -> float:
    nearest = min(ROUND_RATES_HZ, key=lambda round_hz: abs(round_hz / rate_hz - 1))
    if abs(nearest / rate_hz - 1) < 0.015:
        return nearest
    return round(rate_hz) if rate_hz > 50 else float(f"{rate_hz:.3g}")
