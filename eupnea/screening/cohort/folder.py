"""A cohort's output folder: which night owns which subfolder, and which nights are finished."""

import fcntl
import hashlib
import itertools
import json
import os
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from eupnea.errors import EupneaError
from eupnea.reports import write_json, writing_to
from eupnea.screening.cohort.inputs import NightInput
from eupnea.screening.cohort.job import file_digest
from eupnea.screening.files import CLEARED_FIRST

TABLE, PAGE = "cohort.csv", "cohort.html"
_STATE = ".cohort"
_STAMP = ".finished.json"
_SUMMARY = "summary.json"


@contextmanager
def holding(out: Path) -> Iterator[Path]:
    """Keep other runs out of `out`. Gives an empty folder in it for unfinished nights."""
    with writing_to(out):
        (out / _STATE).mkdir(exist_ok=True)
        lock = (out / _STATE / "lock").open("a")
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise EupneaError(f"another run is writing to {out}: wait for it to end") from None
        except OSError:
            pass  # some network disks have no locks
        for left in (out / _STATE).glob("drafts-*"):
            shutil.rmtree(left, ignore_errors=True)
        with writing_to(out):
            drafts = Path(tempfile.mkdtemp(prefix="drafts-", dir=out / _STATE)).absolute()
        try:
            yield drafts
        finally:
            shutil.rmtree(drafts, ignore_errors=True)


def claim_folders(out: Path, nights: Sequence[NightInput]) -> list[str]:
    """A subfolder for each night: the one it had before, or else one that no night ever had."""
    ledger = out / _STATE / "folders.json"
    owners = {key: name for key, name in _read(ledger).items() if name == _safe(str(name))}
    taken = {_folded(name) for name in (TABLE, PAGE, *owners.values())}
    home = out.resolve()
    # Results never go in among the inputs.
    taken |= {
        _folded(part)
        for night in nights
        if night.path.is_relative_to(home)
        for part in night.path.relative_to(home).parts[:1]
    }
    # A path can hold a patient's name, so only its digest is stored.
    keys = [hashlib.sha256(os.fsencode(night.path)).hexdigest() for night in nights]
    waiting = {k: _safe(n.name) for k, n in zip(keys, nights, strict=True) if k not in owners}
    # In rounds, so that a second `night` leaves `night-2` to a file of that name.
    for suffix in itertools.chain([""], (f"-{number}" for number in itertools.count(2))):
        for key, name in list(waiting.items()):
            if _folded(name + suffix) not in taken:
                taken.add(_folded(name + suffix))
                owners[key] = waiting.pop(key) + suffix
        if not waiting:
            break
    with writing_to(out):
        write_json(ledger, owners)
    return [owners[key] for key in keys]


def finished_summary(folder: Path, fingerprint: str) -> dict[str, Any] | None:
    """The night's summary, if it was made from the same things and all its files are whole."""
    stamp = _read(folder / _STAMP)
    files = stamp.get("files")
    if stamp.get("fingerprint") == fingerprint and isinstance(files, dict) and _SUMMARY in files:
        with suppress(OSError, EupneaError):
            if all(file_digest(folder / name) == digest for name, digest in files.items()):
                return _read(folder / _SUMMARY)
    return None


def finish_night(draft: Path, folder: Path, fingerprint: str) -> dict[str, Any]:
    """Move a night's files into place and return its summary. The stamp goes last."""
    with writing_to(folder):
        files = {file.name: file_digest(file) for file in sorted(draft.iterdir())}
        for name in _STAMP, *CLEARED_FIRST:
            (folder / name).unlink(missing_ok=True)
        for name in sorted(files, key=lambda name: name == _SUMMARY):
            shutil.move(draft / name, folder / name)
        write_json(folder / _STAMP, {"fingerprint": fingerprint, "files": files})
    return _read(folder / _SUMMARY)


def _read(path: Path) -> dict[str, Any]:
    """The JSON object in a file, or an empty one if the file is absent or damaged."""
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def _safe(name: str) -> str:
    """A night's name as a subfolder: `...edf` must not lead upwards, nor `.cohort.edf` to ours."""
    return name.replace("/", "_").lstrip(".") or "night"


def _folded(name: str) -> str:
    """`name` as it is compared by disks that ignore case and the spelling of accents."""
    return unicodedata.normalize("NFC", name).casefold()
