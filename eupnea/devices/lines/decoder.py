"""Turns printed lines into samples, and tells samples from messages and from damage."""

import math
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from itertools import groupby

import numpy as np

from eupnea.devices import Decoder, Pieces
from eupnea.devices.calibration import Calibration
from eupnea.devices.lines.axes import with_position
from eupnea.devices.lines.clock import Item, LineClock
from eupnea.devices.lines.damage import DamageFilter
from eupnea.devices.lines.fields import Fields, read_fields, split_batch
from eupnea.devices.lines.text import (
    SKIP,
    TIME,
    Layout,
    Row,
    RowJoiner,
    find_layout,
    is_prose,
    outline,
    read_header,
)
from eupnea.devices.position import PositionSettings, PositionTracker
from eupnea.signals import AIRFLOW_KINDS, READING_KINDS, Block, Gap, Samples

LONGEST_LINE = 512
LONGEST_BATCH = 65536
NO_RESULT = -999.0
UNKNOWN_LABELS_PROOF_S = 0.1
REMEMBERED_LAYOUTS = 64
_PLAIN_NUMBER = rb"(?!-999)-?\d{1,12}(?:\.\d{1,24})?(?:e-\d\d)?"


class LinesDecoder(Decoder):
    """Decodes lines of numbers, whether bare, labelled or JSON."""

    unprompted = True

    def __init__(
        self,
        columns: Sequence[str],
        rate_hz: float = 250.0,
        *,
        labels: Mapping[str, str] | None = None,
        calibration: Calibration | None = None,
        names: Sequence[str] = (),
        position: PositionSettings | None = None,
        batches: bool = False,
    ) -> None:
        """`columns` are kinds, axes, `time` or `skip`. Channels go by these, or by `names`.

        With `batches`, a line of JSON may be long, and hold many samples.
        """
        self.patience_s = max(5.0, 4 / rate_hz)  # opening the port restarts many boards
        self.advice = "no line of text ends; check the driver and the baud rate"
        self._columns, self._rate_hz, self._calibration = columns, rate_hz, calibration
        self._kinds = [column for column in columns if column not in (TIME, SKIP)]
        self._names = list(names or map(str, self._kinds))
        self._airflow = next((self._kinds.index(k) for k in AIRFLOW_KINDS if k in columns), None)
        self._layout_of = lru_cache(REMEMBERED_LAYOUTS)(
            lambda found: find_layout(found, columns, labels or {})
        )
        self._tracker = PositionTracker(position, rate_hz) if position else None
        self._batches = batches
        self._longest = LONGEST_BATCH if batches else LONGEST_LINE
        self._rest = b""
        self._in_half_line = True
        self._header: tuple[str, ...] = ()
        self._usual: tuple[str, ...] | None = None
        """The labels of the lines that carry samples."""
        self._heading = ""
        """What comes before the fields on those lines."""
        self._outlines: dict[bytes, Layout] = {}
        self._sample_labels: set[tuple[str, ...]] = set()
        self._ignored: set[tuple[str, ...]] = set()
        self._unproven: list[tuple[bytes, Fields]] = []
        self._joiner = RowJoiner(self._kinds, rate_hz)
        self._clock: LineClock | None = None
        self._damage = DamageFilter(max(round(rate_hz), 10))
        self._previous: Row = [math.nan] * len(self._kinds)
        self._bare = False
        """The usual line is the channels' numbers in order, and nothing else."""
        more = (rb"[, \t]{1,4}" + _PLAIN_NUMBER) * (len(self._kinds) - 1)
        self._plain_lines = re.compile(rb"\n*(?:" + _PLAIN_NUMBER + more + rb"\n+)+")

    def poll(self, now_s: float) -> bytes:
        """Send nothing, but note an opening silence, after which the first line is whole."""
        if now_s > 0.04 and not self._rest:
            self._in_half_line = False  # the port opened between lines
        return b""

    def decode(self, data: bytes) -> Pieces:
        """Return the samples of the lines that `data` completes, and gaps for lost lines."""
        text = (self._rest + data).replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1
        self._rest = text[end : end + self._longest + 1]
        if self._bare and self._damage.is_open and self._plain_lines.fullmatch(text, 0, end):
            # The usual case, kept short for a computer with many beds.
            values = list(map(float, text[:end].replace(b",", b" ").split()))
            self._previous = values[-len(self._kinds) :]
            self._unproven.clear()
            return self._blocks(np.array(values).reshape(-1, len(self._kinds)))
        lines = text[:end].split(b"\n")[:-1]
        if lines and self._in_half_line:
            self._in_half_line = False
            first = lines.pop(0)[: LONGEST_LINE + 1]
            self._header = read_header(first)
            self._damage.open_mid_line(
                len(first) <= LONGEST_LINE and bool(read_fields(first)), first
            )
        for line in filter(None, lines):
            is_batch = self._batches and len(line) <= LONGEST_BATCH
            for part in split_batch(line, len(self._columns)) if is_batch else [line]:
                self._read(part[: LONGEST_LINE + 1])
        self.is_timed = bool(self._clock and self._clock.proven)
        return self._pieces(self._damage.take())

    def _read(self, line: bytes) -> None:
        fields = read_fields(line) if len(line) <= LONGEST_LINE else None
        if fields:
            self._read_numbers(line, fields)
        elif line.strip():
            header = read_header(line)
            layout = self._layout_of(header) if header else None
            if layout and layout.named and len(layout.fields) == len(self._kinds):
                self._header, self._bare = header, False
            else:
                self._advise(line, "is not numbers; check the baud rate and what the board prints")
                self._reject(line, message=is_prose(line), likeness=0.7)

    def _read_numbers(self, line: bytes, fields: Fields) -> None:
        labels, values = fields.labels, fields.values
        if not any(labels) and len(values) == len(self._header):
            labels = self._header
        layout = self._layout_of(labels)
        if layout and fields.needs_names and not (layout.named or labels == self._usual):
            layout = None
        first = self._usual is None and not any(labels)
        if (
            labels == ("",) and math.isnan(values[0]) and not fields.heading
        ):  # a lone `!` stands for the whole line
            self._pass(math.nan, values * len(self._kinds))
        elif (
            layout
            and (layout.named or labels == self._usual or first)
            and self._trusts(fields, layout)
        ):
            if layout.needs_clock and not (self._clock and self._clock.proven):
                self._advise_on_fields(line, fields)
            self._accept(line, fields._replace(labels=labels), layout)
        else:
            self._advise_on_fields(line, fields)
            if not (layout and self._takes_over(line, fields, layout)):
                self._pass_over(line, fields._replace(labels=labels))

    def _trusts(self, fields: Fields, layout: Layout) -> bool:
        """Whether the line's heading, if any, is known not to be that of a message."""
        if fields.heading in ("", self._heading):
            return True
        is_aside = self._usual is not None and self._joiner.lead not in layout.fields
        return is_aside and (fields.heading, *fields.labels) in self._ignored

    def _pass_over(self, line: bytes, fields: Fields) -> None:
        """Take a line of numbers that is no sample for a message, or else for damage."""
        is_message = any(fields.labels) or bool(fields.heading)
        if fields.needs_names and not any(self._usual or ()):
            is_message = is_prose(line)  # among bare numbers, `x12` is a damaged one
        # Damage seldom strikes twice alike: this is then something else that is printed.
        if (form := (fields.heading, *fields.labels)) not in self._ignored:
            self._reject(line, message=is_message, likeness=0.8)
        if is_message and len(self._ignored) < REMEMBERED_LAYOUTS:
            self._ignored.add(form)

    def _takes_over(self, line: bytes, fields: Fields, layout: Layout) -> bool:
        """Switch to a new layout once many such lines have come in a row, unlike a banner's."""
        if self._joiner.lead not in layout.fields:
            return False
        last = self._unproven[-1][1] if self._unproven else fields
        if (last.heading, last.labels) != (fields.heading, fields.labels):
            self._unproven.clear()
        self._unproven.append((line, fields))
        enough = max(UNKNOWN_LABELS_PROOF_S * self._rate_hz, 3) if any(fields.labels) else 3
        if len(self._unproven) < enough:
            return False
        unproven, self._unproven = self._unproven, []
        self._damage.forget()
        self._clock = None
        for text, its_fields in unproven:
            self._accept(text, its_fields, layout)
        return True

    def _accept(self, line: bytes, fields: Fields, layout: Layout) -> None:
        labels, values = fields.labels, fields.values
        self._unproven.clear()
        if labels not in self._sample_labels and len(self._sample_labels) < REMEMBERED_LAYOUTS:
            self._sample_labels.add(labels)
            self._outlines[outline(line)] = layout
        if self._joiner.lead in layout.fields:
            self._usual, self._heading = labels, fields.heading
            self._bare = not any(labels) and len(values) == len(self._kinds)
            if layout.clock is not None and self._clock is None:
                self._clock = LineClock(self._rate_hz, layout.needs_clock)
            elif self._bare:
                self._clock = None
        stamp = math.nan if layout.clock is None else values[layout.clock]
        for row in self._joiner.add(stamp, {c: values[f] for c, f in layout.fields.items()}):
            self._pass(*row)

    def _reject(self, line: bytes, message: bool, likeness: float) -> None:
        """Count a line as a lost sample, unless it is a message that looks like no sample."""
        alike = get_close_matches(outline(line), self._outlines, 1, likeness)
        if alike and self._joiner.lead not in (fields := self._outlines[alike[0]].fields):
            for row in self._joiner.add(math.nan, dict.fromkeys(fields, math.nan)):
                self._pass(*row)
        elif alike or not message:
            for row in self._joiner.close():
                self._pass(*row)
            self._pass(math.nan, None)

    def _pass(self, stamp: float, row: Row | None) -> None:
        for item in self._clock.push(stamp, row) if self._clock else [row]:
            self._damage.push(item)

    def _advise_on_fields(self, line: bytes, fields: Fields) -> None:
        count, columns = len(fields.values), self._columns
        advice = (
            f"has {count} field{'s' * (count != 1)}, and channels = {list(map(str, columns))}; "
        )
        advice += "give channels one entry for each field: a kind, 'time' or 'skip'"
        if any(fields.labels):
            advice += f", or set labels = {{{self._kinds[0]} = 'its label'}}"
        self._advise(line, advice)

    def _advise(self, line: bytes, advice: str) -> None:
        self.advice = f"the line {repr(line[:60])[1:]} {advice}"

    def _pieces(self, items: list[Item]) -> Pieces:
        pieces: Pieces = []
        for sort, run in groupby(items, type):
            if sort is int:
                lost = sum(item for item in run if isinstance(item, int))
                pieces += self._with_position([Gap(name, lost) for name in self._names])
            else:
                pieces += self._blocks(np.array([self._valid(row) for row in run]))
        return pieces

    def _blocks(self, rows: Samples) -> Pieces:
        columns = [np.ascontiguousarray(rows[:, i]) for i in range(len(self._kinds))]
        if self._calibration and self._airflow is not None:
            columns[self._airflow] = self._calibration.apply(columns[self._airflow])
        return self._with_position(list(map(Block, self._names, columns)))

    def _with_position(self, pieces: Pieces) -> Pieces:
        return with_position(pieces, self._tracker) if self._tracker else pieces

    def _valid(self, row: Item) -> Row:
        if not isinstance(row, list):
            return [math.nan] * len(self._kinds)
        if NO_RESULT in row or not math.isfinite(sum(row)):
            row = list(map(_valid_value, row, self._previous, self._kinds))
        self._previous = row
        return row


def _valid_value(value: float, previous: float, kind: str) -> float:
    # A waveform in signed counts can pass through -999, but does not leap there.
    if value == NO_RESULT and (kind in READING_KINDS or not previous < NO_RESULT / 2):
        return math.nan
    return value if math.isfinite(value) else math.nan
