from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eupnea.config.profiles import find_profile
from eupnea.devices.simulator import APNEA_TYPES, Episode, SimulatedPatient
from eupnea.models import shipped_model
from eupnea.monitor import Monitor, Update
from eupnea.monitor.assessment.pauses import PauseTracker
from tests.breathing import breathing, raised, watch

onsets_s = st.floats(40, 70)
paces = st.floats(8, 28)
noises = st.sampled_from([0.0, 0.01, 0.05])
rates_hz = st.sampled_from([10, 25, 100, 250])


@given(onsets_s, st.floats(10, 60), paces, noises, rates_hz)
def test_an_apnea_gives_one_early_alarm_and_one_event(onset_s, pause_s, pace, noise, rate_hz):
    update = watch(breathing(170, rate_hz, pace, [(onset_s, pause_s, 0)], noise), rate_hz)
    (alert,), (event,) = raised(update), update.events
    assert 7 < alert.elapsed_s - onset_s <= 12
    assert alert.evidence["source"] == "model:apnea"
    assert {a.id for a in update.alerts} == {alert.id}
    assert update.alerts[-1].state == "cleared"
    assert event.onset_s == alert.onset_s == pytest.approx(onset_s, abs=1.5)
    assert event.duration_s == pytest.approx(pause_s, abs=2.5)


@given(onsets_s, st.floats(3, 7), paces, noises)
def test_a_pause_of_up_to_seven_seconds_raises_nothing(onset_s, pause_s, pace, noise):
    update = watch(breathing(100, 25, pace, [(onset_s, pause_s, 0)], noise))
    assert update.alerts == update.events == []


@given(st.floats(0.35, 0.7), st.floats(6, 28))
def test_shallow_breathing_is_no_apnea(left, pace):
    assert watch(breathing(per_minute=pace, pauses=[(60, 40, left)], noise=0.01)).alerts == []


def test_half_litre_breaths_with_an_offset_and_a_pause():
    peak_lps = 0.5 * np.pi / 4
    flow_lps = peak_lps * breathing(120, 250, 15, [(60, 20, 0)]) + 0.010
    update = watch(flow_lps, 250)
    (alert,), (event,) = raised(update), update.events
    assert alert.elapsed_s <= 72
    assert (event.onset_s, event.duration_s) == pytest.approx((60, 20), abs=1.5)


@pytest.mark.parametrize(("ripple", "wait_s"), [(0.1, 0), (0.3, 1)])
def test_the_models_first_word_needs_a_second_while_the_span_is_not_calm(ripple, wait_s):
    frames = watch(breathing(pauses=[(60, 20, 0)], noise=0.01)).frames
    frames["ripple_95"] = ripple
    first_word_s = frames["time_s"][frames["apnea_probability"] >= 0.5][0]
    pauses = PauseTracker(shipped_model("apnea"), find_profile("adult"))
    for frame in frames:
        pauses.update(frame)
        if pauses.pause:
            break
    assert frame["time_s"] == first_word_s + wait_s


def test_an_apnea_after_only_two_breaths_is_seen():
    (alert,) = raised(watch(breathing(40, pauses=[(8, 15, 0)], noise=0.01)))
    assert alert.elapsed_s <= 20


def test_two_apneas_with_two_breaths_between_stay_two():
    update = watch(breathing(pauses=[(60, 16, 0), (84, 16, 0)], noise=0.01))
    assert [event.onset_s for event in update.events] == pytest.approx([60, 84], abs=1.5)
    assert len(raised(update)) == 2


@pytest.mark.parametrize("heart_hz", [0.85, 1.1, 1.6])
def test_a_long_apnea_with_heartbeats_never_becomes_the_baseline(heart_hz):
    flow = breathing(1000, pauses=[(60, 900, 0)], noise=0.02)
    flow += 0.12 * np.sin(2 * np.pi * heart_hz * np.arange(len(flow)) / 25)
    update = watch(flow)
    assert [(alert.state, alert.priority) for alert in update.alerts] == [
        ("raised", "low"),
        ("escalated", "medium"),
        ("escalated", "high"),
        ("cleared", "high"),
    ]
    assert [event.duration_s for event in update.events] == pytest.approx([900], abs=2)


def test_a_step_in_the_offset_does_not_end_an_apnea():
    flow = breathing(pauses=[(60, 60, 0)], noise=0.01)
    flow[85 * 25 :] += 1.5
    assert [event.duration_s for event in watch(flow).events] == pytest.approx([60], abs=2)


