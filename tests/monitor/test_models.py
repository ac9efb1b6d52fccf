"""Every kind of model runs with history, and fails by one policy, whatever the chunking."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from eupnea.errors import ModelError
from eupnea.models import shipped_model
from eupnea.monitor import FRAME, INDIRECT_FEATURES, Monitor, Update
from eupnea.monitor.clues import CLUES
from eupnea.sounds import detector
from tests.chest import RATE_HZ, simulated_sound
from tests.oximeter import dipping
from tests.screening.signals import breathing


def made_up(task, answer, **changes):
    """A model whose every output is `answer` of its matrix of inputs."""
    session = SimpleNamespace(run=lambda names, feed: [answer(feed["features"]) for _ in names])
    return replace(shipped_model(task), session=session, **changes)


def failing(how, where):
    """An answer of 0, which fails on the rows of inputs that `where` picks."""

    def answer(inputs):
        if how == "throws" and where(inputs).any():
            raise RuntimeError("out of order")
        return np.where(where(inputs), 0 if how == "throws" else how, 0.0)

    return answer


def run(kind, samples, rate_hz, pieces, model=None):
    monitor = Monitor({kind: rate_hz}, model=model)
    return Update.joined([monitor.push({kind: piece}) for piece in np.array_split(samples, pieces)])


def faults(update):
    return [alert for alert in update.alerts if alert.kind == "system_fault"]


FAILURES = pytest.mark.parametrize("how", ["throws", np.nan, 1.5])


@FAILURES
def test_the_apnea_model_fails_only_in_its_bad_seconds(how):
    answer = failing(how, lambda inputs: inputs[:, 0] == 50)
    model = made_up("apnea", answer, inputs=("time_s",))
    whole, live = (run("flow", breathing(130), 10, pieces, model) for pieces in (1, 130))
    assert whole.alerts == live.alerts
    story = [(a.state, a.priority, a.elapsed_s) for a in faults(whole)]
    assert story == [("raised", "medium", 50), ("cleared", "medium", 115)]
    assert "apnea model failed" in faults(whole)[0].message
    assert np.flatnonzero(np.isnan(whole.frames["apnea_probability"][40:])).tolist() == [9]


@FAILURES
def test_an_indirect_model_fails_alike_in_any_chunks(how):
    answer = failing(how, lambda inputs: inputs[:, 0] == 0)
    model, spo2 = made_up("oximetry", answer, inputs=("spo2_valid",)), dipping(400)
    spo2[200:210] = np.nan
    whole, live = (run("spo2", spo2, 1, pieces, model) for pieces in (1, 57))
    assert whole.alerts == live.alerts
    raised, cleared = faults(whole)
    assert (raised.priority, raised.sensor) == ("medium", "oximetry model")
    assert 200 < raised.elapsed_s < cleared.elapsed_s < 300


@FAILURES
def test_breaths_are_still_heard_while_the_sound_model_fails(how, monkeypatch):
    # It fails once it has 10 s of usable sound before it.
    model = made_up("sounds", failing(how, lambda inputs: inputs[:, 0].cumsum() > 200))
    monkeypatch.setattr(detector, "shipped_model", lambda _: model)
    sound = simulated_sound(30)
    whole, live = (run("sound", sound, RATE_HZ, pieces) for pieces in (1, 30))
    assert whole.alerts == live.alerts
    (fault,) = whole.alerts
    assert (fault.kind, fault.priority, fault.sensor) == ("system_fault", "medium", "sounds model")
    assert 10 < fault.elapsed_s < 15
    assert np.isnan(whole.frames["wheeze_probability"][15:]).all()
    assert whole.frames["since_sound_s"][-1] < 5
    with pytest.raises(ModelError, match="sounds model failed"):
        detector.find_sounds(sound, RATE_HZ)


@pytest.mark.parametrize("pieces", [1, 7, 200])
def test_an_apnea_model_can_read_the_past(pieces):
    model = made_up("apnea", lambda x: np.nan_to_num(x[:, 0]) / 1000, inputs=("time_s@90",))
    frames = run("flow", breathing(200), 10, pieces, model).frames[40:]
    expected = np.maximum(frames["time_s"] - 90, 0) / 1000
    np.testing.assert_allclose(frames["apnea_probability"], expected, atol=1e-6)


def test_a_model_that_reads_the_past_can_raise_an_apnea():
    model = made_up("apnea", lambda x: 1.0 * (x[:, 0] < 0.1), inputs=("excursion_80@1",))
    (alert, *_) = run("flow", breathing(100, [(60, 30)]), 10, 1, model).alerts
    assert (alert.kind, alert.evidence["source"]) == ("apnea", "model:apnea")


def test_the_public_tables_hold_the_shipped_models_inputs():
    assert CLUES is INDIRECT_FEATURES
    for task, table in ("apnea", FRAME), ("oximetry_rhythm", INDIRECT_FEATURES):
        assert {name.partition("@")[0] for name in shipped_model(task).inputs} <= {*table.names}
