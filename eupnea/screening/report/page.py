"""Puts the parts of a night's report together."""

from eupnea.config.profiles import find_profile
from eupnea.monitor.status_notes import GROUNDS
from eupnea.reports import render_page
from eupnea.screening.night import Night, standby_seconds
from eupnea.screening.position import LEAST_INDEX_S
from eupnea.screening.privacy import identity_of
from eupnea.screening.report import finding, tables
from eupnea.screening.report.figures import closeups, overview, worst_events
from eupnea.screening.report.labels import DAY_S, Clock
from eupnea.screening.report.signals import runs, scored_signals

MOST_WARNINGS = 12
LEAST_FOR_RATES_S = 300
"""From less valid time, a figure for each hour would only mislead."""


def render_report(night: Night, *, identify: bool = False) -> str:
    """The HTML of `report.html`.

    Args:
        night: What `score` returned. Its files are read again, so they must still exist.
        identify: Name the file, the patient and the device.
    """
    summary, signals = night.summary, scored_signals(night)
    standby = standby_seconds(night.recording.standby, len(night.frames))
    gaps_s = [span_s for _, span_s in runs((night.frames["monitored"] == 0) & ~standby)]
    scant = summary["valid_s"] < LEAST_FOR_RATES_S
    worst = worst_events(night)
    tasks = ["apnea" if source == "airflow" else source for source in summary["basis_s"]]
    return render_page(
        "eupnea.screening.report",
        "night.html",
        summary=summary,
        when=_when(night),
        identity=identity_of(night.recording) if identify else {},
        headline=finding.headline(summary),
        sentences=finding.sentences(summary),
        tone=finding.tone(summary),
        tiles=tables.tiles(summary),
        overview=overview(night, signals),
        event_rows=tables.event_rows(night),
        periodic_rows=tables.periodic_rows(summary),
        position_rows=tables.position_rows(summary),
        least_position_s=LEAST_INDEX_S,
        oximetry_rows=tables.oximetry_rows(summary),
        device_rows=tables.device_rows(summary),
        worst=worst,
        closeups=closeups(night, signals) if worst or not scant else None,
        scant=scant,
        models=[summary["models"][task] for task in tasks if task in summary["models"]],
        quality_rows=[tables.quality_row(night, signal) for signal in signals],
        gaps_s=gaps_s,
        most_warnings=MOST_WARNINGS,
        bands=find_profile(summary["profile"]).severity_from,
        grounds=GROUNDS,
    )


def _when(night: Night) -> str:
    clock, duration_s = Clock.of(night.recording), night.summary["duration_s"]
    start = night.recording.start
    text = f"{start:%A} {start.day} {start:%B %Y}" if start else "No date in the file"
    if clock.start:
        text += f", {clock.time(0, seconds=False)} to {clock.time(duration_s, seconds=False)}"
        text += f" on day {clock.day(duration_s)}" if duration_s >= DAY_S else ""
    return text
