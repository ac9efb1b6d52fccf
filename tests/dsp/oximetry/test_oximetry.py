"""The features of SpO2."""

import numpy as np
import pytest

from eupnea.dsp.oximetry.course import Oximetry
from tests.oximeter import dipping


def test_a_dip_is_measured():
    rows = Oximetry().push(dipping(300, [100]))
    assert rows["spo2_fall_60"][160] == pytest.approx(6, abs=0.6)
    assert rows["spo2_rise_60"][160] == pytest.approx(6, abs=0.6)
    assert rows["spo2_change_8"][130] < -1 < 1 < rows["spo2_change_8"][152]
    assert rows["spo2_fall_60"][[110, 290]] == pytest.approx(0)


def test_a_cycle_is_found():
    rows = Oximetry().push(dipping(600, range(0, 600, 52)))
    assert rows["spo2_cycle_s"][-1] == 52
    assert rows["spo2_cycle_strength"][-1] > 0.9


@pytest.mark.parametrize("missing", [np.nan, 5.0])
def test_a_step_across_a_dropout_is_no_fall(missing):
    rows = Oximetry().push(np.repeat([98, missing, 90], 30))
    assert rows["spo2_valid"].tolist() == np.repeat([1, 0, 1], 30).tolist()
    assert not rows["spo2_fall_120"].any()


def test_any_split_gives_the_same_rows():
    spo2 = dipping(700, range(0, 700, 70))
    spo2[200:230] = np.nan
    stage = Oximetry()
    split = np.concatenate([stage.push(part) for part in np.split(spo2, [1, 1, 2, 215, 600])])
    assert split.tobytes() == Oximetry().push(spo2).tobytes()
