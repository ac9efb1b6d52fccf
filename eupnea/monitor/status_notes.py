"""Says in words what detection rests on, where that is not airflow."""

from eupnea.monitor.assessment.situation import Situation, Source
from eupnea.monitor.events.silences import SOUND_TASK
from eupnea.monitor.indirect.stage import IndirectStage

GROUNDS = {
    "oximetry_rhythm": "SpO2 and heart rhythm",
    "oximetry": "SpO2 alone",
    "rhythm": "heart rhythm alone",
    SOUND_TASK: "breath sound alone",
}
ADULTS_ONLY = (
    "The shipped models that need no airflow learned from adults only, and are untested on "
    "children."
)


def limits_of(now: Situation, stage: IndirectStage) -> list[str]:
    """The notes of a status."""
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
