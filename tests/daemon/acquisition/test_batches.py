"""Devices that deliver late and in batches, on a simulated clock."""

import numpy as np
import pytest

from eupnea import Monitor
from eupnea.daemon.acquisition.delays import delay_channels
from eupnea.daemon.acquisition.timeline import Timeline
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.signals import Block, Channel

FLOW, SPO2 = Channel("flow", 25), Channel("spo2", 1)
ECG, PPG = Channel("ecg", 130), Channel("ppg", 50)
NIGHT_S = 8 * 3600


def sent(channel, samples, every_s, *, jitter_s=0.0, pace=1.0, reads=1, from_s=0.0, seed=0):
    """(arrival, block) for each read of each batch. A block of None is a break."""
    size = round(every_s * channel.rate_hz)
    ends = np.arange(size, len(samples) + 1, size)
    late_s = np.random.default_rng(seed).uniform(0, jitter_s, len(ends))
    arrivals_s = np.maximum.accumulate(from_s + ends / channel.rate_hz / pace + late_s)
    return [
        (at_s + 0.01 * read, Block(channel.name, part))
        for at_s, end in zip(arrivals_s.tolist(), ends, strict=True)
        for read, part in enumerate(np.array_split(samples[end - size : end], reads))
    ]


def counting(channel, duration_s):
    return np.arange(duration_s * channel.rate_hz, dtype=float)


class Run:
    """Takes devices, each (channel, latency, reads), through the time line as a bed does."""

    def __init__(self, *devices, until_s, tick_s=0.1):
        latencies_s = [latency_s for _, latency_s, _ in devices]
        delayed = delay_channels([{"": channel} for channel, _, _ in devices], latencies_s)
        self.channels = [device[""] for device in delayed]
        timeline = Timeline([([channel], None) for channel in self.channels], latencies_s)
        steps = [(t, i, block) for i, device in enumerate(devices) for t, block in device[2]]
        steps += [(t, None, None) for t in np.arange(0, until_s, tick_s).tolist()]
        self.pushes, self.wrong_s, self.paces = [], [], set()
        for now_s, device, block in sorted(steps, key=lambda step: step[0]):
            if now_s > until_s:
                break
            if block:
                self.pushes.append((now_s, timeline.receive(device, [block], now_s)))
                self.wrong_s += [now_s] * bool(timeline.wrong_pace(device))
                self.paces.add(timeline.pace(device))
            elif device is None:
                self.pushes.append((now_s, timeline.tick(now_s)))
            else:
                timeline.lose(device)

    def got(self, channel):
        """What the monitor gets of a channel, from its first valid sample on."""
        pieces = (p for _, pieces in self.pushes for p in pieces if p.channel == channel.name)
        samples = np.concatenate([piece.samples for piece in pieces])
        return samples[np.argmax(~np.isnan(samples)) :]

    def raised(self):
        """(host time, kind) of each alarm."""
        monitor = Monitor(self.channels)
        alerts = (
            (t, a) for t, pieces in self.pushes if pieces for a in monitor.push(pieces).alerts
        )
        raised = [(now_s, alert.kind) for now_s, alert in alerts if alert.state == "raised"]
        assert "sensor_lost" not in [alert.kind for alert in monitor.finish(pad=False).alerts]
        return raised


def patient(duration_s, script=()):
    rates_hz = {"flow": FLOW.rate_hz, "spo2": SPO2.rate_hz}
    blocks = SimulatedPatient(rates_hz=rates_hz, script=script, artefacts=False).advance(duration_s)
    return [block.samples for block in blocks]


