"""The vitals of a status, and its notes on what detection rests on where that is not airflow."""

import math
from collections.abc import Iterable

from eupnea.messages.bodies import Vitals, round_or_none
from eupnea.monitor.assessment.situation import Situation, Source
from eupnea.monitor.events.silences import SOUND_TASK
from eupnea.monitor.indirect.stage import IndirectStage
from eupnea.signals import Channel, Kind, position_word

GROUNDS = {
    "oximetry_rhythm": "SpO2 and heart rhythm",
    "oximetry": "SpO2 alone",
    "rhythm": "heart rhythm alone",
    SOUND_TASK: "breath sound alone",
}
"""What each task judges breathing from, in words."""

ADULTS_ONLY = (
    "The shipped models that need no airflow learned from adults only, and are untested on "
    "children."
)


def vitals_of(now: Situation) -> Vitals:
    """The vitals of the latest second, rounded for display."""
    frame, log = now.frame, now.breaths
    since_breath_s = log.quiet_s if log.is_judged else math.nan
    if log is now.airflow and log.is_judged and not log.rate_bpm(3) < 6:
        since_breath_s = frame["since_breath_s"]
    return Vitals(
        breathing_rate_bpm=round_or_none(now.breathing_rate_bpm(), 1),
        since_breath_s=round_or_none(since_breath_s, 1),
        spo2=round_or_none(frame["spo2"], 1),
        pulse_bpm=round_or_none(frame["pulse_bpm"], 0),
        ptt_ms=round_or_none(frame["ptt_ms"], 1),
        apnea_probability=round_or_none(frame["apnea_probability"]),
        position=position_word(frame["position"]),
    )


def stale_notes(channels: Iterable[Channel]) -> list[str]:
    """A sentence on each oximeter that is too slow for its dips to be counted."""
    return [
        f"{channel.sensor} computes SpO2 only once in {channel.refresh_s:g} s: it shows low oxygen "
        "late, and no dips are counted from it."
        for channel in channels
        if channel.kind is Kind.SPO2 and channel.is_stale
    ]


def notes_of(now: Situation, stage: IndirectStage) -> list[str]:
    """Sentences on what cannot be seen without airflow; none while airflow is judged."""
    has_airflow, has_belts = Source.AIRFLOW in now.sources, Source.BELTS in now.sources
    if has_airflow and not (stage.task or now.source is Source.BELTS):
        return []
    lack = "Airflow is lost" if has_airflow else "No airflow sensor"
    notes = [f"{lack}: apneas are " + ("only suspected." if has_belts else "not seen.")]
    if has_belts:
        notes.append(
            "Belts show only a central apnea, in which the chest stops. An obstructive apnea is "
            "not seen, since the chest goes on moving."
        )
    if hears := Source.SOUND in now.sources:
        notes.append("The suspected_apnea alert comes when breath sound stops, once it was heard.")
    if stage.models:
        late = "suspected_apnea alert can come only after the event, by about a minute."
        notes.append(f"Otherwise the {late}" if hears or has_belts else f"The {late}")
        if stage.task:
            notes.append(f"Events are suspected from {GROUNDS[stage.task]}.")
        if now.profile.is_pediatric:
            notes.append(ADULTS_ONLY)
    return notes
