"""Emergencies built from real breathing, sent to the daemon's process through pseudo-terminals."""

import numpy as np
import pytest

from benchmarks.emergencies.checks import OnStandby
from benchmarks.emergencies.rows import build
from eupnea.daemon.commands import Standby
from tests.support import data_path


@pytest.fixture(autouse=True)
def _recordings():
    data_path()


class Board:
    """A microcontroller on a serial port that prints some of a run's channels."""

    def __init__(self, rig, run, *names):
        rates_hz = {c.name: c.rate_hz for c in run.channels if c.name in names}
        rate_hz = max(rates_hz.values())
        columns = [np.repeat(run.signals[name], rate_hz // rates_hz[name]) for name in names]
        lines = [",".join(f"{v:.6g}" for v in row) + "\n" for row in np.transpose(columns).tolist()]
        self.seconds = [
            "".join(lines[start : start + rate_hz]).encode()
            for start in range(0, len(lines), rate_hz)
        ]
        self.pty = rig.pty(names[0])
        self.settings = {
            "driver": "lines",
            "name": names[0],
            "port": self.pty.path,
            "rate_hz": rate_hz,
            "channels": list(names),
        }


def start(rig, boards):
    broker = rig.broker().start()
    zeromq, mqtt = rig.zmq(), rig.mqtt(broker)
    rig.daemon(*(board.settings for board in boards), more=f'[mqtt]\nurl = "{broker.url}"')
    for listener in zeromq, mqtt:
        listener.wait("status", lambda status: status["elapsed_s"] >= 1)
    return zeromq, mqtt


def send(boards, from_s, until_s):
    """As fast as the daemon takes it, and in step."""
    for second in range(from_s, until_s):
        for board in boards:
            board.pty.write(board.seconds[second])


def signal_start_s(zeromq, run):
    """When the run began on the bed's clock. Its end shows as a lost sensor."""
    lost = zeromq.wait("alert", lambda a: a["onset_s"] >= run.duration_s - 2, kind="sensor_lost")
    return lost["onset_s"] - run.duration_s


def test_a_cardiac_arrest_with_gasps_is_a_high_alarm_on_both_transports(rig):
    run = build("arrest", 9, ("flow", "ecg", "ppg", "oximeter"), "adult")
    assert run.patient.numbers["gasp_every_s"] < 18, "no pause may be long enough to sound"
    boards = [Board(rig, run, "flow"), Board(rig, run, "ecg", "ppg", "spo2", "pulse")]
    zeromq, mqtt = start(rig, boards)

    send(boards, 0, run.duration_s)

    arrest_s = signal_start_s(zeromq, run) + run.patient.heart_stops_s
    high = zeromq.bodies("alert", priority="high")
    assert high
    assert high[0]["kind"] in ("apnea", "bradycardia")
    assert 0 < high[0]["elapsed_s"] - arrest_s <= 30
    assert mqtt.wait("alert", priority="high") == high[0]
    assert zeromq.wait("status", lambda s: s["elapsed_s"] > arrest_s + 30)["sounding"] == "high"


def test_a_morning_on_standby_is_silent_and_ends_by_itself(rig):
    run = build("morning", 0, ("flow", "thorax", "oximeter"), "adult")
    away, back = (check for check in run.checks if isinstance(check, OnStandby))
    stop_s = run.checks[0].until_s
    boards = [Board(rig, run, "flow", "thorax", "spo2", "pulse")]
    zeromq, mqtt = start(rig, boards)

    send(boards, 0, away.from_s)
    status = rig.ask(Standby())["status"]
    send(boards, away.from_s, run.duration_s)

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
        )
        assert first["kind"] == "apnea"
        assert 0 < first["elapsed_s"] - start_s - stop_s <= 30