def test_a_night_of_batches_loses_nothing_and_raises_no_alarm():
    flow, _ = patient(NIGHT_S + 60)
    spo2 = 96 + counting(SPO2, NIGHT_S + 60) % 100 / 100
    run = Run(
        (FLOW, 0, sent(FLOW, flow, 0.6, jitter_s=0.02)),
        (SPO2, 3, sent(SPO2, spo2, 3, jitter_s=0.5, pace=1 - 100e-6, reads=2)),
        until_s=NIGHT_S,
        tick_s=0.5,
    )
    got = run.got(SPO2)
    new = got[np.r_[True, np.diff(got) != 0]]
    assert np.array_equal(new, spo2[: len(new)])
    assert len(new) > NIGHT_S - 10
    assert len(got) - len(new) <= 3  # the seconds that its slow clock is short of
    assert not np.isnan(run.got(FLOW)).any()
    assert not run.wrong_s
    monitor = Monitor(run.channels)
    assert monitor.push([piece for _, pieces in run.pushes for piece in pieces]).alerts == []
    assert monitor.elapsed_s >= NIGHT_S - 1


@pytest.mark.parametrize("beside", [False, True])
@pytest.mark.parametrize(("every_s", "latency_s"), [(3, 3), (3, 0), (2, 0), (3, 10), (10, 10)])
@pytest.mark.parametrize("seed", [0, 2])
def test_batched_readings_pass_unchanged_even_if_undeclared(seed, every_s, latency_s, beside):
    flow, _ = patient(300)
    spo2 = 96 + counting(SPO2, 300) / 1000
    oximeter = SPO2, latency_s, sent(SPO2, spo2, every_s, jitter_s=0.5, reads=2, seed=seed)
    run = Run(oximeter, *[(FLOW, 0, sent(FLOW, flow, 0.2))] * beside, until_s=299)
    assert np.array_equal(run.got(SPO2), spo2[: 300 - every_s])
    assert run.raised() == []


def test_a_fast_clock_costs_only_the_readings_that_it_has_too_many():
    reads = sent(SPO2, counting(SPO2, 3700), 3, jitter_s=0.5, pace=1.001)
    airflow = FLOW, 0, sent(FLOW, counting(FLOW, 3600), 0.6)
    steps = np.diff(Run(airflow, (SPO2, 3, reads), until_s=3600, tick_s=0.5).got(SPO2))
    assert set(steps) == {1, 2}
    assert np.sum(steps == 2) <= 4


@pytest.mark.parametrize("beside", [False, True])
@pytest.mark.parametrize("pace", [0.96, 1 - 200e-6, 1 + 200e-6, 1.04])
@pytest.mark.parametrize(("seed", "channel"), [(0, ECG), (1, ECG), (2, Channel("cannula", 50))])
def test_a_batched_waveform_is_whole_and_keeps_its_pace(seed, channel, pace, beside):
    reads = sent(channel, counting(channel, 330), 3, jitter_s=0.5, pace=pace, reads=4, seed=seed)
    airflow = [(FLOW, 0, sent(FLOW, counting(FLOW, 301), 0.2))] * beside
    latency_s = 3 if abs(pace - 1) < 0.01 else 3.5  # a poor clock uses up the spare second
    run = Run((channel, latency_s, reads), *airflow, until_s=300, tick_s=0.25)
    got = run.got(channel)
    assert got[0] < 1
    assert len(got) > 290 * channel.rate_hz * min(pace, 1)
    paces = np.diff(got[:: round(channel.rate_hz)]) / channel.rate_hz
    assert not np.isnan(got).any()
    assert np.abs(paces / pace - 1).max() < (0.05 if abs(pace - 1) < 0.01 else 0.12)
    assert np.abs(paces[120:] / pace - 1).max() < 0.02
    assert not run.wrong_s
    assert all(min(abs(shown - 1), abs(shown - pace)) < 0.05 for shown in run.paces)


@pytest.mark.parametrize("channel", [SPO2, ECG])
@pytest.mark.parametrize("pace", [0.5, 2])
def test_a_wrong_rate_is_found_in_batches_too(channel, pace):
    reads = sent(channel, counting(channel, 130), 3 * pace + (pace < 1) / 2, pace=pace, reads=2)
    run = Run((channel, 4, reads), (FLOW, 0, sent(FLOW, counting(FLOW, 60), 0.2)), until_s=60)
    assert run.wrong_s[0] < 41
    assert run.wrong_s[-1] > 55


