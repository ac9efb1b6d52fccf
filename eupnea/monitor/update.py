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
"""The probability that it holds an apnea or a hypopnea; NaN if nothing was valid."""


@dataclass
class Update:
    """All that a push of samples brought.

    Args:
        frames: One row of `FRAME` for each completed second.
        beats: One row for each heartbeat that was found.
        events: The events that have become final.
        alerts: Each change of an alarm, in order.
        minutes: One row of `onset_s` and `probability` for each minute that was decided, which is
            120 s after its end.
    """

    frames: Table
    beats: Table
    events: list[Event] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    minutes: Table = field(default_factory=lambda: np.empty(0, MINUTE))

    @staticmethod
    def joined(updates: Sequence["Update"]) -> "Update":
        """Join successive updates into one.

        Args:
            updates: At least one, in order.
        """
        if len(updates) == 1:
            return updates[0]
        return Update(
            np.concatenate([update.frames for update in updates]),
            np.concatenate([update.beats for update in updates]),
            [event for update in updates for event in update.events],
            [alert for update in updates for alert in update.alerts],
            np.concatenate([update.minutes for update in updates]),
        )
