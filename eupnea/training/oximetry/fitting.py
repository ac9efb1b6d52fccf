"""The recipes of the models for SpO2, alone and with heart rhythm, and their cards."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import lightgbm
import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize
from scipy.special import expit, logit

from eupnea.errors import RecordingError
from eupnea.monitor.indirect.features import EVENT_LAG_S, MINUTE_LAG_S, SOURCES, Matrix
from eupnea.monitor.indirect.peaks import PeakFinder
from eupnea.signals import Channel, Kind, Samples
from eupnea.training.data import datasets
from eupnea.training.data.cases import Case, Reference, amount_of
from eupnea.training.data.indirect import (
    Seconds,
    indirect_features,
    minute_rows,
    tick_rows,
    valid_moments,
)
from eupnea.training.evaluation.matching import matched_events
from eupnea.training.export import heads_to_onnx
from eupnea.training.oximetry.inputs import CONTEXT, MINUTE, RHYTHM, TIMING, earlier
from eupnea.training.recipe import Recipe
from eupnea.training.trees import REPEATABLE, Term

THRESHOLD = 0.24
"""Low, as doubt about an event's timing spreads its probability over its neighbourhood."""

CONTEXT_NEUTRAL, CONTEXT_WEIGHT = 0.3, 0.6
"""Where a minute is less likely than this to hold any event, a dip counts for less."""

CONTEXT_MOST = 0.5
"""In log-odds. A dip in a run counts for a little more; much more would merge the run's events."""

SPEEDS = (1.2, 0.83)
"""People differ in their cycles and in how late a dip comes, more than a few nights can show."""

SPO2_WEIGHT, RHYTHM_WEIGHT = 0.92, 0.35
"""Fitted together, trees know people by their hearts and do worse than with SpO2 alone."""

PULSE_AVERAGE_S = 5

_SETTINGS = REPEATABLE | {
    "learning_rate": 0.06,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.2,
    "lambda_l2": 20.0,
    "max_bin": 31,
    "feature_pre_filter": False,
}
_CONTEXT_AGO_S = 60 + MINUTE_LAG_S - EVENT_LAG_S - 40
"""How long before a minute is decided its 40th second is judged as a moment."""

_CARD = """\
# {task}

Judges breathing from {sensors}, where there is no airflow. `docs/without-airflow.md`
has the method, and `docs/results.md` the shipped model's accuracy on people left out of fitting.

| Output | The probability that | Boosted trees on |
|---|---|---|
| `probability` | The minute that ended {minute_lag_s} s ago holds an apnea or a hypopnea | \
Falls, rises and cycles of SpO2 around it, and the night so far{rhythm} |
{event_row}
## Data

| Data | Amount | Labels | Credit and licence |
|---|---|---|---|
{data}

## Limits

{limits}
"""
_EVENT_ROW = f"""\
| `event_probability` | The moment {EVENT_LAG_S} s ago lies inside one | The shape of SpO2 around \
it, weighed by how often a minute like this holds any |
"""
_PUBLIC = {
    "`scored-events`": (
        r"0000\d{4}|sz\d\d|ucddb\d{3}",
        "St Vincent's University Hospital and University College Dublin (PhysioNet ucddb); "
        "Korompili and others 2021 (PSG-Audio); Tao and others 2025. Published as open data; "
        "the thinned copies used here state no licence",
    ),
    "`hugcdn-oxi`": (
        r"(C|D|ND)\d\d?",
        "Juliá-Serdá, Navarro-Esteva and Ravelo-García 2023, HuGCDN2014-OXI (Mendeley Data "
        "cdxs63gdzc); CC BY 4.0",
    ),
}
_PUBLIC_COUNTS = [7, 57]


Rows = tuple[Matrix, Samples]


@dataclass
class NightRows:
    """The rows and labels that one night, with its degraded copies, gives each set of trees."""

    person: str
    events: Sequence[Reference]
    minute: list[Rows] = field(default_factory=list)
    context: list[Rows] = field(default_factory=list)
    timing: list[Rows] = field(default_factory=list)
    rhythm: list[Rows] = field(default_factory=list)
    moments: tuple[Seconds, Matrix] | None = None
    """Of a night with timed events: each moment, and its inputs for the context trees."""


