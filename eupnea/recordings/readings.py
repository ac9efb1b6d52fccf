"""An oximeter's codes for "no reading"."""

from dataclasses import replace

import numpy as np

from eupnea.recordings.labels import NO_PULSE, recognise
from eupnea.recordings.recording import Track
from eupnea.signals import Kind, Samples

HIGHEST_READINGS = {Kind.SPO2: 100.5, Kind.PULSE: 350.0}


def without_codes(track: Track) -> Track:
    """SpO2 or pulse with 0, -1, 255 and the like as missing. Any other track is left as it is."""
    kind, _ = recognise(track) or (None, 0)
    if kind is None or kind not in HIGHEST_READINGS:
        return track
    highest = HIGHEST_READINGS[kind]

    def fetch(start: int, stop: int) -> Samples:
        values = track.fetch(start, stop)
        return np.where((values > 0) & (values <= highest) & (values != NO_PULSE), values, np.nan)

    return replace(track, fetch=fetch)
