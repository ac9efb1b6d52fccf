"""Joins what every sensor says of a moment into one probability that it lay in an event.

A model that reads SpO2 or the heart gives the odds, and each other sensor multiplies them. No night
with all of them may be fitted on, so the weights are set by hand; docs/events.md tells how.
"""

import math
from typing import NamedTuple

NEUTRAL_DIP = 0.6
"""A dip of breathing, by 45 % from its flanks, that leaves the odds as they are. Steady breathing
lowers them without bound: a fall of SpO2 alone is then no event."""

AIRFLOW_WEIGHT, EFFORT_WEIGHT = 0.8, 0.4
LEAST_AIRFLOW_DIP, LEAST_EFFORT_DIP = 0.001, 0.1
"""Belts can go on moving against a shut airway, so steady ones say less against an event."""

AROUSAL_PULSE_RISE, AROUSAL_DAMP_FALL, AROUSAL_PTT_FALL_MS = 0.2, 0.33, 15.0
AROUSAL_LOG_ODDS = 0.3
"""Each sign of an arousal after the moment adds this. Many events have none, so none subtracts."""

RUN_S, IN_RUN_LOG_ODDS, ALONE_LOG_ODDS = 180, 0.5, -0.5
"""Events come in runs. A slight one counts soon after another, but not in quiet sleep."""

RESTLESS_WEIGHT, MOST_RESTLESS_SHARE = 4.0, 0.4
"""Someone who keeps moving is probably awake, with uneven breaths and a jogged oximeter."""


class Signs(NamedTuple):
    """A row of `eupnea.dsp.airflow.signs.SIGNS`. NaN is no evidence either way."""

    airflow_dip: float
    effort_dip: float
    pulse_rise: float
    damp_fall: float
    ptt_fall_ms: float
    restless_share: float


def joint_probability(probability: float, signs: Signs, since_event_s: float) -> float:
    """A model's `probability` of an event, after the evidence of the other sensors.

    `since_event_s` is the time from the end of the last event to this moment.
    """
    log_odds = _dip_log_odds(signs.airflow_dip, AIRFLOW_WEIGHT, LEAST_AIRFLOW_DIP)
    log_odds += _dip_log_odds(signs.effort_dip, EFFORT_WEIGHT, LEAST_EFFORT_DIP)
    if not math.isnan(signs.airflow_dip) or not math.isnan(signs.effort_dip):
        log_odds += IN_RUN_LOG_ODDS if since_event_s < RUN_S else ALONE_LOG_ODDS
        # Without breathing to go with them, these add nothing to SpO2 on real nights.
        log_odds += AROUSAL_LOG_ODDS * (
            (signs.pulse_rise >= AROUSAL_PULSE_RISE)
            + (signs.damp_fall >= AROUSAL_DAMP_FALL)
            + (signs.ptt_fall_ms >= AROUSAL_PTT_FALL_MS)
        )
    log_odds -= RESTLESS_WEIGHT * min(signs.restless_share, MOST_RESTLESS_SHARE)
    odds = probability * math.exp(log_odds)
    return odds / (odds + 1 - probability) if log_odds else probability


def _dip_log_odds(dip: float, weight: float, least: float) -> float:
    return 0.0 if math.isnan(dip) else weight * math.log(max(dip, least) / NEUTRAL_DIP)
