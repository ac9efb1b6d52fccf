"""Weighs the reductions of airflow that no oximeter was there to confirm."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eupnea.config.profiles import Profile
from eupnea.monitor import Event, EventType
from eupnea.recordings import Track
from eupnea.recordings.units import lps_per_unit
from eupnea.signals import AIRFLOW_KINDS, Channel, Kind, Samples

SHARES = {"by_30_percent": 0.7, "by_half": 0.5}
AROUND_S = 120
HELD_SHARE = 0.8
"""Of the shortest apnea. With the breath that the amplitude looks back over, a whole reduction."""

LAG_S = 3


def reduction_depths(
    tracks: Mapping[Channel, Track], amplitude: Samples, events: Sequence[Event], profile: Profile
) -> dict[str, int] | None:
    """How many flow reductions stay 30 % under the breathing around them, and how many half.

    None unless every airflow sensor is true to scale. A thermal one shrinks a hypopnea.
    """
    airflows = [(c.kind, track) for c, track in tracks.items() if c.kind in AIRFLOW_KINDS]
    if not (airflows and all(_is_true_to_scale(*airflow) for airflow in airflows)):
        return None
    reductions = [event for event in events if event.type is EventType.FLOW_REDUCTION]
    between = amplitude.copy()
    for event in events:
        if event.type.counts_in_index or event.type is EventType.FLOW_REDUCTION:
            between[_seconds(event)] = np.nan
    held_s = round(HELD_SHARE * profile.shortest_apnea_s)
    shares = [_share(amplitude, between, _seconds(event), held_s) for event in reductions]
    # One that cannot be measured counts.
    return {name: sum(not share > most for share in shares) for name, most in SHARES.items()}


def _is_true_to_scale(kind: Kind, track: Track) -> bool:
    """Whether this is nasal pressure, or a flow meter, which is known by its unit."""
    is_meter = lps_per_unit(track.unit) is not None and "therm" not in track.label.lower()
    return kind is Kind.CANNULA or is_meter


def _seconds(event: Event) -> slice:
    return slice(int(event.onset_s), int(event.onset_s + event.duration_s) + LAG_S)


def _share(amplitude: Samples, between: Samples, seconds: slice, held_s: int) -> float:
    """The level that a reduction stays under, as a share of the breaths between nearby events."""
    around = between[max(seconds.start - AROUND_S, 0) : seconds.stop + AROUND_S]
    around, during = around[around > 0], amplitude[seconds]
    if not len(around) or len(during) < held_s:
        return np.nan
    level = np.fmin.reduce(sliding_window_view(during, held_s).max(axis=1))
    return float(level / np.median(around))
