"""Acceptability and repeatability, by the ATS/ERS standard of 2019.

Leaks and a blocked mouthpiece cannot be told from flow, and are left to the operator.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from eupnea.exams.spirometry.blows import LONGEST_BLOW_S
from eupnea.exams.spirometry.manoeuvres import PLATEAU_L, Manoeuvre

ACCEPTABLE, USABLE, REJECTED = "acceptable", "usable", "rejected"
RANKS = (ACCEPTABLE, USABLE, REJECTED)
LONGEST_RISE_S = 0.15
LONGEST_HESITATION_S = 2.0

FAULTS = {  # what it leaves of FEV1 and of FVC, and what to tell the patient
    "start not recorded": (REJECTED, REJECTED, "Wait for the recording before you blow."),
    "hesitant start": (REJECTED, REJECTED, "Blast out at once, without letting air leak first."),
    "cough in the first second": (REJECTED, ACCEPTABLE, "Sip some water, and try not to cough."),
    "stopped in the first second": (REJECTED, REJECTED, "Keep your throat open and blow on."),
    "ended early": (ACCEPTABLE, USABLE, "Keep blowing until nothing more comes."),
    "lungs not full at the start": (USABLE, USABLE, "Fill your lungs completely first."),
    "slow rise": (ACCEPTABLE, ACCEPTABLE, "Blast out harder."),
    "long pause before the blow": (ACCEPTABLE, ACCEPTABLE, "Blow as soon as you are full."),
}


@dataclass(frozen=True)
class Acceptability:
    """The faults of one manoeuvre, and what they leave of its FEV1 and its FVC."""

    faults: tuple[str, ...]

    @property
    def fev1(self) -> str:
        """Whether its FEV1 is `acceptable`, `usable` or `rejected`."""
        return max((FAULTS[f][0] for f in self.faults), key=RANKS.index, default=ACCEPTABLE)

    @property
    def fvc(self) -> str:
        """Whether its FVC is `acceptable`, `usable` or `rejected`."""
        return max((FAULTS[f][1] for f in self.faults), key=RANKS.index, default=ACCEPTABLE)


@dataclass(frozen=True)
class Graded:
    """The value to report: the largest among the best manoeuvres."""

    value_l: float
    grade: str
    acceptable: int
    spread_l: float | None
    """Between the two largest acceptable values."""


def judge(loops: Sequence[Manoeuvre], age_years: float | None) -> list[Acceptability]:
    """Find the faults of each manoeuvre. One that repeats an earlier FVC has not ended early."""
    verdicts: list[Acceptability] = []
    for loop in loops:
        earlier = [m.fvc_l for m, v in zip(loops, verdicts, strict=False) if v.fvc != REJECTED]
        largest_l = max(earlier, default=np.inf)
        repeats = bool(earlier) and loop.fvc_l >= largest_l - _limits_l(largest_l, age_years)[0]
        allowed_l = max(0.1, 0.05 * loop.fvc_l)
        last_second_l = loop.volume_by(loop.time_s[-1]) - loop.volume_by(loop.time_s[-1] - 1)
        finished = last_second_l <= PLATEAU_L or loop.time_s[-1] >= LONGEST_BLOW_S or repeats
        found = {
            "start not recorded": loop.start_s == 0 and loop.outflow[0] > 0.3 * loop.pef_lps,
            "hesitant start": loop.volume_by(0) > allowed_l,
            "cough in the first second": _coughs(loop),
            "stopped in the first second": _stops_short(loop),
            "ended early": not finished,
            "lungs not full at the start": (loop.fivc_l or 0) - loop.fvc_l > allowed_l,
            "slow rise": rise_s(loop) > LONGEST_RISE_S,
            "long pause before the blow": loop.held_s - loop.time_s[0] > LONGEST_HESITATION_S,
        }
        verdicts.append(Acceptability(tuple(fault for fault, present in found.items() if present)))
    return verdicts


def grade(values_l: Sequence[float], ranks: Sequence[str], age_years: float | None) -> Graded:
    """Choose the FEV1 or FVC to report, and grade its repeatability: A to F, or U."""
    best = min(ranks, key=RANKS.index)
    kept = sorted(
        (v for v, rank in zip(values_l, ranks, strict=True) if rank == best), reverse=True
    )
    if best != ACCEPTABLE:
        return Graded(kept[0], "U" if best == USABLE else "F", 0, None)
    if len(kept) == 1:
        return Graded(kept[0], "E", 1, None)
    spread_l = kept[0] - kept[1]
    limits = zip(
        ("A" if len(kept) > 2 else "B", "C", "D"), _limits_l(kept[0], age_years), strict=True
    )
    letter = next((letter for letter, limit_l in limits if spread_l <= limit_l), "E")
    return Graded(kept[0], letter, len(kept), spread_l)


def rise_s(loop: Manoeuvre) -> float:
    """The time that flow takes from 10 to 90 % of PEF."""
    low, high = (np.argmax(loop.outflow >= share * loop.pef_lps) for share in (0.1, 0.9))
    return float((high - low) / loop.rate_hz)


def _limits_l(largest_l: float, age_years: float | None) -> list[float]:
    if age_years is not None and age_years < 7:
        return [max(limit_l, 0.1 * largest_l) for limit_l in (0.1, 0.15, 0.2)]
    return [0.15, 0.2, 0.25]


def _first_second(loop: Manoeuvre) -> np.ndarray:
    """Its flow from the top of the rise on."""
    smooth = uniform_filter1d(loop.outflow, max(round(0.03 * loop.rate_hz), 1), mode="nearest")
    top = int(np.argmax(smooth >= 0.7 * smooth.max()))
    return np.asarray(smooth[top : max(int(np.searchsorted(loop.time_s, 1.0)), top + 1)])


def _coughs(loop: Manoeuvre) -> bool:
    """Whether flow falls by half in the first second, and then comes back."""
    flow = _first_second(loop)
    trough = np.minimum.accumulate(flow)
    rebound = flow - trough
    return bool(np.any((rebound > max(0.15 * loop.pef_lps, 0.5)) & (rebound > trough)))


def _stops_short(loop: Manoeuvre) -> bool:
    """Whether the glottis cuts a brisk flow off in the first second: emptying lungs slow first."""
    flow, lag = _first_second(loop), max(round(0.06 * loop.rate_hz), 1)
    stays_off = np.maximum.accumulate(flow[::-1])[::-1] < 0.1
    brisk = flow > max(0.15 * loop.pef_lps, 0.8)
    return bool(np.any(brisk[:-lag] & stays_off[lag:]))
