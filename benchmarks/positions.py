"""Body position from a chest accelerometer, on the clips of `positions`. Nothing is fitted on them.

People with odd numbers could be looked at; those with even numbers were kept apart.
"""

import csv
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np

from benchmarks.common import data_path, print_table
from eupnea.devices.position import PositionSettings, PositionTracker
from eupnea.recordings import open_recording
from eupnea.signals import Samples, position_word

LYING = "supine", "left", "right", "prone"
SHOWN_S = 5
LOWER_LEFT_RIBS = -0.5, 0.0, 0.87
"""Supine in this sensor's usual place, 30 degrees round the chest, as the set's notes give it."""

WAYS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "Supine shown": (("supine",), {}),
    "Supine and left shown": (("supine", "left"), {}),
    "Nothing shown, lower left ribs assumed": ((), {"supine": LOWER_LEFT_RIBS}),
    "Nothing shown, breastbone assumed": ((), {}),
}
"""The clips that are shown, and the settings that are assumed."""

Clips = dict[str, tuple[Samples, float]]
"""One person's rows of x, y and z, and their rate, by posture."""


def read_people(folder: Path) -> dict[str, Clips]:
    """Every person's clips."""
    people: dict[str, Clips] = {}
    with (folder / "records.csv").open() as file:
        for row in csv.DictReader(file):
            tracks = open_recording(folder / f"{row['record']}.edf").tracks
            xyz = np.column_stack([track.read() for track in tracks])
            people.setdefault(row["person"], {})[row["position"]] = xyz, tracks[0].rate_hz
    return people


def judge(clips: Clips, way: str) -> dict[str, str | None]:
    """The position that each clip shows for longest. Those that were shown are left out."""
    shown, assumed = WAYS[way]
    keys = assumed | {
        posture: np.median(xyz[: round(SHOWN_S * rate_hz)], axis=0).tolist()
        for posture, (xyz, rate_hz) in clips.items()
        if posture in shown
    }
    others = {posture: clip for posture, clip in clips.items() if posture not in shown}
    try:
        settings = PositionSettings(**keys)
    except ValueError:  # a refused calibration counts against us
        return dict.fromkeys(others)
    codes = {
        posture: PositionTracker(settings, hz).push(xyz) for posture, (xyz, hz) in others.items()
    }
    return {posture: mode(map(position_word, each)) for posture, each in codes.items()}


def tally(people: list[Clips], way: str) -> dict[str, tuple[int, int]]:
    """How many were right, of how many: lying clips, people with all of those, upright clips."""
    found = [judge(clips, way) for clips in people]
    lying = [[word == posture for posture, word in f.items() if posture in LYING] for f in found]
    upright = [w == "upright" for f in found for posture, w in f.items() if posture not in LYING]
    return {
        "lying clips": (sum(map(sum, lying)), sum(map(len, lying))),
        "people with all right": (sum(map(all, lying)), len(lying)),
        "upright clips": (sum(upright), len(upright)),
    }


def main() -> None:
    """Print the share that is right, for each way of setting the sensor up."""
    people = read_people(data_path("positions"))
    for group, remainder in ("Kept apart", 0), ("Looked at", 1):
        chosen = [clips for name, clips in people.items() if int(name[1:]) % 2 == remainder]
        rows = [
            [way, *(f"{100 * n / of:.1f} % ({n}/{of})" for n, of in tally(chosen, way).values())]
            for way in WAYS
        ]
        print_table([group, "Lying clips", "People with all right", "Upright clips"], rows)


if __name__ == "__main__":
    main()
