"""What the rhythm model learns from: scored nights, as the monitor gives them to it."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from eupnea.dsp.rhythm import DELAY_S, RHYTHM_FRAME, Rhythm
from eupnea.dsp.tables import field_names
from eupnea.monitor.indirect.features import LEAST_VALID_S, MINUTE_LAG_S, SOURCES, Matrix
from eupnea.signals import Samples, Table
from eupnea.training.data import datasets
from eupnea.training.data.cases import Case
from eupnea.training.data.indirect import indirect_features, rows_at, scored_minutes

_AGO_S = {"60": (48, 108, 168), "120": (0, 84, 204), "300": (0, 240)}
"""For each length of window: on the minute, and on either side of it."""

_BREATHING = ("breath", "depth", "band", "rr_power")
_HEART_KINDS = SOURCES["rhythm_valid"]


def _inputs() -> list[str]:
    """The inputs of the trees that judge beats.

    Levels and a night's own means are left out: from those, trees learn who people are.
    """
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
    """One night's inputs and labels for the rhythm model, a row for each minute.

    A label is NaN if its minute is not scored, or has too little rhythm.
    """

    person: str
    labels: Samples
    coarse: np.ndarray
    """Whether it rests on a pulse rate."""
    beat_rows: Matrix
    pulse_rows: Matrix
    swing: Matrix
    """`rr_swing_early` and `rr_swing_late`, in turn."""


def night_of(case: Case) -> Night:
    """Measure the heart rhythm of `case`, both from beats and as an oximeter would show it."""
    features = indirect_features(case.only(_HEART_KINDS))
    minutes = (len(features) - MINUTE_LAG_S) // 60
    valid_s, coarse_s = (
        (features[name][: 60 * minutes] > 0).reshape(-1, 60).sum(axis=1)
        for name in ("rhythm_valid", "rhythm_coarse")
    )
    labels = np.full(minutes, np.nan)
    for onset_s, held in scored_minutes(case).items():
        if (minute := round(onset_s / 60)) < minutes and valid_s[minute] >= LEAST_VALID_S:
            labels[minute] = held
    asked_s = 60 * np.arange(1, minutes + 1) + MINUTE_LAG_S
    beat_rows = rows_at(features, asked_s, BEAT_INPUTS)
    swing = np.column_stack((features["rr_swing_early"], features["rr_swing_late"]))
    coarse = coarse_s > 0
    if coarse_s.sum() < valid_s.sum():
        rhythm = Rhythm().push(len(features), pulse_bpm=_oximeter_pulse(features, case.name))
        features = features.copy()
        features[list(field_names(RHYTHM_FRAME))] = rhythm
    pulse_rows = rows_at(features, asked_s, PULSE_INPUTS)
    pulse_rows[coarse] = beat_rows[coarse][:, [BEAT_INPUTS.index(name) for name in PULSE_INPUTS]]
    return Night(case.person, labels, coarse, beat_rows, pulse_rows, swing.ravel().astype("f4"))


def _oximeter_pulse(features: Table, seed: str) -> Samples:
    """What an oximeter would have shown: averaged over its own few seconds, late, and rounded."""
    rng = np.random.default_rng(zlib.crc32(seed.encode(errors="replace")))
    length_s = int(rng.integers(4, 13))
    bpm = 60 / np.exp(features["rr_late"])
    total, share = (uniform_filter1d(x, length_s) for x in (np.nan_to_num(bpm), 1.0 * (bpm > 0)))
    mean_bpm = total / np.where(share > 0.5, share, np.nan)
    shown: Samples = np.round(mean_bpm + rng.normal(0, 0.3, len(bpm)))
    return np.roll(shown, length_s // 2 - DELAY_S)


def shipped_cases(data_dir: Path) -> list[Case]:
    """The public nights that the shipped model is fitted on, with only their heart channels."""
    cases = datasets.apnea_ecg(data_dir) + datasets.hugcdn_oxi(data_dir)
    return [case.only(_HEART_KINDS) for case in cases]
