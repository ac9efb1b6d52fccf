"""The breathing events among the annotations of an EDF+ file."""

import re

from eupnea.recordings.recording import Flag

_ANNOTATIONS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d*))?\x14+([^\0\x14][^\0]*)")
_APNEA = "apn(o?e|ée)"
_TYPES = {
    "hypopnea": r"hypopn|^[ocm]?hyp$|^[oc]h$",
    "obstructive_apnea": rf"obstr.*{_APNEA}|{_APNEA}.*obstr|^oa$|^apnea-o$",
    "central_apnea": rf"[cz]entr.*{_APNEA}|{_APNEA}.*centr|clear airway|^ca$|^apnea-c$",
    "mixed_apnea": rf"mix.*{_APNEA}|{_APNEA}.*mix|^apnea-m$",
    "apnea": _APNEA,
    "suspected_event": "suspected.event",
    "desaturation": "desat",
    "snore": "snor[ei]",
}
_OTHER = re.compile(r"arousal|\b(no|non|end)\b")


def find_flags(raw: bytes) -> list[Flag]:
    """From the bytes of an annotation signal. Onsets count from the time in the header."""
    return [
        Flag(float(onset), float(b"0" + duration), kind)
        for onset, duration, texts in _ANNOTATIONS.findall(raw)
        for text in texts.decode(errors="replace").lower().split("\x14")
        if (kind := _event_type(text.strip()))
    ]


def _event_type(text: str) -> str | None:
    if _OTHER.search(text):
        return None
    return next((kind for kind, words in _TYPES.items() if re.search(words, text)), None)
