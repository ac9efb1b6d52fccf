"""Finds the numbers and their labels in a printed line."""

import json
import math
import re
from typing import NamedTuple

from eupnea.devices.lines.text import TIME, UNIT, meaning
from eupnea.signals import READING_KINDS

LONGEST_KEYS = 400
"""The letters in all the keys of a batch, which are repeated for each of its samples."""

_LABEL = r">?(?P<label>[a-z_][\w .\-/%()\[\]]{0,39}?) *+[:=]\s*+"
_NUMBER = r"(?P<number>[-+]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?)"
_VALUE = rf"(?:{_NUMBER}|[-+]?(?:nan|inf|ovf)|!|--[-.]*+|n/a|none|null)(?: ?{UNIT})?"
_END = r"(?:\s*+[,;|]\s*|\s++[/-]\s+(?=[a-z])|\s++(?![\s:=])|$)"
_FIELD = re.compile(rf"(?:{_LABEL})?{_VALUE}{_END}", re.ASCII)
_LOOSE_FIELD = re.compile(rf"{_LABEL}(?:{_VALUE}|(?P<word>[\w.+-]+)){_END}", re.ASCII)
"""A labelled field whose value may be a word, as in `status=ok`."""
_UNMARKED_FIELD = re.compile(rf"(?P<label>s[pa]o2|[a-z]+(?: [a-z]+)??) *{_VALUE}{_END}", re.ASCII)
"""A label without `:` or `=`, as in `S512` or `HR 72`."""

_COLOUR = re.compile(r"\x1b\[[\d;]*[a-z]")
_DATE_AND_TIME = re.compile(
    r"\[?(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ t,;\t]+)?\d\d?:\d\d:\d\d(?:\.\d+(?:,\d{3}(?=\]))?)?"
    r"(?:z|[-+]\d\d:\d\d| [ap]m)?(?:\]\s*|\s*(?:->|[,;|>]|-\s)\s*|\s+)"
)
_LOG_PREFIX = re.compile(
    r"(?:[ewidv] \([\d:.]+\) "  # ESP-IDF
    r"|(?:\[[\w .:/-]+\]:? *)+(?:\w+\(\): )?(?=[^\s,;])"  # Arduino's core, ESPHome, and by hand
    r"|<(?:inf|info|dbg|debug)> |(?:info|debug)[: ] *)+"  # Zephyr, Nordic and Python
)
_HEADING = re.compile(r"\$?[a-z][\w .-]{0,39}?(?: *: *| +- +|,)")
_FAULT = re.compile(r"^[ew] \(\d|\[[ew]\]|<wrn>|\b(?:err|error|warn|warning|fail\w*)\b")
_FRAME = re.compile(r"\((.*)\)|<(.*)>|/\*(.*)\*/|\$(.*);")


class Fields(NamedTuple):
    """The numbers of one line, and their labels."""

    labels: tuple[str, ...]
    """Empty text where a number has no label."""
    values: list[float]
    heading: str = ""
    """What came before the fields. A message can look like this, so such lines must repeat."""
    needs_names: bool = False
    """It is written so freely that only labels, and never the order, can make it a sample."""


def read_fields(line: bytes) -> Fields | None:
    """Parse a line of numbers, with or without labels and units. None for any other line."""
    if b"_" not in line:  # Python reads 1_0 as a number
        try:
            values = list(map(float, line.replace(b",", b" ").split()))
        except ValueError:
            pass
        else:
            return Fields(("",) * len(values), values) if values else None
    text = _COLOUR.sub("", line.decode(errors="replace").lower()).strip()
    if stamp := _DATE_AND_TIME.match(text):
        text = text[stamp.end() :]
    prefix = log[0] if (log := _LOG_PREFIX.match(text)) else ""
    fields = _read_free(text[len(prefix) :], "log") if log else None
    fields = fields or _read_plain(text) or _read_free(text, "")
    if fields and _FAULT.search(f"{prefix}{fields.heading} {fields.labels[0]}"):
        if fields.heading:
            return None
        fields = fields._replace(needs_names=True)
    return fields and _without_disowned(fields)


def _read_plain(text: str) -> Fields | None:
    if frame := _FRAME.fullmatch(text):
        text = frame[frame.lastindex or 0].strip()
    return _read_json(text) if text.startswith(("{", "[")) else _scan(text, _FIELD)


