"""A study's summary as Markdown that also reads well in a terminal."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from eupnea.training.evaluation.ablation import FAMILIES
from eupnea.training.evaluation.measures import TITLES, Estimate

_SHARES = ("apneas_found", "minutes_accuracy")
_DIGITS = {"event_f1": 3, "minutes_auc": 3, "beat_f1": 4, "extra_per_hour": 2}
_LEFT_OUT_OF_FAMILIES = ("beat_f1", "alert_delay_95_s")


def markdown(summary: dict[str, Any]) -> str:
    """Write out `Study.summary` as paragraphs and tables."""
    return "\n\n".join(_paragraphs(summary)) + "\n"


def _paragraphs(summary: dict[str, Any]) -> Iterator[str]:
    people, counts = summary["people"], summary["counts"]
    yield f"People, by {summary['grouped_by']}:"
    if all(len(nights) == 1 for nights in people.values()):
        yield "Each has one night: " + ", ".join(
            night if night.lower() == person else f"{person} ({night})"
            for person, (night,) in people.items()
        )
    else:
        yield "\n".join(f"- {person}: {', '.join(nights)}" for person, nights in people.items())
    facts = {
        "Nights": f"{len(summary['nights'])}, of {len(people)} "
        f"{'person' if len(people) == 1 else 'people'}; {summary['hours']:.1f} h",
        "Channels": ", ".join(summary["channels"]),
        "Labels": ", ".join(
            f"{counts[k]} {k}" for k in ("events", "minutes", "beats") if counts[k]
        ),
        "Apneas on airflow": counts["apneas"] + counts["extra_apneas"]
        and "{apneas_found} of {apneas} found, {extra_apneas} extra".format(**counts),
        "Hypopnea rule": " or ".join(f"{rule} %" for rule in summary["hypopnea_rules"]),
        "Models": ", ".join(summary["models"].values()),
        "Method": summary["method"],
    }
    yield "\n".join(f"- {name}: {fact}" for name, fact in facts.items() if fact)
    header = "Measure" if summary["held_out"] is not False else "Measure, ON TRAINING DATA"
    rows = [(TITLES[key], *_cells(key, found)) for key, found in summary["measures"].items()]
    yield _table((header, "Value", "95 % interval"), rows)
    yield from _families(summary["families"])
    yield from (f"Warning: {warning}" for warning in summary["warnings"])


def _families(families: dict[str, Any]) -> Iterator[str]:
    rows = [
        (FAMILIES[family], TITLES[key], *_cells(key, change, "+"))
        for family, found in families.items()
        for key, change in found["adds"].items()
        if key not in _LEFT_OUT_OF_FAMILIES
    ]
    rows = [row for row in rows if re.search("[1-9]", row[2] + row[3])]
    if rows:
        yield "What each family of features adds (the measure with it, less that without it):"
        yield _table(("Family", "Measure", "Adds", "95 % interval"), rows)
    shown = {row[0] for row in rows}
    if idle := [
        FAMILIES[k] for k, f in families.items() if f["nights"] and FAMILIES[k] not in shown
    ]:
        yield f"No measure changes without: {', '.join(idle)}."
    if sole := [FAMILIES[name] for name, found in families.items() if found["only_sensor"]]:
        yield f"Everything rests on {' and '.join(sole)}: without it no sensor is left."
    absent = [FAMILIES[k] for k, f in families.items() if not (f["nights"] or f["only_sensor"])]
    if absent:
        yield f"Not in these channels and models: {', '.join(absent)}."


def _cells(key: str, estimate: Estimate, sign: str = "") -> tuple[str, str]:
    scale, unit = (100, " points" if sign else " %") if key in _SHARES else (1, "")
    value, low, high = (
        "" if number is None else f"{scale * number:{sign}z.{_DIGITS.get(key, 1)}f}"
        for number in estimate.values()
    )
    return value + unit, low and f"{low} to {high}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
