"""How far PTT drifts when ECG and PPG come from devices whose clocks disagree.

The simulated patient is sampled on two clocks 200 ppm apart, and delivered with 20 ms of jitter
through the daemon's time line into the monitor. The peer is the same monitor fed by sample count.
"""

import argparse

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.common import print_table
from eupnea import Block, Monitor
from eupnea.daemon.acquisition.timeline import Timeline
from eupnea.devices.simulator import SimulatedPatient

PACES = (1 + 100e-6, 1 - 100e-6)
JITTER_S = 0.02
DELIVERY_S = 0.1
SETTLING_MINUTES = 1


def minute_medians_ms(pushes, channels):
    monitor = Monitor(channels)
    beats = np.concatenate([monitor.push(pieces).beats for pieces in pushes])
    minutes = beats["r_s"] // 60
    return np.array([np.nanmedian(beats["ptt_ms"][minutes == m]) for m in np.unique(minutes)[:-1]])


def through_timeline(channels, signals):
    arrivals = []
    for device, (channel, samples, pace) in enumerate(zip(channels, signals, PACES, strict=True)):
        size = round(DELIVERY_S * channel.rate_hz)
        ends = np.arange(size, len(samples), size)
        delays_s = np.random.default_rng(device).uniform(0, JITTER_S, len(ends))
        times_s = ends / channel.rate_hz / pace + delays_s
        arrivals += [
            (t, device, samples[end - size : end]) for t, end in zip(times_s, ends, strict=True)
        ]
    timeline = Timeline([([channel], None) for channel in channels])
    pieces = []
    for count, (now_s, device, samples) in enumerate(sorted(arrivals, key=lambda a: a[0])):
        pieces += timeline.receive(device, [Block(channels[device].name, samples)], now_s)
        if count % 200 == 0:
            yield pieces + timeline.tick(now_s)
            pieces = []


def ptt_drifts_ms(duration_s):
    """The range of the error of PTT's one-minute median: with the time line, and by count."""
    patient = SimulatedPatient(rates_hz={"ecg": 250, "ppg": 100}, script=[], artefacts=False)
    blocks, channels = patient.advance(duration_s), patient.channels
    signals = [
        CubicSpline(np.arange(len(x)), x)(np.arange(0, len(x) - 1, 1 / pace))
        for x, pace in zip((block.samples for block in blocks), PACES, strict=True)
    ]
    true_ms = minute_medians_ms([blocks], channels)
    by_count = [[Block(c.name, x) for c, x in zip(channels, signals, strict=True)]]
    drifts_ms = []
    for pushes in through_timeline(channels, signals), by_count:
        medians_ms = minute_medians_ms(pushes, channels)
        kept = slice(SETTLING_MINUTES, min(len(medians_ms), len(true_ms)))
        errors_ms = medians_ms[kept] - true_ms[kept]
        drifts_ms.append(np.nanmax(errors_ms) - np.nanmin(errors_ms))
    return drifts_ms


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8)
    steered_ms, counted_ms = ptt_drifts_ms(round(parser.parse_args().hours * 3600))
    print_table(
        ["Alignment", "Drift of PTT (ms)"],
        [
            ["The time line", f"{steered_ms:.1f}"],
            ["By sample count", f"{counted_ms:.0f}"],
            ["Target", "under 10"],
        ],
    )
