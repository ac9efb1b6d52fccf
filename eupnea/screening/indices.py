"""A night's figures, from its frames and events."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from os import PathLike
from typing import Any

import numpy as np

from eupnea.config.profiles import Profile
from eupnea.monitor import AlarmKind, AlarmState, Cause, Event, EventType, Monitor, Update
from eupnea.monitor.events.airflow import findable
from eupnea.monitor.status_notes import ADULTS_ONLY, GROUNDS, stale_notes
from eupnea.recordings import Recording, Track
from eupnea.reports import duration, plural
from eupnea.screening import oximetry, periodic
from eupnea.screening.agreement import device_figures
from eupnea.screening.glitches import drop_glitches
from eupnea.screening.position import position_figures
from eupnea.screening.privacy import anonymous
from eupnea.screening.reductions import reduction_depths
from eupnea.signals import BELT_KINDS, Channel, Kind, Samples, has_airflow, live_kinds

SUMMARISED_FIELDS = (
    "monitored",
    "spo2",
    "raw_spo2",
    "live_spo2",
    "pulse_bpm",
    "position",
    *periodic.FIELDS,
)

LEAST_VALID_S = 3600 - 60
"""Less monitored time than about an hour says too little about a night."""

FULL_NIGHT_S = 4 * 3600
LONGEST_COUNTED_APNEA_S = 180
STUCK_SPO2_S = 3600
"""In 64 public nights, no reading stood for more than 35 minutes."""

DIP_FIGURES = "odi3", "odi4", "hypoxic_burden", "mcgill_score"

BELTS_ALONE = "Belts alone cannot show an obstructive apnea or a hypopnea, so there is no index."


def summarise(
    recording: Recording,
    tracks: Mapping[Channel, Track],
    monitor: Monitor,
    night: Update,
    with_files: Sequence[str | PathLike[str]] = (),
) -> dict[str, Any]:
    """The content of `summary.json`. A figure that no sensor gives is None."""
    kinds = {channel.kind for channel in tracks} - {Kind.POSITION}
    has_position = any(channel.kind is Kind.POSITION for channel in tracks)
    warnings = [anonymous(text, recording, with_files) for text in recording.warnings]
    warnings += discount_doubtful_time(night)
    belts_alone = bool(kinds) and kinds <= {*BELT_KINDS}
    valid = night.frames["monitored"] > 0
    valid_s = float(valid.sum())
    by_source_s = _seconds_by_source(kinds, monitor, valid_s)
    counted = [event for event in night.events if event.type.counts_in_index]
    per_hour = round(len(counted) * 3600 / valid_s, 2) if valid_s and by_source_s else None
    standby_s = float(sum(end_s - start_s for start_s, end_s in recording.standby))
    in_use_s = recording.duration_s - standby_s
    severity, doubt = _severity(per_hour, valid_s, in_use_s, by_source_s, monitor.profile)
    doubt = BELTS_ALONE if belts_alone else doubt
    by_pulse_rate = not kinds & {Kind.RR, Kind.ECG, Kind.PPG} and by_source_s.get("rhythm", 0)
    if severity == "normal" and by_pulse_rate > valid_s / 2:
        severity, doubt = "inconclusive", "A pulse rate alone misses most breathing events."
    if severity == "normal" and by_source_s.get("sounds", 0) > valid_s / 2:
        severity, doubt = "inconclusive", "Breath sound alone misses hypopneas."
    only_stale_spo2 = Kind.SPO2 in kinds - live_kinds(tracks)
    if severity == "normal" and only_stale_spo2:
        severity, doubt = "inconclusive", "This oximeter is too slow to show dips of oxygen."
    looked_for = findable(live_kinds(tracks), monitor.profile, monitor.hypopnea_rule)
    counts = Counter(event.type for event in night.events)
    if monitor.judged_s or counts[EventType.SUSPECTED_EVENT]:
        looked_for.append(EventType.SUSPECTED_EVENT)
    warnings += _technical_alarms(night)
    if kinds and not (valid_s or belts_alone):
        cause = "holds no valid second" if in_use_s >= 1 or not standby_s else "is all standby"
        warnings.append(f"Nothing could be scored: the recording {cause}.")
    warnings += _without_airflow(kinds, monitor) + _without_spo2(night.events, valid_s)
    warnings += _still_belts(night)
    warnings += stale_notes(tracks)
    dips = drop_glitches(night, tracks)
    spo2 = night.frames["spo2"].astype(np.float64)
    spo2_s = float(np.count_nonzero(~np.isnan(spo2)))
    warnings += _spo2_doubts(spo2, spo2_s, valid_s)
    glitches = oximetry.glitch_figures(spo2, night.frames["raw_spo2"])
    if glitch_s := glitches["spo2_glitch_s"]:
        warnings.append(
            f"The oximeter's glitches are left out: {duration(glitch_s)} of SpO2. "
            f"With them, the lowest reading would be {glitches['spo2_min_raw']:.0f} %."
        )
    is_child = monitor.profile.name == "child"
    summary = {
        "start": recording.start and recording.start.isoformat(timespec="seconds"),
        "night_of": night_of(recording.start),
        "duration_s": round(recording.duration_s, 3),
        "standby_s": standby_s,
        "valid_s": valid_s,
        "profile": monitor.profile.name,
        "hypopnea_rule": monitor.hypopnea_rule,
        "model": monitor.model.name,
        "models": {task: model.name for task, model in monitor.models.items()},
        "basis_s": by_source_s,
        "channels": {channel.name: track.label for channel, track in tracks.items()},
        "signals": {c.name: {"kind": c.kind.value, "rate_hz": float(c.rate_hz)} for c in tracks},
        "looked_for": [event.value for event in looked_for],
        "counts": {kind.value: counts[kind] for kind in EventType},
        "events_per_hour": per_hour,
        "rule": None if per_hour is None else _rule(looked_for, monitor.hypopnea_rule),
        "severity": severity,
        "inconclusive_because": doubt,
        "longest_event": _longest(counted),
        "positions": position_figures(night.frames, counted, per_hour is not None)
        if has_position
        else None,
        "reductions": reduction_depths(
            tracks, night.frames["amplitude"], night.events, monitor.profile
        ),
        **periodic.periodic_figures(night.frames, night.events, monitor.profile),
        "spo2_valid_s": spo2_s if Kind.SPO2 in kinds else None,
        **oximetry.oximetry_figures(spo2, dips),
        **glitches,
        "hypoxic_burden": _burden(spo2, night, dips, from_airflow="airflow" in by_source_s),
        "mcgill_score": oximetry.mcgill_score(spo2, dips) if is_child else None,
        **oximetry.pulse_figures(night.frames["pulse_bpm"].astype(np.float64)),
        "device": device_figures(recording.flags, night.events, valid),
        "warnings": warnings,
    }
    return summary | dict.fromkeys(DIP_FIGURES if only_stale_spo2 else ())


def night_of(start: datetime | None) -> str | None:
    """The local date of the evening: a start before noon belongs to the day before."""
    if start is None or start.date() == datetime.min.date():
        return None
    return (start - timedelta(hours=12)).date().isoformat()


def discount_doubtful_time(night: Update) -> list[str]:
    """Unmark the seconds that only hindsight shows were not monitored, and give warnings."""
    monitored, warnings = night.frames["monitored"], []
    for alert in night.alerts:
        if alert.state is AlarmState.RAISED and alert.cause == Cause.CANNULA_OFF:
            monitored[int(alert.onset_s) : int(alert.elapsed_s)] = 0
    for event in night.events:
        if event.type.is_apnea and event.duration_s > LONGEST_COUNTED_APNEA_S:
            end_s = round(event.onset_s + event.duration_s)
            monitored[round(event.onset_s) + LONGEST_COUNTED_APNEA_S : end_s] = 0
            warnings.append(
                f"Airflow is flat for {event.duration_s:.0f} s from {event.onset_s:.0f} s. The "
                f"sensor may have come off: only {LONGEST_COUNTED_APNEA_S} s count as valid time."
            )
    return warnings


def _technical_alarms(night: Update) -> list[str]:
    raised = [a for a in night.alerts if a.state is AlarmState.RAISED and a.kind.is_technical]
    # In a file, a lost sensor is a gap: there is nothing left to check.
    gaps = Counter(a.sensor for a in raised if a.kind is AlarmKind.SENSOR_LOST)
    others = Counter(a.message for a in raised if a.kind is not AlarmKind.SENSOR_LOST)
    return [
        f"There is no signal from {sensor} in {plural(count, 'gap')}, as when a sensor or a "
        "machine is off."
        for sensor, count in gaps.items()
    ] + [
        f'The alarm "{message}" was raised ' + ("once." if count == 1 else f"{count} times.")
        for message, count in others.items()
    ]


def _still_belts(night: Update) -> list[str]:
    """A warning of still-belt alarms: without airflow, no event stands for them."""
    ids = {alert.id for alert in night.alerts if alert.cause == Cause.STILL_BELTS}
    times = plural(len(ids), "time")
    text = f"With no airflow to score, the belts stood still {times}, as in a central apnea."
    return [text] if ids else []


def _seconds_by_source(kinds: set[Kind], monitor: Monitor, valid_s: float) -> dict[str, float]:
    """The valid time, by what its events rest on: airflow, or a model that does without."""
    airflow_s = valid_s - monitor.judged_s.total() if has_airflow(kinds) else 0
    by_source_s = {"airflow": round(airflow_s, 1), **monitor.judged_s}
    return {name: float(seconds) for name, seconds in by_source_s.items() if seconds > 0}


def _without_airflow(kinds: set[Kind], monitor: Monitor) -> list[str]:
    warnings = []
    if not has_airflow(kinds) and not monitor.judged_s:
        warnings.append("There is no airflow channel, so apneas were not scored.")
    if monitor.judged_s:
        grounds = ", and ".join(
            f"from {GROUNDS[task]} for {math.ceil(seconds / 60)} min"
            for task, seconds in monitor.judged_s.most_common()
        )
        warnings.append(f"Without airflow, events are only suspected: {grounds}.")
        if monitor.profile.is_pediatric and monitor.judged_s.keys() - {"sounds"}:
            warnings.append(ADULTS_ONLY)
    return warnings


def _spo2_doubts(spo2: Samples, spo2_s: float, valid_s: float) -> list[str]:
    warnings = []
    if 0 < spo2_s < valid_s / 2:
        warnings.append(
            f"SpO2 was read for only {duration(spo2_s)}, and every oxygen figure is of that time."
        )
    changes_s = np.flatnonzero(np.r_[True, spo2[1:] != spo2[:-1], True])
    if (steady_s := float(np.diff(changes_s).max())) >= STUCK_SPO2_S:
        warnings.append(
            f"SpO2 never changes for {duration(steady_s)}. If the oximeter was stuck, "
            "events in that time are missed."
        )
    return warnings


def _without_spo2(events: Sequence[Event], valid_s: float) -> list[str]:
    warnings = []
    unconfirmed = sum(event.type is EventType.FLOW_REDUCTION for event in events)
    if valid_s and unconfirmed:
        most = unconfirmed + sum(event.type.counts_in_index for event in events)
        warnings.append(
            f"Without SpO2, hypopneas cannot be confirmed: {plural(unconfirmed, 'flow reduction')} "
            f"left out. With them the index would be {most * 3600 / valid_s:.1f}."
        )
    if aroused := sum(event.basis == "ppg" for event in events):
        warnings.append(f"For lack of SpO2, {aroused} of the hypopneas rest on a PPG drop.")
    return warnings


def _rule(looked_for: Sequence[EventType], hypopnea_rule: int) -> str:
    counted = {
        EventType.APNEA: "apneas",
        EventType.HYPOPNEA: f"hypopneas ({hypopnea_rule} % rule)",
        EventType.SUSPECTED_EVENT: "suspected events",
    }
    events = " and ".join(name for kind, name in counted.items() if kind in looked_for)
    return f"Respiratory event index (REI): {events} for each hour of valid recording"


def _severity(
    per_hour: float | None,
    valid_s: float,
    duration_s: float,
    by_source_s: Mapping[str, float],
    profile: Profile,
) -> tuple[str, str | None]:
    """The band, or `inconclusive` and why. To call a night normal takes more than to fault it."""
    if not valid_s:
        doubt = "No part of the recording holds a signal that can be scored."
    elif per_hour is None:
        doubt = "These sensors cannot show breathing events."
    elif valid_s < LEAST_VALID_S:
        doubt = "Less than an hour of valid signal is too little to judge a night."
    elif band := sum(per_hour >= limit for limit in profile.severity_from):
        return ("mild", "moderate", "severe")[band - 1], None
    elif valid_s < min(FULL_NIGHT_S, duration_s / 2):
        doubt = "Most of the recording could not be scored, and events may lie in that part."
    elif profile.is_pediatric and by_source_s.get("airflow", 0) < valid_s / 2:
        doubt = "Without airflow, a quiet night does not rule out sleep apnea in a child."
    else:
        return "normal", None
    return "inconclusive", doubt


def _longest(events: Sequence[Event]) -> dict[str, Any] | None:
    if not events:
        return None
    event = max(events, key=lambda event: event.duration_s)
    return event.model_dump(mode="json", include={"type", "onset_s", "duration_s", "desaturation"})


def _burden(
    spo2: Samples, night: Update, dips: Sequence[Event], from_airflow: bool
) -> float | None:
    """The hypoxic burden. Without airflow no event has a known end, so desaturations stand in."""
    if not from_airflow:
        nadirs_s = [oximetry.nadir_s(spo2, fall) for fall in oximetry.falls(dips, 3)]
        return oximetry.hypoxic_burden(spo2, nadirs_s)
    ends_s = [e.onset_s + e.duration_s for e in night.events if e.type.counts_in_index]
    return oximetry.hypoxic_burden(np.where(night.frames["monitored"] > 0, spo2, np.nan), ends_s)
