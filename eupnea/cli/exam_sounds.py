"""`eupnea exam sounds`."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eupnea.cli.exam_options import Bed, Config, ExamRun, Files, From, Until, naming_file
from eupnea.cli.options import AsJson, Channels, NoReport, Out, Rate
from eupnea.cli.text import say
from eupnea.errors import DeviceError, EupneaError

if TYPE_CHECKING:
    from eupnea.exams.results import Result
    from eupnea.exams.sounds import Analysis
    from eupnea.exams.sources import LiveSource, Signal

Analyser = Callable[..., "Analysis"]


class Export(StrEnum):
    """The formats in which the examined sound can be saved."""

    WAV = "wav"
    CSV = "csv"


def sounds(
    out: Out,
    files: Files = None,
    references: Annotated[
        list[Path] | None,
        typer.Option("--reference", metavar="FILE", help="Show this sound beside each recording."),
    ] = None,
    atoms: Annotated[bool, typer.Option("--atoms", help="Add the atomic decomposition.")] = False,
    export: Annotated[
        list[Export] | None,
        typer.Option(case_sensitive=False, help="Save the examined part in this form."),
    ] = None,
    from_s: From = 0.0,
    until_s: Until = None,
    config: Config = None,
    bed: Bed = None,
    sites: Annotated[
        list[str] | None,
        typer.Option("--site", metavar="NAME", help="Record this site, rather than all nine."),
    ] = None,
    seconds: Annotated[float, typer.Option(help="How long to record each site.")] = 15.0,
    channels: Channels = None,
    rate: Rate = None,
    no_report: NoReport = False,
    as_json: AsJson = False,
) -> None:
    """Find wheezes, crackles and snores in stethoscope sound, and compare recordings."""
    from eupnea.exams.sounds import analyse, sound_result
    from eupnea.signals import Kind

    run = ExamRun(
        out, files, config, bed, channels, rate, None, None, from_s, until_s, no_report, as_json
    )
    source = run.live_source([Kind.SOUND])
    if source and (from_s or until_s is not None):
        raise EupneaError("--from and --until cut files: give --seconds for a live recording")
    if sites and not source:
        raise EupneaError("--site is for a live recording, with --config")
    whole = replace(run, channels=None, from_s=0.0, until_s=None)
    compared = [_analyse_file(whole, path, path.stem) for path in references or []]
    examined: dict[Path, Analysis] = {}

    def job(folder: Path, analyser: Analyser) -> "Result":
        examined[folder] = analyser(atoms=atoms)
        return sound_result(examined[folder], compared, export or ())

    trouble = None
    analysers: dict[Path, Analyser]
    if source:
        chosen = list(dict.fromkeys(sites or []))
        signals, trouble = _record(source, chosen, seconds, out)
        analysers = {
            out if len(chosen) == 1 else out / s.name: partial(analyse, s) for s in signals
        }
    else:
        paths = files or []
        named = zip(run.folders(paths), paths, _names(paths), strict=True)
        analysers = {
            folder: partial(_analyse_file, run, path, name) for folder, path, name in named
        }
    try:
        run.examine_all({folder: partial(job, folder, each) for folder, each in analysers.items()})
    except EupneaError as error:
        trouble = error
    if len(analysers) > 1:
        _compare(run, examined, compared)
    if trouble:
        raise trouble


def _analyse_file(run: ExamRun, path: Path, name: str, atoms: bool = False) -> "Analysis":
    from eupnea.exams.sounds import LONGEST_S, analyse
    from eupnea.signals import Kind

    signal = replace(run.read(path, [Kind.SOUND], LONGEST_S), name=name)
    return naming_file(path, partial(analyse, from_s=run.from_s, atoms=atoms), signal)


def _names(paths: Sequence[Path]) -> list[str]:
    """A name for each file: its stem, or its folder and name where stems repeat, as in visits."""
    stems = [path.stem for path in paths]
    return [
        path.stem if stems.count(path.stem) == 1 else f"{path.absolute().parent.name}/{path.name}"
        for path in paths
    ]


def _record(
    source: "LiveSource", sites: list[str], seconds: float, out: Path
) -> tuple[list["Signal"], EupneaError | None]:
    """The sites that were recorded, and what stopped the rest."""
    from eupnea.exams.sounds import LONGEST_S
    from eupnea.exams.sounds.live import SITES, record_sites

    if not 1 <= seconds <= LONGEST_S:
        raise EupneaError(f"--seconds must be from 1 to {LONGEST_S:g}, not {seconds:g}")
    signals: list[Signal] = []
    try:
        for signal in record_sites(source, sites or list(SITES), seconds, out, say, _ready):
            signals.append(signal)
    except DeviceError as error:
        return signals, error
    except KeyboardInterrupt:
        say("Stopped.")
    return signals, None if signals else EupneaError("no site was recorded")


def _ready() -> bool:
    """Whether to record the next site. It asks only at a terminal."""
    if not (sys.stdin and sys.stdin.isatty()):
        return True
    say("Press Enter to record, or s and Enter to skip this site.")
    answer = sys.stdin.readline()
    return bool(answer) and answer.strip().lower() != "s"


def _compare(run: ExamRun, examined: dict[Path, "Analysis"], references: list["Analysis"]) -> None:
    from eupnea.exams.sounds import comparison_page
    from eupnea.reports import write_text, writing_to

    path = run.out / "comparison.html"
    with writing_to(run.out):
        if run.no_report or not examined:
            path.unlink(missing_ok=True)
            return
        links = [f"{folder.name}/report.html" for folder in examined]
        write_text(path, comparison_page(list(examined.values()), references, links))
    say(f"Side by side: {path}")
