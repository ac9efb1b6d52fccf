"""Numbers and text as a page shows them."""

import math
import unicodedata

UNKNOWN = "\N{EN DASH}"


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    """`value` with its unit, or a dash where it is unknown."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value:z.{digits}f}\N{NO-BREAK SPACE}{unit}".rstrip()


def duration(seconds: float | None) -> str:
    """Such as `45 s`, `12 min` or `7 h 05 min`."""
    if seconds is None or not math.isfinite(seconds):
        return UNKNOWN
    if seconds < 119.5:
        return number(seconds, 0, "s")
    hours, minutes = divmod(round(seconds / 60), 60)
    text = f"{hours} h {minutes:02} min" if hours else f"{minutes} min"
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def legible(text: str) -> str:
    """Without the control codes and stray bytes of a damaged file, which no page can hold."""
    return "".join(
        "\N{REPLACEMENT CHARACTER}"
        if unicodedata.category(c) in ("Cc", "Cs", "Cn") and c not in "\t\n"
        else c
        for c in text
    )
