"""The exam in words, tables and figures, for the terminal and for its page."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from eupnea.exams.sources import Signal
from eupnea.exams.spirometry.analysis import Spirometry
from eupnea.exams.spirometry.indices import CHORD_LEVELS, FLOWS, STEPS
from eupnea.exams.spirometry.quality import REJECTED
from eupnea.reports import COLOURS, embed_figure, number, plural, render_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Summary = dict[str, Any]

TITLES = {
    "fvc_l": ("FVC", "L"),
    "fev1_l": ("FEV1", "L"),
    "fev1_fvc": ("FEV1/FVC", ""),
    "pef_lps": ("PEF", "L/s"),
    "fef25_75_lps": ("FEF25-75", "L/s"),
    "fef50_lps": ("FEF50", "L/s"),
}
EQUATIONS = {"gli_global_2022": "GLI Global", "gli_2012": "GLI-2012", "ecsc_1993": "ECSC"}


def headline(summary: Summary) -> dict[str, str]:
    """The lines for the terminal, by their titles."""
    lines = {title: number(summary[name], 2, unit) for name, (title, unit) in [*TITLES.items()][:4]}
    for name, title in ("fvc", "FVC"), ("fev1", "FEV1"):
        lines[title] += f", grade {summary['quality'][name]['grade']}"
    if low := _below_limit(summary):
        lines["Below the limit"] = ", ".join(low)
    flag = _flag(summary["upper_airway_flag"])
    origin = "fitted on simulated loops" if summary["model"]["shipped"] else "your model"
    chance = number(summary["upper_airway_probability"], 2)
    return lines | {"Upper airway": f"{flag} (probability {chance}; {origin})"}


def draw_report(signal: Signal, exam: Spirometry, summary: Summary) -> str:
    """The HTML of the exam's `report.html`."""
    references = {title: r for key, title in EQUATIONS.items() if (r := summary["reference"][key])}
    return render_page(
        "eupnea.exams.spirometry",
        "spirometry.html",
        signal=signal,
        summary=summary,
        finding=_finding(summary),
        titles=TITLES,
        references=references,
        flag=_flag,
        chords=[*_chords(summary["loop"])],
        flows=[summary["loop"][name] for name in FLOWS],
        loops=embed_figure(
            partial(_draw_loops, exam=exam, ecsc=references.get("ECSC")),
            "Flow against volume, and volume against time, for each blow",
            height_in=3.5,
        ),
        recording=embed_figure(
            partial(_draw_recording, exam=exam),
            "The flow of the whole recording, with its blows numbered",
            height_in=1.3,
        ),
    )


def _flag(raised: bool | None) -> str:
    return "unknown" if raised is None else "flagged" if raised else "not flagged"


def _below_limit(summary: Summary) -> list[str]:
    """Which of FVC, FEV1 and their ratio are low, by the most specific GLI equations."""
    equations = summary["reference"]["gli_2012"] or summary["reference"]["gli_global_2022"]
    names = ("fvc_l", "fev1_l", "fev1_fvc") if equations else ()
    return [TITLES[name][0] for name in names if equations[name]["below_limit"]]


def _finding(summary: Summary) -> tuple[str, list[str], str]:
    flagged, low = summary["upper_airway_flag"], _below_limit(summary)
    compared = bool(summary["reference"]["gli_global_2022"])
    grades = [summary["quality"][name]["grade"] for name in ("fev1", "fvc")]
    sentences = [
        f"Below the lower limit of normal (GLI): {', '.join(low)}."
        if low
        else "FVC, FEV1 and their ratio are not below the lower limit of normal (GLI)."
        if compared
        else "The values were not compared with healthy people's.",
        f"The loop is {_flag(flagged)} for the flat top of upper airway obstruction."
        if flagged is not None
        else "The loop's shape could not be judged.",
        f"From {plural(len(summary['manoeuvres']), 'blow')}, FEV1 has grade {grades[0]} and FVC "
        f"grade {grades[1]}; A is best.",
    ]
    if "F" in grades:
        return "No usable blow: repeat the test", sentences, "inconclusive"
    if flagged:
        return "Flag: the loop has a flat top", sentences, "moderate"
    if low:
        return "Flag: below the lower limit of normal", sentences, "moderate"
    if "U" in grades:
        return "No flag, but no blow is fully acceptable", sentences, "inconclusive"
    if compared and flagged is not None:
        return "No flag from GLI limits or the network", sentences, "normal"
    return "Measured, but not fully judged", sentences, "inconclusive"