def rows_of(case: Case, *, with_rhythm: bool) -> NightRows:
    """Gather the rows of `case`; those for the rhythm trees only `with_rhythm`."""
    rows = NightRows(case.person, case.events)
    timed = case.minutes is None or bool(case.events)
    oximeter = case.only((Kind.SPO2,))
    features = indirect_features(oximeter)
    rows.minute.append(minute_rows(features, case, MINUTE))
    rows.context.append(minute_rows(features, case, earlier(CONTEXT, _CONTEXT_AGO_S)))
    if timed:
        rows.moments = valid_moments(features, CONTEXT), tick_rows(features, case, CONTEXT)[0]
        rows.timing.append(tick_rows(features, case, TIMING))
        for other in as_coarse_oximeter(oximeter), *(at_speed(oximeter, s) for s in SPEEDS):
            inputs, labels = tick_rows(indirect_features(other), other, TIMING)
            rows.timing.append((inputs[::2], labels[::2]))
    if with_rhythm and (heart := case.only(SOURCES["rhythm_valid"])).signals:
        for copy in filter(None, (heart, as_pulse_rate(heart))):
            rows.rhythm.append(minute_rows(indirect_features(copy), copy, RHYTHM))
    return rows


def as_coarse_oximeter(case: Case, every_s: int = 4) -> Case:
    """A copy of `case` as a cheap oximeter gives it: SpO2 in whole points, once in `every_s`."""
    spo2 = np.round(case.frames()["spo2"][::every_s])
    return replace(case, signals={Channel(Kind.SPO2, 1 / every_s): spo2})


def at_speed(case: Case, speed: float) -> Case:
    """A copy of the SpO2 and the events of `case`, played `speed` times as fast."""
    spo2 = case.frames()["spo2"]
    played = spo2[np.arange(0, len(spo2) - 1, speed).round().astype(int)]
    events = [Reference(e.onset_s / speed, e.duration_s / speed, e.type) for e in case.events]
    return replace(case, signals={Channel(Kind.SPO2, 1.0): played}, events=events, minutes=None)


