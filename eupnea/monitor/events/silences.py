"""Finds silences in breath sound, which are events wherever airflow cannot be judged."""

import math

from eupnea.config.profiles import Profile
from eupnea.messages.bodies import Event, EventType
from eupnea.monitor.update import Frame
from eupnea.signals import Channel, Kind
from eupnea.sounds import LEAST_SOUND_HZ

SOUND_FIELDS = "sound_energy", "sound_rate_bpm", "snore", "wheeze_probability", "since_sound_s"
SOUND_TASK = "sounds"

SILENT_BETWEEN_BREATHS_S = 2.0
LEAST_QUIET_S = 10.0
LONGEST_GAP_S = 3
LONGEST_EVENT_S = 120
"""Longer silence keeps its alarm, but is left out of a night's index: a sensor may have slipped."""


def is_audible(channel: Channel) -> bool:
    """Whether a channel can hold breath sound. A sleep recorder's snore trace is too slow."""
    return channel.kind is Kind.SOUND and channel.rate_hz >= LEAST_SOUND_HZ


def least_silence_s(profile: Profile) -> float:
    """How long breath sound must be gone for an apnea to be suspected."""
    return max(profile.shortest_apnea_s + SILENT_BETWEEN_BREATHS_S, LEAST_QUIET_S)


class SilenceTracker:
    """Gives a suspected event for each long silence between breath sounds."""

    def __init__(self, profile: Profile) -> None:
        self._least_s = least_silence_s(profile)
        self._judged_s = -math.inf
        self._quiet_s = 0.0
        self._event_onset_s: float | None = None
        """None while the stethoscope is out: a gap ends the event, but not the alarm."""
        self.judging = False
        """Breath sound shows, this second, whether the patient breathes."""

    def update(self, frame: Frame, airflow: bool) -> list[Event]:
        """The silence that has just ended, if one has."""
        now_s, quiet_s = frame["time_s"], frame["since_sound_s"]
        self.judging = not airflow and quiet_s <= LONGEST_EVENT_S
        if math.isnan(quiet_s) and now_s - self._judged_s < LONGEST_GAP_S:
            return []
        if airflow or not quiet_s >= self._least_s:
            return self.close(now_s)
        if self._event_onset_s is None:
            self._event_onset_s = now_s - quiet_s
        self._judged_s, self._quiet_s = now_s, quiet_s
        return []

    def close(self, now_s: float) -> list[Event]:
        """End the running event, if there is one."""
        onset_s, self._event_onset_s = self._event_onset_s, None
        if onset_s is None or self._quiet_s > LONGEST_EVENT_S:
            return []
        return [
            Event(
                elapsed_s=now_s,
                onset_s=round(onset_s, 1),
                duration_s=round(self._judged_s - onset_s, 1),
                type=EventType.SUSPECTED_EVENT,
            )
        ]
