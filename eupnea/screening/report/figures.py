"""The report's figures: the whole night on one time axis, and its worst events breath by breath."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from eupnea.monitor import Event, EventType
from eupnea.reports import COLOURS, duration, embed_figure
from eupnea.screening.agreement import counted_flags
from eupnea.screening.night import Night
from eupnea.screening.report.labels import (
    EVENT_ORDER,
    GAP_COLOUR,
    PERIODIC,
    POSITION_NAMES,
    PULSE_COLOUR,
    SPO2,
    Clock,
    channel_name,
    event_colour,
    event_name,
)
from eupnea.screening.report.signals import WINDOW_S, ScoredTrack, envelope, runs, visible
from eupnea.signals import AIRFLOW_KINDS, BELT_KINDS, Kind, Position, Samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EventRow = tuple[str, str, list[tuple[float, float]]]
"""A name, a colour, and the onset and duration of each event."""

ROW_IN, SPACE_IN, AXIS_IN = 0.17, 0.15, 0.36
MOST_AIRFLOWS = 2
HIGHEST_AMPLITUDE = 250

MOST_CLOSE_UPS = 4
BEFORE_S, AFTER_S = 35, 50
NADIR_WITHIN_S = 35
LONGEST_SHOWN_S = 240
SAMPLE_S = 120
TRACE_IN, TITLE_IN, CLOSE_UP_AXIS_IN = 0.42, 0.24, 0.3


def overview(night: Night, signals: Sequence[ScoredTrack]) -> str | None:
    """The image of the whole night, or None if there is nothing to draw."""
    duration_s = len(night.frames)
    panels: list[tuple[float, Callable[[Axes], None]]] = []
    if rows := _event_rows(night):
        panels.append((ROW_IN * len(rows), partial(_draw_events, rows, duration_s)))
    if rows := _position_rows(night.frames["position"]):
        panels.append((ROW_IN * len(rows), partial(_draw_events, rows, duration_s)))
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


def _event_rows(night: Night) -> list[EventRow]:
    rows = [
        (event_name(kind), event_colour(kind), spans)
        for kind in EVENT_ORDER
        if (spans := [(e.onset_s, e.duration_s) for e in night.events if e.type == kind])
    ]
    if not rows and night.summary["events_per_hour"] is not None:
        rows.append(("Events: none", COLOURS["ink"], []))
    for kind, (name, colour) in PERIODIC.items():
        stretches = night.summary["periodic_stretches"]
        if spans := [(s["onset_s"], s["duration_s"]) for s in stretches if s["type"] == kind]:
            rows.append((name, colour, spans))
    if flags := counted_flags(night.recording.flags):
        spans = [(flag.onset_s, flag.duration_s) for flag in flags]
        rows.append(("Flagged by the device", COLOURS["ink"], spans))
    if spans := [(start_s, end_s - start_s) for start_s, end_s in night.recording.standby]:
        rows.append(("Standby", COLOURS["ink"], spans))
    return rows


def _position_rows(codes: Samples) -> list[EventRow]:
    return [
        (POSITION_NAMES[position.word], COLOURS["muted"], spans)
        for position in Position
        if (spans := runs(codes == position))
    ]


def _draw_events(rows: Sequence[EventRow], duration_s: float, axes: "Axes") -> None:
    for row, (_, colour, spans) in enumerate(rows):
        axes.broken_barh(visible(spans, duration_s), (row - 0.36, 0.72), color=colour, lw=0)
    axes.set_yticks(range(len(rows)), [each[0] for each in rows], color=COLOURS["ink"])
    axes.set_ylim(len(rows) - 0.5, -0.5)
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


def _draw_airflow(signal: ScoredTrack, axes: "Axes") -> None:
    # Nasal pressure grows with the square of flow.
    swings = np.sqrt(signal.swings) if signal.kind is Kind.CANNULA else signal.swings
    moving = swings[swings > 0]
    # A sensor that lies off for most of the night must not set the scale.
    usual = np.median(moving[moving >= 0.1 * np.percentile(moving, 95)])
    percent = np.minimum(100 * swings / usual, HIGHEST_AMPLITUDE)
    label = f"{channel_name(signal.kind)}\namplitude,\n% of usual"
    _draw_band(axes, percent, WINDOW_S, COLOURS["green"], label)
    axes.set(ylim=(0, HIGHEST_AMPLITUDE), yticks=(0, 100, 200))


def _draw_band(axes: "Axes", values: Samples, step_s: float, colour: str, label: str) -> None:
    times_s, low, high = envelope(values, step_s)
    axes.fill_between(times_s, low, high, color=colour, lw=0.5)
    axes.set_ylabel(label, rotation=0, ha="right", va="center")
    axes.yaxis.set_label_coords(-0.075, 0.5)


@dataclass(frozen=True)
class CloseUp:
    """The stretch that one close-up shows. Its time axis counts from `zero_s`."""

    title: str
    zero_s: float
    start_s: int
    stop_s: int


def worst_events(night: Night) -> list[Event]:
    """The events to show: the longest, then those followed by the lowest SpO2.

    Desaturations are taken only if there is no other event.
    """

    def lowest_spo2(event: Event) -> float:
        end_s = int(event.onset_s + event.duration_s)
        after = night.frames["spo2"][max(end_s - 5, 0) : end_s + NADIR_WITHIN_S]
        return float(np.fmin.reduce(after, initial=100))

    pool = [event for event in night.events if event.type.counts_in_index]
    pool = pool or [event for event in night.events if event.type is EventType.DESATURATION]
    pool.sort(key=lambda event: -event.duration_s)
    return (pool[:1] + sorted(pool[1:], key=lowest_spo2))[:MOST_CLOSE_UPS]


def closeups(night: Night, signals: Sequence[ScoredTrack]) -> str | None:
    """The image: of the worst events, or of a stretch without any. None if nothing is valid."""
    views = _views(night)
    waves = [signal for signal in signals if signal.kind in AIRFLOW_KINDS][:2]
    waves += [signal for signal in signals if signal.kind in BELT_KINDS][:2]
    readings = ["spo2"] * (night.summary["spo2_min"] is not None)
    readings += ["pulse_bpm"] * (night.summary["pulse_min_bpm"] is not None and len(waves) < 2)
    if not (views and (waves or readings)):
        return None
    columns = min(len(views), 2)
    traces_in = max(TRACE_IN * (len(waves) + len(readings)), 0.9)
    cell_in = TITLE_IN + traces_in + CLOSE_UP_AXIS_IN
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
    axes: "Axes", view: CloseUp, night: Night, waves: Sequence[ScoredTrack], readings: Sequence[str]
) -> None:
    """Draw one close-up. Every trace has a strip of its own, as on a polygraph."""
    names = [channel_name(signal.kind).replace(" ", "\n") for signal in waves]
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


def _thinned(signal: ScoredTrack, view: CloseUp) -> tuple[Samples, Samples]:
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