def stalls(reads, at_s):
    return [(max(t, at_s + 9) if t > at_s else t, block) for t, block in reads]


def dies(reads, at_s):
    return [(t, block) for t, block in reads if t < at_s]


def reconnects(reads, at_s):
    return [*(read for read in reads if not at_s < read[0] < at_s + 4), (at_s, None)]


@pytest.mark.parametrize("fault", [stalls, dies, reconnects])
@pytest.mark.parametrize(
    ("channel", "every_s", "latency_s"), [(SPO2, 3, 3), (SPO2, 3, 0), (SPO2, 1, 0), (ECG, 3, 3)]
)
def test_airflow_never_waits_for_a_slow_device(channel, every_s, latency_s, fault):
    airflow = FLOW, 0, sent(FLOW, counting(FLOW, 70), 0.04)
    for at_s in np.arange(40, 43, 0.4):
        reads = sent(channel, counting(channel, 70), every_s, jitter_s=0.5, from_s=at_s % 1)
        run = Run(airflow, (channel, latency_s, fault(reads, at_s)), until_s=70)
        counts = dict.fromkeys((FLOW.name, channel.name), 0)
        for _, pieces in run.pushes:
            for piece in pieces:
                counts[piece.channel] += len(piece.samples)
            assert counts[channel.name] // channel.rate_hz >= counts["flow"] // FLOW.rate_hz


@pytest.mark.parametrize("fault", [stalls, dies, reconnects])
def test_an_apnea_is_raised_at_the_same_instant_as_without_the_oximeter(fault):
    flow, spo2 = patient(120, [Episode(80, 30, "central_apnea")])
    airflow = FLOW, 0, sent(FLOW, flow, 0.04)
    (alone,) = Run(airflow, until_s=110).raised()
    assert alone[1] == "apnea"
    for at_s in 82, 85, 88:
        oximeter = SPO2, 3, fault(sent(SPO2, spo2, 3, jitter_s=0.5), at_s)
        assert alone in Run(airflow, oximeter, until_s=110).raised()


@pytest.mark.parametrize("dead", [FLOW, SPO2])
def test_a_batched_device_that_stops_is_lost_within_its_latency_and_three_seconds(dead):
    devices = [
        (channel, 3, sent(channel, samples[: 60 * channel.rate_hz if channel is dead else None], 3))
        for channel, samples in zip((FLOW, SPO2), patient(90), strict=True)
    ]
    lost_s = [now_s for now_s, kind in Run(*devices, until_s=90).raised() if kind == "sensor_lost"]
    assert len(lost_s) == 1
    assert 63 < lost_s[0] <= (66 if dead is FLOW else 69.1)  # the cannula's own batches add theirs


def test_one_stall_does_not_make_an_oximeter_late_for_good():
    reads = [(104 if 100 < t < 104 else t, b) for t, b in sent(SPO2, counting(SPO2, 200), 1)]
    run = Run((FLOW, 0, sent(FLOW, counting(FLOW, 200), 0.2)), (SPO2, 0, reads), until_s=200)
    assert run.got(SPO2)[190] == pytest.approx(190, abs=1)


def test_the_promptest_airflow_leads_and_ecg_and_ppg_stay_in_step():
    def delays_s(*devices):
        channels = [{c.name: c for c in channels} for channels, _ in devices]
        delayed = delay_channels(channels, [latency_s for _, latency_s in devices])
        return [channel.delay_s for device in delayed for channel in device.values()]

    assert delays_s(([SPO2], 3)) == [0]
    assert delays_s(([FLOW], 3), ([SPO2], 2)) == [0, 3.2]
    assert delays_s(([ECG], 0), ([SPO2], 0)) == [0, 1.2]
    assert delays_s(([FLOW], None), ([SPO2], None)) == [0, 0]
    assert delays_s(([FLOW], 0), ([ECG], 1), ([PPG, SPO2], 0)) == [0, 2.2, 2.2, 0]
