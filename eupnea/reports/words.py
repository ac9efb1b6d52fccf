"""Numbers and text as a page shows them."""

import math
import unicodedata

UNKNOWN = "\N{EN DASH}"


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    """Format a number with its unit.

    Args:
        value: The number. None or NaN gives a dash.
        digits: How many decimals to show.
        unit: What follows it, after a space that does not break.
    """
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value:z.{digits}f}\N{NO-BREAK SPACE}{unit}".rstrip()


def duration(seconds: float | None) -> str:
    """Format a length of time, such as `45 s`, `12 min` or `7 h 05 min`.

    Args:
        seconds: The length. None or NaN gives a dash.
    """
    if seconds is None or not math.isfinite(seconds):
        return UNKNOWN
    if seconds < 119.5:
        return number(seconds, 0, "s")
    hours, minutes = divmod(round(seconds / 60), 60)
    text = f"{hours} h {minutes:02} min" if hours else f"{minutes} min"
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def plural(count: int, noun: str) -> str:
    """Format a count with its noun, such as `1 gap` or `3 gaps`.

    Args:
        count: How many there are.
        noun: The singular of a noun whose plural adds an s.
    """
    return f"{count} {noun}{'' if count == 1 else 's'}"


def legible(text: str) -> str:
    """`text` with a mark for each control code or stray byte, which no page can hold."""
    return "".join(
        "\N{REPLACEMENT CHARACTER}"
        if unicodedata.category(c) in ("Cc", "Cs", "Cn") and c not in "\t\n"
        else c
        for c in text
    )
