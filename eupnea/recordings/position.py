"""Body position as files store it: as words, as a maker's codes, or as an accelerometer's axes.

Codes differ by maker, so they are read only by a legend, which the file or the user gives.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from eupnea.recordings.recording import Track
from eupnea.signals import KINDS, Kind, Position, Samples

Legend = Mapping[float, Position]
"""The position that each of a maker's codes stands for."""

OWN_LEGEND = ", ".join(f"{position.value}={position.word}" for position in Position)
"""That of our own codes, as a file would declare it."""

PIECE_S = 600

_WORDS = {
    Position.SUPINE: "supine|back",
    Position.LEFT: "left(?:[ _-]?(?:side|lateral))?",
    Position.RIGHT: "right(?:[ _-]?(?:side|lateral))?",
    Position.PRONE: "prone|stomach|belly|front",
    Position.UPRIGHT: "upright|sitting|standing|up",
}
_WORD = rf"(?<![a-z])(?<!non-)(?<!non )(?<!not )({'|'.join(_WORDS.values())})(?![a-z])"
_CODE = r"(?<![\w.])(-?\d+(?:\.\d+)?)(?!\w)"
_LABEL = re.compile(r"(body|sleep(ing)?)?(pos(ition)?|posture)(code)?|body")
_AXIS = re.compile(r"(?:chest|body)?(?:a|acc(?:el\w*)?|grav(?:ity)?|pos(?:ition)?)?([xyz])(?:m?g)?")
_AXIS_FIRST = re.compile(r"([xyz])(?:axis|acc(?:el\w*)?|grav(?:ity)?)")
_SUFFIX = re.compile(r"\s*[(\[].*")


def position_in(word: str) -> Position | None:
    """The position that a word such as `Supine` or `left side` names."""
    word = word.strip().lower()
    return next((p for p, words in _WORDS.items() if re.fullmatch(words, word)), None)


def holds_words(cells: Iterable[object]) -> bool:
    """Whether any of the cells names a position."""
    return any(position_in(cell) for cell in set(cells) if isinstance(cell, str))


def codes_of_words(cells: Iterable[object]) -> Samples:
    """Our code for each cell that names a position, and NaN for any other."""
    words = list(map(str, cells))
    known = {word: position_in(word) or math.nan for word in set(words)}
    return np.array([known[word] for word in words], float)


def is_position_label(label: str) -> bool:
    """Whether a label says that its track is body position."""
    return bool(_LABEL.fullmatch(_bare(label)))


def find_axes(tracks: Sequence[Track]) -> list[Track]:
    """The tracks of an accelerometer's x, y and z, if all three are there; else none."""
    axes: dict[str, Track] = {}
    for track in tracks:
        match = _AXIS.fullmatch(label := _bare(track.label)) or _AXIS_FIRST.fullmatch(label)
        # X, Y and Z in volts are the leads of a vector ECG.
        if match and not track.unit.lower().endswith("v"):
            axes.setdefault(match[1], track)
    return [axes[name] for name in "xyz"] if len(axes) == 3 else []


def read_legend(text: str) -> dict[float, Position]:
    """The pairs in a text such as `0=supine, 1=left` or `supine: 0`. Empty if it is ambiguous."""
    text = text.lower()
    forwards = re.findall(rf"{_CODE} *[=:] *{_WORD}", text)
    backwards = [pair[::-1] for pair in re.findall(rf"{_WORD} *[=:] *{_CODE}", text)]
    pairs = {(float(code), position_in(word)) for code, word in max(forwards, backwards, key=len)}
    legend = {code: position for code, position in pairs if position}
    return legend if len(legend) == len(pairs) else {}


def declared_legend(track: Track) -> Legend:
    """What the file says that a track's codes mean. Pairs without supine may mean anything."""
    legends = map(read_legend, (track.label, track.unit, track.note))
    return next((legend for legend in legends if Position.SUPINE in legend.values()), {})


def each_second(track: Track) -> Samples:
    """The sample in the middle of each whole second: codes are picked, never averaged."""
    middles_s = np.arange(int(track.count / track.rate_hz + 1e-6)) + 0.5
    indices = (middles_s * track.rate_hz).astype(int)
    pieces = (indices[start : start + PIECE_S] for start in range(0, len(indices), PIECE_S))
    return np.concatenate([[], *(track.read(at[0], at[-1] + 1)[at - at[0]] for at in pieces)])


def decoded(values: Samples, legend: Legend) -> Samples:
    """Our codes for a maker's, with NaN for any other value. Scaling may have left them inexact."""
    reach = min(np.diff(sorted(legend)), default=1) / 4
    codes = np.full(len(values), np.nan)
    for code, position in legend.items():
        codes[np.abs(values - code) <= reach] = position
    return codes


def position_track(source: Track, codes: Samples) -> Track:
    """A track of our `codes`, one a second, that keeps the label and the file of `source`."""
    unit = KINDS[Kind.POSITION].unit
    made = Track(source.label, unit, 1.0, len(codes), lambda a, b: codes[a:b], note=OWN_LEGEND)
    return replace(made, added_from=source.added_from)


def _bare(label: str) -> str:
    return re.sub(r"[\W_]", "", _SUFFIX.sub("", label.lower()))
