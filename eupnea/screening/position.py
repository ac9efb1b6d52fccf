"""Finds a night's body position in its files, and gives the time and the index in each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from eupnea.devices.position import PositionSettings, PositionTracker
from eupnea.errors import RecordingError
from eupnea.monitor import Event
from eupnea.recordings import Recording, Track
from eupnea.recordings.labels import find_track
from eupnea.recordings.position import (
    OWN_LEGEND,
    PIECE_S,
    Legend,
    declared_legend,
    decoded,
    each_second,
    find_axes,
    is_position_label,
    position_track,
    read_legend,
)
from eupnea.reports import duration
from eupnea.signals import Position, Samples, Table, samples_before

LEAST_INDEX_S = 30 * 60
"""Less valid time in a position gives no index: a few events would swing it."""

SHOWN_FOR_S = 5
MOST_LISTED = 8
NON_SUPINE = Position.LEFT, Position.RIGHT, Position.PRONE

_CODES_EXAMPLE = "--position 0=supine,1=left,2=right,3=prone,4=upright"
_AXES_EXAMPLE = "--position supine=60s,left=300s"
_NUMBER = r"-?\d+(?:\.\d+)?"
_SHOWN = re.compile(rf"(supine|left)=(?:(\d+(?:\.\d+)?)s|({_NUMBER}/{_NUMBER}/{_NUMBER}))")


@dataclass(frozen=True)
class PositionHint:
    """What a user says of a file's position: a legend of its codes, or when it lay how."""

    legend: Legend
    shown: dict[str, float | list[float]]
    """For `supine` and `left`: a second of the recording, or x, y and z."""


def parse_hint(text: str | None) -> PositionHint:
    """Read the value of `--position`."""
    if text is None:
        return PositionHint({}, {})
    items = ["".join(item.split()) for item in str(text).lower().split(",")]
    shown: dict[str, float | list[float]] = {
        match[1]: float(match[2]) if match[2] else list(map(float, match[3].split("/")))
        for item in items
        if (match := _SHOWN.fullmatch(item))
    }
    legend = {} if shown else read_legend(",".join(items))
    if len(items) != len(shown or legend):
        raise RecordingError(
            f"--position {text}: give each code once, as in {_CODES_EXAMPLE}. For an "
            f"accelerometer, give moments in two positions, as in {_AXES_EXAMPLE}"
        )
    return PositionHint(legend, shown)


def position_sources(recording: Recording, label: str | None) -> list[list[Track]]:
    """What may hold position, best first: each one track of codes, or three of axes."""
    if label is not None:
        labels = label.split(",")
        whole = len(labels) != 3 or any(track.label == label for track in recording.tracks)
        return [[find_track(recording, each) for each in ([label] if whole else labels)]]
    tracks = [track for track in recording.tracks if not track.channel]
    axes = find_axes(tracks)
    return [[track] for track in tracks if is_position_label(track.label)] + [axes] * bool(axes)


def read_position(
    sources: Sequence[Sequence[Track]], hint: PositionHint
) -> tuple[Track | None, list[str]]:
    """The position at 1 Hz from the first source that can be read, and warnings."""
    warnings: list[str] = []
    for source in sources:
        first = source[0]
        if len(source) == 3 and not hint.legend:
            track, doubts = _from_axes(source, hint)
            return track, warnings + doubts
        if len(source) == 1 and not hint.shown:
            values = each_second(first)
            given = None if first.note == OWN_LEGEND else hint.legend  # words need none
            if legend := given or declared_legend(first):
                codes = decoded(values, legend)
                return position_track(first, codes), _unlisted(first, values[np.isnan(codes)])
            warnings.append(
                f"Channel {first.label!r} is left out: its codes ({_listed(values)}) differ by "
                "maker, and the file does not say what they mean. Give them from the device's "
                f"manual, in the form {_CODES_EXAMPLE}."
            )
    if hint.legend or hint.shown:
        needs = "position codes" if hint.legend else "accelerometer"
        label = "LABEL" if hint.legend else "X,Y,Z"
        warnings.append(
            f"--position is not used: no {needs} found. Name it with --channel position={label}."
        )
    return None, warnings


