"""The results of the lung-sound exam: its files, its page, and several recordings side by side."""

import base64
import hashlib
from collections.abc import Callable, Collection, Sequence
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from markupsafe import Markup

from eupnea.exams.results import Result
from eupnea.exams.sounds import figures
from eupnea.exams.sounds.analysis import ONE_BREATH_S, Analysis
from eupnea.exams.sounds.audio import data_uri, write_table, write_wav
from eupnea.reports import embed_figure, number, plural, render_page, write_csv

PACKAGE = "eupnea.exams.sounds"


def sound_result(
    analysis: Analysis, references: Sequence[Analysis] = (), export: Collection[str] = ()
) -> Result:
    """The exam's result, with its files and its page.

    Args:
        analysis: The recording that was examined.
        references: Other recordings to show beside it.
        export: May hold "wav" and "csv": the examined sound is then written in that form.
    """
    signal, from_s = analysis.signal, analysis.from_s
    events = [
        (round(from_s + event.onset_s, 3), event.duration_s, event.type, event.probability)
        for event in analysis.findings.events
    ]
    header = ("onset_s", "duration_s", "type", "probability")
    files: dict[str, Callable[[Path], object]] = {
        "events.csv": lambda path: write_csv(path, header, events)
    }
    # Named by its range, so that cutting a cut again never replaces it with less.
    cut = f"sound-{round(from_s, 3):g}s-{round(from_s + signal.duration_s, 3):g}s"
    if "wav" in export:
        files[f"{cut}.wav"] = lambda path: write_wav(path, signal)
    if "csv" in export:
        files[f"{cut}.csv"] = lambda path: write_table(path, signal, from_s)
    if found := analysis.decomposition:
        atoms = [(analysis.close_up_s + at_s, *rest) for at_s, *rest in found.atoms.tolist()]
        files["atoms.csv"] = lambda path: write_csv(path, found.atoms.dtype.names or (), atoms)
    else:  # an earlier run's would pass for this sound's
        files["atoms.csv"] = lambda path: path.unlink(missing_ok=True)
    summary = analysis.summary | {"references": [each.summary for each in references]}
    return Result(summary, headline(analysis), lambda: report_page(analysis, references), files)


def headline(analysis: Analysis) -> dict[str, str]:
    """The lines for the terminal, by their titles."""
    summary = analysis.summary
    return {
        "Heard": " ".join(_sentences(analysis)) or f"{analysis.verdict}.",
        "Usable sound": f"{analysis.valid_s:.1f} of {analysis.signal.duration_s:.1f} s",
        "Fractal dimension": _with_spread(summary, "fractal_dimension", 2),
        "Lyapunov exponent": _with_spread(summary, "lyapunov_exponent", 3),
    }


def report_page(analysis: Analysis, references: Sequence[Analysis] = ()) -> str:
    """The HTML of one recording's `report.html`, with any `references` beside it."""
    summary, found = analysis.summary, analysis.decomposition
    enough = analysis.mostly_usable and analysis.valid_s >= ONE_BREATH_S
    clear = "normal" if enough else "inconclusive"
    overview = embed_figure(
        partial(figures.overview, analysis=analysis),
        f"Waveform, spectrogram, fractal dimension and exponent over time. {analysis.verdict}.",
        height_in=5.4,
        auto_layout=False,
    )
    close_up = embed_figure(
        partial(figures.close_up, analysis=analysis),
        "Waveform, scalogram and autocorrelation of the close-up.",
        height_in=2.7,
        auto_layout=False,
    )
    atoms = None
    if found and found.atoms.size:
        draw = partial(figures.atoms, analysis=analysis, found=found)
        atoms = embed_figure(draw, "The atoms, their sum and the energy left.", height_in=2.7)
    return _page(
        "report.html",
        analysis=analysis,
        summary=summary,
        tone="moderate" if analysis.findings.events else clear,
        sentences=_sentences(analysis),
        tiles=list(headline(analysis).items())[1:],
        two_lines=_with_spread(summary, "fractal_dimension_two_lines", 2),
        audio=data_uri(analysis.signal),
        overview=overview,
        close_up=close_up,
        atoms=atoms,
        compared=_compared([analysis], references, [""]) if references else None,
    )


def comparison_page(
    analyses: Sequence[Analysis], references: Sequence[Analysis] = (), links: Sequence[str] = ()
) -> str:
    """The HTML of a page with sites or visits side by side.

    Args:
        analyses: The recordings, in the order in which to show them.
        references: Others to show after them, marked as references.
        links: The address of each recording's own report.
    """
    return _page("comparison.html", compared=_compared(analyses, references, links))


def _compared(
    analyses: Sequence[Analysis], references: Sequence[Analysis], links: Sequence[str]
) -> dict[str, Any]:
    everything = [*analyses, *references]
    names = [each.signal.name for each in analyses]
    names += [f"Reference: {each.signal.name}" for each in references]
    span_s = max(each.signal.duration_s for each in everything)
    sounds = [
        {
            "name": names[place],
            "link": links[place] if place < len(links) else "",
            "analysis": each,
            "summary": each.summary,
            "measures": list(headline(each).values())[1:],
            "audio": data_uri(each.signal),
            "strip": embed_figure(
                partial(figures.strip, analysis=each, span_s=span_s),
                f"Waveform and spectrogram of {names[place]}. {each.verdict}.",
                height_in=1.6,
                width_in=3.5,
                auto_layout=False,
            ),
        }
        for place, each in enumerate(everything)
    ]
    draw = partial(figures.spectra, analyses=everything, names=names)
    height_in = max(2.4, 0.18 * len(names))
    spectra = embed_figure(draw, "The mean spectrum of each sound.", height_in=height_in)
    return {"sounds": sounds, "spectra": spectra}


def _page(template: str, **context: object) -> str:
    """Fill a template, with a policy that lets the player's script run and no other."""
    script = (files(PACKAGE) / "templates" / "player.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return render_page(
        PACKAGE, template, script=Markup(script), digest=digest, marks=figures.MARKS, **context
    )


def _sentences(analysis: Analysis) -> list[str]:
    nouns = {"wheeze": "wheeze", "crackle": "crackle burst", "snore": "snore"}
    return [
        f"{plural(count, nouns[kind])}, {number(analysis.summary['seconds'][kind], 1, 's')} in all."
        for kind, count in analysis.counts.items()
        if count
    ]


def _with_spread(summary: dict[str, Any], key: str, digits: int) -> str:
    mean = number(summary[key], digits)
    return mean if summary[key] is None else f"{mean} ± {number(summary[f'{key}_spread'], digits)}"
