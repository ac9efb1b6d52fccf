"""Reads the labels and numbers of one printed line."""

import json
import math
import re
from typing import NamedTuple

from eupnea.signals import Kind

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
    word: name for name in (TIME, *Kind) for word in (name, *_SYNONYMS.get(name, "").split())
}

_UNIT = (
    r"(?:[ms]?l/(?:s|sec|min)|slm|sccm|lp[sm]|[hk]?pa|mbar|[cm]mh2o|mmhg|[muµ]?[vs]|bpm|%|°?[cf])"
)
_FIELD = re.compile(
    r"(?:>?(?P<label>[a-z_][\w .\-/%()\[\]]{0,39}?) *[:=]\s*)?"
    r"(?:(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)|[-+]?(?:nan|inf|ovf)|!)"
    rf"(?: ?{_UNIT})?(?:\s*[,;|]\s*|\s+(?![\s:=])|$)",
    re.ASCII,
)
_UNIT_OF_LABEL = re.compile(rf"\s*[(\[].*|[_ ]{_UNIT}$")


class Fields(NamedTuple):
    labels: tuple[str, ...]
    """Empty text where a number has no label."""
    values: list[float]


def read_fields(line: bytes) -> Fields | None:
    """None unless the whole line is numbers, with or without labels and units."""
    if b"_" not in line:  # Python reads 1_0 as a number
        try:
            values = list(map(float, line.replace(b",", b" ").split()))
        except ValueError:
            pass
        else:
            return Fields(("",) * len(values), values) if values else None
    text = line.decode(errors="replace").strip().lower()
    if text.startswith(("{", "[")):
        return _read_json(text)
    labels, values, at = [], [], 0
    while field := _FIELD.match(text, at):
        labels.append(field["label"] or "")
        values.append(float(field["number"] or "nan"))
        at = field.end()
    return Fields(tuple(labels), values) if values and at == len(text) else None


def _read_json(text: str) -> Fields | None:
    try:
        body = json.loads(re.sub(r"-?\b(nan|inf|infinity|ovf)\b", "null", text), parse_int=float)
    except (ValueError, RecursionError):
        return None
    pairs = body.items() if isinstance(body, dict) else [("", value) for value in body]
    numbers = [(k, math.nan if v is None else v) for k, v in pairs if isinstance(v, float | None)]
    return Fields(tuple(k for k, _ in numbers), [v for _, v in numbers]) if numbers else None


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
    """The line with each number as 0, so that lines of one sort look alike."""
    return re.sub(rb"-?[\d.]+", b"0", line.strip().lower())


def is_prose(line: bytes) -> bool:
    """Whether this is a message or a ruled line, as opposed to damaged numbers."""
    return bool(re.search(rb"[A-Za-z]{3}|^\s*(#\s|[-=*.#]{3}|(?i:ok)\s*$)", line))
