"""Events, alerts and minutes where there is no airflow."""

import csv
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eupnea import score
from eupnea.errors import ModelError
from eupnea.models import SHIPPED_DIR, shipped_model
from eupnea.monitor import Monitor
from eupnea.screening import write_night
from tests.oximeter import EVENT_S, dipping, monitored
from tests.screening.signals import breathing
from tests.support import data_path

ONSETS_S = range(300, 900, 75)


def suspected(update):
    return [event for event in update.events if event.type == "suspected_event"]


def alerts(update, kind="suspected_apnea"):
    return [alert for alert in update.alerts if alert.kind == kind]


def answering(task, answer, **changes):
    """A model for `task` that always gives `answer`, or throws it."""

    def run(names, feed):
        if isinstance(answer, Exception):
            raise answer
        return [np.full(len(feed["features"]), answer) for _ in names]

    changes = {"name": "own", "task": task, "session": SimpleNamespace(run=run)} | changes
    return replace(shipped_model("oximetry"), **changes)


def heartbeats(seconds):
    return 900 + 40 * np.sin(np.arange(4 * seconds) // 4 * 1.3), 4


@pytest.mark.parametrize("every_s", [1, 2, 4])
@pytest.mark.parametrize("digits", [0, 1])
def test_each_dip_gives_an_event_timed_as_the_breathing(every_s, digits):
    spo2 = dipping(1320, ONSETS_S).round(digits)[::every_s]
    update = monitored({"spo2": (spo2, 1 / every_s)})
    events = suspected(update)
    assert len(events) == len(ONSETS_S)
    for event, onset_s in zip(events, ONSETS_S, strict=True):
        assert event.onset_s + event.duration_s / 2 == pytest.approx(onset_s + EVENT_S / 2, abs=10)
        assert event.elapsed_s <= event.onset_s + event.duration_s + 120
        assert event.probability > 0.5
    minutes = update.minutes["probability"]
    assert update.minutes["onset_s"].tolist() == list(range(0, 1320, 60))
    assert minutes[6:14].mean() > 0.5 > max(*minutes[:4], *minutes[17:])


def test_level_spo2_and_its_gaps_give_nothing():
    spo2 = dipping(900)
    spo2[300:480], spo2[480:] = np.nan, 92
    update = monitored({"spo2": (spo2, 1)})
    assert not suspected(update)
    assert not alerts(update)
    assert np.flatnonzero(np.isnan(update.minutes["probability"])).tolist() == [5, 6, 7]
    assert update.frames["monitored"].sum() == 720


def test_a_run_of_events_is_one_low_alarm():
    raised, cleared = alerts(monitored({"spo2": (dipping(1320, ONSETS_S), 1)}))
    assert (raised.state, raised.priority, cleared.state) == ("raised", "low", "cleared")
    assert raised.onset_s == pytest.approx(ONSETS_S[0], abs=20)
    assert raised.evidence["source"] == "model:oximetry"
    assert raised.evidence["spo2_fall_120"] > 5


def test_danger_makes_the_alarm_urgent():
    update = monitored({"spo2": (dipping(1320, ONSETS_S, depth=30), 1)})
    assert [alert.priority for alert in alerts(update)][:3] == ["low", "medium", "high"]
    assert alerts(update)[-1].state == "cleared"


def test_the_best_model_that_the_valid_sensors_allow_is_used():
    spo2, (rr, rr_hz) = dipping(1080), heartbeats(1080)
    spo2[720:], rr[360 * rr_hz : 720 * rr_hz] = np.nan, np.nan
    models = [answering(t, p) for t, p in (("rhythm", 0.1), ("oximetry", 0.15))]
    models.append(answering("oximetry_rhythm", 0.2))
    update = monitored({"spo2": (spo2, 1), "rr": (rr, rr_hz)}, model=models)
    assert update.minutes["probability"][[3, 9, 15]].tolist() == [0.2, 0.15, 0.1]


def test_spo2_stands_in_only_while_airflow_is_lost():
    flow = breathing(1320, [(onset_s, EVENT_S) for onset_s in ONSETS_S])
    flow[5650:] = np.nan
    signals = {"flow": (flow, 10), "spo2": (dipping(1320, ONSETS_S), 1)}
    update = monitored(signals)
    counted = [event for event in update.events if event.type.counts_in_index]
    assert [event.type.is_apnea for event in counted] == [True] * 4 + [False] * 4
    assert all(a.onset_s + a.duration_s < b.onset_s for a, b in pairwise(counted))
    assert alerts(update)[0].onset_s > 565
    assert update.minutes["probability"][:4].tolist() == [0] * 4
    assert update.minutes["probability"][5:9].min() >= 0.5
    assert update.frames["monitored"][600:].all()


def test_a_cannula_that_lies_on_the_pillow_gives_way_once_spo2_dips():
    flow = breathing(1320, [(60, 1260)])
    update = monitored({"flow": (flow, 10), "spo2": (dipping(1320, ONSETS_S), 1)})
    assert len(suspected(update)) == len(ONSETS_S)
    assert not update.frames["monitored"][200:300].any()
    assert update.frames["monitored"][400:].all()


def test_the_status_says_what_it_rests_on():
    monitor = Monitor({"flow": 10, "spo2": 1}, "child")
    monitor.push({"flow": breathing(60), "spo2": dipping(60)})
    assert not monitor.status().notes
    monitor.push({"flow": np.full(600, np.nan), "spo2": dipping(60)})
    notes = " ".join(monitor.status().notes)
    assert monitor.status().basis == ["spo2"]
    assert all(words in notes for words in ("only after the event", "SpO2 alone", "adults only"))


@pytest.mark.parametrize("answer", [RuntimeError("broken"), np.nan])
def test_a_failing_model_is_a_fault_and_the_next_best_carries_on(answer):
    signals = {"spo2": (dipping(1320, ONSETS_S), 1), "rr": heartbeats(1320)}
    update = monitored(signals, model=answering("oximetry_rhythm", answer))
    (fault,) = alerts(update, "system_fault")
    assert "oximetry_rhythm model failed" in fault.message
    assert len(suspected(update)) == len(ONSETS_S)
    alone = monitored({"spo2": signals["spo2"]}, model=answering("oximetry", answer))
    assert np.isnan(alone.minutes["probability"]).all()
    assert not alone.frames["monitored"][120:].any()


def test_a_model_of_minutes_gives_an_event_for_each():
    model = answering("oximetry", 0.9, times_events=False, threshold=0.5)
    update = monitored({"spo2": (dipping(240), 1)}, model=model)
    assert [event.onset_s for event in suspected(update)] == [15, 75, 135, 195]


@pytest.mark.parametrize(
    ("channels", "inputs", "cause"),
    [({"rr": 4}, ("spo2_level",), "spo2"), ({"spo2": 1}, ("spo2_level@601",), "@601")],
)
def test_a_model_that_cannot_be_fed_is_refused(channels, inputs, cause):
    with pytest.raises(ModelError, match=f"does not have.*{cause}"):
        Monitor(channels, model=answering("oximetry", 0.1, inputs=inputs))


@st.composite
def nights(draw):
    onsets_s = draw(st.lists(st.integers(0, 880), min_size=3, max_size=12))
    spo2, (rr, rr_hz) = dipping(900, onsets_s, draw(st.floats(4, 9))), heartbeats(900)
    flow = breathing(900)
    flow[draw(st.integers(0, 3000)) :] = np.nan
    for samples, rate_hz in (spo2, 1), (rr, rr_hz):
        samples[rate_hz * draw(st.integers(0, 900)) :][: rate_hz * draw(st.integers(0, 90))] = (
            np.nan
        )
    return {"spo2": (spo2, 1), "rr": (rr, rr_hz), "flow": (flow, 10)}


@settings(max_examples=6)
@given(nights(), st.lists(st.floats(0, 900), max_size=30))
def test_any_split_into_blocks_gives_the_same(signals, cuts_s):
    whole, split = monitored(signals), monitored(signals, cuts_s)
    assert (split.events, split.alerts) == (whole.events, whole.alerts)
    assert split.minutes.tobytes() == whole.minutes.tobytes()


@settings(max_examples=6)
@given(nights(), st.integers(200, 900))
def test_nothing_depends_on_later_samples(signals, end_s):
    whole = monitored(signals)
    early = monitored({kind: (x[: end_s * hz], hz) for kind, (x, hz) in signals.items()})
    for outputs in "events", "alerts":
        first, second = (
            [o for o in getattr(u, outputs) if o.elapsed_s < end_s] for u in (whole, early)
        )
        assert first == second
    decided = (end_s - 120) // 60
    assert early.minutes[:decided].tobytes() == whole.minutes[:decided].tobytes()


def test_a_real_night_gets_an_index_and_minutes(tmp_path):
    night = score(data_path("scored-events", "sz15.edf"), profile="child")
    summary = night.summary
    assert summary["basis_s"] == {"oximetry": summary["valid_s"]}
    per_hour = summary["counts"]["suspected_event"] * 3600 / summary["valid_s"]
    assert summary["events_per_hour"] == pytest.approx(per_hour, abs=0.01)
    assert summary["severity"] == "severe"
    assert any("adults only" in warning for warning in summary["warnings"])
    write_night(night, tmp_path)
    with (tmp_path / "minutes.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["onset_s"]) for row in rows] == list(range(0, 24665, 60))
    assert 0 < sum(not row["probability"] for row in rows) < 30


def test_the_shipped_models_are_small_and_have_cards():
    paths = list(SHIPPED_DIR.glob("*.onnx"))
    assert sum(path.stat().st_size for path in paths) < 5e6
    assert all("licence" in path.with_suffix(".md").read_text("utf-8") for path in paths)
