"""Names recordings, and deletes old ones where the user has set a limit."""

import contextlib
import fcntl
import logging
import re
import time
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from eupnea.errors import RecordingError
from eupnea.recordings.bedside.reader import format_version
from eupnea.recordings.bedside.writer import DRAFT_SUFFIX
from eupnea.recordings.edf_header import read_header
from eupnea.recordings.recording import Origin

log = logging.getLogger(__name__)

_NAME = r"\d{4}-\d\d-\d\d_\d{6}_[0-9a-f]+_\d+\.edf"


def recording_name(start: datetime, origin: Origin) -> str:
    """A recording's file name. The run and the offset keep names apart, whatever the clock does."""
    return f"{start:%Y-%m-%d_%H%M%S}_{origin.run}_{origin.offset_s}.edf"


def recordings_in(folder: Path) -> list[Path]:
    """The files in `folder` that are named as the daemon names its recordings."""
    return _named([folder], _NAME)


def prune(
    folders: Iterable[Path],
    keep_days: float | None,
    max_gb: float | None,
    spared: Sequence[tuple[float, float]] = (),
) -> None:
    """Delete finished recordings, oldest first, until both limits hold.

    One that was last written in a `spared` span of the system clock is never too old.
    """
    found, now_s = [], time.time()
    for path in _named(folders, _NAME):
        with contextlib.suppress(OSError):
            status = path.stat()
            found.append((status.st_mtime, status.st_size, path))
    total_bytes = sum(size for _, size, _ in found)
    for written_at, size, path in sorted(found):
        is_spared = any(start <= written_at <= end for start, end in spared)
        too_old = keep_days and now_s - written_at > keep_days * 86_400 and not is_spared
        too_much = max_gb and total_bytes > max_gb * 1e9
        if (too_old or too_much) and _delete_unused(path, check_header=True):
            log.info("deleted %s, to keep within %s", path, "keep_days" if too_old else "max_gb")
            total_bytes -= size


def remove_drafts(folders: Iterable[Path]) -> None:
    """Delete the half-made copies that a killed daemon left."""
    for path in _named(folders, _NAME + re.escape(DRAFT_SUFFIX)):
        _delete_unused(path, check_header=False)


def _named(folders: Iterable[Path], pattern: str) -> list[Path]:
    paths = []
    for folder in folders:
        with contextlib.suppress(OSError):
            paths += [p for p in folder.iterdir() if re.fullmatch(pattern, p.name)]
    return paths


def _delete_unused(path: Path, *, check_header: bool) -> bool:
    try:
        if path.is_symlink() or not path.is_file():
            return False
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)  # refused while a daemon writes it
            if check_header and format_version(read_header(file)) is None:
                return False
            path.unlink()
    except (OSError, RecordingError):
        return False
    return True
