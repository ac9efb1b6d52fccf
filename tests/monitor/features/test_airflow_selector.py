"""Which airflow sensor is believed, and the alarm about the other."""

import numpy as np
import pytest
from scipy import signal

from eupnea.dsp.airflow.stage import AIRFLOW_FRAME
from eupnea.dsp.tables import unknown_rows
from eupnea.monitor import Monitor, Update
from eupnea.monitor.features.airflow_selector import AirflowSelector, ChannelFlaw
from tests.breathing import breathing, raised, watch

RATE_HZ = 25


def noise(count, band_hz, seed=0):
    sections = signal.butter(2, band_hz, "band", fs=RATE_HZ, output="sos")
    samples = signal.sosfilt(sections, np.random.default_rng(seed).standard_normal(count))
    return samples / samples.std()


FAULTS = {
    "off": lambda x: 0.01 * noise(len(x), (0.1, 10)),
    "stuck": lambda x: np.full(len(x), 5.0),
    "hiss": lambda x: 2 * noise(len(x), (0.05, 10)),
    "slow noise": lambda x: 0.7 * noise(len(x), (0.1, 0.6)),
    "clipped": lambda x: np.clip(8 * x, -1.2, 1.2),
    "missing": lambda x: x * np.nan,
}


def run(signals, profile="adult", pieces=1):
    monitor = Monitor(dict.fromkeys(signals, RATE_HZ), profile)
    cut = {kind: np.array_split(x, pieces) for kind, x in signals.items()}
    updates = [monitor.push({kind: x[i] for kind, x in cut.items()}) for i in range(pieces)]
    return Update.joined([*updates, monitor.finish()])


def with_fault(fault, bad, onset_s, pace=15):
    """The fault lasts from 100 to 260 s, and a true apnea 20 s from `onset_s`."""
    flow = breathing(380, per_minute=pace, pauses=[(onset_s, 20, 0)], noise=0.01)
    signals = {"flow": flow, "cannula": flow * abs(flow)}
    span = slice(100 * RATE_HZ, 260 * RATE_HZ)
    signals[bad][span] = FAULTS[fault](signals[bad][span])
    return signals


@pytest.mark.parametrize(("profile", "pace"), [("adult", 13), ("child", 24)])
@pytest.mark.parametrize("onset_s", [112, 200])
@pytest.mark.parametrize("bad", ["flow", "cannula"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_sensor_neither_makes_nor_hides_an_apnea(fault, bad, onset_s, profile, pace):
    update = run(with_fault(fault, bad, onset_s, pace), profile)
    (alert,), (event,) = raised(update), update.events
    # Slow noise takes several swings to tell from breaths.
    assert 0 < alert.elapsed_s - onset_s <= (20 if (fault, onset_s) == ("slow noise", 112) else 12)
    assert (event.onset_s, event.duration_s) == pytest.approx((onset_s, 20), abs=2.5)
    technical = [alert for alert in update.alerts if alert.kind.is_technical]
    assert {(alert.sensor, alert.priority) for alert in technical} == {(bad, "low")}
    assert 100 < technical[0].elapsed_s < 165
    assert technical[-1].state == "cleared"
    assert update.frames["airflow_channel"][-1] == 0


def test_the_choice_is_blind_to_chunking():
    signals = with_fault("slow noise", "flow", 200)
    whole, split = run(signals), run(signals, pieces=97)
    assert (split.alerts, split.events) == (whole.alerts, whole.events)


@pytest.mark.parametrize("band_hz", [(0.1, 0.5), (0.05, 1), (0.01, 0.3)])
@pytest.mark.parametrize("seed", range(3))
def test_slow_noise_from_start_up_does_not_pass_for_breaths(band_hz, seed):
    update = watch(noise(300 * RATE_HZ, band_hz, seed))
    alert = raised(update, "poor_signal")[0]
    assert alert.elapsed_s <= 120
    assert alert.priority == "medium"
    assert update.frames["monitored"][120:].mean() < 0.1


def test_breaths_between_many_apneas_are_not_noise():
    pauses = [(20 + 40 * i, 22, 0) for i in range(10)]
    update = watch(breathing(440, pauses=pauses, noise=0.02))
    assert raised(update, "poor_signal") == []
    assert len(update.events) == 10


def test_pauses_excuse_irregular_swings_but_not_for_long():
    frames = unknown_rows(900, AIRFLOW_FRAME)
    frames["amplitude_now"], frames["lasting_irregularity"] = 1, 0.9
    frames["ripple_90"] = np.where(np.arange(900) < 600, 0.05, 1)
    _, flaws = AirflowSelector(1).push([frames])
    assert not flaws[60:690].any()
    assert (flaws[720:] == ChannelFlaw.NOISY).all()