def _unlisted(track: Track, values: Samples) -> list[str]:
    values = values[~np.isnan(values)]
    text = (
        f"For {duration(len(values))}, channel {track.label!r} has codes without a meaning "
        f"({_listed(values)}), and the position is unknown."
    )
    return [text] if len(values) else []


def _listed(values: Samples) -> str:
    """The most frequent of `values`, in order of size."""
    found, counts = np.unique(values[np.isfinite(values)].round(2) + 0.0, return_counts=True)
    common = np.sort(found[np.argsort(-counts, kind="stable")[:MOST_LISTED]])
    return ", ".join([f"{value:g}" for value in common] + ["..."] * (len(found) > MOST_LISTED))


def _from_axes(axes: Sequence[Track], hint: PositionHint) -> tuple[Track | None, list[str]]:
    rate_hz, label = axes[0].rate_hz, ", ".join(track.label for track in axes)
    if rate_hz < 1 or any(track.rate_hz != rate_hz for track in axes):
        return None, [f"{label} give no position: they need one rate, of at least 1 Hz."]

    def rows(start_s: float, stop_s: float) -> Samples:
        first, stop = (samples_before(time_s, rate_hz) for time_s in (start_s, stop_s))
        return np.column_stack([track.read(first, stop) for track in axes])

    keys = {}
    for word, shown in hint.shown.items():
        readings = (
            np.array([shown]) if isinstance(shown, list) else rows(shown, shown + SHOWN_FOR_S)
        )
        if not len(readings := readings[np.isfinite(readings).all(axis=1)]):
            raise RecordingError(
                f"--position {word}={shown:g}s: the accelerometer has no signal then"
            )
        keys[word] = np.median(readings, axis=0).tolist()
    try:
        tracker = PositionTracker(PositionSettings(**keys), rate_hz)
    except ValidationError:
        raise RecordingError(
            "--position: supine and left should be about a quarter turn apart, and are not. "
            f"Give both, as in {_AXES_EXAMPLE}"
        ) from None
    end_s = axes[0].count / rate_hz
    starts_s = np.arange(0, end_s, PIECE_S).tolist()
    codes = np.concatenate(
        [[], *(tracker.push(rows(s, min(s + PIECE_S, end_s))) for s in starts_s)]
    )
    assumed = {"supine": "flat on the chest with z outwards", "left": "with x to the wearer's left"}
    guesses = " and ".join(words for key, words in assumed.items() if key not in keys)
    warning = (
        f"Position assumes that the accelerometer ({label}) was worn {guesses}. If not, give "
        f"moments at which the wearer lay so, as in {_AXES_EXAMPLE}."
    )
    return position_track(replace(axes[0], label=label), codes), [warning] * bool(guesses)


def position_figures(frames: Table, counted: Sequence[Event], has_index: bool) -> dict[str, Any]:
    """The time, the events and the index in each position. An event counts where it began.

    `non_supine` is left, right and prone together. The others add up to the whole night.
    """
    codes, valid = frames["position"], frames["monitored"] > 0
    onsets_s = np.clip([int(event.onset_s) for event in counted], 0, len(frames) - 1).astype(int)
    groups: dict[str, Any] = {position.word: codes == position for position in Position}
    groups |= {"unknown": np.isnan(codes), "non_supine": np.isin(codes, NON_SUPINE)}
    figures = {}
    for name, seconds in groups.items():
        valid_s, events = float((seconds & valid).sum()), int(seconds[onsets_s].sum())
        enough = has_index and valid_s >= LEAST_INDEX_S
        figures[name] = {
            "time_s": float(seconds.sum()),
            "valid_s": valid_s,
            "events": events if has_index else None,
            "events_per_hour": round(events * 3600 / valid_s, 2) if enough else None,
        }
    return figures
