"""Which of a recording's tracks the monitor should take, and as what."""

import re
from collections.abc import Mapping
from dataclasses import replace

from eupnea.errors import RecordingError
from eupnea.recordings.recording import Recording, Track
from eupnea.signals import Channel, Kind, parse_kind

# Patterns for a label in lower case without spaces or punctuation, the most telling first.
_PATTERNS = {
    Kind.CANNULA: ("(nasal)?cannula.*", "nasalp(res.*)?|p?nasal|naf|ptaf|npt|pflow"),
    Kind.FLOW: (
        r"(air|c?pap|c|mask|patient)?flow(patient|40ms|rate|lps|ls|lmin|\d)?",
        "(oral|oronasal|nasal|flow)?therm(istor|ocouple|al)?|flowth|nasaloral|oronasal|newair",
        "resp(n|nasal|oral)",
    ),
    Kind.ECG: (r"(e[ck]g)?(lead)?(ml)?ii", r"e[ck]g.*", r"(ml)?(i|iii)|av[rlf]|v[1-6]?|mcl1"),
    Kind.PPG: (r"(rd)?pleth.*|ppg.*|pulsewave.*",),
    Kind.SPO2: (r"s[ap][o0]2(1s|pct)?|o?sat|saturation|oxygen(level|saturation)?",),
    Kind.PULSE: (r"(pulse?|pouls)(rate)?(1s|bpm)?|pr(bpm)?", r"hr(ate)?|heartrate"),
    Kind.RR: (r"(rri?|ibi)(intervals?)?(ms)?",),
    Kind.THORAX: (r"(effort|rip)?(tho(r|rax|racic)?|chest|ribcage)(res|effort|belt|\d)?|respc",),
    Kind.ABDOMEN: (r"(effort|rip)?abd(o|omen|ominal)?(res|effort|belt|\d)?|respa",),
}
_TYPE_PREFIX = re.compile(r"^(resp|sao2)\s+(?=\S)")
_FASTEST_PULSE_RATE_HZ = 20.0


def recognise(track: Track) -> tuple[Kind, int] | None:
    """The kind that a track's label names, and its rank among the spellings of that kind."""
    label = track.label.lower()
    return _match(label, track) or _match(_TYPE_PREFIX.sub("", label), track)


def _match(label: str, track: Track) -> tuple[Kind, int] | None:
    label = re.sub(r"[^a-z0-9]", "", label)
    for kind, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, label):
                is_rate = re.search("rate|bpm|hr|pr|min", label + track.unit.lower())
                if kind is Kind.PULSE and track.rate_hz > _FASTEST_PULSE_RATE_HZ and not is_rate:
                    return Kind.PPG, len(patterns)  # a fast "Pulse" is the waveform
                if kind is Kind.RR and "ms" not in label + track.unit.lower():
                    return None  # "RR" is as often the breathing rate
                return kind, rank
    return None


def choose_channels(
    recording: Recording, labels: Mapping[str, str] | None = None
) -> dict[Channel, Track]:
    """The best track of each kind. `labels` (kind to label) overrides what is recognised.

    A file that the daemon wrote gives every channel that its monitor had.
    """
    chosen = {parse_kind(kind): _find(recording, label) for kind, label in (labels or {}).items()}
    if recorded := {track.channel: track for track in recording.tracks if track.channel}:
        kept = {
            c: t for c, t in recorded.items() if c.kind not in chosen and t not in chosen.values()
        }
        kept |= {replace(c, kind=kind): t for kind, t in chosen.items() if (c := t.channel)}
        return kept | _joined_channels(recording, chosen, {channel.kind for channel in kept})
    found = [(match, track) for track in recording.tracks if (match := recognise(track))]
    for (kind, _), track in sorted(found, key=lambda item: item[0][1]):
        if track not in chosen.values():
            chosen.setdefault(kind, track)
    if not chosen:
        raise RecordingError(
            f"{recording.path} has no usable channel among {_listed(recording)}. "
            "If one is flow, ECG or the like, name it with --channel KIND=LABEL"
        )
    return {
        Channel(kind, chosen[kind].rate_hz, unit=chosen[kind].unit): chosen[kind]
        for kind in Kind
        if kind in chosen
    }


def _joined_channels(
    recording: Recording, chosen: Mapping[Kind, Track], taken: set[Kind]
) -> dict[Channel, Track]:
    """What other files of the night add to one that the daemon wrote."""
    found = [(m, track) for track in recording.tracks if (m := recognise(track))]
    best = {kind: t for (kind, _), t in sorted(found, key=lambda i: i[0][1])[::-1] if not t.channel}
    return {
        Channel(kind, track.rate_hz, unit=track.unit): track
        for kind, track in (best | dict(chosen)).items()
        if kind not in taken
    }


def _find(recording: Recording, label: str) -> Track:
    exact = [track for track in recording.tracks if track.label == label]
    loose = [track for track in recording.tracks if track.label.lower() == label.strip().lower()]
    if not loose + exact:
        raise RecordingError(
            f"{recording.path} has no channel {label!r}, only {_listed(recording)}"
        )
    return (exact or loose)[0]


def _listed(recording: Recording) -> str:
    return ", ".join(repr(track.label) for track in recording.tracks)
