"""Whole nights with airflow, belts and SpO2 against their scorers, beside psgscoring.

Run as `python -m benchmarks.nights`; it takes about three minutes. No shipped model was fitted on
`lab-nights`, but the rules and weights were chosen with those nights in view.
"""

import csv
import logging
from collections.abc import Sequence

import numpy as np

from benchmarks.common import data_path, print_table
from eupnea.signals import BELT_KINDS, Kind
from eupnea.training.data import datasets
from eupnea.training.data.cases import Case, Reference
from eupnea.training.evaluation.matching import Tally, count_apneas, matched_events

KITS = {
    "Airflow, belt, SpO2": (Kind.FLOW, *BELT_KINDS, Kind.SPO2),
    "Airflow, SpO2": (Kind.FLOW, Kind.SPO2),
    "Belt, SpO2": (*BELT_KINDS, Kind.SPO2),
    "SpO2": (Kind.SPO2,),
    "Airflow, belt": (Kind.FLOW, *BELT_KINDS),
    "Airflow": (Kind.FLOW,),
}
PEER_RATE_HZ = 32
PEER_PROFILE = "aasm_v3_breath"
"""Of three profiles, the one that found the most in AP04, where the default finds nothing."""


def ours(case: Case) -> tuple[list[Reference], float]:
    """The events that count in the index, and the valid hours."""
    update = case.monitored()
    events = [e for e in update.events if e.type.counts_in_index]
    hours = update.frames["monitored"].sum() / 3600
    return [Reference(e.onset_s, e.duration_s, e.type) for e in events], hours


def peer(case: Case, stages: Sequence[str] | None = None, **options: str) -> list[Reference]:
    """psgscoring's events, offline. Without `stages`, it takes the whole night for sleep."""
    import mne
    import psgscoring

    logging.getLogger("psgscoring").setLevel(logging.ERROR)
    times_s = np.arange(case.duration_s * PEER_RATE_HZ) / PEER_RATE_HZ
    rows = [
        np.interp(times_s, np.arange(len(x)) / channel.rate_hz, np.nan_to_num(x))
        for channel, x in case.signals.items()
    ]
    names = [channel.kind.value for channel in case.signals]
    raw = mne.io.RawArray(rows, mne.create_info(names, PEER_RATE_HZ), verbose="error")
    stages = stages or ["N2"] * (case.duration_s // 30)
    roles = dict(zip(names, names, strict=True))
    found = psgscoring.run_pneumo_analysis(raw, list(stages), roles, **options)
    return [
        Reference(e["onset_s"], e["duration_s"], "hypopnea" if "hypopnea" in e["type"] else "apnea")
        for e in found["respiratory"]["events"]
    ]


def stages_of(case: Case) -> list[str]:
    with data_path("lab-nights", f"{case.name}.stages.csv").open() as file:
        return [row["stage"].replace("?", "W") for row in csv.DictReader(file)]


def agreement(cases: Sequence[Case], reports: Sequence[list[Reference]]) -> list[str]:
    """Event F1, apneas found, extra apneas an hour, and each night's events an hour."""
    pairs = list(zip(cases, reports, strict=True))
    matched = sum(matched_events(case.events, events) for case, events in pairs)
    f1 = 2 * matched / sum(len(case.events) + len(events) for case, events in pairs)
    tally = sum((count_apneas(c, [e for e in found if e.is_apnea]) for c, found in pairs), Tally())
    return [
        f"{f1:.3f}",
        f"{tally.found} of {tally.apneas} ({100 * tally.found / tally.apneas:.0f} %)",
        f"{tally.extra / tally.hours:.1f}",
        *(f"{len(events) * 3600 / case.duration_s:.1f}" for case, events in pairs),
    ]


def print_lab_nights() -> None:
    cases = datasets.lab_nights(data_path())
    reports = {name: [ours(case.only(kit))[0] for case in cases] for name, kit in KITS.items()}
    reports["psgscoring"] = [peer(case) for case in cases]
    reports[f"psgscoring, `{PEER_PROFILE}`, given the sleep stages"] = [
        peer(case, stages_of(case), scoring_profile=PEER_PROFILE) for case in cases
    ]
    scored = (f"{len(case.events) * 3600 / case.duration_s:.1f}" for case in cases)
    print_table(
        ("Sensors", "Event F1", "Apneas found", "Extra an hour", *(case.name for case in cases)),
        [
            *([name, *agreement(cases, found)] for name, found in reports.items()),
            ["The reference", "", "", "", *scored],
        ],
    )


def print_indices() -> None:
    cases = datasets.apnea_ecg_breathing(data_path())
    with data_path("apnea-ecg", "records.csv").open() as file:
        indices = {row["record"]: float(row["ahi"]) for row in csv.DictReader(file)}
    rows = {
        "The database": [indices[case.name] for case in cases],
        "eupnea": [len(events) / hours for events, hours in map(ours, cases)],
        "psgscoring": [len(peer(case)) * 3600 / case.duration_s for case in cases],
    }
    print_table(
        ("Events an hour", *(case.name for case in cases)),
        ([name, *(f"{index:.1f}" for index in row)] for name, row in rows.items()),
    )


if __name__ == "__main__":
    print_lab_nights()
    print_indices()
