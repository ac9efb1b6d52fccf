"""Sets the events that a device flagged beside ours."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eupnea.monitor import Event, EventType
from eupnea.recordings import Flag

MOMENT_S = 10.0
"""A flag without a duration stands for this long on either side of it."""

_COUNTED = [kind.value for kind in EventType if kind.counts_in_index]


def counted_flags(flags: Sequence[Flag]) -> list[Flag]:
    """The flags whose type counts in the event index."""
    return [flag for flag in flags if flag.type in _COUNTED]


def device_figures(
    flags: Sequence[Flag], events: Sequence[Event], valid: NDArray[np.bool_]
) -> dict[str, Any] | None:
    """Compare a device's flags with our events, for the summary. None if it has no flags.

    Only flags in the seconds that are `valid` are compared.
    """
    if not (flags := counted_flags(flags)):
        return None
    seen = [
        flag
        for flag in flags
        if flag.onset_s + flag.duration_s >= 0
        and valid[max(int(flag.onset_s), 0) : int(flag.onset_s + flag.duration_s) + 1].any()
    ]
    ours = [event for event in events if event.type.counts_in_index]
    found = _found(seen, ours)
    counts, found_counts = (Counter(flag.type for flag in some) for some in (seen, found))
    return {
        "counts": {kind: counts[kind] for kind in _COUNTED if counts[kind]},
        "found": {kind: found_counts[kind] for kind in _COUNTED if counts[kind]},
        "events_per_hour": round(len(seen) * 3600 / int(valid.sum()), 2) if valid.any() else None,
        "both": len(found),
        "device_only": len(seen) - len(found),
        "eupnea_only": len(ours) - len(found),
        "outside_valid_time": len(flags) - len(seen),
    }


def _found(flags: Sequence[Flag], events: Sequence[Event]) -> list[Flag]:
    """The flags that overlap an event, one to one, whatever the two types."""
    onsets_s = np.array([event.onset_s for event in events])
    ends_s = onsets_s + [event.duration_s for event in events]
    free = np.ones(len(events), bool)
    found = []
    for flag in flags:
        margin_s = 0 if flag.duration_s else MOMENT_S
        start_s, end_s = flag.onset_s - margin_s, flag.onset_s + flag.duration_s + margin_s
        if (overlaps := free & (onsets_s < end_s) & (ends_s > start_s)).any():
            free[overlaps.argmax()] = False
            found.append(flag)
    return found
