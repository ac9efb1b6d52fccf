"""What one run of a bed leaves for the next, and how it is moved onto the new run's clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field

from eupnea.daemon.storage.clocks import Moment
from eupnea.messages.senders import Sender
from eupnea.monitor import AlarmState, Alert, Priority
from eupnea.monitor.alarms.standby import StandbyState

LONG_STOP_S = 600
"""After a deliberate stop of this length, the alarms that were active have ended."""


class Checkpoint(BaseModel):
    """What a restart needs to know of a bed, beyond its alerts."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    run: str
    elapsed_s: float
    moment: Moment
    """When the bed's clock showed `elapsed_s`."""
    standby: StandbyState | None = None
    devices: list[str] = []
    """By these, a bed is recognised under a new name."""
    alarms: list[Alert] = Field([], exclude=True)
    """The active ones, with their worst values so far. They are stored with the open alarms."""


class StoredAlert(Alert):
    """An alert as it was published."""

    run: str
    time: datetime
    by: Sender | None = None


@dataclass(frozen=True)
class Handover:
    """The journal's account of a bed's earlier runs."""

    unsettled: Sequence[StoredAlert] = ()
    checkpoint: Checkpoint | None = None
    stopped: datetime | None = None
    """When the last run was stopped, unless it was killed."""

    def alerts(self, now: Moment, elapsed_s: float) -> list[Alert]:
        """Each open alarm, on a clock that shows `elapsed_s` at `now`."""
        return [self._moved(stored, now, elapsed_s) for stored in self.unsettled]

    def standby(self, now: Moment) -> StandbyState | None:
        """The standby that the last run was in, if any, on a clock that starts at `now`."""
        last = self.checkpoint
        if last is None or last.standby is None:
            return None
        shift_s = last.elapsed_s + now.since_s(last.moment)
        return replace(last.standby, onset_s=last.standby.onset_s - shift_s)

    def _moved(self, stored: StoredAlert, now: Moment, elapsed_s: float) -> Alert:
        if self.checkpoint and self.checkpoint.run == stored.run:
            then, then_s = self.checkpoint.moment, self.checkpoint.elapsed_s
        else:  # an alert from before its run began was published at that run's start
            then, then_s = Moment(system_s=stored.time.timestamp()), max(stored.elapsed_s, 0)
        away_s = now.since_s(then)
        shift_s = elapsed_s - then_s - away_s
        times = {key: round(getattr(stored, key) + shift_s, 1) for key in ("onset_s", "elapsed_s")}
        alert = Alert(**stored.model_dump(exclude={"run", "time", "by"}) | times)
        stopped_s = away_s - (self.stopped.timestamp() - then.system_s) if self.stopped else 0.0
        return ended(alert, elapsed_s - stopped_s) if stopped_s > LONG_STOP_S else alert


def ended(alert: Alert, at_s: float) -> Alert:
    """The alarm as over at `at_s`, if it was not yet. An unacknowledged high one is latched."""
    if alert.state is AlarmState.CLEARED:
        return alert
    latched = alert.priority is Priority.HIGH and alert.state is not AlarmState.ACKNOWLEDGED
    elapsed_s = round(max(at_s, alert.elapsed_s), 1)
    changes = {"state": AlarmState.CLEARED, "elapsed_s": elapsed_s, "reminder": False}
    return alert.model_copy(update=changes | {"latched": latched})
