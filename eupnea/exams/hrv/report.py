"""The page of the heart-rate variability exam."""

from typing import TYPE_CHECKING, Any

import numpy as np

from eupnea.dsp.scalogram import FREQUENCIES_HZ, SCALES_S
from eupnea.exams.hrv.ectopy import Corrected
from eupnea.exams.hrv.indices import BANDS, Scalogram
from eupnea.exams.hrv.kohonen import KohonenMap
from eupnea.exams.sources import Signal
from eupnea.reports import COLOURS, embed_figure, render_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_DB = 40
MOST_COLUMNS = 1200


def report(
    signal: Signal,
    beats: Corrected,
    picture: Scalogram,
    summary: dict[str, Any],
    kohonen: KohonenMap | None,
) -> str:
    """The HTML of the exam's `report.html`."""
    return render_page(
        "eupnea.exams.hrv",
        "hrv.html",
        signal=signal,
        s=summary,
        rhythm=embed_figure(
            lambda figure: _draw(figure, beats, picture),
            "The intervals over time, their scalogram and its spectrum",
            height_in=4.2,
        ),
        map=kohonen.picture(summary["map"]) if kohonen and summary["map"] else None,
    )


def _draw(figure: "Figure", beats: Corrected, picture: Scalogram) -> None:
    (series, corner), (image, spectrum) = figure.subplots(
        2, 2, width_ratios=(4, 1.2), height_ratios=(1, 1.7)
    )
    for run in beats.runs:
        series.plot(run.ends_s, run.intervals_ms, color=COLOURS["blue"], linewidth=0.7)
    low, high = series.get_ylim()
    # A missed beat would flatten the rest, so those far out sit on the edge.
    odd_ms = np.clip(beats.abnormal.intervals_ms, 1.5 * low - high / 2, 1.5 * high - low / 2)
    series.plot(beats.abnormal.ends_s, odd_ms, "x", color=COLOURS["red"], markersize=3)
    span_s = picture.times_s[0], picture.times_s[-1]
    series.set(title="Intervals", ylabel="ms", xlim=span_s)

    step = -(-len(picture.times_s) // MOST_COLUMNS)
    power = picture.power[:, : picture.power.shape[1] // step * step]
    decibels = 10 * np.log10(power.reshape(len(power), -1, step).mean(axis=2) + 1e-9)
    top, levels = np.nanpercentile(decibels, 99.5), np.log10(FREQUENCIES_HZ)
    extent = (*span_s, levels[-1], levels[0])
    shades = image.imshow(decibels, aspect="auto", extent=extent, vmin=top - SHOWN_DB, vmax=top)
    reach_s = np.minimum(np.sqrt(2) * SCALES_S, (span_s[1] - span_s[0]) / 2)
    for edge_s, inner_s in (span_s[0], span_s[0] + reach_s), (span_s[1], span_s[1] - reach_s):
        image.fill_betweenx(levels, edge_s, inner_s, color="white", alpha=0.55, linewidth=0)
    image.set(title="Scalogram", xlabel="Seconds", ylabel="Hz", xlim=span_s)
    corner.set_axis_off()
    bar = corner.inset_axes((0, 0.3, 1, 0.1))
    figure.colorbar(shades, bar, orientation="horizontal", label="dB over 1 ms²/Hz")

    spectrum.plot(10 * np.log10(picture.spectrum + 1e-9), levels, color=COLOURS["blue"])
    spectrum.set(title="Spectrum", xlabel="dB", xlim=(top - SHOWN_DB - 5, top))
    ticks = [0.01, 0.04, 0.15, 0.4, 1]
    for axes in image, spectrum:
        axes.set_yticks(np.log10(ticks), [f"{hz:g}" if axes is image else "" for hz in ticks])
        axes.set_ylim(levels[-1], levels[0])
    for name, band in BANDS.items():
        low, high = max(np.log10(band.low_hz), levels[-1]), np.log10(band.high_hz)
        image.axhline(high, color="white", linewidth=0.6)
        spectrum.axhline(high, color=COLOURS["rule"])
        spectrum.text(
            1.02, (low + high) / 2, name.upper(), transform=spectrum.get_yaxis_transform()
        )
