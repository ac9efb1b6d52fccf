"""What became of each night of a cohort, and the table of it."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eupnea.monitor import EventType
from eupnea.reports import write_csv
from eupnea.screening.cohort.job import Failure

FIGURES = (
    *("night_of", "start", "duration_s", "valid_s", "events_per_hour", "severity", "odi3", "odi4"),
    *("spo2_mean", "spo2_min", "t90_s", "t90_percent", "hypoxic_burden", "pulse_mean_bpm"),
    *("profile", "hypopnea_rule"),
)
"""The keys of `summary.json` that are columns of `cohort.csv`."""

LAST_FIGURES = "spo2_min_raw", "periodic_breathing_percent", "cheyne_stokes_percent"
"""Further ones, at the end of a row, for programs that read columns by their place."""

SEVERITIES = ("normal", "mild", "moderate", "severe", "inconclusive")


@dataclass(frozen=True)
class NightResult:
    """What became of one night: it has a `summary` or a `failure`.

    It is `reused` if an earlier run had finished it.
    """

    name: str
    """Of its folder."""
    path: Path
    source: str
    """As much of `path` as outputs may show."""
    summary: dict[str, Any] | None = None
    failure: Failure | None = None
    reused: bool = False

    @property
    def error(self) -> str | None:
        """The failure's message, without the folders that the night lies in."""
        if self.failure is None:
            return None
        message = self.failure.message.replace(str(self.path), self.source)
        return message.replace(f"{self.path.parent}/", "")


@dataclass(frozen=True)
class Cohort:
    """The results of scoring many nights.

    Args:
        nights: What became of each night, in order of its folder's name.
    """

    nights: list[NightResult]

    @property
    def summaries(self) -> dict[str, dict[str, Any]]:
        """The summary of each night that was scored, by the name of its folder."""
        return {night.name: night.summary for night in self.nights if night.summary}

    @property
    def failed(self) -> list[NightResult]:
        """The nights that could not be scored. Each has an `error`."""
        return [night for night in self.nights if night.failure]

    @property
    def severities(self) -> dict[str, int]:
        """How many nights have each severity, for those that occur."""
        counts = Counter(summary["severity"] for summary in self.summaries.values())
        return {severity: counts[severity] for severity in SEVERITIES if counts[severity]}


def write_table(cohort: Cohort, path: Path, *, identify: bool) -> None:
    """Write `cohort.csv`, a row for each night. `identify` adds a column that names the patient."""
    header = ["night", "source", "status", *FIGURES, *(f"{kind}_count" for kind in EventType)]
    header += ["channels", "warnings", "error", *["identity"] * identify, *LAST_FIGURES]
    rows = map(_row, cohort.nights)
    write_csv(path, header, ([row.get(column) for column in header] for row in rows))


def _row(night: NightResult) -> dict[str, Any]:
    row = {"night": night.name, "source": night.source}
    if not (summary := night.summary):
        return {**row, "status": "failed", "error": night.error}
    counts = summary["counts"].items()
    return {
        **summary,
        **row,
        # A type that no sensor could show is unknown, not absent.
        **{f"{kind}_count": n for kind, n in counts if n or kind in summary["looked_for"]},
        "status": "scored",
        "channels": " ".join(summary["channels"]),
        "warnings": " ".join(summary["warnings"]),
        "identity": json.dumps(summary.get("identity") or {}, ensure_ascii=False),
    }
