"""Puts several files of one night on the time line of the first."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from eupnea.recordings.recording import Recording, Track
from eupnea.signals import Samples

SAME_NIGHT_S = 12 * 3600
"""Files that are further apart than this are of one night only if a clock is wrong."""

NOTABLE_S = 60


def join_recordings(first: Recording, others: Iterable[Recording]) -> Recording:
    """`first`, with the tracks of `others` after its own. Time still counts from its start.

    Two files that both have a clock are lined up by it. Otherwise they start together.
    """
    tracks, warnings = list(first.tracks), list(first.warnings)
    for other in others:
        delay_s, doubts = _delay_s(first, other)
        name = other.path.name
        tracks += [_delayed(track, delay_s) for track in other.tracks]
        warnings += [text if name in text else f"{name}: {text}" for text in other.warnings]
        warnings += doubts
    return replace(first, tracks=[track for track in tracks if track.count], warnings=warnings)


def _delay_s(first: Recording, other: Recording) -> tuple[float, list[str]]:
    """How much later `other` starts, and warnings."""
    if first.start is None or other.start is None:
        return 0.0, []
    delay_s = (other.start - first.start).total_seconds()
    apart_s = max(delay_s - first.duration_s, -delay_s - other.duration_s)
    apart = (
        f"By their clocks, {first.path.name} (from {first.start:%Y-%m-%d %H:%M}) and "
        f"{other.path.name} (from {other.start:%Y-%m-%d %H:%M}) do not overlap"
    )
    if apart_s > SAME_NIGHT_S:
        return 0.0, [f"{apart}. One clock is taken to be wrong, and the files to start together."]
    warnings = [f"{apart}."] if apart_s >= 0 else []
    if -delay_s > NOTABLE_S:
        warnings.append(
            f"{min(-delay_s, other.duration_s):.0f} s of {other.path.name} lie before the start "
            f"of {first.path.name}, and are left out. Name the earlier file first to keep them."
        )
    return delay_s, warnings


def _delayed(track: Track, delay_s: float) -> Track:
    shift = round(delay_s * track.rate_hz)

    def fetch(start: int, stop: int) -> Samples:
        samples = np.full(stop - start, np.nan)
        begin = max(start, shift)
        if begin < stop:
            samples[begin - start :] = track.read(begin - shift, stop - shift)
        return samples

    return replace(track, count=max(track.count + shift, 0), fetch=fetch) if shift else track
