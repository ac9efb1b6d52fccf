import numpy as np
import pytest

from eupnea.dsp.heart.history import BEAT_MEAN_FIELDS
from tests.dsp.heart.test_heart import AIRFLOW, PPG, RATES_HZ, run
from tests.dsp.heartbeats import blanked


@pytest.mark.parametrize("gain", [1, 4])
def test_each_is_the_mean_of_the_last_15_beats(gain):
    frames, beats = run(ppg=100 * gain * PPG, airflow=gain * AIRFLOW)
    beats = beats[~np.isnan(beats["dptt_ms"]) & (beats["decided_s"] <= 60)][-15:]
    frame = frames[59]
    assert frame["dptt_15_ms"] == pytest.approx(beats["dptt_ms"].mean())
    assert frame["ratio_15"] == pytest.approx(beats["ratio"].mean())
    assert frame["energy_15"] == pytest.approx(np.minimum(beats["energy"], 1).mean())
    assert frame["damp_15"] == pytest.approx(1, abs=0.02)


def test_they_are_unknown_before_15_beats_and_across_a_long_gap():
    frames, _ = run(ppg=blanked(PPG, RATES_HZ[1], 35, 60))
    for name in BEAT_MEAN_FIELDS:
        assert np.isnan(frames[name][[10, 30, 45, 68, 85]]).tolist() == [1, 0, 1, 1, 0]


def test_energy_alone_needs_airflow():
    frame = run(airflow=None)[0][59]
    assert [name for name in BEAT_MEAN_FIELDS if np.isnan(frame[name])] == ["energy_15"]