def as_pulse_rate(case: Case) -> Case | None:
    """A copy of `case` with only an averaged, rounded pulse rate; None if it has no beats."""
    if all(channel.kind in (Kind.PULSE, Kind.SPO2) for channel in case.signals):
        return None
    rate_bpm = case.frames()["pulse_bpm"]
    valid = ~np.isnan(rate_bpm)
    total, count = (
        uniform_filter1d(x, PULSE_AVERAGE_S, origin=PULSE_AVERAGE_S // 2)  # of the past alone
        for x in (np.nan_to_num(rate_bpm), valid * 1.0)
    )
    pulse_bpm = np.round(total / np.where(valid, count, np.nan))
    return replace(case, signals={Channel(Kind.PULSE, 1.0): pulse_bpm})


def fit_rows(nights: Sequence[NightRows]) -> dict[str, bytes]:
    """Fit the trees, and give the ONNX file of each task that `nights` have rows for."""
    minute = _boost([n.minute for n in nights], MINUTE, 350, num_leaves=8)
    event, threshold, calibration = None, 0.5, (1.0, 0.0)
    if timed := [night for night in nights if night.timing]:
        timing = _boost([n.timing for n in timed], TIMING, 200, num_leaves=16, extra_trees=True)
        context = _boost([n.context for n in nights], CONTEXT, 130, num_leaves=6)
        event = [
            Term(timing),
            Term(context, logit(CONTEXT_NEUTRAL), high=CONTEXT_MOST, weight=CONTEXT_WEIGHT),
        ]
        threshold, calibration = THRESHOLD, _calibrate_peaks(timed, *event)
    heads = {"oximetry": [Term(minute)]}
    if hearts := [night.rhythm for night in nights if night.rhythm]:
        rhythm = _boost(hearts, RHYTHM, 250, num_leaves=6, extra_trees=True)
        usual = logit(np.concatenate([labels for rows in hearts for _, labels in rows]).mean())
        heads["oximetry_rhythm"] = [
            Term(minute, weight=SPO2_WEIGHT),
            Term(rhythm, usual, weight=RHYTHM_WEIGHT),
        ]
    about = {"threshold": threshold, "peak_calibration": calibration}
    event_head = {"event_probability": event} if event else {}
    return {
        task: heads_to_onnx({"probability": terms} | event_head, {"task": task} | about)
        for task, terms in heads.items()
    }


def _boost(
    nights: Iterable[Sequence[Rows]], names: Sequence[str], trees: int, **settings: Any
) -> lightgbm.Booster:
    parts = [rows for night in nights for rows in night]
    inputs, labels = (np.concatenate(column) for column in zip(*parts, strict=True))
    if len(set(labels)) < 2:
        raise RecordingError("the recipe needs valid, scored time both with events and without")
    data = lightgbm.Dataset(inputs, labels, feature_name=list(names))
    return lightgbm.train(_SETTINGS | settings, data, trees)


def _calibrate_peaks(
    nights: Sequence[NightRows], timing: Term, context: Term
) -> tuple[float, float]:
    """Fit the chance that a scorer marked an event to the log-odds of its peak."""
    heights, marked = [], []
    for night in nights:
        assert night.moments
        moments_s, context_inputs = night.moments
        log_odds = timing.log_odds(night.timing[0][0].astype(float))
        log_odds += context.log_odds(context_inputs.astype(float))
        finder = PeakFinder()
        for moment_s, probability in zip(moments_s.tolist(), expit(log_odds).tolist(), strict=True):
            if peak := finder.update(moment_s, probability, THRESHOLD):
                near = [e for e in night.events if math.fabs(e.onset_s - peak.onset_s) < 300]
                heights.append(logit(peak.height))
                marked.append(matched_events(near, [Reference(peak.onset_s, peak.duration_s, "")]))
    x, signs = np.array(heights), 1 - 2 * np.array(marked)

    def loss(line: Samples) -> float:  # the last term keeps a handful of peaks from deciding
        misfit = np.logaddexp(0, signs * (line[0] * x + line[1])).sum()
        return float(misfit + (line[0] - 1) ** 2 + line[1] ** 2)

    slope, intercept = minimize(loss, [1.0, 0.0]).x
    return round(float(slope), 2), round(float(intercept), 2)


def oximetry_card(task: str, cases: Sequence[Case]) -> str:
    """The card, in Markdown, of the model for `task` that was fitted on `cases`."""
    timed = any(case.events for case in cases)
    limits = ["It cannot tell an apnea from a hypopnea, and misses events that leave SpO2 level."]
    if all(case.profile == "adult" for case in cases):
        limits.append("It has seen adults only.")
    if not timed:
        limits.append("No event was timed for it, so it gives one for each likely minute.")
    with_rhythm = task == "oximetry_rhythm"
    if with_rhythm:
        limits.append("The heart counts for minutes only. Its events rest on SpO2.")
        limits.append("Pulse rates were made from heart intervals, wherever a night had those.")
    return _CARD.format(
        task=task,
        sensors="SpO2 and heart rhythm" if with_rhythm else "SpO2 alone",
        minute_lag_s=MINUTE_LAG_S,
        rhythm="; apart from those, heart intervals or pulse rate" if with_rhythm else "",
        event_row=_EVENT_ROW if timed else "",
        data="\n".join(_data_rows(cases)),
        limits="\n".join(f"- {limit}" for limit in limits),
    )


def _data_rows(cases: Sequence[Case]) -> list[str]:
    sets = [
        (name, [case for case in cases if re.fullmatch(pattern, case.name)], credit)
        for name, (pattern, credit) in _PUBLIC.items()
    ]
    if [len(found) for _, found, _ in sets] != _PUBLIC_COUNTS or len(cases) > sum(_PUBLIC_COUNTS):
        sets = [("The nights that were given", list(cases), "Those of their owner")]
    return [
        f"| {name} | {amount_of(found)} | {_labels(found)} | {credit} |"
        for name, found, credit in sets
    ]


def _labels(cases: Sequence[Case]) -> str:
    events = sum(len(case.events) for case in cases)
    minutes = sum(len(case.minutes or ()) for case in cases)
    counts = (events, "scored events"), (minutes, "scored minutes")
    return " and ".join(f"{count:,} {what}" for count, what in counts if count)


def shipped_cases(data_dir: Path) -> list[Case]:
    """The public nights that the shipped models are fitted on."""
    return datasets.scored_events(data_dir) + datasets.hugcdn_oxi(data_dir)


def _recipe(task: str) -> Recipe:
    def fit(cases: Sequence[Case]) -> bytes:
        with_rhythm = task == "oximetry_rhythm"
        return fit_rows([rows_of(case, with_rhythm=with_rhythm) for case in cases])[task]

    return Recipe(fit, partial(oximetry_card, task), shipped_cases)


RECIPE, RHYTHM_RECIPE = _recipe("oximetry"), _recipe("oximetry_rhythm")
