"""What a night showed, in plain words."""

import math
from collections.abc import Mapping
from typing import Any

from eupnea.config.profiles import find_profile
from eupnea.monitor import EventType
from eupnea.monitor.status_notes import GROUNDS
from eupnea.reports import duration, number, plural
from eupnea.screening.indices import FULL_NIGHT_S, LONGEST_COUNTED_APNEA_S

Summary = Mapping[str, Any]

NOTABLE_T90_PERCENT = 5
NOTABLE_ODI = 15
SURE_TO_DIP_S = 60
CHEYNE_STOKES_PER_HOUR = 5


def index_text(summary: Summary) -> str:
    """The event index to one decimal, but never rounded up into the next band."""
    per_hour = summary["events_per_hour"]
    limits = find_profile(summary["profile"]).severity_from
    if per_hour is not None and round(per_hour, 1) in limits:
        per_hour = math.floor(10 * per_hour) / 10
    return number(per_hour, 1)


def headline(summary: Summary) -> str:
    """The finding in one line: the severity and the index."""
    severity, rate = summary["severity"], f"{index_text(summary)} events an hour"
    if severity == "inconclusive":
        return "Inconclusive: this recording cannot confirm or rule out sleep apnea"
    if summary["basis_s"].get("airflow", 0) < summary["valid_s"] / 2:
        rate = rate.replace("events", "suspected events")
    if severity != "normal":
        return f"Signs of {severity} sleep apnea: {rate}"
    return f"In the normal range: {rate}" + (", but see below" if concerns(summary) else "")


def tone(summary: Summary) -> str:
    """The style of the finding: its severity, but not `normal` if something else is amiss."""
    doubtful = summary["severity"] == "normal" and concerns(summary)
    return "inconclusive" if doubtful else str(summary["severity"])


def sentences(summary: Summary) -> list[str]:
    """The paragraph under the headline: events, oxygen, concerns, and what to do next."""
    parts = [
        summary["inconclusive_because"],
        *_events(summary),
        _periodic(summary),
        _oxygen(summary),
    ]
    if standby_s := summary.get("standby_s"):
        parts.append(f"The bed was on standby for {duration(standby_s)}, which no figure counts.")
    parts += concerns(summary)
    if summary["severity"] == "inconclusive":
        parts.append("Record a whole night with the sensors in place, or ask for a sleep study.")
    else:
        if summary["profile"] == "infant":
            parts.append("The bands are those of older children; healthy infants pause more often.")
        if summary["valid_s"] < FULL_NIGHT_S:
            parts.append("Under 4 hours is a short sample, and a whole night may differ.")
        parts.append(
            "One night at home cannot rule out sleep apnea: see a doctor if there are symptoms."
            if tone(summary) == "normal"
            else "Show this report to a doctor."
        )
    return [part for part in parts if part]


def _events(summary: Summary) -> list[str]:
    if summary["events_per_hour"] is None:
        return []
    counts, valid = summary["counts"], duration(summary["valid_s"])
    apneas = sum(count for kind, count in counts.items() if EventType(kind).is_apnea)
    found = [
        text.format(plural(count, noun))
        for count, noun, text in (
            (apneas, "apnea", "{} (breathing stopped)"),
            (counts["hypopnea"], "hypopnea", "{} (breathing was shallow)"),
            (counts["suspected_event"], "suspected breathing event", "{}"),
        )
        if count
    ]
    parts = [f"In {valid} of valid signal, eupnea found {' and '.join(found) or 'no event'}."]
    if longest := summary["longest_event"]:
        parts.append(f"The longest lasted {duration(longest['duration_s'])}")
        parts[-1] += _doubt(longest, has_spo2=summary["spo2_min"] is not None) + "."
    task = max(summary["basis_s"], key=summary["basis_s"].get)
    if task in GROUNDS:
        parts.append(f"Breathing was not measured: this is an estimate from {GROUNDS[task]}.")
    elif summary["spo2_min"] is None and "hypopnea" not in summary["looked_for"]:
        parts.append("Without an oximeter only apneas count, so the true index may be higher.")
    return parts


