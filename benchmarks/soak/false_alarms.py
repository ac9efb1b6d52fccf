"""Alarms that would have sounded for nothing, on people left out of fitting."""

from collections import Counter, defaultdict

from benchmarks.common import data_path
from benchmarks.soak import Result
from eupnea.training.apnea import classifier as apnea
from eupnea.training.data import datasets
from eupnea.training.evaluation.matching import leave_person_out


def sounding_alarms(night, model):
    """The kind of each medium or high alarm, and whether it overlaps a reference event."""
    alarms = defaultdict(list)
    for alert in night.monitored(model).alerts:
        alarms[alert.id].append(alert)
    for alerts in alarms.values():
        first, last = alerts[0], alerts[-1]
        end_s = last.elapsed_s if last.state == "cleared" else night.duration_s
        explained = any(e.onset_s < end_s and first.onset_s < e.end_s for e in night.events)
        if last.priority != "low":
            yield str(first.kind), explained


def check(night_count=None):
    nights = datasets.cpap_flow(data_path())[:night_count]
    examples = apnea.gather(nights, datasets.breath_holds(data_path()))
    pairs = leave_person_out(nights, examples, apnea.fit)
    alarms = [alarm for night, model in pairs for alarm in sounding_alarms(night, model)]
    kinds = Counter(kind for kind, explained in alarms if not explained)
    hours = sum(night.duration_s for night in nights) / 3600
    rate = 8 * kinds.total() / hours
    detail = "".join(f", {count} {kind}" for kind, count in kinds.most_common())
    yield Result(
        "`cpap-flow`: medium or high alarms on no reference event",
        f"{rate:.2f} in 8 h ({kinds.total()} of {len(alarms)} in {hours:.0f} h{detail})",
        "at most 1 in 8 h",
        rate <= 1,
    )
