"""What an exam found, and its files."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eupnea.exams.sources import Signal
from eupnea.messages.bodies import round_or_none
from eupnea.reports import refuse_to_replace, write_csv, write_json, write_text, writing_to


@dataclass(frozen=True)
class Result:
    """What an exam found, ready to be shown or written."""

    summary: dict[str, Any]
    """What `summary.json` holds. It has `warnings`, and None for what is undefined."""
    headline: Mapping[str, str]
    """A few lines for the terminal, by their titles."""
    report: Callable[[], str]
    """Draws the page."""
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)
    """Further files by name, each with what writes it."""


def write_result(
    result: Result, folder: Path, *, report: bool = True, inputs: Iterable[Path] = ()
) -> None:
    """Write a result into `folder`, in place of an earlier one but never of one of `inputs`."""
    with writing_to(folder):
        refuse_to_replace(inputs, folder, result.files)
        for name, write in result.files.items():
            write(folder / name)
        if report:
            write_text(folder / "report.html", result.report())
        else:
            (folder / "report.html").unlink(missing_ok=True)
        write_json(folder / "summary.json", result.summary)


def keep_signal(signal: Signal, folder: Path) -> Path:
    """Save a live recording where an exam can read it again. No earlier one is replaced."""
    label = f"{signal.kind} ({signal.unit})" if signal.unit else signal.kind.value
    rows = ((f"{i / signal.rate_hz:.6f}", value) for i, value in enumerate(signal.samples.tolist()))
    path = folder / f"recording-{signal.start:%Y%m%d-%H%M%S-%f}.csv"
    with writing_to(folder):
        write_csv(path, ("time_s", label), rows)
    return path


def rounded(value: Any) -> Any:
    """`value` ready for JSON: each float in it has four decimals, or is None if undefined."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item) for item in value]
    if isinstance(value, float):
        return round_or_none(value, 4)
    return value