def _doubt(longest: Summary, has_spo2: bool) -> str:
    if not EventType(longest["type"]).is_apnea:
        return ""
    if longest["duration_s"] > LONGEST_COUNTED_APNEA_S:
        return ", so long that a sensor may have come off"
    if longest["duration_s"] >= SURE_TO_DIP_S and has_spo2 and not longest["desaturation"]:
        return ", but no dip of oxygen was seen, so it may be mouth breathing or a loose sensor"
    return ""


def _periodic(summary: Summary) -> str | None:
    if not (periodic_s := summary.get("periodic_breathing_s")):
        return None
    share = number(summary["periodic_breathing_percent"], 1, "%")
    text = f"Breathing rose and fell in cycles for {duration(periodic_s)} ({share} of the time)"
    if not (cheyne_stokes_s := summary["cheyne_stokes_s"]):
        common = ", which is common in infants" if summary["profile"] == "infant" else ""
        return f"{text}: periodic breathing{common}."
    part = "all" if cheyne_stokes_s == periodic_s else duration(cheyne_stokes_s)
    return f"{text}, {part} of it in the Cheyne-Stokes pattern."


def _meets_cheyne_stokes_rule(summary: Summary) -> bool:
    stretches = summary.get("periodic_stretches", ())
    events = sum(each["events"] for each in stretches if each["type"] == "cheyne_stokes")
    return bool(events * 3600 / summary["valid_s"] >= CHEYNE_STOKES_PER_HOUR)


def _reductions_may_matter(summary: Summary) -> bool:
    """Whether the unconfirmed reductions of airflow could make a normal night abnormal.

    Normal sleep has many slight ones, so they are weighed by depth where the sensor shows it.
    """

    def index_with(count: int) -> float:
        return float(summary["events_per_hour"] + count * 3600 / summary["valid_s"])

    mild_from, moderate_from, _ = find_profile(summary["profile"]).severity_from
    if not (depths := summary.get("reductions")):
        return index_with(summary["counts"]["flow_reduction"]) >= mild_from
    return (
        index_with(depths["by_half"]) >= mild_from
        or index_with(depths["by_30_percent"]) >= moderate_from
    )


def _oxygen(summary: Summary) -> str | None:
    if summary["spo2_min"] is None:
        return None
    text = f"The lowest blood oxygen was {number(summary['spo2_min'], 0, '%')}"
    if summary["spo2_valid_s"] < summary["valid_s"] / 2:
        text = f"Oxygen was read for only {duration(summary['spo2_valid_s'])}. {text}"
    below = f", and it was under 90\N{NO-BREAK SPACE}% for {duration(summary['t90_s'])}."
    return text + (below if summary["t90_s"] else ".")


def concerns(summary: Summary) -> list[str]:
    """What the index alone would hide."""
    found = []
    if (summary["mcgill_score"] or 0) > 1:
        found.append(f"The McGill oximetry score is {summary['mcgill_score']} of 4: abnormal.")
    if summary["severity"] != "normal":
        return found
    if (summary["t90_percent"] or 0) >= NOTABLE_T90_PERCENT:
        found.append("Oxygen was low for longer than so few events explain.")
    elif (summary["odi3"] or 0) >= NOTABLE_ODI:
        found.append("Oxygen dipped more often than so few events explain.")
    if (summary["longest_event"] or {}).get("duration_s", 0) > LONGEST_COUNTED_APNEA_S:
        found.append("The index says nothing of what happened in so long an event.")
    mild_from = find_profile(summary["profile"]).severity_from[0]
    if _reductions_may_matter(summary):
        times = plural(summary["counts"]["flow_reduction"], "time")
        found.append(f"Breathing was shallow {times} with no oxygen reading to judge it by.")
    if _meets_cheyne_stokes_rule(summary):
        found.append("So much Cheyne-Stokes breathing matters, whatever the index.")
    if summary["device"] and (flagged := summary["device"]["events_per_hour"]) >= mild_from:
        found.append(f"The device itself flagged {flagged:.1f} an hour.")
    return found
