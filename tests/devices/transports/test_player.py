import threading

import edfio
import numpy as np
import pytest

from eupnea.devices.replay import ReplaySettings, replay
from tests.rig import breathing


@pytest.mark.parametrize("speed", [8, 300, float("inf")])
def test_replay_gives_every_sample_once_at_any_speed(tmp_path, speed):
    signals = [
        edfio.EdfSignal(breathing(3, rate_hz=r), r, label=n)
        for n, r in (("Flow", 25), ("ECG", 128))
    ]
    edfio.Edf(signals).write(tmp_path / "night.edf")
    device = replay(ReplaySettings(path=tmp_path / "night.edf", speed=speed))

    deliveries = list(device.stream(threading.Event()))

    for index, signal in enumerate(signals):
        played = np.concatenate([blocks[index].samples for blocks in deliveries])
        assert played == pytest.approx(signal.data)
