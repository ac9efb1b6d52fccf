"""Scores many nights, here or on a cluster, and goes on where an earlier run stopped."""

import os
import re
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from eupnea.errors import EupneaError
from eupnea.reports import write_text, writing_to
from eupnea.screening.cohort import folder as cohort_folder
from eupnea.screening.cohort.cluster import ClusterWorkers
from eupnea.screening.cohort.inputs import AnyPath, NightInput, find_inputs
from eupnea.screening.cohort.job import Failure, Job, Options
from eupnea.screening.cohort.local import LocalWorkers
from eupnea.screening.cohort.page import trends_page
from eupnea.screening.cohort.results import Cohort, NightResult, write_table

Workers = LocalWorkers | ClusterWorkers
Progress = Callable[[float], None]


def score_many(
    paths: Iterable[AnyPath],
    out: AnyPath,
    *,
    with_files: Iterable[AnyPath] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Cohort:
    """Score many nights: a folder for each, a table and a page. Finished nights are reused.

    A night that fails raises nothing: see `Cohort.failed`.

    Args:
        paths: Files, folders and cards to search for nights.
        out: The folder for the results.
        with_files: Other files of each night. In them, `{name}` stands for the night's name.
        jobs: How many processes to use; by default one for each core.
        scheduler: The address of a Dask cluster to use instead of this machine.
        progress: Is told the share of the nights that is done.
        **options: Those of `score` and `write_night`, with a model given as a path.
    """
    nights = find_inputs(paths, with_files)
    given = Options(**{name: value for name, value in options.items() if value is not None})
    return score_cohort(nights, Path(out), given, jobs, scheduler, progress)


def score_cohort(
    nights: Sequence[NightInput],
    out: Path,
    options: Options,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Cohort:
    """Score nights that `find_inputs` has listed into `out`, as `score_many` describes."""
    if not nights:
        raise EupneaError("there is no recording to score")
    options = options.checked()
    _check_place(jobs, scheduler)
    workers = LocalWorkers(jobs) if scheduler is None else ClusterWorkers(scheduler)
    with closing(workers), cohort_folder.holding(out) as drafts:
        names = cohort_folder.claim_folders(out, nights)
        sources = _sources(nights, options.identify)
        plan = [
            (NightResult(name, night.path, source), Job(night, options))
            for name, night, source in zip(names, nights, sources, strict=True)
        ]
        with writing_to(out):
            # An interrupted run must not leave a table that contradicts the nights beside it.
            for name in cohort_folder.TABLE, cohort_folder.PAGE:
                (out / name).unlink(missing_ok=True)
        results = []
        for result in _run(plan, workers, out, drafts):
            results.append(result)
            if progress:
                progress(len(results) / len(plan))
        cohort = Cohort(sorted(results, key=lambda night: _natural_order(night.name)))
        with writing_to(out):
            write_table(cohort, out / cohort_folder.TABLE, identify=options.identify)
            if options.report:
                write_text(out / cohort_folder.PAGE, trends_page(cohort))
    return cohort


def score_alone(
    night: NightInput,
    out: Path,
    options: Options,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Score one night straight into `out`, and return its summary."""
    _check_place(jobs, scheduler)
    if scheduler is None:
        return Job(night, options).run(out, progress)
    plan = [(NightResult(".", night.path, night.path.name), Job(night, options.checked()))]
    with closing(ClusterWorkers(scheduler)) as workers, TemporaryDirectory() as drafts:
        (result,) = _run(plan, workers, out, Path(drafts))
    if result.summary is None:
        raise EupneaError(f"{result.source}: {result.error}")
    return result.summary


def _check_place(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and scheduler is not None:
        raise EupneaError("--jobs is for this machine and --scheduler for a cluster: give one")
    if jobs is not None and jobs < 1:
        raise EupneaError(f"--jobs must be at least 1, not {jobs}")


def _run(
    plan: Sequence[tuple[NightResult, Job]], workers: Workers, out: Path, drafts: Path
) -> Iterator[NightResult]:
    """Each night's result, as it comes. Only this process writes to the nights' folders."""
    running: dict[Future[Failure | None], tuple[NightResult, Path, str]] = {}

    def collect() -> Iterator[NightResult]:
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            yield _finished(future.result(), out, *running.pop(future))

    for number, (night, job) in enumerate(plan):
        try:
            if job.night.error:
                raise EupneaError(job.night.error)
            fingerprint = job.fingerprint()
        except (EupneaError, OSError) as error:
            yield replace(night, failure=Failure(_unreadable(error), bad_input=True))
            continue
        if summary := cohort_folder.finished_summary(out / night.name, fingerprint):
            yield replace(night, summary=summary, reused=True)
            continue
        while len(running) >= workers.slots():
            yield from collect()
        draft = drafts / str(number)
        running[workers.submit(job, fingerprint, draft)] = night, draft, fingerprint
    while running:
        workers.slots()  # raises, where a cluster would leave us waiting for ever
        yield from collect()


def _finished(
    failure: Failure | None, out: Path, night: NightResult, draft: Path, fingerprint: str
) -> NightResult:
    try:
        if failure:
            return replace(night, failure=failure)
        summary = cohort_folder.finish_night(draft, out / night.name, fingerprint)
        return replace(night, summary=summary)
    except EupneaError as error:
        return replace(night, failure=Failure(str(error), bad_input=True))
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _unreadable(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"cannot read {error.filename}: {error.strerror or error}"
    return str(error)


def _sources(nights: Sequence[NightInput], identify: bool) -> list[str]:
    """How outputs name each night's source.

    Folders are often named for patients, so without `identify` they only tell namesakes apart.
    """
    if identify:
        return [str(night.path) for night in nights]
    root = os.path.commonpath([night.path.parent for night in nights])
    names = Counter(night.path.name for night in nights)
    return [
        str(night.path.relative_to(root)) if names[night.path.name] > 1 else night.path.name
        for night in nights
    ]


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key by which night 2 comes before night 10."""
    parts = re.split("([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
