"""An oximeter that computes SpO2 only once in 16 s, as a HealthyPi does."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from eupnea import Monitor, score
from eupnea.devices.boards.healthypi import CHANNELS
from eupnea.recordings.bedside.writer import BedsideWriter
from eupnea.recordings.recording import Origin
from eupnea.signals import Channel

STALE = replace(next(c for c in CHANNELS if c.kind == "spo2"), rate_hz=1)
FLOW = Channel("flow", 10)
SECONDS = np.arange(4000)
DIPS = 97.0 - 6 * (SECONDS // 16 % 5 == 4)
BREATHS = np.sin(2 * np.pi * np.arange(40_000) / 40)


def recorded(folder, signals):
    path = folder / "night.edf"
    writer = BedsideWriter(path, list(signals), Origin("run", "adult", 0, 3), datetime(2026, 1, 1))
    writer.append(len(SECONDS), {channel.name: x for channel, x in signals.items()}, None)
    writer.close()
    return score(path)


def test_no_event_comes_of_its_dips_and_the_status_says_why():
    assert Monitor({"spo2": 1}).push({"spo2": DIPS}).events
    monitor = Monitor([STALE])
    assert monitor.push({"spo2": DIPS}).events == []
    assert any("once in 16 s" in note for note in monitor.status().notes)


def test_a_step_down_sounds_without_being_doubted():
    spo2 = np.where(SECONDS < 160, 97.0, 78.0)
    alerts = Monitor([FLOW, STALE]).push({"flow": BREATHS[:2000], "spo2": spo2[:200]}).alerts
    assert min(a.elapsed_s for a in alerts if (a.kind, a.priority) == ("low_spo2", "high")) <= 175


@pytest.mark.parametrize(
    "channel",
    [replace(STALE, sensor="board", delay_s=4.2), replace(STALE, refresh_s=0)],
    ids=["stated", "first release"],
)
def test_its_recording_has_no_dips_and_is_not_normal(tmp_path, channel):
    night = recorded(tmp_path, {FLOW: BREATHS, channel: DIPS})
    summary = night.summary
    assert replace(channel, refresh_s=16) in night.tracks
    assert (summary["severity"], summary["spo2_min"]) == ("inconclusive", 91)
    assert (summary["odi3"], summary["counts"]["desaturation"]) == (None, 0)
    assert "desaturation" not in summary["looked_for"]
    assert any("once in 16 s" in warning for warning in summary["warnings"])


def test_beside_it_only_another_oximeters_dips_count(tmp_path):
    other = Channel("spo2", 1, "spo2-2", "ring")
    spo2 = 97.0 - 5 * (SECONDS % 1000 // 30 == 10)
    summary = recorded(tmp_path, {FLOW: BREATHS, STALE: DIPS, other: spo2}).summary
    assert (summary["severity"], summary["odi3"]) == ("normal", 3.6)
