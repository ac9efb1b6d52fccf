"""One judgement from airflow, belts, SpO2 and the heart, on made-up and on real nights."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks import nights
from eupnea import score
from eupnea.dsp.airflow.signs import SIGN_INPUTS, SignStage
from eupnea.dsp.tables import float_fields, unknown_rows
from eupnea.monitor.indirect.evidence import Signs, joint_probability
from eupnea.signals import Kind
from eupnea.training.data import datasets
from eupnea.training.evaluation.matching import count_apneas, matched_events
from tests.breathing import breathing
from tests.oximeter import EVENT_S, dipping, monitored
from tests.support import data_path

DURATION_S = 1080
ONSETS_S = range(300, 900, 75)
NOTHING = Signs(*[np.nan] * 5, 0.0)


def trace(left):
    """Breathing of which only `left` remains in each event."""
    pauses = [(onset_s, EVENT_S, left) for onset_s in ONSETS_S]
    return breathing(DURATION_S, 25, pauses=pauses, noise=0.01), 25


def counted(signals, *arguments, **options):
    events = [e for e in monitored(signals, *arguments, **options).events if e.type.counts_in_index]
    assert all(0 <= e.elapsed_s - e.onset_s - e.duration_s <= 120 for e in events)
    events.sort(key=lambda event: event.onset_s)
    assert all(a.onset_s + a.duration_s <= b.onset_s + 0.1 for a, b in pairwise(events))
    return events


def night(flow_left, belt_left=None, depth=7):
    belts = {} if belt_left is None else {"thorax": trace(belt_left)}
    return {"flow": trace(flow_left), "spo2": (dipping(DURATION_S, ONSETS_S, depth), 1), **belts}


@pytest.mark.parametrize(
    ("flow_left", "kind"), [(0, "apnea"), (0.5, "hypopnea"), (0.8, "suspected_event")]
)
def test_each_event_is_counted_once_and_named_by_what_airflow_shows(flow_left, kind):
    events = counted(night(flow_left, belt_left=0.5))
    assert [event.type.endswith(kind) for event in events] == [True] * len(ONSETS_S)
    for event, onset_s in zip(events, ONSETS_S, strict=True):
        assert event.onset_s + event.duration_s / 2 == pytest.approx(onset_s + EVENT_S / 2, abs=8)
        assert event.desaturation == pytest.approx(7, abs=1.5)


def test_dips_amid_steady_breathing_are_no_events():
    signals = night(1.0, belt_left=1.0)
    assert len(counted({"spo2": signals["spo2"]})) == len(ONSETS_S)
    assert not counted(signals)


def test_a_belt_that_came_off_takes_nothing_away():
    signals = night(0.8)
    belt = trace(1.0)[0] * (np.arange(DURATION_S * 25) < 120 * 25)
    assert counted(signals | {"thorax": (belt, 25)}) == counted(signals) != []


def test_the_4_percent_rule_holds_for_suspected_events_too():
    signals = night(0.75, belt_left=0.4, depth=3.4)
    assert counted(signals)
    assert not counted(signals, hypopnea_rule=4)


def test_a_child_with_airflow_is_scored_by_the_rules_alone():
    assert not counted(night(0.8, belt_left=0.5), profile="child")


@pytest.mark.parametrize(
    "sign",
    [{"effort_dip": 1.0}, {"pulse_rise": 0.3}, {"damp_fall": 0.5}, {"ptt_fall_ms": 20.0}],
    ids=str,
)
def test_each_sensor_adds_to_the_probability(sign):
    airflow = NOTHING._replace(airflow_dip=0.5)
    more = joint_probability(0.2, airflow._replace(**sign), 60)
    assert more > joint_probability(0.2, airflow, 60) > joint_probability(0.2, airflow, 600)
    assert joint_probability(0.2, NOTHING, 60) == 0.2


def test_the_signs_are_of_the_moment_that_lies_the_lag_back():
    frames = unknown_rows(200, float_fields(*SIGN_INPUTS))
    for name, usual in zip(SIGN_INPUTS, (1, 1, np.nan, 60, 2, 250), strict=True):
        frames[name] = usual
    frames["travel"][90:110], frames["thorax_effort"][100:] = 0.5, 0.5
    for name, aroused in ("pulse_bpm", 75), ("damp", 1), ("ptt_ms", 230):
        frames[name][110:120] = aroused
    rows = SignStage(40).push(frames)
    assert rows[140].tolist() == pytest.approx((np.log(2), 0, 0.25, 0.5, 20, 0), abs=0.05)
    stage = SignStage(40)
    pieces = np.concatenate([stage.push(piece) for piece in np.array_split(frames, 77)])
    assert pieces.tobytes() == rows.tobytes()


def test_the_apnea_on_the_aircurve_card_holds_no_breath():
    scored = score(data_path("device-files", "resmed", "aircurve10"))
    flags = [flag for flag in scored.recording.flags if flag.type.endswith("apnea")]
    apneas = [event for event in scored.events if event.type.is_apnea]
    assert len(flags) >= 9
    for flag in flags:
        apnea = min(apneas, key=lambda event: abs(event.onset_s - flag.onset_s))
        assert apnea.duration_s == pytest.approx(flag.duration_s, abs=4.5)


def test_a_laboratory_night_with_a_thermal_sensor_and_runs_of_events():
    case = datasets.lab_nights(data_path())[2]
    events, hours = nights.ours(case)
    assert 2 * matched_events(case.events, events) / (len(case.events) + len(events)) > 0.77
    apneas = count_apneas(case, [event for event in events if event.is_apnea])
    assert apneas.found > 0.7 * apneas.apneas
    assert hours > 0.97 * apneas.hours


def test_a_run_of_severe_apneas_keeps_its_airflow_and_raises_alerts():
    case = datasets.apnea_ecg_breathing(data_path())[0].only([Kind.FLOW])
    case = replace(case, signals={c: x[:14_400] for c, x in case.signals.items()})
    update = case.monitored()
    assert update.frames["monitored"].mean() > 0.98
    assert sum(event.type.is_apnea for event in update.events) > 40 * 4
