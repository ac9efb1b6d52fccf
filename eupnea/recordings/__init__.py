"""Recorded files as tracks on one time line. See docs/formats.md."""

from eupnea.recordings.audio import resampled
from eupnea.recordings.folders import find_nights
from eupnea.recordings.joining import join_recordings
from eupnea.recordings.labels import choose_channels
from eupnea.recordings.opening import open_recording
from eupnea.recordings.recording import Flag, ReadOptions, Recording, Track, read_blocks

__all__ = [
    "Flag",
    "ReadOptions",
    "Recording",
    "Track",
    "choose_channels",
    "find_nights",
    "join_recordings",
    "open_recording",
    "read_blocks",
    "resampled",
]
