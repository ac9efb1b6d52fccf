"""Which seconds of a case should raise an apnea alert, and which should not."""

from dataclasses import dataclass

import numpy as np

from eupnea.signals import Samples, Table
from eupnea.training.data.cases import Case

WINDOW_SPANS = 0.9
"""The main features look back over this share of an apnea's span: 9 s in an adult."""

TOO_EARLY_S, DUE_S = 0.1, 1.1
"""Past that window, the age of a pause until which an alert is wrong, and from which it is due."""

STILL_DUE_S, OVER_S = 1.2, 3.0
"""The same after the pause has ended: the filters show the next breath late."""

QUIETEST_WEIGHT = 10.0
PLAIN_EXCURSION = 0.6
PLAIN_STRIDE = 20


@dataclass(frozen=True)
class Examples:
    """Frames of one person, each with a label of 0 or 1 and a weight."""

    person: str
    frames: Table
    labels: Samples
    weights: Samples


def apnea_examples(case: Case) -> Examples:
    """The seconds of `case` whose label is certain, with plain breathing thinned out."""
    frames = case.frames()
    frames = frames[~np.isnan(frames["amplitude_now"])]
    time_s, slop_s = frames["time_s"], case.slop_s
    labels, weights = np.zeros(len(frames)), np.ones(len(frames))
    for event in case.events:
        # Scorers and machines do not agree on where a hypopnea ends and an apnea begins.
        doubtful = event.type == "sensor_off" or (slop_s > 0 and not event.is_apnea)
        if doubtful:
            labels[(time_s > event.onset_s - 15) & (time_s < event.end_s + 15)] = np.nan
    for event in (event for event in case.events if event.is_apnea):
        late_s = time_s - event.onset_s - WINDOW_SPANS * frames["apnea_span_s"]
        after_s = time_s - event.end_s
        possible = (late_s > TOO_EARLY_S - slop_s) & (after_s < OVER_S + slop_s)
        labels[possible & (labels == 0)] = np.nan
        labels[(late_s >= DUE_S + slop_s) & (after_s <= STILL_DUE_S - slop_s)] = 1
        # However loosely an apnea is timed, its quietest second belongs to it.
        candidates = np.flatnonzero(possible & ~np.isnan(frames["ripple_90"]))
        if slop_s > 0 and len(candidates):
            quietest = candidates[frames["ripple_90"][candidates].argmin()]
            labels[quietest], weights[quietest] = 1, QUIETEST_WEIGHT
    plain = (labels == 0) & (frames["excursion_60"] > PLAIN_EXCURSION)
    weights[plain] = np.where(time_s[plain] % PLAIN_STRIDE == 0, PLAIN_STRIDE, 0)
    kept = ~np.isnan(labels) & (weights > 0)
    return Examples(case.person, frames[kept], labels[kept], weights[kept])
