"""The whole night on one time axis."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from eupnea.reports import COLOURS, embed_figure
from eupnea.screening.agreement import counted_flags
from eupnea.screening.night import Night
from eupnea.screening.report.clock import Clock
from eupnea.screening.report.legend import (
    CHANNEL_NAMES,
    EVENT_ORDER,
    GAP_COLOUR,
    PULSE_COLOUR,
    SPO2,
    event_colour,
    event_name,
)
from eupnea.screening.report.signals import WINDOW_S, Signal, envelope, runs, visible
from eupnea.signals import AIRFLOW_KINDS, Kind, Samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DeviceTimeline = tuple[str, str, list[tuple[float, float]]]
"""A name, a colour, and the onset and duration of each event."""

LANE_IN, SPACE_IN, AXIS_IN = 0.17, 0.15, 0.36
MOST_AIRFLOWS = 2
HIGHEST_AMPLITUDE = 250


def overview(night: Night, signals: Sequence[Signal]) -> str | None:
    """The image, or None if there is nothing to draw."""
    duration_s = len(night.frames)
    panels: list[tuple[float, Callable[[Axes], None]]] = []
    if lanes := _lanes(night):
        panels.append((LANE_IN * len(lanes), partial(_draw_events, lanes, duration_s)))
    if night.summary["spo2_min"] is not None:
        panels.append((1.25, partial(_draw_spo2, night.frames["spo2"])))
    if night.summary["pulse_min_bpm"] is not None:
        panels.append((0.75, partial(_draw_pulse, night.frames["pulse_bpm"])))
    airflows = [s for s in signals if s.kind in AIRFLOW_KINDS and (s.swings > 0).any()]
    panels += [(0.75, partial(_draw_airflow, signal)) for signal in airflows[:MOST_AIRFLOWS]]
    if not (panels and duration_s):
        return None
    heights_in = [height_in for height_in, _ in panels]
    height_in = sum(heights_in) + SPACE_IN * len(panels) + AXIS_IN
    clock = Clock.of(night.recording)
    ticks_s, labels = clock.ticks(duration_s)
    gaps = visible(runs(night.frames["monitored"] == 0), duration_s)

    def draw(figure: "Figure") -> None:
        top_in = height_in
        for panel_in, fill in panels:
            top_in -= SPACE_IN + panel_in
            axes = figure.add_axes((0.19, top_in / height_in, 0.775, panel_in / height_in))
            across = axes.get_xaxis_transform()
            axes.broken_barh(gaps, (0, 1), transform=across, color=GAP_COLOUR, lw=0, zorder=0)
            axes.vlines(ticks_s, 0, 1, COLOURS["rule"], transform=across, lw=0.5, zorder=0.5)
            fill(axes)
            axes.set(xlim=(0, duration_s), xticks=[])
        axes.set_xticks(ticks_s, labels)
        if not clock.start:
            axes.set_xlabel("Time from the start", labelpad=2)

    return embed_figure(
        draw, "Events and signals over the whole recording", height_in=height_in, auto_layout=False
    )


def _lanes(night: Night) -> list[DeviceTimeline]:
    lanes = [
        (event_name(kind), event_colour(kind), spans)
        for kind in EVENT_ORDER
        if (spans := [(e.onset_s, e.duration_s) for e in night.events if e.type == kind])
    ]
    if not lanes and night.summary["events_per_hour"] is not None:
        lanes.append(("Events: none", COLOURS["ink"], []))
    if flags := counted_flags(night.recording.flags):
        spans = [(flag.onset_s, flag.duration_s) for flag in flags]
        lanes.append(("Flagged by the device", COLOURS["ink"], spans))
    if spans := [(start_s, end_s - start_s) for start_s, end_s in night.recording.standby]:
        lanes.append(("Standby", COLOURS["ink"], spans))
    return lanes


def _draw_events(lanes: Sequence[DeviceTimeline], duration_s: float, axes: "Axes") -> None:
    for row, (_, colour, spans) in enumerate(lanes):
        axes.broken_barh(visible(spans, duration_s), (row - 0.36, 0.72), color=colour, lw=0)
    axes.set_yticks(range(len(lanes)), [lane[0] for lane in lanes], color=COLOURS["ink"])
    axes.set_ylim(len(lanes) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def _draw_spo2(spo2: Samples, axes: "Axes") -> None:
    lowest = min(80, 10 * int((np.nanmin(spo2) - 1) // 10))
    _draw_band(axes, spo2, 1, COLOURS["blue"], f"{SPO2}\n%")
    axes.axhline(90, color=COLOURS["red"], lw=0.6, ls=(0, (4, 3)))
    axes.set(ylim=(lowest, 100.5), yticks=range(100, lowest - 1, -10 if lowest >= 50 else -20))


def _draw_pulse(pulse_bpm: Samples, axes: "Axes") -> None:
    low, high = 10 * (np.nanmin(pulse_bpm) // 10), 10 * (np.nanmax(pulse_bpm) // 10 + 1)
    _draw_band(axes, pulse_bpm, 1, PULSE_COLOUR, "Pulse\na minute")
    axes.set_ylim(min(low, high - 30), high)
    axes.locator_params("y", nbins=3, steps=[1, 2, 5, 10])


def _draw_airflow(signal: Signal, axes: "Axes") -> None:
    # Nasal pressure grows with the square of flow.
    swings = np.sqrt(signal.swings) if signal.kind is Kind.CANNULA else signal.swings
    moving = swings[swings > 0]
    # A sensor that lies off for most of the night must not set the scale.
    usual = np.median(moving[moving >= 0.1 * np.percentile(moving, 95)])
    percent = np.minimum(100 * swings / usual, HIGHEST_AMPLITUDE)
    label = f"{CHANNEL_NAMES[signal.kind]}\namplitude,\n% of usual"
    _draw_band(axes, percent, WINDOW_S, COLOURS["green"], label)
    axes.set(ylim=(0, HIGHEST_AMPLITUDE), yticks=(0, 100, 200))


def _draw_band(axes: "Axes", values: Samples, step_s: float, colour: str, label: str) -> None:
    times_s, low, high = envelope(values, step_s)
    axes.fill_between(times_s, low, high, color=colour, lw=0.5)
    axes.set_ylabel(label, rotation=0, ha="right", va="center")
    axes.yaxis.set_label_coords(-0.075, 0.5)
