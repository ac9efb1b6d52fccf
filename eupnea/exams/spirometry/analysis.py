"""A flow recording to its graded manoeuvres, and the indices of the best loop."""

import math
from dataclasses import dataclass

import numpy as np

from eupnea.errors import SignalError
from eupnea.exams.sources import Signal
from eupnea.exams.spirometry import quality, reference
from eupnea.exams.spirometry.flow import Sensor, flow_lps
from eupnea.exams.spirometry.indices import loop_indices
from eupnea.exams.spirometry.manoeuvres import FoundBlows, Manoeuvre, find_manoeuvres
from eupnea.exams.spirometry.reference import Person
from eupnea.signals import Kind

INPUT_KINDS = (Kind.FLOW,)
LONGEST_S = 1800.0
HIGHEST_PEF_LPS = 20.0
LARGEST_FVC_L = 12.0
MOST_BLOWS = 25
GENTLE_RISE_S = 0.3


@dataclass(frozen=True)
class Spirometry:
    """A recording's graded manoeuvres, and the indices of the best.

    Args:
        found: The manoeuvres, and the flow that they came from.
        verdicts: The faults of each manoeuvre.
        fvc: The FVC to report, and its grade.
        fev1: The FEV1 to report, and its grade.
        chosen: The index of the manoeuvre with the highest PEF, among those with the least grave
            faults.
        indices: The indices of that manoeuvre alone, by name.
    """

    found: FoundBlows
    verdicts: list[quality.Acceptability]
    fvc: quality.Graded
    fev1: quality.Graded
    chosen: int
    indices: dict[str, float]

    @property
    def loop(self) -> Manoeuvre:
        """The chosen manoeuvre."""
        return self.found.manoeuvres[self.chosen]


def analyse(
    signal: Signal, person: Person | None = None, sensor: Sensor | None = None
) -> Spirometry:
    """Find and grade the forced expirations in a recording, and measure the best.

    Args:
        signal: Calibrated flow.
        person: Who blew, for the limits of repeatability and the predicted values.
        sensor: What the recording does not say of its unit, its direction and the air.
    """
    person, sensor = person or Person(), sensor or Sensor()
    found = find_manoeuvres(flow_lps(signal, sensor), signal.rate_hz, sensor)
    _check(found)
    loops, age = found.manoeuvres, person.age_years
    verdicts = quality.judge(loops, age)
    fvc = quality.grade([m.fvc_l for m in loops], [v.fvc for v in verdicts], age)
    fev1 = quality.grade([m.fev1_l for m in loops], [v.fev1 for v in verdicts], age)

    def merit(number: int) -> tuple[int, float]:
        ranks = verdicts[number].fev1, verdicts[number].fvc
        return -max(map(quality.RANKS.index, ranks)), loops[number].pef_lps

    chosen = max(range(len(loops)), key=merit)
    ecsc = reference.ecsc_1993(person)
    equations = ecsc or reference.gli_global_2022(person)
    predicted_fvc_l = equations["fvc_l"].predicted if equations else math.nan
    indices = loop_indices(loops[chosen], ecsc, predicted_fvc_l)
    return Spirometry(found, verdicts, fvc, fev1, chosen, indices)


def _check(found: FoundBlows) -> None:
    loops, fastest_lps = found.manoeuvres, float(np.nanmax(np.abs(found.flow)))
    if found.broken_s and not loops:
        raise SignalError(
            "each blow is cut by a gap or by the end of the recording: spirometry needs a whole "
            "forced expiration, which takes about 6 s"
        )
    if not loops:
        raise SignalError(
            f"no forced expiration was found (the fastest flow is {fastest_lps:.2g} L/s). "
            "Spirometry needs full lungs blown out as hard and as long as possible, "
            "and flow in the right unit"
        )
    gentle = len(loops) > 3 and min(map(quality.rise_s, loops)) > GENTLE_RISE_S
    hesitant = all(loop.volume_by(0) > 0.05 * loop.fvc_l for loop in loops)
    if len(loops) > MOST_BLOWS or (gentle and hesitant):
        raise SignalError(
            f"{len(loops)} breaths are as strong as the strongest: this is steady breathing, and "
            "spirometry needs a few forced expirations. Choose them with --from and --until"
        )
    pef_lps, fvc_l = max(m.pef_lps for m in loops), max(m.fvc_l for m in loops)
    if pef_lps > HIGHEST_PEF_LPS or fvc_l > LARGEST_FVC_L:
        raise SignalError(
            f"nobody blows {fvc_l:.1f} L at {pef_lps:.1f} L/s: spirometry needs a calibrated "
            "sensor that reads zero at rest. Check --unit, or run `eupnea calibrate`"
        )
