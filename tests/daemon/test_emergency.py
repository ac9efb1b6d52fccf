"""Emergencies built from real breathing, sent to the daemon's process through pseudo-terminals."""

import numpy as np
import pytest

from benchmarks.emergencies.checks import OnStandby
from benchmarks.emergencies.rows import build
from eupnea.messages.commands import Standby
from tests.support import data_path


@pytest.fixture(autouse=True)
def _recordings():
    data_path()


class Board:
    """A microcontroller that prints a run's channels to the daemon, as fast as it takes them.

    All are on one port: the daemon would correct the clocks of two such fast devices.
    """

    def __init__(self, rig, run):
        self._rate_hz = max(channel.rate_hz for channel in run.channels)
        columns = [np.repeat(run.signals[c.name], self._rate_hz // c.rate_hz) for c in run.channels]
        rows = np.transpose(columns).tolist()
        self._lines = [",".join(f"{value:.6g}" for value in row) + "\n" for row in rows]
        self._pty, broker = rig.pty(), rig.broker().start()
        self.listeners = rig.zmq(), rig.mqtt(broker)
        lines = {"driver": "lines", "port": self._pty.path, "rate_hz": self._rate_hz}
        lines["channels"] = [channel.name for channel in run.channels]
        rig.daemon(lines, more=f'[mqtt]\nurl = "{broker.url}"')
        # Not for MQTT too: a port that stays silent is opened afresh, which loses what it holds.
        self.listeners[0].wait("status", lambda status: status["elapsed_s"] >= 1)

    def send(self, from_s, until_s):
        lines = self._lines[from_s * self._rate_hz : until_s * self._rate_hz]
        self._pty.write("".join(lines).encode())


def signal_start_s(zeromq, run):
    """When the run began on the bed's clock. Its end shows as a lost sensor."""
    lost = zeromq.wait("alert", lambda a: a["onset_s"] >= run.duration_s - 2, kind="sensor_lost")
    return lost["onset_s"] - run.duration_s


def test_a_cardiac_arrest_with_gasps_is_a_high_alarm_on_both_transports(rig):
    run = build("arrest", 14, ("flow", "ecg", "ppg", "oximeter"), "adult")
    drawn = run.patient.numbers
    assert drawn["gasp_every_s"] < 16, "no pause is long enough to sound"
    assert drawn["gasp_size"] > 1, "no gasp is small enough to miss"
    board = Board(rig, run)
    zeromq, mqtt = board.listeners

    board.send(0, run.duration_s)

    start_s = signal_start_s(zeromq, run)
    high = zeromq.bodies("alert", priority="high")
    assert high
    assert high[0]["kind"] in ("apnea", "bradycardia")
    assert 0 < high[0]["elapsed_s"] - start_s - run.patient.heart_stops_s <= 30
    assert not zeromq.bodies("alert", id=high[0]["id"], state="cleared")
    assert mqtt.wait("alert", priority="high") == high[0]


def test_a_morning_on_standby_is_silent_and_ends_by_itself(rig):
    run = build("morning", 0, ("flow", "thorax", "oximeter"), "adult")
    away, back = (check for check in run.checks if isinstance(check, OnStandby))
    stop_s = run.checks[0].until_s
    board = Board(rig, run)
    zeromq, mqtt = board.listeners

    board.send(0, away.from_s)
    status = rig.ask(Standby())["status"]
    board.send(away.from_s, run.duration_s)

    start_s = signal_start_s(zeromq, run)
    assert status["standby"]
    later = zeromq.wait("status", lambda later: later["elapsed_s"] > start_s + back.from_s)
    assert not later["standby"]
    mqtt.wait("alert", kind="apnea", priority="high")
    for listener in zeromq, mqtt:
        first = next(
            alert
            for alert in listener.bodies("alert")
            if alert["elapsed_s"] > status["elapsed_s"] and alert["priority"] != "low"
            if alert["sensor"] != "load"  # a morning in a few seconds can overload a busy machine
        )
        assert first["kind"] == "apnea"
        assert 0 < first["elapsed_s"] - start_s - stop_s <= 30
