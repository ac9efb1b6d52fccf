"""The options that every exam takes, and the run from them to its files."""

import inspect
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from eupnea.cli.options import (
    AsJson,
    Channels,
    DateOrder,
    NoReport,
    Out,
    Rate,
    TimeUnit,
    channel_labels,
)
from eupnea.cli.text import printable, say
from eupnea.errors import EupneaError

if TYPE_CHECKING:
    from eupnea.exams.results import Result
    from eupnea.exams.sources import LiveSource, Signal
    from eupnea.signals import Kind

T = TypeVar("T")

Files = Annotated[list[Path] | None, typer.Argument(metavar="FILE", help="Recordings.")]
Config = Annotated[
    Path | None,
    typer.Option(
        "--config", "-c", metavar="FILE", help="Record live from a device in these settings."
    ),
]
Bed = Annotated[str | None, typer.Option(metavar="NAME", help="With --config and several beds.")]
From = Annotated[float, typer.Option("--from", metavar="SECONDS", help="Start here in each file.")]
Until = Annotated[float | None, typer.Option("--until", metavar="SECONDS", help="And end here.")]


@dataclass(frozen=True)
class ExamRun:
    """The shared options of one exam command, and the steps from them to its results."""

    out: Out
    files: Files = None
    config: Config = None
    bed: Bed = None
    channels: Channels = None
    rate: Rate = None
    date_order: DateOrder = None
    time_unit: TimeUnit = None
    from_s: From = 0.0
    until_s: Until = None
    no_report: NoReport = False
    as_json: AsJson = False

    def run(
        self,
        kinds: Sequence["Kind"],
        longest_s: float,
        examine: Callable[["Signal"], "Result"],
        record: Callable[["LiveSource", Callable[[str], None]], "Signal"],
    ) -> dict[str, "Result"]:
        """Examine each file, or what `record` takes as it prompts. Gives the results by folder."""
        from eupnea.exams.results import keep_signal
        from eupnea.reports import writing_to

        if source := self.live_source(kinds):
            if self.from_s or self.until_s is not None:
                raise EupneaError("--from and --until cut files, and not a live recording")
            with writing_to(self.out):  # fail before anyone has been examined in vain
                pass
            signal = record(source, say)
            say(f"The recording is in {keep_signal(signal, self.out)}")
            return self.examine_all({self.out: lambda: examine(signal)})

        def job(path: Path) -> Callable[[], "Result"]:
            return lambda: naming_file(path, examine, self.read(path, kinds, longest_s))

        files = self.files or []
        return self.examine_all(dict(zip(self.folders(files), map(job, files), strict=True)))

    def live_source(self, kinds: Sequence["Kind"]) -> "LiveSource | None":
        """The device to record `kinds` from with --config, or None if files were named."""
        from eupnea.config import load_settings
        from eupnea.exams.sources import LiveSource

        if bool(self.files) == bool(self.config):
            raise EupneaError("name the files to examine, or else give --config to record live")
        return LiveSource.find(load_settings(self.config), kinds, self.bed) if self.config else None

    def read(self, path: Path, kinds: Sequence["Kind"], longest_s: float) -> "Signal":
        """The signal to examine in the file at `path`, cut by --from and --until."""
        from eupnea.exams.sources import FileOptions, read_signal
        from eupnea.recordings import ReadOptions

        labels = channel_labels(self.channels)
        options = ReadOptions(self.rate, self.date_order, self.time_unit)
        until_s = math.inf if self.until_s is None else self.until_s
        return read_signal(
            path, kinds, longest_s, FileOptions(labels, options, self.from_s, until_s)
        )

    def examine_all(self, jobs: dict[Path, Callable[[], "Result"]]) -> dict[str, "Result"]:
        """Run each job, write its result into its folder, and print it.

        One that fails does not stop the rest: all failures are raised together at the end.
        """
        from eupnea.exams.results import write_result

        results, failures = {}, []
        for folder, job in jobs.items():
            try:
                result = job()
                write_result(result, folder, report=not self.no_report, inputs=self.files or ())
            except EupneaError as error:
                failures.append(printable(error))
                continue
            results[folder.name] = result
            if not self.as_json:
                _print_result(result, folder)
        if self.as_json and results:
            summaries = {name: result.summary for name, result in results.items()}
            print(json.dumps(summaries[self.out.name] if self.out in jobs else summaries, indent=2))
        if failures:
            raise EupneaError("\n".join(dict.fromkeys(failures)))
        return results

    def folders(self, files: list[Path]) -> list[Path]:
        """The folder for each file's results: --out for one file, else a distinct one inside it."""
        if len(files) == 1:
            return [self.out]
        names: dict[str, str] = {}
        for path in files:
            name, number = path.stem.strip(".") or "recording", 1
            while (unique := name if number == 1 else f"{name}-{number}").casefold() in names:
                number += 1
            names[unique.casefold()] = unique
        return [self.out / name for name in names.values()]


def with_shared_options(exam: Callable[..., None]) -> Callable[..., None]:
    """A command that takes the shared options too, and hands them to `exam` as its `ExamRun`."""
    shared = inspect.signature(ExamRun).parameters
    _, *own = inspect.signature(exam).parameters.values()

    def command(**given: Any) -> None:
        exam(ExamRun(**{name: given.pop(name) for name in shared}), **given)

    # Typer reads a command's options from its signature.
    parameters = [*shared.values(), *own]
    command.__name__, command.__doc__ = exam.__name__, exam.__doc__
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    vars(command)["__signature__"] = inspect.Signature(parameters)
    return command


def naming_file(path: Path, examine: Callable[["Signal"], T], signal: "Signal") -> T:
    """Examine `signal`, and put the `path` that it came from before any error's message."""
    try:
        return examine(signal)
    except EupneaError as error:
        raise type(error)(f"{path}: {error}") from error


def _print_result(result: "Result", folder: Path) -> None:
    print(printable(folder))
    lines = [*result.headline.items(), *(("Warning", w) for w in result.summary["warnings"])]
    width = max(len(title) for title, _ in lines)
    for title, text in lines:
        print(printable(f"  {title:<{width}}  {text.replace(chr(0xA0), ' ')}"))
