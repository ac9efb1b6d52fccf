"""The channels of a recording that are scored: those that are fast enough, and position."""

import re
from collections.abc import Mapping
from dataclasses import replace

from eupnea.devices.position import POSITION_CHANNEL
from eupnea.errors import RecordingError
from eupnea.recordings import Recording, Track, choose_channels
from eupnea.screening.position import parse_hint, position_sources, read_position
from eupnea.signals import AIRFLOW_KINDS, KINDS, Channel, Kind, has_airflow, parse_kind

COARSE_AIRFLOW_HZ = 4.0
_LIKE_AIRFLOW = re.compile("flow|nasal|therm", re.IGNORECASE)


def night_channels(
    recording: Recording, labels: Mapping[str, str] | None, position: str | None
) -> tuple[dict[Channel, Track], list[str]]:
    """`scorable_channels`, and body position where the files or the user's `position` tell it."""
    named = {parse_kind(kind).value: label for kind, label in (labels or {}).items()}
    hint, sources = parse_hint(position), position_sources(recording, named.pop("position", None))
    has_more = named or any(all(t not in source for source in sources) for t in recording.tracks)
    tracks, warnings = scorable_channels(recording, named) if has_more else ({}, [])
    if any(channel.kind is Kind.POSITION for channel in tracks):  # as the daemon recorded it
        return tracks, warnings
    unused = [source for source in sources if not any(t in tracks.values() for t in source)]
    track, doubts = read_position(unused, hint)
    if not (tracks or track):
        raise RecordingError(" ".join([f"{recording.path} has no usable channel.", *doubts]))
    return tracks | ({POSITION_CHANNEL: track} if track else {}), warnings + doubts


def scorable_channels(
    recording: Recording, labels: Mapping[str, str] | None
) -> tuple[dict[Channel, Track], list[str]]:
    """The tracks to score, and warnings. One that is too slow gives way to the next of its kind."""
    named = {parse_kind(kind).value: label for kind, label in (labels or {}).items()}
    tracks = choose_channels(recording, named)
    warnings = []
    while slow := next((c for c in tracks if c.rate_hz < KINDS[c.kind].least_rate_hz), None):
        dropped = tracks[slow]
        warnings.append(
            f"Channel {dropped.label!r} is left out: it is sampled at {slow.rate_hz:g} Hz, "
            f"and {slow.kind} needs at least {KINDS[slow.kind].least_rate_hz:g} Hz."
        )
        for channel, track in tracks.items():
            if track is dropped:
                named.pop(channel.kind, None)
        recording = replace(recording, tracks=[t for t in recording.tracks if t is not dropped])
        try:
            tracks = choose_channels(recording, named)
        except RecordingError:
            reasons = " ".join(warnings)
            raise RecordingError(f"{recording.path} has no usable channel. {reasons}") from None
    warnings += [
        f"Channel {track.label!r} is sampled at only {track.rate_hz:g} Hz: "
        "its breaths are coarse, and its apneas less certain."
        for channel, track in tracks.items()
        if channel.kind in AIRFLOW_KINDS and track.rate_hz < COARSE_AIRFLOW_HZ
    ]
    return tracks, warnings + _unknown_airflow(recording, tracks)


def _unknown_airflow(recording: Recording, tracks: Mapping[Channel, Track]) -> list[str]:
    """Warnings of unused channels that may hold airflow: without it a night is only estimated."""
    if has_airflow(tracks):
        return []
    used = {track.label for track in tracks.values()}
    return [
        f"Channel {track.label!r} is not used. If it is airflow, name it with --channel flow=LABEL."
        for track in recording.tracks
        if track.label not in used and _LIKE_AIRFLOW.search(track.label)
    ]
