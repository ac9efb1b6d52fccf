import numpy as np
import pytest

from benchmarks.clocks import ptt_drifts_ms
from eupnea.daemon.acquisition.timeline import Timeline
from eupnea.signals import Block, Channel, Gap

FLOW, ECG, PPG = Channel("flow", 250), Channel("ecg", 250), Channel("ppg", 60)


def deliveries(device, channel, until_s, *, from_s=0.0, pace=1.0, every_s=0.05, jitter_s=0.0):
    """A device whose every sample is the true time at which it was taken."""
    taken_s = np.arange(from_s, until_s, 1 / channel.rate_hz / pace)
    size = max(round(every_s * channel.rate_hz), 1)
    blocks = np.split(taken_s, range(size, len(taken_s), size))
    delays_s = np.random.default_rng(device).uniform(0, jitter_s, len(blocks))
    ends_s = np.array([block[-1] for block in blocks]) + 1 / channel.rate_hz / pace
    arrivals_s = np.maximum.accumulate(ends_s + delays_s)
    return [(t, device, [Block(channel.name, b)]) for t, b in zip(arrivals_s, blocks, strict=True)]


def play(channels, arrivals, until_s):
    """What the monitor gets of each channel."""
    timeline = Timeline([([channel], None) for channel in channels])
    ticks = [(t, None, None) for t in np.arange(0, until_s, 0.25)]
    got = {channel.name: [] for channel in channels}
    for now_s, device, pieces in sorted(arrivals + ticks, key=lambda item: item[0]):
        for p in timeline.receive(device, pieces, now_s) if pieces else timeline.tick(now_s):
            got[p.channel].append(np.full(p.count, np.nan) if isinstance(p, Gap) else p.samples)
    return timeline, [np.concatenate(parts) for parts in got.values()]


def errors_s(samples, channel):
    return samples - np.arange(len(samples)) / channel.rate_hz


@pytest.mark.parametrize(("pace", "every_s"), [(1, 0.004), (1, 0.25), (1.0002, 0.02), (40, 1)])
def test_a_lone_device_passes_unchanged_from_a_whole_second(pace, every_s):
    sent = deliveries(0, FLOW, 30, from_s=2.4, pace=pace, every_s=every_s, jitter_s=0.02)
    _, (flow,) = play([FLOW], sent, 30)
    assert np.isnan(flow[:500]).all()
    assert np.array_equal(flow[500:], np.concatenate([p[0].samples for _, _, p in sent]))


def test_time_moves_on_in_silence():
    _, (flow,) = play([FLOW], deliveries(0, FLOW, 5), 12.1)
    assert len(flow) == 12 * 250
    assert not np.isnan(flow[: 5 * 250]).any()
    assert np.isnan(flow[5 * 250 :]).all()


@pytest.mark.parametrize("pace", [0.92, 1.05])
def test_a_board_that_keeps_poor_time_is_resampled_and_has_no_gap(pace):
    timeline, (flow,) = play([FLOW], deliveries(0, FLOW, 200, pace=pace), 200)
    assert not np.isnan(flow).any()
    assert np.ptp(errors_s(flow, FLOW)[60 * 250 :]) < 0.03
    assert timeline.pace(0) == pytest.approx(pace, abs=0.01)


def test_a_device_that_returns_is_put_back_in_its_place():
    arrivals = deliveries(0, ECG, 60) + deliveries(1, PPG, 20) + deliveries(1, PPG, 60, from_s=33.3)
    _, (ecg, ppg) = play([ECG, PPG], arrivals, 60)
    assert not np.isnan(ecg).any()
    assert np.isnan(ppg[21 * 60 : 33 * 60]).all()
    assert np.abs(errors_s(ppg, PPG)[34 * 60 :]).max() < 0.005


def test_a_backlog_after_a_stall_neither_shifts_the_device_nor_disturbs_another():
    stalled = [(max(t, 24.0) if t > 20 else t, d, p) for t, d, p in deliveries(1, PPG, 60)]
    _, (ecg, ppg) = play([ECG, PPG], deliveries(0, ECG, 60) + stalled, 60)
    assert np.abs(errors_s(ecg, ECG)).max() < 0.005
    assert np.abs(errors_s(ppg, PPG)[25 * 60 :]).max() < 0.005


def test_devices_that_all_run_fast_stay_together():
    arrivals = deliveries(0, ECG, 20, pace=20, every_s=0.5) + deliveries(1, PPG, 20, pace=20)
    _, (ecg, ppg) = play([ECG, PPG], arrivals, 20)
    assert not np.isnan(ecg[250:]).any()
    assert ecg[250 * 390] == pytest.approx(ppg[60 * 390], abs=0.05)


def test_a_channel_that_a_device_stops_sending_holds_nothing_up():
    timeline = Timeline([([FLOW, PPG], None)])
    pieces = [p for t, d, sent in deliveries(0, FLOW, 10) for p in timeline.receive(d, sent, t)]
    ppg = np.concatenate([piece.samples for piece in pieces if piece.channel == "ppg"])
    assert len(ppg) >= 9 * 60
    assert np.isnan(ppg).all()


def test_a_fast_player_waits_for_a_live_device():
    timeline = Timeline([([FLOW], None), ([PPG], 50.0)])
    timeline.receive(0, [Block("flow", np.zeros(25))], 0.1)
    timeline.receive(1, [Block("ppg", np.zeros(300))], 0.1)
    assert timeline.must_wait(1, 0.1)
    assert not timeline.must_wait(1, 4.5)


def test_a_device_that_floods_is_never_judged_long_after_the_fact():
    arrivals = deliveries(0, ECG, 60) + deliveries(1, PPG, 60, pace=2)
    timeline, (ecg, ppg) = play([ECG, PPG], arrivals, 60)
    assert np.abs(errors_s(ecg, ECG)).max() < 0.005
    assert np.nanmax(np.abs(errors_s(ppg, PPG))) < 4
    assert timeline.pace(1) == pytest.approx(2, abs=0.05)


def test_ptt_holds_when_clocks_are_200_ppm_apart():
    steered_ms, counted_ms = ptt_drifts_ms(1200)
    assert steered_ms < 5
    assert counted_ms > 100
