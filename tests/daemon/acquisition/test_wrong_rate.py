"""Devices that do not send at their stated rate."""

import time

import numpy as np
import pytest

from eupnea.daemon.acquisition.timeline import Timeline
from eupnea.signals import Channel
from tests.daemon.acquisition.test_timeline import ECG, FLOW, deliveries
from tests.rig import as_lines, breathing

SPO2 = Channel("spo2", 1)


def wrong_at_s(channel, arrivals, *, beside=False, speed=None, breaks_s=()):
    """The seconds of one real minute at which the first device's rate counts as wrong."""
    timeline = Timeline([([channel], speed)] + [([ECG], None)] * beside)
    steps = arrivals + deliveries(1, ECG, 60, every_s=0.25) * beside
    steps += [(now_s, None, None) for now_s in range(60)] + [(t, 0, None) for t in breaks_s]
    wrong_s = []
    for now_s, device, pieces in sorted(steps, key=lambda step: step[0]):
        if pieces:
            timeline.receive(device, pieces, now_s)
        elif device is not None:
            timeline.lose(device)
        else:
            timeline.tick(now_s)
            wrong_s += [now_s] * bool(timeline.wrong_pace(0))
            assert not (beside and timeline.wrong_pace(1))
    return wrong_s


@pytest.mark.parametrize("beside", [False, True])
@pytest.mark.parametrize("channel", [FLOW, SPO2])
@pytest.mark.parametrize("pace", [0.5, 0.8, 1.25, 2, 10])
def test_a_wrong_rate_stands_from_30_s_at_the_latest(channel, pace, beside):
    sent = deliveries(0, channel, 60, pace=pace, every_s=0.25, jitter_s=0.05)
    wrong_s = wrong_at_s(channel, sent, beside=beside)
    assert 15 < wrong_s[0] <= 27
    assert wrong_s == list(range(wrong_s[0], 60))


def test_a_wrong_rate_ends_when_it_is_right_or_the_device_has_gone():
    fast = deliveries(0, FLOW, 30, pace=2)
    assert 30 < wrong_at_s(FLOW, fast + deliveries(0, FLOW, 60, from_s=30))[-1] < 45
    assert 30 < wrong_at_s(FLOW, fast)[-1] < 38


def stalled(from_s, until_s):
    return [(until_s if from_s < t < until_s else t, d, p) for t, d, p in deliveries(0, FLOW, 60)]


HARMLESS = {
    "corrected, slow": lambda: deliveries(0, FLOW, 60, pace=0.9),
    "corrected, fast": lambda: deliveries(0, FLOW, 60, pace=1.12),
    "late at random": lambda: deliveries(0, FLOW, 60, every_s=1, jitter_s=2),
    "bursts": lambda: [(3 * np.ceil(t / 3) + t / 1000, d, p) for t, d, p in stalled(0, 0)],
    "a short stall": lambda: stalled(20, 25),
    "a long stall": lambda: stalled(10, 35),
    "a brief flood": lambda: deliveries(0, FLOW, 12, pace=20, every_s=1),
}


@pytest.mark.parametrize("beside", [False, True])
@pytest.mark.parametrize("delivery", HARMLESS)
def test_uneven_delivery_is_no_wrong_rate(delivery, beside):
    assert wrong_at_s(FLOW, HARMLESS[delivery](), beside=beside) == []


def test_replugging_and_players_are_no_wrong_rate():
    sent = [delivery for delivery in deliveries(0, FLOW, 60) if delivery[0] % 8 < 5]
    assert wrong_at_s(FLOW, sent, breaks_s=range(5, 60, 8)) == []
    assert wrong_at_s(FLOW, deliveries(0, FLOW, 60, pace=2), speed=2) == []


def test_boards_at_half_and_double_their_rate_sound_until_it_is_right(rig):
    zeromq, slow, fast = rig.zmq(), rig.pty("slow"), rig.pty("fast")
    other_bed = (
        f'[[beds]]\nname = "bed-2"\n[[beds.devices]]\ndriver = "lines"\nport = "{fast.path}"'
    )
    board = {"driver": "lines", "port": slow.path}
    first = rig.daemon_thread(board, more=other_bed)
    zeromq.wait("status", seq=2)
    flow, sent = breathing(200), {slow: 0, fast: 0}

    def send_until(state, rates_hz, within_s):
        started_s, before = time.monotonic(), dict(sent)
        while len(alerts := zeromq.bodies("alert", cause="wrong_rate", state=state)) < 2:
            elapsed_s = time.monotonic() - started_s
            assert elapsed_s < within_s
            for pty, rate_hz in rates_hz.items():
                due = before[pty] + round(elapsed_s * rate_hz)
                pty.write(as_lines(flow[sent[pty] : due]))
                sent[pty] = due
            time.sleep(0.05)  # the boards' own pace
        return alerts

    raised = send_until("raised", {slow: 125, fast: 500}, 30)
    assert {(alert["bed"], alert["priority"]) for alert in raised} == {
        ("bed-1", "medium"),
        ("bed-2", "medium"),
    }
    assert all("samples a second, not 250" in alert["message"] for alert in raised)
    first.stop()
    status = zeromq.wait("status", run=rig.daemon_thread(board, more=other_bed).run)
    assert "wrong_rate" in [alert["cause"] for alert in status["alarms"]]
    cleared = send_until("cleared", {slow: 250, fast: 250}, 30)
    assert {alert["id"] for alert in cleared} == {alert["id"] for alert in raised}


def test_a_rate_that_was_wrong_before_a_restart_is_so_until_it_is_seen_to_be_right():
    for pace, stands in (2, True), (1, False):
        timeline = Timeline([([FLOW], None)])
        timeline.distrust_pace(0)
        verdicts = []
        for now_s, device, pieces in deliveries(0, FLOW, 25, pace=pace, every_s=0.25):
            timeline.receive(device, pieces, now_s)
            verdicts.append(bool(timeline.wrong_pace(0)))
        assert (verdicts[0], all(verdicts), verdicts[-1]) == (True, stands, stands)