def _read_free(text: str, heading: str) -> Fields | None:
    """Read what follows a log's prefix, or a line that has a heading or is written freely."""
    forms = [(heading, text)]
    if found := _HEADING.match(text):
        forms.append((heading + found[0], text[found.end() :].lstrip()))
    for before, rest in forms:
        if before and (fields := _read_plain(rest)):
            return fields._replace(heading=before)
    for before, rest in forms:
        if fields := _scan(rest, _LOOSE_FIELD):
            return fields._replace(heading=before, needs_names=True)
        if fields := _scan(rest, _UNMARKED_FIELD):
            may_be_prose = max(map(len, fields.labels)) > 1
            return fields._replace(heading=before or "words" * may_be_prose, needs_names=True)
    return None


def _scan(text: str, pattern: re.Pattern[str]) -> Fields | None:
    """The fields of a text that is nothing else. Words or ruled lines alone are no fields."""
    found, at = [], 0
    while field := pattern.match(text, at):
        found.append(field)
        at = field.end()
    is_ruled = not text.strip("-. ")
    if at < len(text) or is_ruled or all(field.groupdict().get("word") for field in found):
        return None
    return Fields(
        tuple(field["label"] or "" for field in found),
        [float(field["number"] or "nan") for field in found],
    )


def _without_disowned(fields: Fields) -> Fields:
    """Make invalid each value that the line itself disowns, as with `SPO2Valid=0`."""
    for flag, value in zip(fields.labels, fields.values, strict=True):
        if "valid" in flag and value == 0 and (name := meaning(flag.replace("valid", ""))):
            for at, label in enumerate(fields.labels):
                if meaning(label) == name:
                    fields.values[at] = math.nan
    return fields


def _load_json(text: str) -> object:
    """JSON in lower case, also as C and Python print it. None if it is not."""
    text = re.sub(r"-?\b(nan|inf|infinity|ovf|none)\b", "null", text)
    try:
        return json.loads(text if '"' in text else text.replace("'", '"'), parse_int=float)
    except (ValueError, RecursionError):
        return None


def _read_json(text: str) -> Fields | None:
    body = _load_json(text)
    if isinstance(body, list):
        pairs = [("", value) for value in body]
    elif isinstance(body, dict):
        pairs = list(body.items())
        # Within an inner object or in quotes, a number counts only under a label that we know.
        inner = [pair for v in body.values() if isinstance(v, dict) for pair in v.items()]
        for key, value in inner + [(k, v) for k, v in pairs if isinstance(v, str)]:
            if meaning(key) not in (None, TIME) and re.fullmatch(_NUMBER, str(value), re.ASCII):
                pairs.append((key, float(value)))
    else:
        return None
    numbers = [(k, math.nan if v is None else v) for k, v in pairs if isinstance(v, float | None)]
    return Fields(tuple(k for k, _ in numbers), [v for _, v in numbers]) if numbers else None


def split_batch(line: bytes, column_count: int) -> list[bytes]:
    """One line for each sample of a batch in JSON. Any other line is returned alone."""
    body = _load_json(line.decode(errors="replace").lower()) if b"[" in line else None
    rows: list[object] = []
    if isinstance(body, list):
        is_nested = all(isinstance(row, list | dict) for row in body)
        if is_nested or (column_count == 1 and len(body) > 2):  # two may be a clock and a value
            rows = [row if is_nested else [row] for row in body]
    elif isinstance(body, dict) and sum(map(len, body)) <= LONGEST_KEYS:
        lists = {key: value for key, value in body.items() if isinstance(value, list)}
        single = {
            k: v
            for k, v in body.items()
            if meaning(k) in READING_KINDS and isinstance(v, float | None)
        }
        is_one_sample = any(meaning(k) not in (None, TIME) for k in body.keys() - lists.keys())
        is_batch = any(map(meaning, lists)) or not is_one_sample
        if is_batch and len(set(map(len, lists.values()))) == 1:
            columns = zip(*lists.values(), strict=True)
            rows = [single | dict(zip(lists, values, strict=True)) for values in columns]
    return [json.dumps(row).encode() for row in rows] or [line]
