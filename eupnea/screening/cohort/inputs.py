"""From the paths that a user names to nights, each with the other files that belong to it."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eupnea.errors import EupneaError, RecordingError
from eupnea.recordings import find_nights
from eupnea.recordings.folders import RESMED_FILE

AnyPath = str | os.PathLike[str]

NAME = "{name}"
"""In the name of a file to add, this stands for each night's own."""


@dataclass(frozen=True)
class NightInput:
    """A night to score or, with `error`, a folder in which none was found."""

    path: Path
    with_files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    error: str | None = None

    @property
    def name(self) -> str:
        """The folder's name, or the file's without its suffix."""
        return self.path.name if os.path.isdir(self.path) else self.path.stem  # noqa: PTH112

    def files(self) -> list[Path]:
        """Every file that scoring may read."""
        return [file for path in (self.path, *self.with_files) for file in _parts(path)]


def find_inputs(paths: Iterable[AnyPath], with_files: Iterable[AnyPath] = ()) -> list[NightInput]:
    """List each night under `paths` once, in order of path, with its added files.

    A pattern in `with_files` is looked for beside each night.
    """
    found: dict[Path, NightInput] = {}
    for path in _listed(paths):
        try:
            nights = [NightInput(_absolute(night)) for night in find_nights(path)]
        except (RecordingError, OSError) as error:
            nights = [NightInput(_absolute(Path(path)), error=str(error))]
        found.update((night.path, night) for night in nights)
    others = _listed(with_files)
    for other in others:
        for night in list(found.values()):
            if (part := _beside(night, other)) != night.path:
                found.pop(part, None)  # a part of one night is not another night
    nights = [found[path] for path in sorted(found)]
    for other in others:
        nights = _with_file(nights, other)
    return nights


def unused_rr_files(nights: Sequence[NightInput]) -> int:
    """How many nights have a NAME.rr.csv beside them that nobody asked for."""
    beside = ((night, _beside(night, f"{NAME}.rr.csv")) for night in nights)
    return sum(file not in night.with_files and os.access(file, os.R_OK) for night, file in beside)


def _listed(paths: Iterable[AnyPath]) -> list[str]:
    return [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _absolute(path: Path) -> Path:
    """`path` with its folder resolved. A link to a file keeps its name, which is the night's."""
    if path.name in ("", ".."):
        return Path(os.path.realpath(path))
    return Path(os.path.realpath(path.parent), path.name)


def _beside(night: NightInput, other: str) -> Path:
    return _absolute(
        night.path.parent / other.replace(NAME, night.name) if NAME in other else Path(other)
    )


def _with_file(nights: list[NightInput], other: str) -> list[NightInput]:
    if NAME not in other and len(nights) > 1:
        raise EupneaError(
            f"--with {other} belongs to one night, and there are {len(nights)}: give one "
            f"recording, or a pattern such as --with '{NAME}.rr.csv'"
        )
    files = [_beside(night, other) for night in nights]
    present = [NAME not in other or os.access(file, os.F_OK) for file in files]
    if nights and not any(present):
        raise EupneaError(f"--with {other} fits no night: there is no {files[0]}, for one")
    lacking = f"There is no {Path(other).name} for this night, so it is scored without."
    return [
        replace(night, with_files=(*night.with_files, file))
        if there
        else replace(night, warnings=(*night.warnings, lacking))
        for night, file, there in zip(nights, files, present, strict=True)
    ]


def _parts(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(file for file in path.iterdir() if file.is_file())
    if RESMED_FILE.fullmatch(path.name) and path.exists():
        return _parts(path.parent)
    header = path if path.suffix.lower() == ".hea" else path.with_suffix(".hea")
    if path.suffix.lower() in (".hea", ".dat", "") and header.is_file():
        return _wfdb_parts(header)
    return [path]


def _wfdb_parts(header: Path) -> list[Path]:
    """A WFDB header and the files that it names: each line begins with a file or a segment."""
    files = [header]
    for file in files:
        if file.suffix.lower() == ".hea":
            for words in filter(None, map(str.split, file.read_text("latin-1").splitlines())):
                named = header.parent / words[0], header.parent / f"{words[0]}.hea"
                files += [f for f in named if f not in files and os.path.isfile(f)]  # noqa: PTH113
    return files
