import numpy as np

from benchmarks.spirometry import limited, real_loops
from eupnea.exams.spirometry import examine
from eupnea.training.spirometry.lungs import simulate
from tests.support import data_path


def share_flagged(cases):
    return np.mean([examine(*case).summary["upper_airway_probability"] >= 0.5 for case in cases])


def test_real_loops_are_measured_and_flagged_only_when_limited():
    data_path("spirometry")
    loops = list(real_loops())
    pairs = [(examine(signal, person).summary, row) for signal, person, row in loops]
    fev1_l = [s["fev1_l"] - float(row["recomputed_fev1_l"]) for s, row in pairs]
    pef = [s["pef_lps"] / float(row["pef_lps"]) - 1 for s, row in pairs]
    assert np.mean((np.abs(fev1_l) <= 0.05) & (np.abs(pef) <= 0.02)) >= 0.95
    assert np.mean([s["upper_airway_flag"] for s, _ in pairs]) <= 0.06
    assert share_flagged((limited(signal), person) for signal, person, _ in loops) >= 0.88


def test_simulated_copd_is_not_taken_for_upper_airway_obstruction():
    assert share_flagged((case.signal, case.person) for case in simulate("copd", 60, 2)) <= 0.05
    assert share_flagged((case.signal, case.person) for case in simulate("fixed", 30, 2)) >= 0.9
