"""From an analysis to the exam's files."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from eupnea.exams.results import Result
from eupnea.exams.sounds.analysis import Analysis
from eupnea.exams.sounds.audio import write_table, write_wav
from eupnea.exams.sounds.report import headline, report_page
from eupnea.reports import write_csv

LONGEST_S = 300.0


def sound_result(
    analysis: Analysis, references: Sequence[Analysis] = (), export: Collection[str] = ()
) -> Result:
    """`export` may hold "wav" and "csv": the examined sound is then written in that form."""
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
