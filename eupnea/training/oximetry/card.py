"""The cards of the models for SpO2, alone and with heart rhythm."""

import re
from collections.abc import Sequence

from eupnea.monitor.indirect.features import EVENT_LAG_S, MINUTE_LAG_S
from eupnea.training.data.cases import Case, amount_of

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
it; less where a minute like this seldom holds any |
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
