"""The models for SpO2, alone and with heart rhythm, on people whom they were not fitted on.

Each of seven folds leaves out one night of scored-events and a seventh of hugcdn-oxi, and runs
those through the monitor. The baselines use the same folds. It takes about five minutes.
"""

from collections import defaultdict
from dataclasses import replace

import lightgbm
import numpy as np
from scipy.stats import mannwhitneyu

from benchmarks.common import best_time_s, data_path, print_table
from eupnea.models import parse_model
from eupnea.monitor import EventType, Monitor
from eupnea.signals import Kind
from eupnea.training import datasets, oximetry
from eupnea.training.cases import Reference
from eupnea.training.evaluation import matched_events
from eupnea.training.oximetry_copies import as_coarse_oximeter, as_pulse_rate

FOLDS = 7
DIP_DELAYS_S = range(0, 41, 5)
ALONE, COARSE = "SpO2 model", "SpO2 model, whole points every 4 s"
WITH_RR, WITH_PULSE = "With RR", "With a pulse rate made from RR"
DIPS, TREES = "3 % dips", "Plain boosted trees"


def is_development(case):
    """The odd-numbered people of hugcdn-oxi, on whom features and settings were chosen."""
    return int(case.name.lstrip("CND")) % 2 == 1


def oximeter_alone(case):
    return replace(case, signals={c: x for c, x in case.signals.items() if c.kind is Kind.SPO2})


def events_of(update, event_type, earlier_s=0):
    found = (event for event in update.events if event.type is event_type)
    return [Reference(e.onset_s - earlier_s, e.duration_s, e.type) for e in found]


