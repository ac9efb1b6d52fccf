"""The indices of one loop, by name. NaN marks one that is undefined.

Where the curve crosses a level more than twice, its chord is the volume blown above that level.
"""

import math

import numpy as np

from eupnea.exams.spirometry.manoeuvres import Manoeuvre
from eupnea.exams.spirometry.reference import Equations

SLICES = 2000
STEPS = range(1, 6)
STANDARD = ("pef_lps", "fev1_l", "fvc_l", "fev1_fvc")
FLOWS = tuple(f"flow_at_{percent}_over_predicted_pef" for percent in range(5, 101, 5))
CHORD_LEVELS = {
    "lps": [f"{step / 2:.1f}_lps_below_pef" for step in STEPS],
    "pef": [f"{100 - 5 * step}_percent_of_pef" for step in STEPS],
    "predicted": [f"{5 * step}_percent_of_predicted_below_pef" for step in STEPS],
}
CHORDS = tuple(
    f"chord_{level}_over_{scale}"
    for kind, levels in CHORD_LEVELS.items()
    for scale in (["predicted_fvc"] if kind == "predicted" else ["fvc", "predicted_fvc"])
    for level in levels
)

NN1_INPUTS = (*STANDARD, *(f"{name}_residual" for name in STANDARD), *FLOWS, *CHORDS)
NN1_INPUTS += ("moment_ratio_90",)
NN3_INPUTS = (
    "chord_1.5_lps_below_pef_over_fvc",
    "chord_2.0_lps_below_pef_over_fvc",
    "chord_95_percent_of_pef_over_predicted_fvc",
    "chord_75_percent_of_pef_over_predicted_fvc",
    "moment_ratio_90",
    "fev1_pef",
)


def loop_indices(loop: Manoeuvre, ecsc: Equations, predicted_fvc_l: float) -> dict[str, float]:
    """Every index of one loop. Those that need a predicted value are NaN without it."""
    fvc_l, fev1_l, pef_lps = loop.fvc_l, loop.fev1_l, loop.pef_lps
    predicted_pef_lps = ecsc["pef_lps"].predicted if ecsc else math.nan
    quartiles_l = fvc_l * np.array([0.25, 0.5, 0.75])
    fef25, fef50, fef75 = loop.flow_at(quartiles_l).tolist()
    early_s, _, late_s = loop.time_at(quartiles_l).tolist()
    fif50 = _fif50_lps(loop)
    indices = {
        "fvc_l": fvc_l,
        "fev1_l": fev1_l,
        "fev1_fvc": fev1_l / fvc_l,
        "pef_lps": pef_lps,
        "fef25_lps": fef25,
        "fef50_lps": fef50,
        "fef75_lps": fef75,
        "fef25_75_lps": fvc_l / 2 / (late_s - early_s),
        "fivc_l": loop.fivc_l or math.nan,
        "pif_lps": math.nan if loop.inflow is None else float(loop.inflow.max()),
        "fif50_lps": fif50,
        "fef50_fif50": fef50 / fif50 if fif50 > 0 else math.nan,
        "fev1_pef": 1000 * fev1_l / (60 * pef_lps),
        "moment_ratio_90": moment_ratio(loop),
    }
    for name in STANDARD:
        indices[f"{name}_residual"] = ecsc[name].z(indices[name]) if ecsc else math.nan
    flows = loop.flow_at(fvc_l * np.linspace(0.05, 1, len(FLOWS)))
    flows[-1] = 0.0  # by definition, the lungs are then empty
    indices |= zip(FLOWS, (flows / predicted_pef_lps).tolist(), strict=True)

    curve = loop.flow_at(fvc_l * (np.arange(SLICES) + 0.5) / SLICES)
    steps_lps = {"lps": 0.5, "pef": 0.05 * pef_lps, "predicted": 0.05 * predicted_pef_lps}
    for kind, levels in CHORD_LEVELS.items():
        for step, level in zip(STEPS, levels, strict=True):
            level_lps = pef_lps - step * steps_lps[kind]
            share = math.nan if math.isnan(level_lps) else float(np.mean(curve >= level_lps))
            if kind != "predicted":
                indices[f"chord_{level}_over_fvc"] = share
            indices[f"chord_{level}_over_predicted_fvc"] = share * fvc_l / predicted_fvc_l
    return indices


def moment_ratio(loop: Manoeuvre, share: float = 0.9) -> float:
    """The root of the mean squared transit time over the mean one, for the first `share` of FVC."""
    slices_l = share * loop.fvc_l * (np.arange(SLICES) + 0.5) / SLICES
    transit_s = np.maximum(loop.time_at(slices_l), 0)
    return float(np.sqrt(np.mean(transit_s**2)) / np.mean(transit_s))


def _fif50_lps(loop: Manoeuvre) -> float:
    if loop.inflow is None:
        return math.nan
    inspired_l = np.maximum.accumulate(np.cumsum(loop.inflow)) / loop.rate_hz
    return float(np.interp(loop.fvc_l / 2, inspired_l, loop.inflow, right=math.nan))
