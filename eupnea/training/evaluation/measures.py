"""The measures of accuracy, pooled over nights, with intervals by bootstrap over people."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from eupnea.messages.bodies import round_or_none
from eupnea.monitor import AlarmKind
from eupnea.signals import Samples
from eupnea.training.evaluation.agreement import Agreement, Matches

DRAWS = 1000

TITLES = {
    "apneas_found": "Apneas found",
    "extra_per_hour": "Extra apneas an hour",
    "event_f1": "Event F1",
    "index_error": "Index error, events an hour",
    "minutes_accuracy": "Minutes: accuracy",
    "minutes_auc": "Minutes: AUC",
    "beat_f1": "Beat F1",
    "alert_delay_s": "Alert delay: median, s",
    "alert_delay_95_s": "Alert delay: 95th percentile, s",
    "suspected_delay_s": "Delay without airflow: median, s",
}

Statistic = Callable[[Samples], float]
"""A measure, given how many times each night counts."""

Estimate = dict[str, float | None]
"""`value`, and the `low` and `high` ends of its 95 % interval. None where undefined."""


def resample(results: Sequence[Agreement]) -> dict[str, Samples]:
    """Each measure that the labels allow: its value, then its value in each draw of people.

    The same people always give the same draws, so two results can be subtracted.
    """
    names, person = np.unique([result.person for result in results], return_inverse=True)
    people = len(names)
    draws = np.random.default_rng(0).multinomial(people, [1 / people] * people, DRAWS)
    weights = np.vstack((np.ones(people), draws))[:, person]
    resampled = {}
    with np.errstate(invalid="ignore", divide="ignore"):
        for key, statistic in _statistics(results).items():
            if math.isfinite(statistic(weights[0])):
                values = resampled[key] = np.array([statistic(row) for row in weights])
                if not all(math.isfinite(statistic(1.0 * (person != p))) for p in range(people)):
                    values[1:] = np.nan  # it rests on one person, so it has no interval
    return resampled


def estimate(resampled: Samples) -> Estimate:
    """The value and the 95 % interval of one measure that `resample` gave."""
    draws = resampled[1:][np.isfinite(resampled[1:])]
    low, high = np.percentile(draws, [2.5, 97.5]) if len(draws) else (math.nan, math.nan)
    return {
        "value": round_or_none(resampled[0], 4),
        "low": round_or_none(low, 4),
        "high": round_or_none(high, 4),
    }


def pooled_minutes(results: Sequence[Agreement]) -> tuple[Samples, Samples]:
    """The label and the probability of every scored minute."""
    return (
        np.concatenate([result.minute_labels for result in results]),
        np.concatenate([result.minute_probabilities for result in results]),
    )


def _statistics(results: Sequence[Agreement]) -> dict[str, Statistic]:
    apneas = [result.apneas for result in results]
    errors = np.array([abs(r.reported_index - r.scored_index) for r in results])
    right = [((r.minute_probabilities >= 0.5) == r.minute_labels).sum() for r in results]
    return {
        "apneas_found": _ratio([a.found for a in apneas], [a.apneas for a in apneas]),
        "extra_per_hour": _ratio([a.extra for a in apneas], [a.hours for a in apneas]),
        "event_f1": _f1([result.events for result in results]),
        "index_error": _ratio(np.nan_to_num(errors).tolist(), np.isfinite(errors).tolist()),
        "minutes_accuracy": _ratio(right, [len(result.minute_labels) for result in results]),
        "minutes_auc": _auc(results),
        "beat_f1": _f1([result.beats for result in results]),
        "alert_delay_s": _delay(results, AlarmKind.APNEA, 50),
        "alert_delay_95_s": _delay(results, AlarmKind.APNEA, 95),
        "suspected_delay_s": _delay(results, AlarmKind.SUSPECTED_APNEA, 50),
    }


def _ratio(parts: Sequence[float], wholes: Sequence[float]) -> Statistic:
    above, below = np.array(parts, float), np.array(wholes, float)
    return lambda weights: float(np.divide(weights @ above, weights @ below))


def _f1(matches: Sequence[Matches]) -> Statistic:
    return _ratio([2 * m.matched for m in matches], [m.scored + m.reported for m in matches])


def _auc(results: Sequence[Agreement]) -> Statistic:
    labels, probabilities = pooled_minutes(results)
    _, ranks = np.unique(probabilities, return_inverse=True)
    counts = [len(result.minute_labels) for result in results]

    def auc(weights: Samples) -> float:
        each = np.repeat(weights, counts)
        held, free = np.bincount(ranks, each * labels), np.bincount(ranks, each * (1 - labels))
        return float(np.divide(held @ (free.cumsum() - free / 2), held.sum() * free.sum()))

    return auc


def _delay(results: Sequence[Agreement], kind: AlarmKind, percentile: float) -> Statistic:
    nights = [result.delays_s.get(kind, []) for result in results]
    delays_s, counts = np.concatenate(nights), [len(night) for night in nights]

    def delay(weights: Samples) -> float:
        drawn_s = np.repeat(delays_s, np.repeat(weights, counts).astype(int))
        return float(np.percentile(drawn_s, percentile)) if len(drawn_s) else math.nan

    return delay
