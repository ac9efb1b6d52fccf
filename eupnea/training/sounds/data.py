"""The labelled recordings of SPRSound, as examples to fit on and as stretches to count."""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from eupnea.dsp.sound.meter import LAG_TICKS, SoundFlaw, SoundMeter
from eupnea.dsp.sound.ticks import TICK, TICK_HZ
from eupnea.errors import RecordingError
from eupnea.signals import Samples, Table
from eupnea.sounds.detector import SoundEvent
from eupnea.sounds.inputs import model_inputs
from eupnea.sounds.rules import with_rubbing
from eupnea.training.data.sheets import read_rows
from eupnea.training.sounds.network import Example

CLASSES = ("normal", "wheeze", "crackle", "both")
"""Bit 0 of the index is wheeze, and bit 1 crackle."""

FOLDS = 4
DEVELOPMENT_FOLDS = (0, 1)
"""Settings are chosen by the patients in these, and reported on the rest."""

ABNORMAL_WEIGHT, RULED_OUT_WEIGHT = 3.0, 0.4
_MAY_HOLD = {
    "Normal": (False, False),
    "CAS": (True, False),
    "DAS": (False, True),
}
"""Whether the physicians' label of a whole recording leaves room for a wheeze, and for crackles."""


@dataclass(frozen=True)
class Stretch:
    """A span of a recording that physicians gave one class."""

    start_s: float
    end_s: float
    label: int
    """An index of `CLASSES`."""


@dataclass(frozen=True)
class Chest:
    """One recording of a patient's chest, with its own label and its labelled stretches."""

    path: Path
    patient: str
    label: str
    stretches: Sequence[Stretch]

    @property
    def fold(self) -> int:
        """The fold of the recording's patient, which is the same in every run."""
        return zlib.crc32(self.patient.encode()) % FOLDS

    def read(self) -> tuple[Samples, float]:
        """The samples, and their rate in Hz."""
        samples, rate_hz = soundfile.read(self.path)
        return samples, rate_hz


def sprsound(data_dir: Path) -> list[Chest]:
    """List the SPRSound recordings in `data_dir`, without reading their samples."""
    folder = data_dir / "sprsound"
    if not (folder / "labels.csv").exists():
        raise RecordingError(f"the sounds model needs the SPRSound recordings in {folder}")
    stretches = defaultdict(list)
    for row in read_rows(folder / "labels.csv"):
        times_s = float(row["start_s"]), float(row["end_s"])
        stretches[row["file"]].append(Stretch(*times_s, CLASSES.index(row["label"])))
    return [
        Chest(folder / row["file"], row["patient"], row["record_label"], stretches[row["file"]])
        for row in read_rows(folder / "records.csv")
    ]


def ticks_of(samples: Samples, rate_hz: float) -> Table:
    """The ticks of a recording as the live stage measures them, from time 0, and then a gap."""
    seconds = math.ceil(len(samples) / rate_hz + 0.5)
    padding = math.ceil(seconds * rate_hz) - len(samples)
    ticks = SoundMeter(rate_hz).push(seconds, np.pad(samples, (0, padding), constant_values=np.nan))
    gap = np.zeros(TICK_HZ, TICK)
    gap["flaw"] = SoundFlaw.GAP
    return with_rubbing(np.concatenate((ticks[LAG_TICKS:], gap)))


def example(ticks: Table, stretches: Iterable[Stretch], label: str, speed: float = 1.0) -> Example:
    """Turn ticks and their labels into inputs, targets and weights to fit on.

    Unlabelled time teaches only what the `label` of the whole recording rules out.
    """
    targets, weights = np.zeros((2, len(ticks), 2), np.float32)
    weights[:] = np.where(_MAY_HOLD.get(label, (True, True)), 0.0, RULED_OUT_WEIGHT)
    for stretch in stretches:
        rows = slice(*(round(at_s / speed * TICK_HZ) for at_s in (stretch.start_s, stretch.end_s)))
        targets[rows] = stretch.label & 1, stretch.label >> 1
        weights[rows] = ABNORMAL_WEIGHT if stretch.label else 1.0
    return Example(model_inputs(ticks), targets, weights)


def confusion(stretches: Iterable[Stretch], events: Sequence[SoundEvent]) -> NDArray[np.int64]:
    """Counts by true class (rows) and by the class of the events that overlap the stretch."""
    counts = np.zeros((len(CLASSES), len(CLASSES)), np.int64)
    for stretch in stretches:
        heard = {
            event.type
            for event in events
            if event.onset_s < stretch.end_s and event.onset_s + event.duration_s > stretch.start_s
        }
        counts[stretch.label, ("wheeze" in heard) + 2 * ("crackle" in heard)] += 1
    return counts


def score_of(counts: NDArray[np.int64]) -> tuple[float, float, float]:
    """From `confusion`: the mean of specificity and sensitivity, and then those two."""
    specificity = counts[0, 0] / counts[0].sum()
    sensitivity = np.diag(counts)[1:].sum() / counts[1:].sum()
    return (specificity + sensitivity) / 2, specificity, sensitivity
