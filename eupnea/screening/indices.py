"""A night's figures, from its frames and events."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from eupnea.config.profiles import Profile
from eupnea.monitor import AlarmState, EventType, Monitor, Update, cannula
from eupnea.monitor.desaturation import TOLERANCE
from eupnea.monitor.events import findable
from eupnea.monitor.notes import ADULTS_ONLY, GROUNDS
from eupnea.monitor.outputs import known
from eupnea.recordings import Recording, Track
from eupnea.signals import AIRFLOW_KINDS, Channel, Kind

LEAST_VALID_S = 3600 - 60
"""Less monitored time than about an hour says too little about a night."""

LONGEST_COUNTED_APNEA_S = 180


def summarise(
    recording: Recording, tracks: Mapping[Channel, Track], monitor: Monitor, night: Update
) -> dict[str, Any]:
    """The content of `summary.json`. A figure that no sensor gives is None."""
    kinds = {channel.kind for channel in tracks}
    warnings = list(recording.warnings)
    monitored = night.frames["monitored"]
    for alert in night.alerts:
        if alert.state is AlarmState.RAISED and alert.evidence.get("source") == cannula.SOURCE:
            monitored[int(alert.onset_s) : int(alert.elapsed_s)] = 0  # known only in hindsight
    valid_s = float(monitored.sum(dtype=np.float64))
    for event in night.events:
        if event.type.is_apnea and event.duration_s > LONGEST_COUNTED_APNEA_S:
            valid_s -= event.duration_s - LONGEST_COUNTED_APNEA_S
            warnings.append(
                f"Airflow is flat for {event.duration_s:.0f} s from {event.onset_s:.0f} s. The "
                f"sensor may have come off: only {LONGEST_COUNTED_APNEA_S} s count as valid time."
            )
    technical = Counter(
        alert.message
        for alert in night.alerts
        if alert.state is AlarmState.RAISED and alert.kind.is_technical
    )
    for message, count in technical.items():
        times = "once" if count == 1 else f"{count} times"
        warnings.append(f'The alarm "{message}" was raised {times}.')
    if not valid_s:
        warnings.append("Nothing could be scored: the recording holds no valid second.")
    warnings += _without_airflow(kinds, monitor)
    counted = sum(event.type.counts_in_index for event in night.events)
    judged = kinds & {*AIRFLOW_KINDS} or monitor.judged_s
    per_hour = counted * 3600 / valid_s if valid_s and judged else None
    looked_for = findable(kinds, monitor.profile, monitor.hypopnea_rule)
    looked_for += [EventType.SUSPECTED_EVENT] if monitor.judged_s else []
    counts = Counter(event.type for event in night.events)
    if valid_s and (unconfirmed := counts[EventType.FLOW_REDUCTION]):
        warnings.append(
            f"Without SpO2, hypopneas cannot be confirmed: {unconfirmed} flow_reduction left out. "
            f"With them the index would be {(counted + unconfirmed) * 3600 / valid_s:.1f}."
        )
    if aroused := sum(event.basis == "ppg" for event in night.events):
        warnings.append(f"For lack of SpO2, {aroused} of the hypopneas rest on a PPG drop.")
    return {
        "start": recording.start and recording.start.isoformat(timespec="seconds"),
        "duration_s": round(recording.duration_s, 3),
        "valid_s": round(valid_s, 1),
        "profile": monitor.profile.name,
        "hypopnea_rule": monitor.hypopnea_rule,
        "model": monitor.model.name,
        "models": {task: model.name for task, model in monitor.models.items()},
        "basis_s": _basis_s(kinds, monitor, valid_s),
        "channels": {channel.kind.value: track.label for channel, track in tracks.items()},
        "looked_for": [event.value for event in looked_for],
        "counts": {kind.value: counts[kind] for kind in EventType},
        "events_per_hour": None if per_hour is None else round(per_hour, 2),
        "severity": _severity(per_hour, valid_s, monitor.profile),
        **_oximetry(night if Kind.SPO2 in kinds else None),
        "warnings": warnings,
    }


def _basis_s(kinds: set[Kind], monitor: Monitor, valid_s: float) -> dict[str, float]:
    """The valid time, by what its events rest on."""
    airflow_s = valid_s - monitor.judged_s.total() if kinds & {*AIRFLOW_KINDS} else 0
    basis_s = {"airflow": round(airflow_s, 1), **monitor.judged_s}
    return {name: float(seconds) for name, seconds in basis_s.items() if seconds > 0}


def _without_airflow(kinds: set[Kind], monitor: Monitor) -> list[str]:
    warnings = []
    if not kinds & {*AIRFLOW_KINDS}:
        warnings.append("There is no airflow channel, so apneas were not looked for.")
    if monitor.judged_s:
        grounds = ", and ".join(
            f"from {GROUNDS[task]} for {math.ceil(seconds / 60)} min"
            for task, seconds in monitor.judged_s.most_common()
        )
        warnings.append(f"Without airflow, events are only suspected: {grounds}.")
        if monitor.profile.name == "child":
            warnings.append(ADULTS_ONLY)
    return warnings


def _severity(per_hour: float | None, valid_s: float, profile: Profile) -> str:
    if per_hour is None or valid_s < LEAST_VALID_S:
        return "inconclusive"
    band = sum(per_hour >= limit for limit in profile.severity_from)
    return ("normal", "mild", "moderate", "severe")[band]


def _oximetry(night: Update | None) -> dict[str, float | None]:
    spo2 = night.frames["spo2"].astype(np.float64) if night else np.empty(0)
    spo2 = spo2[~np.isnan(spo2)]
    if night is None or not len(spo2):
        return dict.fromkeys(("odi3", "odi4", "spo2_mean", "spo2_min", "t90_s"))
    falls = [e.desaturation or 0 for e in night.events if e.type is EventType.DESATURATION]
    hours = len(spo2) / 3600
    return {
        "odi3": known(len(falls) / hours, 2),
        "odi4": known(sum(fall >= 4 - TOLERANCE for fall in falls) / hours, 2),
        "spo2_mean": known(spo2.mean(), 2),
        "spo2_min": known(spo2.min(), 1),
        "t90_s": float((spo2 < 90 - TOLERANCE).sum()),
    }
