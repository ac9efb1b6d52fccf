"""The worst events, breath by breath."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eupnea.monitor import Event, EventType
from eupnea.reports import COLOURS, duration, embed_figure
from eupnea.screening.night import Night
from eupnea.screening.report.clock import Clock
from eupnea.screening.report.legend import (
    CHANNEL_NAMES,
    PULSE_COLOUR,
    SPO2,
    event_colour,
    event_name,
)
from eupnea.screening.report.signals import Signal, envelope, runs
from eupnea.signals import AIRFLOW_KINDS, Kind, Samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST = 4
BEFORE_S, AFTER_S = 35, 50
NADIR_WITHIN_S = 35
LONGEST_SHOWN_S = 240
SAMPLE_S = 120
TRACE_IN, TITLE_IN, AXIS_IN = 0.42, 0.24, 0.3


@dataclass(frozen=True)
class CloseUp:
    title: str
    zero_s: float
    start_s: int
    stop_s: int


def worst_events(night: Night) -> list[Event]:
    """The longest, then those followed by the lowest SpO2. Desaturations, if there is no other."""

    def lowest_spo2(event: Event) -> float:
        end_s = int(event.onset_s + event.duration_s)
        after = night.frames["spo2"][max(end_s - 5, 0) : end_s + NADIR_WITHIN_S]
        return float(np.fmin.reduce(after, initial=100))

    pool = [event for event in night.events if event.type.counts_in_index]
    pool = pool or [event for event in night.events if event.type is EventType.DESATURATION]
    pool.sort(key=lambda event: -event.duration_s)
    return (pool[:1] + sorted(pool[1:], key=lowest_spo2))[:MOST]


def closeups(night: Night, signals: Sequence[Signal]) -> str | None:
    """The image: of the worst events, or of a stretch without any. None if nothing is valid."""
    views = _views(night)
    waves = [signal for signal in signals if signal.kind in AIRFLOW_KINDS][:2]
    waves += [signal for signal in signals if signal.kind in (Kind.THORAX, Kind.ABDOMEN)][:2]
    readings = ["spo2"] * (night.summary["spo2_min"] is not None)
    readings += ["pulse_bpm"] * (night.summary["pulse_min_bpm"] is not None and len(waves) < 2)
    if not (views and (waves or readings)):
        return None
    columns = min(len(views), 2)
    traces_in = max(TRACE_IN * (len(waves) + len(readings)), 0.9)
    cell_in = TITLE_IN + traces_in + AXIS_IN
    height_in = cell_in * math.ceil(len(views) / columns)

    def draw(figure: "Figure") -> None:
        for number, view in enumerate(views):
            row, column = divmod(number, columns)
            bottom = 1 - (row * cell_in + TITLE_IN + traces_in) / height_in
            box = 0.085 + column / 2, bottom, 1 / columns - 0.125, traces_in / height_in
            _draw_view(figure.add_axes(box), view, night, waves, readings)

    alt = "Close-ups: " + "; ".join(view.title for view in views)
    return embed_figure(draw, alt, height_in=height_in, auto_layout=False)


def _views(night: Night) -> list[CloseUp]:
    clock, views = Clock.of(night.recording), []
    for event in worst_events(night):
        title = f"{clock.moment(event.onset_s)} \N{MIDDLE DOT} {event_name(event.type)}"
        title += f", {duration(event.duration_s)}"
        if event.desaturation:
            title += f", {SPO2} down {event.desaturation:.0f}"
        stop_s = int(event.onset_s + min(event.duration_s, LONGEST_SHOWN_S)) + AFTER_S
        views.append(CloseUp(title, event.onset_s, max(int(event.onset_s) - BEFORE_S, 0), stop_s))
    if not views and (valid := runs(night.frames["monitored"] > 0)):
        onset_s, span_s = max(valid, key=lambda run: run[1])
        start_s = int(onset_s + max(span_s - SAMPLE_S, 0) / 2)
        stop_s = start_s + int(min(span_s, SAMPLE_S))
        views.append(CloseUp(f"From {clock.moment(start_s)}", start_s, start_s, stop_s))
    return views


def _draw_view(
    axes: "Axes", view: CloseUp, night: Night, waves: Sequence[Signal], readings: Sequence[str]
) -> None:
    """Every trace has a strip of its own, as on a polygraph."""
    names = [CHANNEL_NAMES[signal.kind].replace(" ", "\n") for signal in waves]
    for strip, signal in enumerate(waves):
        times_s, values = _thinned(signal, view)
        colour = COLOURS["green" if signal.kind in AIRFLOW_KINDS else "muted"]
        _draw_trace(axes, strip, times_s - view.zero_s, values, colour, least_range=0)
    for strip, field in enumerate(readings, len(waves)):
        values = night.frames[field][view.start_s : view.stop_s].astype(float)
        times_s = np.arange(len(values)) + view.start_s + 0.5 - view.zero_s
        name, colour = (SPO2, COLOURS["blue"]) if field == "spo2" else ("Pulse", PULSE_COLOUR)
        names.append(name)
        for value, y in _draw_trace(axes, strip, times_s, values, colour, least_range=10):
            across = axes.get_yaxis_transform()
            axes.text(1.01, y, f"{value:.0f}", transform=across, va="center", size=7, color=colour)
    for event in night.events:
        shown = event.type.counts_in_index or (event.onset_s == view.zero_s)
        if shown and view.start_s - event.duration_s < event.onset_s < view.stop_s:
            onset_s, colour = event.onset_s - view.zero_s, event_colour(event.type)
            alpha = 0.2 if onset_s == 0 else 0.08
            axes.axvspan(onset_s, onset_s + event.duration_s, color=colour, alpha=alpha, lw=0)
    axes.set_title(view.title, y=1, pad=4, size=7.5)
    axes.set_yticks(-0.5 - np.arange(len(names)), names, color=COLOURS["ink"], size=7.5)
    axes.set(xlim=(view.start_s - view.zero_s, view.stop_s - view.zero_s), ylim=(-len(names), 0))
    axes.locator_params("x", nbins=5, steps=[1, 2, 3, 6, 10])
    axes.xaxis.set_major_formatter("{x:g} s")
    axes.tick_params(axis="y", length=0)


def _thinned(signal: Signal, view: CloseUp) -> tuple[Samples, Samples]:
    times_s, values = signal.between(view.start_s, view.stop_s)
    if len(values) < 2000:
        return times_s, values
    times_s, low, high = envelope(values, 1 / signal.track.rate_hz)
    return np.repeat(times_s + view.start_s, 2), np.column_stack((low, high)).ravel()


def _draw_trace(
    axes: "Axes", strip: int, times_s: Samples, values: Samples, colour: str, least_range: float
) -> list[tuple[float, float]]:
    """Fit the trace to its strip. Return its extremes that have room for a label, and where."""
    if np.isnan(values).all():
        across = axes.get_yaxis_transform()
        axes.text(0.02, -strip - 0.5, "no signal", transform=across, va="center", color=colour)
        return []
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    scale = 0.76 / (max(high - low, least_range) or 1)
    middle, centre = (low + high) / 2, -strip - 0.5
    axes.plot(times_s, centre + (values - middle) * scale, color=colour, lw=0.7)
    extremes = (low, high) if (high - low) * scale > 0.22 else (low,)
    return [(value, centre + (value - middle) * scale) for value in extremes]
