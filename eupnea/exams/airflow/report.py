"""The airflow exam's page."""

from typing import TYPE_CHECKING, Any

import numpy as np

from eupnea.exams.airflow.protocol import RATE_HZ, SETTLING_S, Selection
from eupnea.exams.sources import Signal
from eupnea.reports import COLOURS, embed_figure, render_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def report(signal: Signal, selection: Selection, summary: dict[str, Any]) -> str:
    """The HTML of the exam's `report.html`."""
    unit = "L/s" if selection.calibrated else signal.unit or "uncalibrated"
    over_k = summary["fuzzy_entropy_curve"]
    return render_page(
        "eupnea.exams.airflow",
        "airflow.html",
        signal=signal,
        s=summary,
        at_k=dict(zip(over_k["k"], over_k["entropy"], strict=True)),
        flow=embed_figure(
            lambda figure: _draw_flow(figure, selection, f"{signal.kind.capitalize()} ({unit})"),
            "The flow over time, and the points that were measured",
            height_in=3.2,
        ),
        curve=embed_figure(
            lambda figure: _draw_curve(figure, summary),
            "Fuzzy entropy against the tolerance k",
            height_in=2.3,
            width_in=3.6,
        ),
    )


def _draw_flow(figure: "Figure", selection: Selection, label: str) -> None:
    whole, close = figure.subplots(2)
    end_s = max([selection.used[-1] / RATE_HZ + 10, *(d.end_s for d in selection.dropped)])
    flow = selection.flow[: round(end_s * RATE_HZ)]
    time_s, used = np.arange(len(flow)) / RATE_HZ, np.full(len(flow), np.nan)
    used[selection.used] = selection.points
    whole.plot(time_s, flow, color="#a9b1bc")
    whole.plot(time_s, used, color=COLOURS["blue"])
    whole.axvline(SETTLING_S, color=COLOURS["muted"], linestyle=":")
    for each in selection.dropped:
        whole.axvspan(each.onset_s, each.end_s, color=COLOURS["orange"], alpha=0.25, linewidth=0)
        place = {"transform": whole.get_xaxis_transform(), "rotation": 90, "fontsize": 7}
        whole.text((each.onset_s + each.end_s) / 2, 1, each.cause, ha="center", va="top", **place)
    whole.set(title="The recording", xlabel="Seconds", ylabel=label, xlim=(0, time_s[-1]))
    close.plot(selection.points, color=COLOURS["blue"])
    for join in np.flatnonzero(np.diff(selection.used) > 1):
        close.axvline(join + 0.5, color=COLOURS["orange"])
    close.set(
        title="What was measured", xlabel="Point", ylabel=label, xlim=(0, len(selection.used))
    )


def _draw_curve(figure: "Figure", summary: dict[str, Any]) -> None:
    axes, over_k, model = figure.subplots(), summary["fuzzy_entropy_curve"], summary["model"]
    axes.semilogx(over_k["k"], np.array(over_k["entropy"], float), color=COLOURS["blue"])
    if model and model["form"] == summary["fuzzy_form"]:
        cutoff = model["k"], model["cutoff"]
        axes.plot(*cutoff, "_", markersize=16, markeredgewidth=2, color=COLOURS["red"])
        axes.annotate("Cut-off", cutoff, (11, 0), textcoords="offset points", va="center")
    ticks = [0.01, 0.025, 0.05, 0.1, 0.2, 0.5, 1]
    axes.set_xticks(ticks, [f"{k:g}" for k in ticks])
    axes.minorticks_off()
    axes.set(xlabel="Tolerance k", ylabel="Fuzzy entropy", ylim=(0, None))
    axes.grid()
