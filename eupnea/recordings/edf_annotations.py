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


def find_flags(raw: bytes, *, as_spelt: bool = False) -> list[Flag]:
    """From the bytes of an annotation signal. Onsets count from the time in the header.

    With `as_spelt`, every annotation is a flag, and its text is the type.
    """
    return [
        Flag(float(onset), float(b"0" + duration), kind)
        for onset, duration, texts in _ANNOTATIONS.findall(raw)
        for text in texts.decode(errors="replace").split("\x14")
        if (kind := text.strip() if as_spelt else _event_type(text.strip().lower()))
    ]


def _event_type(text: str) -> str | None:
    if _OTHER.search(text):
        return None
    return next((kind for kind, words in _TYPES.items() if re.search(words, text)), None)