def minutes_of(case, update):
    return np.nan_to_num(update.minutes["probability"][[s // 60 for s in case.minutes]])


def plain_rows(case):
    """Statistics of SpO2 in each minute, in the two before it and in the two after it."""
    spo2 = np.pad(case.frames()["spo2"], 120, constant_values=np.nan).reshape(-1, 60)
    spo2 = np.ma.masked_invalid(spo2)
    low, high, steps = spo2.min(1), spo2.max(1), np.ma.diff(spo2)
    columns = spo2.mean(1), spo2.std(1), low, high - low, abs(steps).sum(1), steps.sum(1)
    table = np.ma.column_stack(columns).filled(np.nan)
    return np.hstack([table[shift:][: len(case.minutes)] for shift in range(5)])


def labels_of(cases):
    return np.array([held for case in cases for held in case.minutes.values()])


def cross_validate(timed, by_minute, lessons):
    """For each contender and night: its events, with the valid hours, and its minutes."""
    events, minutes, chances = defaultdict(dict), defaultdict(dict), []
    plain = {case.name: plain_rows(case) for case in by_minute}
    alone = {}
    for fold in range(FOLDS):
        night, left_out = timed[fold], by_minute[fold::FOLDS]
        people = {case.person for case in (night, *left_out)}
        fitted = oximetry.fit_lessons([part for part in lessons if part.person not in people])
        model, both = (parse_model(content, task) for task, content in fitted.items())
        others = [case for case in by_minute if case.person not in people]
        data = lightgbm.Dataset(np.vstack([plain[c.name] for c in others]), labels_of(others) * 1)
        settings = {"objective": "binary", "learning_rate": 0.05, "num_leaves": 15}
        trees = lightgbm.train(settings | {"num_threads": 1, "verbose": -1}, data, 150)
        for case in (night, *left_out):
            oximeter = oximeter_alone(case)
            runs = {
                ALONE: oximeter.monitored(model),
                COARSE: as_coarse_oximeter(oximeter).monitored(model),
            }
            alone[case.name] = runs[ALONE]
            for name, update in runs.items():
                events[name][case.name] = events_of(update, EventType.SUSPECTED_EVENT)
            if case is night:
                continue
            pulse = replace(case, signals=oximeter.signals | as_pulse_rate(case).signals)
            runs[WITH_RR] = case.monitored([both, model])
            runs[WITH_PULSE] = pulse.monitored([both, model])
            for name, update in runs.items():
                minutes[name][case.name] = minutes_of(case, update)
            minutes[TREES][case.name] = trees.predict(plain[case.name], num_threads=1)
        found = [e for e in alone[night.name].events if e.type is EventType.SUSPECTED_EVENT]
        for event, span in zip(found, events[ALONE][night.name], strict=True):
            chances.append((event.probability, matched_events(night.events, [span])))
    for case in (*timed, *by_minute):
        delay_s = best_delay_s([c for c in timed if c is not case], alone) if case.events else 0
        events[DIPS][case.name] = events_of(alone[case.name], EventType.DESATURATION, delay_s)
    hours = {name: update.frames["monitored"].sum() / 3600 for name, update in alone.items()}
    return events, minutes, hours, np.array(chances)


def best_delay_s(cases, updates):
    """How much earlier to time each dip, so that the most meet a scored event."""

    def matches(delay_s):
        dips = (events_of(updates[c.name], EventType.DESATURATION, delay_s) for c in cases)
        return sum(map(matched_events, (case.events for case in cases), dips))

    return max(DIP_DELAYS_S, key=matches)


def event_row(found, hours, timed, controls):
    matched = sum(matched_events(case.events, found[case.name]) for case in timed)
    f1 = 2 * matched / sum(len(case.events) + len(found[case.name]) for case in timed)
    errors = [(len(found[c.name]) - len(c.events)) / hours[c.name] for c in timed]
    cells = [
        f"{f1:.3f}",
        f"{np.abs(errors).mean():.1f}",
        f"{min(errors):+.0f} to {max(errors):+.0f}",
    ]
    for group in controls, [case for case in controls if not is_development(case)]:
        under = sum(len(found[case.name]) / hours[case.name] < 5 for case in group)
        cells.append(f"{under} of {len(group)} ({100 * under / len(group):.0f} %)")
    return cells


def minute_cells(probabilities, cases):
    p, held = np.concatenate([probabilities[case.name] for case in cases]), labels_of(cases)
    auc = mannwhitneyu(p[held], p[~held]).statistic / held.sum() / (~held).sum()
    accuracy = 100 * ((p >= 0.5) == held).mean()
    return f"{accuracy:.1f} %", f"{auc:.3f}", f"{calibration_error(p, held):.3f}"


def calibration_error(probabilities, outcomes):
    """The mean distance between probability and frequency, in ten bins."""
    bins = np.minimum(probabilities * 10, 9).astype(int)
    return np.abs(np.bincount(bins, probabilities - outcomes)).sum() / len(bins)


def print_accuracy(timed, by_minute, events, minutes, hours, chances):
    controls = [case for case in by_minute if case.name.startswith("C")]
    print_table(
        ["Events", "F1", "Index error", "By night", "Controls under 5", "Untouched controls"],
        [
            *([name, *event_row(found, hours, timed, controls)] for name, found in events.items()),
            ["Target", "0.70", "4", "", "80 %", ""],
        ],
    )
    print(f"Calibration error of events: {calibration_error(*chances.T):.3f}\n")
    untouched = [case for case in by_minute if not is_development(case)]
    print_table(
        ["Minutes", "Accuracy", "AUC", "Calibration error", "Untouched: accuracy", "AUC"],
        [
            *(
                [name, *minute_cells(found, by_minute), *minute_cells(found, untouched)[:2]]
                for name, found in minutes.items()
            ),
            ["Target", "92.5 %", "0.97", "", "", ""],
        ],
    )


def print_speed(case):
    """The whole monitor, with the shipped models."""
    rows = []
    for name, night in ("SpO2", oximeter_alone(case)), ("SpO2 and RR", case):

        def live(night=night):
            monitor = Monitor(list(night.signals))
            seconds = {c.name: x.reshape(night.duration_s, -1) for c, x in night.signals.items()}
            for second in range(600):
                monitor.push({name: x[second] for name, x in seconds.items()})

        night_s = best_time_s(night.monitored, 3) * 8 * 3600 / night.duration_s
        rows.append([name, f"{night_s:.2f}", f"{best_time_s(live, 3) / 600 * 1e3:.2f}"])
    print_table(["Processor time", "Eight hours (s)", "Each live second (ms)"], rows)


def main():
    timed, by_minute = datasets.scored_events(data_path()), datasets.hugcdn_oxi(data_path())
    lessons = [oximetry.lessons_of(case, with_rhythm=True) for case in timed + by_minute]
    print_accuracy(timed, by_minute, *cross_validate(timed, by_minute, lessons))
    print_speed(by_minute[1])


if __name__ == "__main__":
    main()