@pytest.mark.parametrize("breathed_s", [0, 3, 6, 60])
@pytest.mark.parametrize("noise", [0, 1e-3, 0.03])
def test_a_flat_signal_always_leaves_an_alarm_standing(breathed_s, noise):
    monitor = Monitor({"flow": 25})
    flow = 3 + breathing(300, pauses=[(breathed_s, 300, 0)], noise=noise)
    alerts = monitor.push({"flow": flow}).alerts
    assert alerts[0].elapsed_s <= breathed_s + 22
    assert "cleared" not in {alert.state for alert in alerts}
    assert monitor.status().alarms[0].kind in ("apnea", "poor_signal")


def test_apneas_are_seen_soon_after_a_sensor_is_put_back_in_place():
    flow = breathing(900, pauses=[(0, 720, 0.02), (860, 15, 0.08)])
    assert [event.onset_s for event in watch(flow).events] == pytest.approx([860], abs=1.5)


@given(onsets_s, st.floats(0.1, 90))
def test_a_gap_is_never_an_apnea(onset_s, gap_s):
    update = watch(breathing(200, pauses=[(onset_s, gap_s, np.nan)], noise=0.01))
    assert raised(update) == update.events == []
    assert gap_s < 2 or raised(update, "sensor_lost")


def test_a_gap_in_an_apnea_keeps_the_alarm_but_is_not_counted():
    update = watch(breathing(200, pauses=[(60, 80, 0), (85, 25, np.nan)], noise=0.01))
    assert len(raised(update)) == 1
    first, second = update.events
    assert first.onset_s + first.duration_s <= 86
    assert second.onset_s >= 110


class Silent:
    def run(self, _, inputs):
        return [np.zeros(len(inputs["features"]))]


class Broken:
    def run(self, *_):
        raise RuntimeError("out of order")


@pytest.mark.parametrize("session", [Silent(), Broken()])
@given(onset_s=onsets_s, pace=paces, left=st.sampled_from([0, 0.08]))
def test_the_plain_rule_raises_by_twenty_seconds(session, onset_s, pace, left):
    model = replace(shipped_model("apnea"), session=session)
    update = watch(breathing(130, 25, pace, [(onset_s, 30, left)], 0.01), model=model)
    (alert,), (event,) = raised(update), update.events
    assert alert.elapsed_s <= onset_s + 20
    assert alert.evidence["source"] == "rule:amplitude"
    assert (event.onset_s, event.duration_s) == pytest.approx((onset_s, 30), abs=2.5)
    assert bool(raised(update, "system_fault")) == isinstance(session, Broken)


def test_a_second_sensor_that_sees_breaths_disproves_an_apnea():
    flow, stopped = breathing(), breathing(pauses=[(60, 30, 0)])
    for signals, apneas in ((flow, stopped), 0), ((stopped, flow), 0), ((stopped, stopped), 1):
        monitor = Monitor({"flow": 25, "cannula": 25})
        assert len(raised(monitor.push({"flow": signals[0], "cannula": signals[1]}))) == apneas


def test_a_childs_apnea_lasts_two_breaths():
    flow = breathing(per_minute=24, pauses=[(60, 6.5, 0)], noise=0.01)
    assert len(watch(flow, profile="child").events) == 1
    assert watch(flow).events == []


@pytest.mark.parametrize("airflow", ["flow", "cannula"])
@pytest.mark.parametrize("profile", ["adult", "child"])
def test_simulated_apneas_are_found_and_nothing_else(profile, airflow):
    script = [Episode(60 + 70 * i, 16, kind) for i, kind in enumerate(APNEA_TYPES)]
    script += [Episode(270, 3, "pause"), Episode(300, 6, "sigh")]
    patient = SimulatedPatient(
        profile, 3, rates_hz={airflow: 50, "ecg": 125, "ppg": 100}, script=script
    )
    monitor = Monitor(patient.channels, profile)
    update = Update.joined([monitor.push(patient.advance(360)), monitor.finish()])
    assert [alert.elapsed_s for alert in raised(update)] == pytest.approx([67, 137, 207], abs=5)
    events = [event for event in update.events if event.type != "ppg_drop"]
    assert [event.duration_s for event in events] == pytest.approx([16] * 3, abs=3)
    assert all(event.type.is_apnea for event in events)
