"""Numbers and body positions as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from eupnea.recordings.position import codes_of_words
from eupnea.signals import Position, Samples

LARGEST_NUMBER = 1e30
MISSING = re.compile(r"[-\u2013\u2014 .?]*|-?nan|n/?a|#n/a|null|none", re.IGNORECASE)
NUMBER = re.compile(
    r"'?(?P<bracket>\()?(?P<digits>[+-]?[.,]?\d[\d.,' ]*(?:e[+-]?\d+)?)(?(bracket)\)|(?P<minus>-)?)"
    r" ?(?P<unit>%|bpm|[mn]?s|sec|min|[mu\N{GREEK SMALL LETTER MU}]?v|l/s|l/min|pa|cmh2o)?",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d?[.,]\d{3}")
_HUNDREDS = re.compile(r"^ *[+-]?[1-9]\d\d *$", re.MULTILINE)
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class NumberColumn:
    """Reads one column piece by piece, and counts the cells that are no number."""

    holds = "number"

    def __init__(self) -> None:
        self.unread = 0
        self.first_unread_line = 0
        self._groups_thousands: bool | None = None
        self._has_hundreds = False

    def parse(self, cells: Sequence[str], lines: Sequence[int]) -> Samples:
        """The next `cells` as numbers, NaN where missing or unreadable. `lines` numbers them."""
        if isinstance(cells, np.ndarray):  # a column in memory, which holds numbers already
            values: Samples | None = cells.astype(np.float64)
        else:
            if self._groups_thousands is None:
                self._learn_marks(cells)
            values = None if self._groups_thousands else _plain_numbers(cells)
        if values is None:
            known = {cell: self._number(cell.strip()) for cell in set(cells)}
            values = np.array([known[cell] for cell in cells], float)
        if (unread := np.abs(values) > LARGEST_NUMBER).any():
            self.first_unread_line = self.first_unread_line or lines[int(unread.argmax())]
            self.unread += int(unread.sum())
            values[unread] = np.nan
        return values

    def _learn_marks(self, cells: Sequence[str]) -> None:
        """Decide whether a comma or a point groups thousands in this column.

        1,012 is a thousand and twelve only among the likes of 987, and without any 0,5.
        """
        text = "\n".join(cells)
        self._has_hundreds = self._has_hundreds or bool(_HUNDREDS.search(text))
        if "." in text or "," in text:
            numbers = (
                n["digits"].strip() for c in set(cells) if (n := NUMBER.fullmatch(c.strip()))
            )
            if marked := [n for n in numbers if "." in n or "," in n]:
                grouped = all(map(_GROUPED.fullmatch, marked))
                mixed = self._has_hundreds and any(map(_THOUSANDS.fullmatch, marked))
                repeats = any(n.count(",") > 1 or n.count(".") > 1 for n in marked)
                zero = any(n.lstrip("+-").startswith("0") for n in marked)
                self._groups_thousands = grouped and (mixed or repeats) and not zero

    def _number(self, cell: str) -> float:
        """One cell's value: NaN if it is marked as missing, and infinity if it is no number."""
        if not (number := NUMBER.fullmatch(cell)):
            return math.nan if MISSING.fullmatch(cell) else math.inf
        text = number["digits"].strip()
        grouped = _GROUPED.fullmatch(text)
        marks = text.count(".") + text.count(",")
        if grouped and (self._groups_thousands or grouped[1] in "' " or marks > 1):
            text = text.replace(grouped[1], "")
        try:
            return float(text.replace(",", ".")) * (
                -1 if number["bracket"] or number["minus"] else 1
            )
        except ValueError:
            return math.inf


class PositionColumn(NumberColumn):
    """Reads words for body positions as their codes."""

    holds = f"position ({', '.join(position.word for position in Position)})"

    def parse(self, cells: Sequence[str], lines: Sequence[int]) -> Samples:
        """The next `cells` as codes, NaN where missing or unknown. `lines` numbers them."""
        codes = codes_of_words(cells)
        blanks = np.flatnonzero(np.isnan(codes)).tolist()
        if unread := [lines[i] for i in blanks if not MISSING.fullmatch(str(cells[i]).strip())]:
            self.first_unread_line = self.first_unread_line or unread[0]
            self.unread += len(unread)
        return codes


def _plain_numbers(cells: Sequence[str]) -> Samples | None:
    try:
        return np.fromiter((float(cell.replace(",", ".")) for cell in cells), float, len(cells))
    except ValueError:
        return None
