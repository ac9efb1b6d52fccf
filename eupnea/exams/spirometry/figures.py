"""The loops, and the recording that they came from."""

from typing import TYPE_CHECKING, Any

import numpy as np

from eupnea.exams.spirometry.analysis import Spirometry
from eupnea.exams.spirometry.quality import REJECTED
from eupnea.reports import COLOURS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_loops(figure: "Figure", exam: Spirometry, ecsc: dict[str, Any] | None) -> None:
    flows, volumes = figure.subplots(1, 2)
    for number, loop in enumerate(exam.found.manoeuvres):
        verdict, chosen = exam.verdicts[number], number == exam.chosen
        style: dict[str, Any] = {
            "color": COLOURS["blue" if chosen else "muted"],
            "linewidth": 1.5 if chosen else 0.6,
            "linestyle": "--" if REJECTED in (verdict.fev1, verdict.fvc) and not chosen else "-",
            "zorder": 3 if chosen else 2,
        }
        flows.plot(loop.volume_l, loop.outflow, label=f"Blow {number + 1}" * chosen, **style)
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


def draw_recording(figure: "Figure", exam: Spirometry) -> None:
    axes, flow, rate_hz = figure.subplots(), exam.found.flow, exam.loop.rate_hz
    axes.plot(np.arange(len(flow)) / rate_hz, flow, color=COLOURS["ink"], rasterized=True)
    for number, loop in enumerate(exam.found.manoeuvres, 1):
        end_s = loop.start_s + len(loop.outflow) / rate_hz
        axes.axvspan(loop.start_s, end_s, color=COLOURS["sky"], alpha=0.2, linewidth=0)
        place = axes.get_xaxis_transform()
        axes.text((loop.start_s + end_s) / 2, 0.85, str(number), transform=place, ha="center")
    axes.set(xlabel="Time (s)", ylabel="Flow (L/s)", xlim=(0, len(flow) / rate_hz))
