"""The rows of the report's tables."""

import numpy as np

from eupnea.monitor import EventType
from eupnea.reports import duration, number
from eupnea.screening.night import Night
from eupnea.screening.report.finding import Summary, index_text
from eupnea.screening.report.labels import (
    EVENT_ORDER,
    POSITION_NAMES,
    SPO2,
    channel_name,
    event_name,
)
from eupnea.screening.report.signals import WINDOW_S, ScoredTrack
from eupnea.signals import AIRFLOW_KINDS, KINDS, Kind

Row = tuple[object, ...]

FLAT_SHARE = 0.02
FLAT_WINDOWS = 180 // WINDOW_S
"""Airflow or effort that is flat for longer than any apnea has lost its sensor."""


def tiles(summary: Summary) -> list[Row]:
    """The few figures at the top of the page, each with its title."""
    rows: list[Row] = []
    if summary["severity"] != "inconclusive":
        rows.append(("Events an hour (REI)", index_text(summary)))
    rows.append(("Valid time", duration(summary["valid_s"])))
    if summary["spo2_min"] is not None:
        if summary["severity"] != "inconclusive":
            rows.append(("Dips an hour (ODI3)", number(summary["odi3"], 1)))
        rows.append((f"Lowest {SPO2}", number(summary["spo2_min"], 0, "%")))
        rows.append(("Under 90 % (T90)", duration(summary["t90_s"])))
    elif summary["longest_event"]:
        rows.append(("Longest event", duration(summary["longest_event"]["duration_s"])))
    if summary["cheyne_stokes_s"]:
        rows.append(("Cheyne-Stokes", number(summary["cheyne_stokes_percent"], 1, "%")))
    if summary["mcgill_score"]:
        rows.append(("McGill score", f"{summary['mcgill_score']} of 4"))
    return rows


def event_rows(night: Night) -> list[Row]:
    """The rows of the table of events: types that count, their total, then the others found."""
    summary = night.summary
    if summary["events_per_hour"] is None:
        return []

    def row(name: str, kinds: list[EventType]) -> Row:
        spans_s = [event.duration_s for event in night.events if event.type in kinds]
        per_hour = number(len(spans_s) * 3600 / summary["valid_s"], 1)
        if kinds == counted:
            per_hour = index_text(summary)
        return name, len(spans_s), per_hour, duration(max(spans_s, default=None))

    counts, sought = summary["counts"], set(summary["looked_for"])
    if EventType.CENTRAL_APNEA in sought:
        sought.discard(EventType.APNEA)
    kinds = [EventType(kind) for kind in EVENT_ORDER]
    counted = [k for k in kinds if k.counts_in_index and (counts[k] or k in sought)]
    rows = [row(event_name(kind), [kind]) for kind in counted]
    if len(rows) > 1:
        rows.append(row("All, in the index", counted))
    others = [k for k in kinds if counts[k] and not k.counts_in_index]
    others = [kind for kind in others if kind is not EventType.DESATURATION]
    return rows + [row(f"{event_name(kind)}*", [kind]) for kind in others]


def periodic_rows(summary: Summary) -> list[Row]:
    """The time in periodic and in Cheyne-Stokes breathing, if airflow was there to show it."""
    if summary["periodic_breathing_s"] is None:
        return []
    names = {"periodic_breathing": "Periodic breathing", "cheyne_stokes": "Of that, Cheyne-Stokes"}
    return [
        (name, f"{duration(summary[f'{key}_s'])} ({number(summary[f'{key}_percent'], 1, '%')})")
        if summary[f"{key}_s"]
        else (name, "None found")
        for key, name in names.items()
    ]


def position_rows(summary: Summary) -> list[Row]:
    """A row for each position that was taken: its time, valid time, events and index."""
    return [
        (
            name,
            duration(figures["time_s"]),
            duration(figures["valid_s"]),
            number(figures["events"]),
            number(figures["events_per_hour"], 1),
        )
        for key, name in POSITION_NAMES.items()
        if summary["positions"] and (figures := summary["positions"][key])["time_s"]
    ]


def oximetry_rows(summary: Summary) -> list[Row]:
    """The rows of the table of oxygen and pulse, for those that were measured."""
    rows: list[Row] = []
    if summary["spo2_min"] is not None:
        levels = f"{summary['spo2_mean']:.1f} / {number(summary['spo2_min'], 0, '%')}"
        t90 = f"{duration(summary['t90_s'])} ({number(summary['t90_percent'], 1, '%')})"
        rows += [
            ("Dips of 3 points or more (ODI3)", number(summary["odi3"], 1, "an hour")),
            ("Dips of 4 points or more (ODI4)", number(summary["odi4"], 1, "an hour")),
            (f"{SPO2}, mean / lowest", levels),
            ("Time under 90 % (T90)", t90),
            ("Hypoxic burden", number(summary["hypoxic_burden"], 1, "%\N{MIDDLE DOT}min/h")),
        ]
    if summary["spo2_glitch_s"]:
        rows += [
            ("Glitches, left out", duration(summary["spo2_glitch_s"])),
            ("Lowest raw reading, glitches included", number(summary["spo2_min_raw"], 0, "%")),
        ]
    if summary["pulse_mean_bpm"] is not None:
        rates = (number(summary[f"pulse_{name}_bpm"]) for name in ("min", "mean", "max"))
        rows.append(("Pulse, lowest / mean / highest", " / ".join(rates) + " a minute"))
    return rows


def device_rows(summary: Summary) -> list[Row]:
    """A row for each type that the device flagged: how many, and how many of them we found."""
    device = summary["device"] or {"counts": {}}
    return [
        ("Apnea" if kind == "apnea" else event_name(kind), count, device["found"][kind])
        for kind, count in device["counts"].items()
    ]


def quality_row(night: Night, signal: ScoredTrack) -> Row:
    """A channel's row in the table of signal quality: its rate, and how much was usable."""
    in_use_s = len(night.frames) - night.summary["standby_s"]
    usable_s = min(_usable_s(night, signal), in_use_s)
    share = number(100 * usable_s // max(in_use_s, 1), 0, "%")
    rate = f"{signal.track.rate_hz:.4g} Hz"
    return channel_name(signal.kind), signal.track.label, rate, duration(usable_s), share


def _usable_s(night: Night, signal: ScoredTrack) -> float:
    """Time with a reading, with beats, or with a signal that moves."""
    if signal.kind is Kind.SPO2:
        return float(np.count_nonzero(~np.isnan(night.frames["spo2"])))
    if signal.kind in (Kind.ECG, Kind.PPG):
        times_s = night.beats["r_s" if signal.kind is Kind.ECG else "pulse_s"]
        return WINDOW_S * len(np.unique(times_s[~np.isnan(times_s)] // WINDOW_S))
    if valid_range := KINDS[signal.kind].valid_range:
        low, high = valid_range
        pieces = (signal.between(t, t + 3600)[1] for t in range(0, len(night.frames), 3600))
        return sum(int(((x >= low) & (x <= high)).sum()) for x in pieces) / signal.track.rate_hz
    if signal.kind in AIRFLOW_KINDS and "airflow" not in night.summary["basis_s"]:
        return 0
    present = signal.swings[~np.isnan(signal.swings)]
    if not present.any():
        return 0
    moving = np.flatnonzero(present > FLAT_SHARE * np.percentile(present, 95))
    flats = np.diff(moving, prepend=-1, append=len(present)) - 1
    return WINDOW_S * float(len(present) - flats[flats > FLAT_WINDOWS].sum())
