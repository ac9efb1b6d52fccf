"""The channels of a recording that are fast enough to be scored."""

from collections.abc import Mapping
from dataclasses import replace

from eupnea.dsp.pulses import MIN_PPG_RATE_HZ
from eupnea.dsp.r_peaks import MIN_ECG_RATE_HZ
from eupnea.errors import RecordingError
from eupnea.recordings import Recording, Track, choose_channels
from eupnea.signals import AIRFLOW_KINDS, Channel, Kind, parse_kind

LEAST_RATES_HZ = {
    Kind.FLOW: 1.0,
    Kind.CANNULA: 1.0,
    Kind.ECG: MIN_ECG_RATE_HZ,
    Kind.PPG: MIN_PPG_RATE_HZ,
}
COARSE_AIRFLOW_HZ = 4.0


def scorable_channels(
    recording: Recording, labels: Mapping[str, str] | None
) -> tuple[dict[Channel, Track], list[str]]:
    """The tracks to score, and warnings. One that is too slow gives way to the next of its kind."""
    named = {parse_kind(kind).value: label for kind, label in (labels or {}).items()}
    tracks = choose_channels(recording, named)
    warnings = []
    while slow := next((c for c in tracks if c.rate_hz < LEAST_RATES_HZ.get(c.kind, 0)), None):
        dropped = tracks[slow]
        warnings.append(
            f"Channel {dropped.label!r} is left out: it is sampled at {slow.rate_hz:g} Hz, "
            f"and {slow.kind} needs at least {LEAST_RATES_HZ[slow.kind]:g} Hz."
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
    return tracks, warnings
