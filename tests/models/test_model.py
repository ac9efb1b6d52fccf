import json

import numpy as np
import onnx
import pytest

from eupnea.dsp.heart.stage import HEART_FRAME
from eupnea.dsp.tables import unknown_rows
from eupnea.errors import ModelError
from eupnea.models import SHIPPED_DIR, load_model, shipped_model
from eupnea.monitor import Monitor
from eupnea.monitor.features.stage import FRAME
from tests.breathing import breathing, watch

INPUTS = list(shipped_model("apnea").inputs)


def altered(tmp_path, **changes):
    model = onnx.load(SHIPPED_DIR / "apnea.onnx")
    (entry,) = (entry for entry in model.metadata_props if entry.key == "eupnea")
    about = {k: v for k, v in (json.loads(entry.value) | changes).items() if v is not None}
    entry.value = json.dumps(about)
    onnx.save(model, tmp_path / "mine.onnx")
    return tmp_path / "mine.onnx"


@pytest.fixture(scope="module")
def frames():
    pauses = [(60 * i, 20, left) for i, left in enumerate([0, 0.1, 0.2, 0.25, 0.3, 0.5], 1)]
    return np.tile(watch(breathing(420, pauses=pauses, noise=0.02)).frames[20:], 20)


def test_inputs_from_simulation_add_evidence_but_never_hold_an_alert_back(frames):
    model, rng, with_heart = shipped_model("apnea"), np.random.default_rng(0), frames.copy()
    for name in HEART_FRAME.names:
        values = rng.lognormal(0, 2, len(frames)) * rng.choice([1, 1, -1, 0, np.nan], len(frames))
        with_heart[name] = values
    alone, helped = model.predict(frames), model.predict(with_heart)
    assert (helped >= alone - 1e-6).all()
    assert (helped > alone + 0.02).any()


@pytest.mark.parametrize("name", INPUTS)
def test_any_one_input_may_be_missing(frames, name):
    model, lacking = shipped_model("apnea"), frames.copy()
    lacking[name] = np.nan
    alerting = model.predict(lacking) >= model.threshold
    assert alerting[(frames["ripple_95"] < 0.05) & (frames["excursion_80"] < 0.05)].all()
    assert not alerting[frames["ripple_80"] > 0.45].any()


def test_knowing_nothing_is_no_apnea():
    model = shipped_model("apnea")
    assert model.predict(unknown_rows(1, FRAME))[0] < model.threshold


def test_the_card_names_every_input():
    card = (SHIPPED_DIR / "apnea.md").read_text(encoding="utf-8")
    assert [name for name in INPUTS if f"`{name}`" not in card] == []


def test_a_users_model_brings_its_own_name(tmp_path):
    update = watch(breathing(pauses=[(60, 20, 0)]), model=altered(tmp_path))
    assert update.alerts[0].evidence["source"] == "model:mine"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 99}, "upgrade eupnea"),
        ({"inputs": None}, "does not name its inputs"),
        ({"inputs": INPUTS[1:]}, "must take 'features'"),
        ({"inputs": ["moon_phase", *INPUTS[1:]]}, "moon_phase"),
        ({"task": "wheeze"}, "is for wheeze"),
        ({"threshold": 35}, "no probability"),
    ],
)
def test_an_unfit_model_is_refused(tmp_path, changes, cause):
    with pytest.raises(ModelError, match=cause):
        Monitor({"flow": 25}, model=altered(tmp_path, **changes))


def test_a_missing_or_foreign_file_is_refused(tmp_path):
    with pytest.raises(ModelError, match="cannot read"):
        load_model(tmp_path / "notes.onnx")
    (tmp_path / "notes.onnx").write_text("not a model")
    with pytest.raises(ModelError, match="not an ONNX model"):
        load_model(tmp_path / "notes.onnx")