def _chords(loop: Summary) -> Iterator[list[str]]:
    titles = {
        "lps": [f"{step / 2:.1f} L/s below PEF" for step in STEPS],
        "pef": [f"{100 - 5 * step} % of PEF" for step in STEPS],
        "predicted": [f"PEF less {5 * step} % of predicted" for step in STEPS],
    }
    for kind, levels in CHORD_LEVELS.items():
        for title, level in zip(titles[kind], levels, strict=True):
            widths = [loop.get(f"chord_{level}_over_{by}") for by in ("fvc", "predicted_fvc")]
            if widths != [None, None]:
                yield [title, *(number(width, 3) for width in widths)]


def _draw_loops(figure: "Figure", exam: Spirometry, ecsc: dict[str, Any] | None) -> None:
    flows, volumes = figure.subplots(1, 2)
    for index, loop in enumerate(exam.found.manoeuvres):
        verdict, chosen = exam.verdicts[index], index == exam.chosen
        style: dict[str, Any] = {
            "color": COLOURS["blue" if chosen else "muted"],
            "linewidth": 1.5 if chosen else 0.6,
            "linestyle": "--" if REJECTED in (verdict.fev1, verdict.fvc) and not chosen else "-",
            "zorder": 3 if chosen else 2,
        }
        flows.plot(loop.volume_l, loop.outflow, label=f"Blow {index + 1}" * chosen, **style)
        if loop.inflow is not None:
            flows.plot(loop.fvc_l - np.cumsum(loop.inflow) / loop.rate_hz, -loop.inflow, **style)
        volumes.plot(loop.time_s, loop.volume_l, **style)
    loop = exam.loop
    for share in 0.95, 0.75:
        above = loop.outflow >= share * loop.pef_lps
        chord = np.where(above, share * loop.pef_lps, np.nan)
        label = "Chords at 95 and 75 % of PEF" * (share == 0.95)
        flows.plot(loop.volume_l, chord, color=COLOURS["orange"], label=label)
    if ecsc:
        fvc, pef, fef50 = (ecsc[name]["predicted"] for name in ("fvc_l", "pef_lps", "fef50_lps"))
        corners = fvc * np.array([0, 0.12, 0.5, 1]), [0, pef, fef50, 0]
        flows.plot(*corners, ":", color=COLOURS["green"], linewidth=1.2, label="Predicted (ECSC)")
    flows.axhline(0, color=COLOURS["muted"], linewidth=0.6)
    flows.set(xlabel="Volume (L)", ylabel="Flow (L/s), expiration upwards")
    volumes.plot([1], [loop.fev1_l], "o", color=COLOURS["red"], zorder=4, label="FEV1")
    volumes.set(xlabel="Time from time zero (s)", ylabel="Volume (L)", xlim=(-1, None))
    figure.legend(loc="outside upper center", ncols=4)
    for axes in flows, volumes:
        axes.grid()


def _draw_recording(figure: "Figure", exam: Spirometry) -> None:
    axes, flow, rate_hz = figure.subplots(), exam.found.flow, exam.loop.rate_hz
    axes.plot(np.arange(len(flow)) / rate_hz, flow, color=COLOURS["ink"], rasterized=True)
    for index, loop in enumerate(exam.found.manoeuvres, 1):
        end_s = loop.start_s + len(loop.outflow) / rate_hz
        axes.axvspan(loop.start_s, end_s, color=COLOURS["sky"], alpha=0.2, linewidth=0)
        place = axes.get_xaxis_transform()
        axes.text((loop.start_s + end_s) / 2, 0.85, str(index), transform=place, ha="center")
    axes.set(xlabel="Time (s)", ylabel="Flow (L/s)", xlim=(0, len(flow) / rate_hz))
