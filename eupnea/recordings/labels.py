"""Which of a recording's tracks the monitor should take, as what kind, and in which unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.position import declared_legend, decoded, each_second, position_track
from eupnea.recordings.recording import Recording, Track
from eupnea.signals import KINDS, Channel, Kind, Samples, parse_kind

# Every kind but position, which has a module of its own, needs a row: patterns for its label,
# in lower case without spaces or punctuation, the most telling first.
_SPELLINGS = {
    Kind.CANNULA: ("(nasal|flow)?cannula.*", "nasalp(res.*)?|p?nasal|naf|ptaf|npt|pflow"),
    Kind.FLOW: (
        r"(air|c?pap|c|mask|patient)?flow(patient|40ms|rate|lps|ls|lmin|\d)?",
        "(oral|oronasal|nasal|flow)?therm(istor|ocouple|al)?|flowth|nasaloral|oronasal|newair",
        "resp(n|nasal|oral)|(oro)?nasal(air)?flow|(air)?flownasal",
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
_DERIVED = re.compile(
    r"(cannula|e[ck]g|pleth|ppg).*(snor|quality|status|peaks|imped|(imp|rate|hr|rri?)(bpm|ms)?$)"
)
"""`Cannula Snore` and `ECG_Quality` are worked out from a waveform, and are not that waveform."""
_TYPE_PREFIX = re.compile(r"^(resp|sao2)\s+(?=\S)")
_UNIT_SUFFIX = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|[_ ](mv|uv|v|pa|cmh2o|lpm|raw|au)$")
_FASTEST_PULSE_RATE_HZ = 20.0
_SLOWEST_SOUND_HZ = 1000.0
_PIECE_SAMPLES = 100_000
NO_PULSE = 255


def plain(label: str) -> str:
    """`label` in lower case, without accents, spaces or punctuation."""
    label = unicodedata.normalize("NFKD", label).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.sub(r"[\W_]", "", label)


def spelling(label: str) -> tuple[Kind, int] | None:
    """The kind that a label names, and its rank among the spellings of that kind."""
    label = label.strip().lower()
    if _DERIVED.match(_bare(label)):
        return None
    for form in map(plain, (label, _TYPE_PREFIX.sub("", label), _UNIT_SUFFIX.sub("", label))):
        for kind, patterns in _SPELLINGS.items():
            for rank, pattern in enumerate(patterns):
                if re.fullmatch(pattern, form):
                    return kind, rank
    return None


def recognise(track: Track) -> tuple[Kind, int] | None:
    """The kind of a track and the rank of its spelling, or None if it is of no known kind.

    Unlike `spelling`, it also weighs what the format states, the rate and the unit.
    """
    if track.kind:
        return track.kind, 0
    if not (found := spelling(track.label)):
        return None
    kind, words = found[0], plain(track.label) + track.unit.lower()
    is_rate = re.search("rate|bpm|hr|pr|min", words)
    if kind is Kind.PULSE and track.rate_hz > _FASTEST_PULSE_RATE_HZ and not is_rate:
        return Kind.PPG, len(_SPELLINGS[kind])  # a fast "Pulse" is the waveform
    if kind is Kind.RR and "ms" not in words and not _is_in_seconds(track):
        return None  # "RR" is as often the breathing rate
    if kind is Kind.SOUND and track.rate_hz < _SLOWEST_SOUND_HZ:
        return None  # only its loudness
    return found


def choose_channels(
    recording: Recording, labels: Mapping[str, str] | None = None
) -> dict[Channel, Track]:
    """Pick the best track of each kind, keyed by the channel that a monitor takes it as.

    A file that the daemon wrote gives every channel that its monitor had. SpO2 is in percent, and
    RR intervals in ms. Other files give position only if `labels` names it.

    Args:
        recording: The recording to pick from.
        labels: The label of the track to use for a kind, overriding what is recognised.
    """
    repairs = {Kind.SPO2: _in_percent, Kind.PULSE: _without_no_pulse, Kind.RR: _in_ms}
    return {
        c: repairs[c.kind](track) if c.kind in repairs and not track.channel else track
        for c, track in _choose(recording, labels).items()
    }


def _is_in_seconds(track: Track) -> bool:
    return plain(track.unit) in ("s", "sec", "second", "seconds")


def _in_ms(track: Track) -> Track:
    if not _is_in_seconds(track):
        return track
    return replace(track, unit="ms", fetch=lambda a, b: np.round(1000 * track.fetch(a, b), 6))


def _without_no_pulse(track: Track) -> Track:
    """A pulse track with 255 as missing: unlike other codes, it lies in the valid range."""

    def fetch(start: int, stop: int) -> Samples:
        values = track.fetch(start, stop)
        return np.where(np.abs(values - NO_PULSE) < 0.5, np.nan, values)

    return replace(track, fetch=fetch)


def _in_percent(track: Track) -> Track:
    """An SpO2 track in percent. Values up to 1 are fractions: no living patient's is so low."""
    starts = np.unique(np.linspace(0, track.count, 24, endpoint=False).astype(int)).tolist()
    values = np.concatenate([track.read(start, start + 100) for start in starts])
    values = values[(values > 0.3) & (values <= 100)]
    if not len(values) or np.mean(values <= 1.005) < 0.9 or (values == 1).all():
        return track
    return replace(track, unit="%", fetch=lambda a, b: np.round(100 * track.fetch(a, b), 6))


