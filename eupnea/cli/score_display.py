"""What `eupnea score` shows in a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eupnea.cli.text import printable, signal_time

if TYPE_CHECKING:
    from eupnea.screening import Cohort

MOST_ROWS = 15
_FIGURES = {"events_per_hour": "Events/h", "odi3": "ODI3", "spo2_min": "Low SpO2"}


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Show a bar at a terminal, and give a function that sets it to a share from 0 to 1."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(printable(title)), total=1)
        yield lambda done: bar.update(task, completed=done)


def print_night(path: Path, out: Path, summary: dict[str, Any]) -> None:
    """Print the main figures and warnings of one night's `summary`."""
    from eupnea.screening.report.finding import concerns

    counts = ", ".join(f"{count} {kind}" for kind, count in summary["counts"].items() if count)
    report = out / "report.html"
    rows = {
        "Monitored": f"{signal_time(summary['valid_s'])} of {signal_time(summary['duration_s'])}",
        "On standby": signal_time(summary["standby_s"]) if summary.get("standby_s") else None,
        "Channels": ", ".join(f"{kind} ({label})" for kind, label in summary["channels"].items()),
        "Events": counts or "none",
        "Events an hour": summary["events_per_hour"],
        **_position_rows(summary),
        "By the device": (summary["device"] or {}).get("events_per_hour"),
        "Hypopnea rule": f"{summary['hypopnea_rule']} %"
        if "hypopnea" in summary["looked_for"]
        else None,
        "Severity": summary["severity"],
        "But note": " ".join(concerns(summary)) or None,
        "Periodic": _share(summary, "periodic_breathing"),
        "Cheyne-Stokes": _share(summary, "cheyne_stokes"),
        "ODI3": summary["odi3"],
        "Lowest SpO2": summary["spo2_min"],
        "With glitches": summary["spo2_min_raw"] if summary.get("spo2_glitch_s") else None,
        "Results": out,
        "Report": report if report.exists() else None,
    }
    print(printable(path))
    for name, value in [*rows.items(), *(("Warning", text) for text in summary["warnings"])]:
        if value is not None:
            text = str(value).replace("\N{NO-BREAK SPACE}", " ")
            print(f"  {name:<15} {printable(text)}")


def _position_rows(summary: dict[str, Any]) -> dict[str, str]:
    from eupnea.screening.report.labels import POSITION_NAMES

    rows = {}
    for key, name in POSITION_NAMES.items():
        if (figures := (summary.get("positions") or {}).get(key)) and figures["time_s"]:
            text = signal_time(figures["time_s"])
            if figures["events_per_hour"] is not None:
                text += f", {figures['events_per_hour']} events an hour"
            elif figures["events"] is not None:
                text += ", too little valid time for an index"
            rows[name] = text
    return rows


def _share(summary: dict[str, Any], name: str) -> str | None:
    if not (seconds := summary.get(f"{name}_s")):
        return None
    return f"{summary[f'{name}_percent']:.1f} % of the monitored time ({signal_time(seconds)})"


def print_cohort(cohort: "Cohort", out: Path, *, report: bool) -> None:
    """Print a row for each night, or of many for those with most events, and then the totals."""
    from eupnea.screening.cohort.folder import PAGE, TABLE

    shown = list(cohort.summaries.items())
    if hidden := max(len(shown) - MOST_ROWS, 0):
        shown.sort(key=lambda night: -(night[1]["events_per_hour"] or 0))
    rows = [["Night", "Severity", "Valid", *_FIGURES.values(), "Warnings"]]
    for name, summary in shown[:MOST_ROWS]:
        figures = ("-" if summary[key] is None else f"{summary[key]:.2f}" for key in _FIGURES)
        valid, warnings = signal_time(summary["valid_s"]), str(len(summary["warnings"]))
        rows.append([printable(name), summary["severity"], valid, *figures, warnings])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows if shown else ():
        cells = enumerate(zip(row, widths, strict=True))
        print("  ".join(c.ljust(width) if i < 2 else c.rjust(width) for i, (c, width) in cells))
    if hidden:
        print(f"... and {hidden} more, with no higher an index")
    counts = {**cohort.severities, "failed": len(cohort.failed)}
    print("\nNights: ", ", ".join(f"{count} {name}" for name, count in counts.items() if count))
    if reused := sum(night.reused for night in cohort.nights):
        print(f"Kept:    {reused} that an earlier run finished")
    print("Table:  ", printable(out / TABLE))
    if report:
        print("Trends: ", printable(out / PAGE))
