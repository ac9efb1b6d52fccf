"""What the rhythm model learns from: scored nights, as the monitor gives them to it."""

import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from eupnea.dsp.rhythm.stage import DELAY_S, RHYTHM_FRAME, Rhythm
from eupnea.dsp.tables import field_names
from eupnea.errors import RecordingError
from eupnea.monitor.indirect.features import LEAST_VALID_S, MINUTE_LAG_S, SOURCES, Matrix
from eupnea.recordings import open_recording
from eupnea.signals import Channel, Kind, Samples, Table
from eupnea.training.data import datasets
from eupnea.training.data.cases import Case
from eupnea.training.data.indirect import case_clues, rows_at, scored_minutes
from eupnea.training.data.sheets import read_rows

_AGO_S = {"60": (48, 108, 168), "120": (0, 84, 204), "300": (0, 240)}
"""For each length of window: on the minute, and on either side of it."""

_BREATHING = ("breath", "depth", "band", "rr_power")
_SAME_RECORDING = {"c06": "c05"}


def _inputs() -> list[str]:
    """Levels and a night's own means are left out: from those, trees learn who people are."""
    inputs = []
    for name in field_names(RHYTHM_FRAME):
        window = name.removesuffix("_change").rpartition("_")[2]
        if window in _AGO_S and name != f"rr_level_{window}":
            inputs += [f"{name}@{ago_s}" for ago_s in _AGO_S[window]]
    return inputs


BEAT_INPUTS = _inputs()
PULSE_INPUTS = [name for name in BEAT_INPUTS if not any(word in name for word in _BREATHING)]
"""What survives an oximeter's averaging."""


@dataclass(frozen=True)
class Night:
    """A row for each minute. Its label is NaN if it is not scored, or has too little rhythm."""

    person: str
    labels: Samples
    coarse: np.ndarray
    """Whether it rests on a pulse rate."""
    beat_rows: Matrix
    pulse_rows: Matrix
    swing: Matrix
    """`rr_swing_early` and `rr_swing_late`, in turn."""


def heart_only(case: Case) -> Case:
    kinds = SOURCES["rhythm_valid"]
    return replace(case, signals={c: x for c, x in case.signals.items() if c.kind in kinds})


def night_of(case: Case) -> Night:
    clues = case_clues(heart_only(case))
    minutes = (len(clues) - MINUTE_LAG_S) // 60
    valid_s, coarse_s = (
        (clues[name][: 60 * minutes] > 0).reshape(-1, 60).sum(axis=1)
        for name in ("rhythm_valid", "rhythm_coarse")
    )
    labels = np.full(minutes, np.nan)
    for onset_s, held in scored_minutes(case).items():
        if (minute := round(onset_s / 60)) < minutes and valid_s[minute] >= LEAST_VALID_S:
            labels[minute] = held
    asked_s = 60 * np.arange(1, minutes + 1) + MINUTE_LAG_S
    beat_rows = rows_at(clues, asked_s, BEAT_INPUTS)
    swing = np.column_stack((clues["rr_swing_early"], clues["rr_swing_late"]))
    coarse = coarse_s > 0
    if coarse_s.sum() < valid_s.sum():
        rhythm = Rhythm().push(len(clues), pulse_bpm=_oximeter_pulse(clues, case.name))
        clues = clues.copy()
        clues[list(field_names(RHYTHM_FRAME))] = rhythm
    pulse_rows = rows_at(clues, asked_s, PULSE_INPUTS)
    pulse_rows[coarse] = beat_rows[coarse][:, [BEAT_INPUTS.index(name) for name in PULSE_INPUTS]]
    return Night(case.person, labels, coarse, beat_rows, pulse_rows, swing.ravel().astype("f4"))


def _oximeter_pulse(clues: Table, seed: str) -> Samples:
    """What an oximeter would have shown: averaged over its own few seconds, late, and rounded."""
    rng = np.random.default_rng(zlib.crc32(seed.encode(errors="replace")))
    length_s = int(rng.integers(4, 13))
    bpm = 60 / np.exp(clues["rr_late"])
    total, share = (uniform_filter1d(x, length_s) for x in (np.nan_to_num(bpm), 1.0 * (bpm > 0)))
    mean_bpm = total / np.where(share > 0.5, share, np.nan)
    shown: Samples = np.round(mean_bpm + rng.normal(0, 0.3, len(bpm)))
    return np.roll(shown, length_s // 2 - DELAY_S)


def apnea_ecg(data_dir: Path) -> list[Case]:
    """The learning records of the Apnea-ECG database, as RR intervals scored by the minute."""
    folder = data_dir / "apnea-ecg"
    if not folder.is_dir():
        raise RecordingError(
            f"{folder} is missing: set EUPNEA_DATA to the folder of public recordings"
        )
    people = {row["record"]: row["person"] for row in read_rows(folder / "records.csv")}
    cases = []
    for name in people:
        (track,) = open_recording(folder / f"{name}.rr.csv").tracks
        rows = read_rows(folder / f"{name}.minutes.csv")
        minutes = {int(row["onset_s"]): row["apnea"] == "1" for row in rows}
        signals = {Channel(Kind.RR, track.rate_hz): track.read()}
        person = f"apnea-ecg {people[_SAME_RECORDING.get(name, name)]}"
        cases.append(Case(name, person, signals, [], minutes=minutes))
    return cases


def shipped_cases(data_dir: Path) -> list[Case]:
    return [*apnea_ecg(data_dir), *map(heart_only, datasets.hugcdn_oxi(data_dir))]
