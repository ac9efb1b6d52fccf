"""Keeps what identifies a patient or a device out of warnings."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from eupnea.recordings import Recording

SHORTEST_SECRET = 4
"""A shorter value, such as a sex, would match ordinary words."""


_FILE_NAME = re.compile(r"\S+\.(edf|bdf|hea|dat|csv|tsv|txt|wav|flac)\b", re.IGNORECASE)
_NAMED_BY_CLOCK = re.compile(r"\d{8}_\d{6}_[A-Z\d]{3}\.|\d{4}-\d\d-\d\d_\d{6}_", re.IGNORECASE)
"""A ResMed machine and the daemon name their files by the time alone."""


def anonymous(
    text: str, recording: Recording, with_files: Sequence[str | PathLike[str]] = ()
) -> str:
    """`text` without the recording's identity, or file names, which often hold some of it."""
    stand_ins = {v: "(withheld)" for v in recording.identity.values() if len(v) >= SHORTEST_SECRET}
    files = {Path(file): f"added file {n}" for n, file in enumerate(with_files, 1)}
    for path, stand_in in (files | {recording.path: "the recording"}).items():
        if path.is_dir():
            stand_ins[f"{path.name}/"] = stand_in
        elif path.suffix:
            stand_ins |= {str(path): stand_in, path.name: stand_in}
    hidden = text
    for secret in sorted(stand_ins, key=len, reverse=True):
        hidden = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", stand_ins[secret], hidden)
    hidden = _FILE_NAME.sub(lambda m: m[0] if _NAMED_BY_CLOCK.match(m[0]) else "a file", hidden)
    return text if hidden == text else hidden[:1].upper() + hidden[1:]


def identity_of(recording: Recording) -> dict[str, str]:
    """The file's name, and what it says of the patient and the device."""
    return {"file": recording.path.name, **recording.identity}
