"""Keeps what identifies a patient or a device out of warnings."""

import re

from eupnea.recordings import Recording

SHORTEST_SECRET = 4
"""A shorter value, such as a sex, would match ordinary words."""


def anonymous(text: str, recording: Recording) -> str:
    """`text` without the recording's identity, or its file name, which often holds some of it."""
    path = recording.path
    names = {str(path), path.name} if path.suffix else set()
    secrets = {value for value in recording.identity.values() if len(value) >= SHORTEST_SECRET}
    for value in sorted(names | secrets, key=lambda value: (-len(value), value)):
        stand_in = "the recording" if value in names else "(withheld)"
        text = re.sub(rf"(?<![^\W_]){re.escape(value)}(?![^\W_])", stand_in, text)
    return text[:1].upper() + text[1:] if text.startswith("the recording") else text


def identity_of(recording: Recording) -> dict[str, str]:
    return {"file": recording.path.name, **recording.identity}
