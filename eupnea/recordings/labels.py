"""Which of a recording's tracks the monitor should take, and as what."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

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
    Kind.SPO2: (
        r"s[ap][o0]2(1s|pct)?|o?sat|saturation|(blood)?(oxygen|o2)(level|sat|saturation)?|spo2(level|value|percent)",
    ),
    Kind.PULSE: (
        r"(pulse?|pouls)(rate|frequenz)?(1s|bpm)?|pr(bpm)?",
        r"(hr(ate)?|heartrate)(bpm)?",
    ),
    Kind.RR: (r"(rri?|ibi)(intervals?)?(ms)?",),
    Kind.THORAX: (r"(effort|rip)?(tho(r|rax|racic)?|chest|ribcage)(res|effort|belt|\d)?|respc",),
    Kind.ABDOMEN: (r"(effort|rip)?abd(o|omen|ominal)?(res|effort|belt|\d)?|respa",),
    Kind.SOUND: (r"(lung|breath|tracheal)?sounds?|audio|mic(rophone)?|stethoscope",),
}
_TYPE_PREFIX = re.compile(r"^(resp|sao2)\s+(?=\S)")
_UNIT_SUFFIX = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|[_ ](mv|uv|v|pa|cmh2o|lpm|raw|au)$")
_FASTEST_PULSE_RATE_HZ = 20.0
_SLOWEST_SOUND_HZ = 1000.0


def plain(label: str) -> str:
    """In lower case, without accents, spaces or punctuation."""
    label = unicodedata.normalize("NFKD", label).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.sub(r"[\W_]", "", label)


def spelling(label: str) -> tuple[Kind, int] | None:
    """The kind that a label names, and its rank among the spellings of that kind."""
    label = label.strip().lower()
    for form in map(plain, (label, _TYPE_PREFIX.sub("", label), _UNIT_SUFFIX.sub("", label))):
        for kind, patterns in _PATTERNS.items():
            for rank, pattern in enumerate(patterns):
                if re.fullmatch(pattern, form):
                    return kind, rank
    return None


def recognise(track: Track) -> tuple[Kind, int] | None:
    """As `spelling`, but the format, the rate and the unit have their say."""
    if track.kind:
        return track.kind, 0
    if not (found := spelling(track.label)):
        return None
    kind, words = found[0], plain(track.label) + track.unit.lower()
    is_rate = re.search("rate|bpm|hr|pr|min", words)
    if kind is Kind.PULSE and track.rate_hz > _FASTEST_PULSE_RATE_HZ and not is_rate:
        return Kind.PPG, len(_PATTERNS[kind])  # a fast "Pulse" is the waveform
    if kind is Kind.RR and "ms" not in words:
        return None  # "RR" is as often the breathing rate
    if kind is Kind.SOUND and track.rate_hz < _SLOWEST_SOUND_HZ:
        return None  # only its loudness
    return found


def choose_channels(
    recording: Recording, labels: Mapping[str, str] | None = None
) -> dict[Channel, Track]:
    """The best track of each kind. `labels` (kind to label) overrides what is recognised.

    A file that the daemon wrote gives every channel that its monitor had. SpO2 is in percent.
    """
    return {
        channel: _in_percent(track) if channel.kind is Kind.SPO2 and not track.channel else track
        for channel, track in _choose(recording, labels).items()
    }


def _in_percent(track: Track) -> Track:
    """No living patient's SpO2 is under 1 %, so values up to 1 are fractions."""
    starts = np.unique(np.linspace(0, track.count, 24, endpoint=False).astype(int)).tolist()
    values = np.concatenate([track.read(start, start + 100) for start in starts])
    values = values[(values > 0.3) & (values <= 100)]
    if not len(values) or np.mean(values <= 1.005) < 0.9 or (values == 1).all():
        return track
    return replace(track, unit="%", fetch=lambda a, b: np.round(100 * track.fetch(a, b), 6))


def _choose(recording: Recording, labels: Mapping[str, str] | None) -> dict[Channel, Track]:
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
    loose = loose or [t for t in recording.tracks if _bare(t.label) == _bare(label) != ""]
    if not loose + exact:
        raise RecordingError(
            f"{recording.path} has no channel {label!r}, only {_listed(recording)}"
        )
    return (exact or loose)[0]


def _bare(label: str) -> str:
    return plain(_UNIT_SUFFIX.sub("", label.lower()))


def _listed(recording: Recording) -> str:
    return ", ".join(repr(track.label) for track in recording.tracks)
