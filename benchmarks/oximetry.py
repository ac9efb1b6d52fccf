"""The models for SpO2, alone and with heart rhythm, on people whom they were not fitted on.

Each of seven folds leaves out one night of scored-events and a seventh of hugcdn-oxi. The
baselines use the same folds. It takes about five minutes.
"""

from dataclasses import replace

import lightgbm
import numpy as np
from scipy.stats import mannwhitneyu

from benchmarks.common import best_time_s, data_path, print_table
from eupnea.models import parse_model
from eupnea.monitor import EventType, Monitor
from eupnea.monitor.indirect.features import LEAST_VALID_S, MINUTE_LAG_S, TASKS
from eupnea.signals import Kind
from eupnea.training.data import datasets
from eupnea.training.data.cases import Reference
from eupnea.training.data.indirect import indirect_features, rows_at
from eupnea.training.data.sheets import read_rows
from eupnea.training.evaluation.matching import matched_events
from eupnea.training.oximetry import fitting as oximetry
from eupnea.training.oximetry.fitting import as_coarse_oximeter, as_pulse_rate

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


def is_control(case):
    return case.name.startswith("C")


def spans(events, event_type, earlier_s=0):
    found = (event for event in events if event.type is event_type)
    return [Reference(e.onset_s - earlier_s, e.duration_s, e.type) for e in found]


def minutes_of(case, models):
    """What the monitor gives, but faster: the last of `models` that is valid, or else 0."""
    features, onsets_s = indirect_features(case), np.array(list(case.minutes))
    probabilities = np.zeros(len(onsets_s))
    for model in models:
        valid_s = [features[s][onsets_s[:, None] + np.arange(60)].sum(1) for s in TASKS[model.task]]
        valid = np.min(valid_s, axis=0) >= LEAST_VALID_S
        rows = rows_at(features, onsets_s[valid] + 60 + MINUTE_LAG_S, model.inputs)
        probabilities[valid] = model.run(rows)[:, 0]
    return probabilities


def plain_rows(case):
    """Statistics of SpO2 in each minute, in the two before it and in the two after it."""
    spo2 = np.pad(oximeter_alone(case).frames()["spo2"], 120, constant_values=np.nan).reshape(
        -1, 60
    )
    spo2 = np.ma.masked_invalid(spo2)
    low, high, steps = spo2.min(1), spo2.max(1), np.ma.diff(spo2)
    columns = spo2.mean(1), spo2.std(1), low, high - low, abs(steps).sum(1), steps.sum(1)
    table = np.ma.column_stack(columns).filled(np.nan)
    return np.hstack([table[shift:][: len(case.minutes)] for shift in range(5)])


def labels_of(cases):
    return np.array([held for case in cases for held in case.minutes.values()])


def run_fold(fold, timed, by_minute, night_rows):
    """For those left out: the monitor's events with their valid hours, and the minutes."""
    night, left_out = timed[fold], by_minute[fold::FOLDS]
    people = {case.person for case in (night, *left_out)}
    fitted = oximetry.fit_rows([part for part in night_rows if part.person not in people])
    model, both = (parse_model(content, task) for task, content in fitted.items())
    others = [case for case in by_minute if case.person not in people]
    data = lightgbm.Dataset(np.vstack([plain_rows(c) for c in others]), labels_of(others) * 1)
    settings = {"objective": "binary", "learning_rate": 0.05, "num_leaves": 15, "max_bin": 63}
    trees = lightgbm.train(settings | {"num_threads": 1, "verbose": -1}, data, 150)

    runs = {(COARSE, night.name): monitored(as_coarse_oximeter(night), model)}
    for case in night, *filter(is_control, left_out):
        runs[ALONE, case.name] = monitored(oximeter_alone(case), model)
    minutes = {}
    for case in left_out:
        oximeter = oximeter_alone(case)
        pulse = replace(case, signals=oximeter.signals | as_pulse_rate(case).signals)
        minutes[ALONE, case.name] = minutes_of(oximeter, [model])
        minutes[WITH_RR, case.name] = minutes_of(case, [model, both])
        minutes[WITH_PULSE, case.name] = minutes_of(pulse, [model, both])
        minutes[TREES, case.name] = trees.predict(plain_rows(case), num_threads=1)
    return runs, minutes


def monitored(case, model):
    update = case.monitored(model)
    return update.events, update.frames["monitored"].sum() / 3600


def best_delay_s(cases, runs):
    """How much earlier to time each dip, so that the most meet a scored event."""

    def matches(delay_s):
        dips = (spans(runs[ALONE, c.name][0], EventType.DESATURATION, delay_s) for c in cases)
        return sum(map(matched_events, (case.events for case in cases), dips))

    return max(DIP_DELAYS_S, key=matches)


