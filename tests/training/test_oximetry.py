"""The recipes for SpO2, on made-up nights."""

from dataclasses import replace

import numpy as np
import pytest

from eupnea.errors import RecordingError
from eupnea.models import parse_model
from eupnea.signals import Channel, Kind
from eupnea.training.data.cases import Case, Reference
from eupnea.training.data.indirect import indirect_features, minute_rows, scored_minutes
from eupnea.training.evaluation.matching import matched_events
from eupnea.training.oximetry import fitting as oximetry
from tests.oximeter import EVENT_S, dipping


def night(seed):
    rng = np.random.default_rng(seed)
    onsets_s = np.arange(1500, 3400, 70) + rng.integers(0, 20)
    signals = {
        Channel(Kind.SPO2, 1.0): dipping(3600, onsets_s) + rng.normal(0, 0.2, 3600),
        Channel(Kind.PULSE, 1.0): rng.normal(60, 2, 3600).round(),
    }
    events = [Reference(float(onset_s), EVENT_S, "apnea") for onset_s in onsets_s]
    return Case(f"night {seed}", f"person {seed}", signals, events)


@pytest.fixture(scope="module")
def model():
    return parse_model(oximetry.RHYTHM_RECIPE.fit([night(1), night(2), night(3)]), "own")


def test_a_fitted_model_finds_the_events_of_another_night(model):
    case = night(4)
    events = [e for e in case.monitored(model).events if e.type == "suspected_event"]
    found = [Reference(e.onset_s, e.duration_s, e.type) for e in events]
    assert matched_events(case.events, found) == len(found) == len(case.events)


def test_training_sees_the_rows_that_the_monitor_gives(model):
    case = night(4)
    inputs, _ = minute_rows(indirect_features(case), case, model.inputs)
    live = case.monitored(model).minutes["probability"]
    assert np.ptp(live) > 0.3
    np.testing.assert_allclose(model.run(inputs)[:, 0], live, atol=1e-4)


@pytest.mark.parametrize("speed", oximetry.SPEEDS)
def test_a_night_at_another_speed_keeps_its_events_with_their_dips(speed):
    spo2 = dipping(3600, [3000])
    case = Case("a", "a", {Channel(Kind.SPO2, 1.0): spo2}, [Reference(3000, EVENT_S, "apnea")])
    played = oximetry.at_speed(case, speed)
    (event,) = played.events
    assert played.duration_s == pytest.approx(3600 / speed, abs=2)
    nadir_after_s = np.nanargmin(played.frames()["spo2"]) - event.end_s
    assert nadir_after_s == pytest.approx((spo2.argmin() - case.events[0].end_s) / speed, abs=2)


def test_minutes_alone_are_enough_and_give_the_same_bytes_each_time():
    cases = [replace(c, events=[], minutes=scored_minutes(c)) for c in (night(1), night(2))]
    content = oximetry.RECIPE.fit(cases)
    assert content == oximetry.RECIPE.fit(cases)
    assert not parse_model(content, "own").times_events
    assert "120 scored minutes | Those of their owner" in oximetry.RECIPE.card(cases)


def test_nights_without_events_are_refused():
    with pytest.raises(RecordingError, match="both with events and without"):
        oximetry.RECIPE.fit([replace(night(1), events=[])])
