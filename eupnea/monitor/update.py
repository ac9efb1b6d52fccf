"""What a push of samples gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eupnea.dsp.tables import float_fields
from eupnea.messages.bodies import Alert, Event
from eupnea.signals import Table

Frame = dict[str, float]
"""One second's features by name; NaN where unknown."""

MINUTE = float_fields("onset_s", "probability")
"""That the minute holds an apnea or a hypopnea; NaN where nothing was valid."""


@dataclass
class Update:
    """All that a push of samples brought."""

    frames: Table
    """One row of features for each completed second."""
    beats: Table
    events: list[Event] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    minutes: Table = field(default_factory=lambda: np.empty(0, MINUTE))
    """One `MINUTE` for each that was decided, 120 s after its end."""

    @staticmethod
    def joined(updates: Sequence["Update"]) -> "Update":
        """Successive updates as one."""
        if len(updates) == 1:
            return updates[0]
        return Update(
            np.concatenate([update.frames for update in updates]),
            np.concatenate([update.beats for update in updates]),
            [event for update in updates for event in update.events],
            [alert for update in updates for alert in update.alerts],
            np.concatenate([update.minutes for update in updates]),
        )