def event_cells(contender, runs, timed, controls):
    def found(case):
        events, hours = runs[ALONE if contender == DIPS else contender, case.name]
        if contender != DIPS:
            return spans(events, EventType.SUSPECTED_EVENT), hours
        delay_s = best_delay_s([c for c in timed if c is not case], runs) if case.events else 0
        return spans(events, EventType.DESATURATION, delay_s), hours

    nights = [(case.events, *found(case)) for case in timed]
    matched = sum(matched_events(scored, events) for scored, events, _ in nights)
    f1 = 2 * matched / sum(len(scored) + len(events) for scored, events, _ in nights)
    errors = [(len(events) - len(scored)) / hours for scored, events, hours in nights]
    cells = [
        f"{f1:.3f}",
        f"{np.abs(errors).mean():.1f}",
        f"{min(errors):+.0f} to {max(errors):+.0f}",
    ]
    if contender == COARSE:
        return [*cells, "", ""]
    for group in controls, [case for case in controls if not is_development(case)]:
        under = sum(len(events) / hours < 5 for events, hours in map(found, group))
        cells.append(f"{under} of {len(group)} ({100 * under / len(group):.0f} %)")
    return cells


def minute_cells(contender, minutes, cases):
    p, held = np.concatenate([minutes[contender, case.name] for case in cases]), labels_of(cases)
    auc = mannwhitneyu(p[held], p[~held]).statistic / held.sum() / (~held).sum()
    accuracy = 100 * ((p >= 0.5) == held).mean()
    return f"{accuracy:.1f} %", f"{auc:.3f}", f"{calibration_error(p, held):.3f}"


def calibration_error(probabilities, outcomes):
    """The mean distance between probability and frequency, in ten bins."""
    bins = np.minimum(probabilities * 10, 9).astype(int)
    return np.abs(np.bincount(bins, probabilities - outcomes)).sum() / len(bins)


def print_nights(timed, runs):
    """Each night left out, and then the laboratory nights, which no model is fitted on."""
    lab = datasets.lab_nights(data_path())
    runs = runs | {(ALONE, case.name): monitored(oximeter_alone(case), None) for case in lab}
    rows, matched, total = [], {}, {}
    for case in timed + lab:
        events, hours = runs[ALONE, case.name]
        found = spans(events, EventType.SUSPECTED_EVENT)
        matched[case.name] = matched_events(case.events, found)
        total[case.name] = len(case.events) + len(found)
        error = f"{(len(found) - len(case.events)) / hours:+.1f}"
        counts = len(case.events), len(found), matched[case.name]
        rows.append([case.name, *counts, error, count_awake(case, found)])
    print_table(["Night", "Scored", "Reported", "Matched", "Index error", "Reported awake"], rows)
    f1 = 2 * sum(matched[case.name] for case in lab) / sum(total[case.name] for case in lab)
    print(f"Event F1 on lab-nights, from SpO2 alone with the shipped model: {f1:.3f}\n")


def count_awake(case, events):
    """How many of `events` begin in an epoch of wake; blank if the night has no stages."""
    for path in data_path().glob(f"*/{case.name}.stages.csv"):
        awake = {float(row["onset_s"]) // 30 for row in read_rows(path) if row["stage"] == "W"}
        return sum(event.onset_s // 30 in awake for event in events)
    return ""


def print_accuracy(timed, by_minute, folds):
    runs = {key: run for fold, _ in folds for key, run in fold.items()}
    minutes = {key: found for _, fold in folds for key, found in fold.items()}
    controls = list(filter(is_control, by_minute))
    print_table(
        ["Events", "F1", "Index error", "By night", "Controls under 5", "Untouched controls"],
        [
            *([name, *event_cells(name, runs, timed, controls)] for name in (ALONE, COARSE, DIPS)),
            ["Target", "0.70", "4", "", "80 %", ""],
        ],
    )
    chances = [
        (event.probability, matched_events(case.events, spans([event], event.type)))
        for case in timed
        for event in runs[ALONE, case.name][0]
        if event.type is EventType.SUSPECTED_EVENT
    ]
    print(f"Calibration error of events: {calibration_error(*np.transpose(chances)):.3f}\n")
    print_nights(timed, runs)
    untouched = [case for case in by_minute if not is_development(case)]
    rows = [
        [name, *minute_cells(name, minutes, by_minute), *minute_cells(name, minutes, untouched)[:2]]
        for name in (ALONE, WITH_RR, WITH_PULSE, TREES)
    ]
    print_table(
        ["Minutes", "Accuracy", "AUC", "Calibration error", "Untouched: accuracy", "AUC"],
        [*rows, ["Target", "92.5 %", "0.97", "", "", ""]],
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
    night_rows = [oximetry.rows_of(case, with_rhythm=True) for case in timed + by_minute]
    folds = [run_fold(fold, timed, by_minute, night_rows) for fold in range(FOLDS)]
    print_accuracy(timed, by_minute, folds)
    print_speed(by_minute[1])


if __name__ == "__main__":
    main()
