"""Apneas found and extra on people left out of fitting, beside a plain amplitude rule.

Run as `python -m benchmarks.apnea`. It fits the shipped recipe once without each person.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from benchmarks.common import data_path, print_table
from eupnea.models import Model
from eupnea.training.apnea import classifier as apnea
from eupnea.training.data import datasets
from eupnea.training.data.cases import Case, Reference
from eupnea.training.evaluation.matching import (
    Tally,
    count_apneas,
    leave_person_out,
    reported_apneas,
)

DEVELOPMENT = {"apneascore", "s01", "s04", "s07", "s10", "s13", "s16", "s19"}
"""The people that the features, the recipe and the plain rule's limit were chosen on."""

LEAD_S = 120
GROUPS = ("untouched", "development", "all")
RULES = {"plain rule, 80 % drop": 0.2, "plain rule, textbook 90 % drop": 0.1}


def plain_rule(case: Case, share: float) -> list[Reference]:
    """Offline: for 10 s, the range of flow in each 2 s is under `share` of a usual breath."""
    ((channel, flow),) = case.signals.items()
    rate = round(channel.rate_hz)
    flow = signal.sosfiltfilt(signal.butter(4, 1.0, fs=rate, output="sos"), np.nan_to_num(flow))

    def ranges(window_s: int) -> np.ndarray:
        size = window_s * rate
        return ndimage.maximum_filter1d(flow, size) - ndimage.minimum_filter1d(flow, size)

    usual = ndimage.percentile_filter(ranges(5)[::rate], 75, size=120, mode="reflect")
    quiet = ranges(2) < share * np.repeat(usual, rate)[: len(flow)]
    runs = [run for (run,) in ndimage.find_objects(ndimage.label(quiet)[0])]
    pauses = [Reference(r.start / rate - 1, (r.stop - r.start) / rate + 2, "apnea") for r in runs]
    return [pause for pause in pauses if pause.duration_s >= 10]


def delays_s(night: Case, model: Model, pause_s: int) -> list[float]:
    """Splice pauses into event-free flow at any phase: the delay of each alert, or NaN for none."""
    ((channel, flow),) = night.signals.items()
    rate, delays = round(channel.rate_hz), []
    for at_s in range(LEAD_S, night.duration_s - LEAD_S, 600):
        if all(abs(event.onset_s - at_s) > 2 * LEAD_S for event in night.events):
            piece = flow[(at_s - LEAD_S) * rate : (at_s + 10) * rate]
            paused = np.insert(piece, LEAD_S * rate, np.zeros(pause_s * rate))
            alerts = replace(night, signals={channel: paused}).monitored(model).alerts
            raised_s = [a.elapsed_s for a in alerts if (a.kind, a.state) == ("apnea", "raised")]
            delays.append(next((t - LEAD_S for t in raised_s if t > LEAD_S), np.nan))
    return delays


def share_of(part: int, whole: int) -> str:
    return f"{part} of {whole} ({100 * part / whole:.1f} %)"


def main() -> None:
    nights, trials = datasets.cpap_flow(data_path()), datasets.breath_holds(data_path())
    examples = apnea.gather(nights, trials)
    tallies: dict[tuple[str, str], Tally] = defaultdict(Tally)
    holds: dict[tuple[str, str], Tally] = defaultdict(Tally)
    wrong = []
    delays: dict[int, list[float]] = {7: [], 10: [], 20: []}
    for cases, totals in (nights, tallies), (trials, holds):
        for case, model in leave_person_out(cases, examples, apnea.fit):
            reports = {"model": reported_apneas(case, model)}
            reports |= {name: plain_rule(case, share) for name, share in RULES.items()}
            if cases is trials:  # a trial counts once, however many alerts it has
                reports = {name: reported[:1] for name, reported in reports.items()}
                wrong += [case.name] * (len(reports["model"]) != len(case.events))
            else:
                for pause_s in delays:
                    delays[pause_s] += delays_s(case, model, pause_s)
            for name, reported in reports.items():
                for group in "development" if case.person in DEVELOPMENT else "untouched", "all":
                    totals[group, name] += count_apneas(case, reported)

    rows = [(group, name) for group in GROUPS for name in ("model", *RULES)]
    print_table(
        ("People", "Detector", "cpap-flow: found", "Extra an hour", "Holds found", "False trials"),
        (
            (
                *row,
                share_of(tallies[row].found, tallies[row].apneas),
                f"{tallies[row].extra / tallies[row].hours:.2f} "
                f"({tallies[row].extra} in {tallies[row].hours:.0f} h)",
                share_of(holds[row].found, holds[row].apneas),
                holds[row].extra,
            )
            for row in rows
        ),
    )
    print_table(
        ("Pause spliced into real flow", "Alerts", "Median delay", "Longest delay"),
        (
            (
                f"{pause_s} s",
                share_of(np.isfinite(found).sum(), len(found)),
                *(f"{value:.0f} s" for value in np.nanpercentile(found, [50, 100])),
            )
            for pause_s, found in delays.items()
        ),
    )
    print("Trials that the model gets wrong:", ", ".join(wrong) or "none")


if __name__ == "__main__":
    main()