def _in_own_codes(track: Track) -> Track:
    if not (legend := declared_legend(track)):
        raise RecordingError(f"the file does not say what the codes of {track.label!r} mean")
    return position_track(track, decoded(each_second(track), legend))


def _choose(recording: Recording, labels: Mapping[str, str] | None) -> dict[Channel, Track]:
    chosen = {parse_kind(kind): find_track(recording, x) for kind, x in (labels or {}).items()}
    if Kind.POSITION in chosen and not chosen[Kind.POSITION].channel:
        chosen[Kind.POSITION] = _in_own_codes(chosen[Kind.POSITION])
    if recorded := {track.channel: track for track in recording.tracks if track.channel}:
        kept = {
            c: t for c, t in recorded.items() if c.kind not in chosen and t not in chosen.values()
        }
        kept |= {replace(c, kind=kind): t for kind, t in chosen.items() if (c := t.channel)}
        return kept | _joined_channels(recording, chosen, {channel.kind for channel in kept})
    chosen = _best_of_each([t for t in recording.tracks if t not in chosen.values()]) | chosen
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
    best = _best_of_each([track for track in recording.tracks if not track.channel])
    return {
        Channel(kind, track.rate_hz, unit=track.unit): track
        for kind, track in (best | dict(chosen)).items()
        if kind not in taken
    }


def _best_of_each(tracks: Sequence[Track]) -> dict[Kind, Track]:
    found = [(match, track) for track in tracks if (match := recognise(track))]
    rivals: dict[Kind, list[Track]] = {}
    for (kind, _), track in sorted(found, key=lambda item: item[0][1]):
        rivals.setdefault(kind, []).append(track)
    return {kind: _first_in_use(each) for kind, each in rivals.items()}


def _first_in_use(rivals: Sequence[Track]) -> Track:
    """The first track that is not flat: recorders also store inputs with no sensor on them."""
    return next(filter(_ever_changes, rivals), rivals[0]) if rivals[1:] else rivals[0]


def _ever_changes(track: Track) -> bool:
    seen = np.empty(0)
    for start in range(0, track.count, _PIECE_SAMPLES):
        values = track.read(start, start + _PIECE_SAMPLES)
        seen = np.append(seen[:1], values[np.isfinite(values)])
        if (seen != seen[:1]).any():
            return True
    return False


def find_track(recording: Recording, label: str) -> Track:
    """The track that a user means by `label`, whatever its letter case, spacing and unit."""
    exact = [track for track in recording.tracks if track.label == label]
    loose = [track for track in recording.tracks if track.label.lower() == label.strip().lower()]
    loose = loose or [t for t in recording.tracks if _bare(t.label) == _bare(label) != ""]
    if not loose + exact:
        raise RecordingError(
            f"{recording.path} has no channel {label!r}, only {_listed(recording)}"
        )
    return _first_in_use(exact or loose)


def _bare(label: str) -> str:
    return plain(_UNIT_SUFFIX.sub("", label.lower()))


def _listed(recording: Recording) -> str:
    return ", ".join(repr(track.label) for track in recording.tracks)


def without_codes(track: Track) -> Track:
    """SpO2 or pulse with 0, -1, 255 and the like as missing. Any other track is left as it is."""
    kind, _ = recognise(track) or (None, 0)
    if kind not in (Kind.SPO2, Kind.PULSE):
        return track
    # The lower limit is left to the monitor: SpO2 may still be a fraction here.
    _, highest = KINDS[kind].valid_range or (0, np.inf)

    def fetch(start: int, stop: int) -> Samples:
        values = track.fetch(start, stop)
        return np.where((values > 0) & (values <= highest) & (values != NO_PULSE), values, np.nan)

    return replace(track, fetch=fetch)
