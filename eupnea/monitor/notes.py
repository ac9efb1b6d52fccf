"""Says in words what detection rests on, where that is not airflow."""

from collections.abc import Sequence

from eupnea.config.profiles import Profile
from eupnea.monitor.indirect import IndirectStage
from eupnea.monitor.sounds_watch import SOUND_TASK, is_audible
from eupnea.signals import AIRFLOW_KINDS, Channel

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


def limits_of(channels: Sequence[Channel], profile: Profile, stage: IndirectStage) -> list[str]:
    """The notes of a status."""
    has_airflow = any(channel.kind in AIRFLOW_KINDS for channel in channels)
    if has_airflow and not stage.task:
        return []
    notes = ["Airflow is lost" if has_airflow else "No airflow sensor"]
    notes[0] += ": apneas are not seen."
    if hears := any(map(is_audible, channels)):
        notes.append("The suspected_apnea alert comes when breath sound stops, once it was heard.")
    if stage.models:
        late = "suspected_apnea alert can come only after the event, by about a minute."
        notes.append(f"Otherwise the {late}" if hears else f"The {late}")
        if stage.task:
            notes.append(f"Events are suspected from {GROUNDS[stage.task]}.")
        if profile.name == "child":
            notes.append(ADULTS_ONLY)
    return notes
