"""The figures of the lung-sound report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from eupnea import dsp
from eupnea.dsp.arguments import windows
from eupnea.dsp.sound.atoms import Decomposition
from eupnea.dsp.sound.coiflet import SCALES_MS
from eupnea.exams.sounds.analysis import Analysis
from eupnea.exams.sounds.measures import RATE_HZ
from eupnea.reports import COLOURS
from eupnea.signals import Samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARKS = {
    "wheeze": COLOURS["orange"],
    "crackle": COLOURS["purple"],
    "snore": COLOURS["green"],
    "poor quality": COLOURS["muted"],
}
COLUMNS = 1200
SPECTRUM_WINDOW = 256
RANGE_DB = 60
TOP_HZ = 1600
LAG_MS = 30


def overview(figure: "Figure", analysis: Analysis) -> None:
    """Draw the waveform, spectrogram, fractal dimension and exponent on one time axis."""
    wave, spectrum, fractal, exponent = figure.subplots(
        4, sharex=True, height_ratios=(1, 1.5, 1, 1)
    )
    figure.subplots_adjust(0.075, 0.075, 0.985, 0.955, hspace=0.3)
    measures, from_s = analysis.measures, analysis.from_s
    _waveform(wave, analysis)
    breaths_s = [(from_s + onset_s, length_s) for onset_s, length_s in analysis.breaths.tolist()]
    wave.broken_barh(breaths_s, (-1.2, 0.08), color=COLOURS["sky"])
    _spectrogram(spectrum, analysis)
    fractal_s = from_s + measures.fractal_s
    fractal.plot(fractal_s, measures.fractal["curvature"], color=COLOURS["blue"], rasterized=True)
    low, high = fractal.get_ylim()
    fractal.set_ylim(min(low, -1), max(high, 3))  # a stray second dimension must not flatten it
    fractal.plot(fractal_s, measures.fractal["second"], ".", ms=1.5, color=COLOURS["muted"])
    exponent.plot(from_s + measures.exponent_s, measures.exponent, color=COLOURS["blue"])
    for axes, values in ((fractal, measures.fractal["curvature"]), (exponent, measures.exponent)):
        _mark(axes, analysis)
        axes.grid(axis="y")
        if not np.isfinite(values).any():
            axes.set_yticks([])
            axes.text(0.5, 0.5, "Too little usable sound", ha="center", transform=axes.transAxes)
    wave.set_title("Waveform, 100 to 1000 Hz")
    spectrum.set(title="Spectrogram", ylabel="Hz")
    fractal.set_title("Fractal dimension (dots: a second dimension)")
    exponent.set(title="Largest Lyapunov exponent, per sample", xlabel="Time (s)")


def strip(figure: "Figure", analysis: Analysis, span_s: float) -> None:
    """A small waveform and spectrogram, on a time axis that several can share."""
    wave, spectrum = figure.subplots(2, sharex=True, height_ratios=(1, 1.6))
    figure.subplots_adjust(0.13, 0.13, 0.97, 0.99, hspace=0.06)
    _waveform(wave, analysis)
    _spectrogram(spectrum, analysis)
    spectrum.set(xlim=(analysis.from_s, analysis.from_s + span_s), yticks=(0, 500, 1000))
    spectrum.xaxis.set_major_formatter("{x:g} s")


def spectra(figure: "Figure", analyses: Sequence[Analysis], names: Sequence[str]) -> None:
    """Draw the mean spectrum of each sound, relative to its own peak."""
    axes = figure.subplots()
    hues = [COLOURS[name] for name in ("blue", "red", "green", "purple", "orange")]
    for number, analysis in enumerate(analyses):
        power = _power(windows(analysis.measures.clean, SPECTRUM_WINDOW, SPECTRUM_WINDOW // 2))
        power = power[power.sum(axis=1) > 0]
        mean = power.mean(axis=0) if len(power) else np.full(power.shape[1], np.nan)
        axes.plot(
            np.fft.rfftfreq(SPECTRUM_WINDOW, 1 / RATE_HZ),
            10 * np.log10(np.maximum(mean / mean.max(), 1e-12)),
            color=hues[number % len(hues)],
            linestyle=("-", "--", ":", "-.")[number // len(hues) % 4],
        )
    axes.set(xlim=(100, 1000), ylim=(-70, 3), xlabel="Hz", ylabel="dB below its peak")
    axes.grid()
    short = [name if len(name) < 40 else "…" + name[-38:] for name in names]
    figure.legend(axes.lines, short, loc="outside right upper")


def close_up(figure: "Figure", analysis: Analysis) -> None:
    """Draw the waveform, scalogram and autocorrelation of the close-up."""
    grid = figure.add_gridspec(2, 2, width_ratios=(2.6, 1), height_ratios=(1, 1.4))
    grid.update(left=0.075, bottom=0.14, right=0.985, top=0.92, hspace=0.35, wspace=0.16)
    wave, scales, lags = (figure.add_subplot(at) for at in (grid[0, 0], grid[1, 0], grid[:, 1]))
    band, part = analysis.measures.band, analysis.close_up
    time_s = analysis.close_up_s + np.arange(band[part].size) / RATE_HZ
    wave.plot(time_s, band[part], color=COLOURS["ink"], linewidth=0.6)
    wave.set(title="Waveform", xlim=time_s[[0, -1]], xticks=[], yticks=[])
    before = min(part.start, RATE_HZ // 2)  # wide wavelets reach past the close-up
    rows = dsp.coiflet_scalogram(band[part.start - before : part.stop + RATE_HZ // 2], RATE_HZ)
    sizes = np.abs(rows[:, before : before + time_s.size]) ** 0.5
    extent = (time_s[0], time_s[-1], *np.log2([SCALES_MS[-1], SCALES_MS[0]]))
    scales.imshow(sizes, "magma", aspect="auto", extent=extent, vmin=0, vmax=sizes.max() or 1)
    scales.set_yticks(range(6), [str(2**power) for power in range(6)])
    scales.set(title="Scalogram", xlabel="Time (s)", ylabel="Scale (ms)")
    values = dsp.autocorrelation(band[part], LAG_MS * RATE_HZ // 1000)
    lags.plot(np.linspace(0, LAG_MS, values.size), values, color=COLOURS["blue"])
    lags.set(title="Autocorrelation", xlabel="Lag (ms)", xlim=(0, LAG_MS), ylim=(-1, 1))
    lags.set_yticks((-1, 0, 1))


def atoms(figure: "Figure", analysis: Analysis, found: Decomposition) -> None:
    """Draw the close-up's atoms, their sum, and the energy that each leaves."""
    panels = figure.subplot_mosaic("ac;bc", width_ratios=(2.6, 1))
    sound = analysis.measures.band[analysis.close_up]
    since_s = np.arange(sound.size) / RATE_HZ
    time_s = analysis.close_up_s + since_s
    for centre_s, scale_s, amplitude in found.atoms.tolist():
        near = np.abs(since_s - centre_s) < 1.5 * scale_s + 1 / RATE_HZ
        shape = amplitude * dsp.b_spline((since_s[near] - centre_s) / scale_s)
        panels["a"].plot(time_s[near], shape, linewidth=0.6)
    panels["b"].plot(time_s, sound - found.residual, color=COLOURS["blue"], linewidth=0.6)
    panels["b"].plot(time_s, found.residual, color=COLOURS["red"], linewidth=0.6)
    panels["a"].set(title="The atoms", xlim=time_s[[0, -1]], xticks=[], yticks=[])
    panels["b"].set(title="Their sum (blue), and what is left (red)", xlabel="Time (s)")
    panels["b"].set(xlim=time_s[[0, -1]], yticks=[])
    panels["c"].plot(100 * found.energy_left, color=COLOURS["blue"])
    panels["c"].set(title="Energy left (%)", xlabel="Atoms", ylim=(0, 100))


