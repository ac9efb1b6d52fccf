"""What several exams do to a waveform before they measure it."""

import re

import numpy as np
from numpy.typing import NDArray

from eupnea.recordings.units import lps_per_unit
from eupnea.signals import Samples

Mask = NDArray[np.bool_]


def flow_unit_in(label: str) -> str:
    """The unit that ends a label such as `flow_l_s` or `Flow L/min`, or else nothing."""
    tails = (label[gap.end() :] for gap in re.finditer(r"[ _,]+", label))
    return next((tail for tail in tails if lps_per_unit(tail)), "")


def true_runs(mask: Mask) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def bridge_gaps(samples: Samples, longest: float) -> tuple[Samples, Mask]:
    """A line across every gap, and where the gaps of more than `longest` samples lie."""
    missing = ~np.isfinite(samples)
    bridged = np.interp(np.arange(len(samples)), np.flatnonzero(~missing), samples[~missing])
    for start, stop in true_runs(missing):
        missing[start:stop] = stop - start > longest
    return bridged, missing


def is_constant(samples: Samples) -> bool:
    """Whether the valid samples are all the same, or there are none."""
    known = samples[np.isfinite(samples)]
    return not len(known) or bool(np.ptp(known) == 0)