def _waveform(axes: "Axes", analysis: Analysis) -> None:
    band, clean = analysis.measures.band, np.nan_to_num(analysis.measures.clean)
    # A knock on the stethoscope must not flatten the breaths.
    size = 2 * np.percentile(np.abs(clean if clean.any() else band), 99.8) or 1
    starts = np.arange(0, band.size, max(1, band.size // COLUMNS))
    low, high = (f.reduceat(band / size, starts).clip(-1, 1) for f in (np.minimum, np.maximum))
    time_s = analysis.from_s + starts / RATE_HZ
    _mark(axes, analysis)
    axes.fill_between(time_s, low, high, color=COLOURS["ink"], linewidth=0.4, rasterized=True)
    until_s = analysis.from_s + analysis.signal.duration_s
    axes.set(xlim=(analysis.from_s, until_s), ylim=(-1.25, 1.05), yticks=[])


def _spectrogram(axes: "Axes", analysis: Analysis) -> None:
    sound = analysis.measures.sound
    step = max(16, sound.size // COLUMNS)
    power = _power(windows(np.pad(sound, SPECTRUM_WINDOW // 2), SPECTRUM_WINDOW, step))
    level_db = 10 * np.log10(power.T + 1e-30)
    top_db = max(np.percentile(level_db[100 * SPECTRUM_WINDOW // RATE_HZ :], 99.9), -200)
    extent = (analysis.from_s, analysis.from_s + analysis.signal.duration_s, 0, RATE_HZ / 2)
    shades = (level_db - top_db) / RANGE_DB + 1
    axes.imshow(shades, "magma", aspect="auto", origin="lower", extent=extent, vmin=0, vmax=1)
    axes.set_ylim(0, TOP_HZ)
    _mark(axes, analysis, 0.94, alpha=1)


def _power(frames: Samples) -> Samples:
    return np.asarray(np.abs(np.fft.rfft(frames * np.hanning(SPECTRUM_WINDOW))) ** 2)


def _mark(axes: "Axes", analysis: Analysis, bottom: float = 0, alpha: float = 0.3) -> None:
    spans: dict[str, list[tuple[float, float]]] = {}
    for event in analysis.findings.events:
        spans.setdefault(event.type, []).append((analysis.from_s + event.onset_s, event.duration_s))
    spans["poor quality"] = [
        (analysis.from_s + poor.onset_s, poor.duration_s) for poor in analysis.findings.poor
    ]
    limits = axes.get_ylim()
    for kind, spans_s in spans.items():
        style = {"facecolor": MARKS[kind], "alpha": alpha, "transform": axes.get_xaxis_transform()}
        axes.broken_barh(spans_s, (bottom, 1 - bottom), **style)  # type: ignore[arg-type]
    axes.set_ylim(limits)
