"""A model that reads a window gets the same one live, from a file and for training."""

import json
from dataclasses import replace

import numpy as np
import pytest

import eupnea
from eupnea.errors import ModelError
from eupnea.models import SHIPPED_DIR, Window, add_metadata, load_model
from eupnea.monitor import Monitor, Update
from tests.breathing import breathing, raised, watch
from tests.models.networks import quiet_lately, still_for_a_while, write
from tests.oximeter import dipping

WAVE = Window(20, rate_hz=10)
FRAMES = Window(12, ["amplitude_now", "excursion_60"])
PAUSE = [(90, 25, 0)]


def waveform_model(tmp_path, shape=("N", 200), axis=1, window=WAVE, **more):
    return quiet_lately(tmp_path / "mine.onnx", shape, window, axis, 80, 0.1, **more)


def in_pieces(signals, model, pieces):
    monitor = Monitor({kind: hz for kind, (_, hz) in signals.items()}, model=model)
    parts = {kind: np.array_split(x, pieces) for kind, (x, _) in signals.items()}
    updates = [monitor.push({kind: parts[kind][i] for kind in parts}) for i in range(pieces)]
    return Update.joined([*updates, monitor.finish()])


def agreed(signals, model):
    """The monitor's results, once they have proved the same in one block, a few, and many."""
    whole, *others = (in_pieces(signals, model, pieces) for pieces in (1, 7, 431))
    for other in others:
        assert (other.alerts, other.events) == (whole.alerts, whole.events)
        for table, name in ("frames", "apnea_probability"), ("minutes", "probability"):
            np.testing.assert_array_equal(getattr(other, table)[name], getattr(whole, table)[name])
    return whole


def assert_finds_the_pause(update):
    (alert,) = raised(update)
    assert alert.evidence["source"] == "model:mine"
    assert 95 < alert.elapsed_s < 103
    assert not raised(update, "system_fault")


@pytest.mark.parametrize(
    ("shape", "axis"),
    [
        (["N", 200], 1),
        ([1, 200], 1),
        ([4, 200], 1),
        (["N", 1, 200], 2),
        (["N", 1, "T"], 2),
        (["N", 200, 1], 1),
        ([1, "T", 1], 1),
        (["T", 1], 0),
        ([200], 0),
    ],
)
def test_a_waveform_network_of_any_shape_fires_live_as_from_a_file(tmp_path, shape, axis):
    flow = breathing(pauses=PAUSE, noise=0.005)
    assert_finds_the_pause(agreed({"flow": (flow, 25)}, waveform_model(tmp_path, shape, axis)))


@pytest.mark.parametrize(
    ("shape", "time_axis", "feature_axis", "axes"),
    [
        (["N", 12, 2], 1, 2, None),
        ([1, "T", 2], 1, 2, None),
        (["N", 2, 12], 2, 1, None),
        (["T", 1, 2], 0, 2, None),
        (["rows", 2], 0, 1, None),
        (["T", "N", 2], 0, 2, "TNF"),
    ],
)
def test_a_model_of_past_frames_fires_live_as_from_a_file(
    tmp_path, shape, time_axis, feature_axis, axes
):
    window = replace(FRAMES, axes=axes)
    model = still_for_a_while(tmp_path / "mine.onnx", shape, window, time_axis, feature_axis)
    assert_finds_the_pause(agreed({"flow": (breathing(pauses=PAUSE), 25)}, model))


@pytest.mark.parametrize(("sensor_hz", "window_hz"), [(4, 10), (12.8, 10), (249.87, 12.5)])
def test_rate_gain_and_offset_do_not_matter(tmp_path, sensor_hz, window_hz):
    model = waveform_model(tmp_path, window=Window(200 / window_hz, rate_hz=window_hz))
    flow = 3000 + 400 * breathing(rate_hz=sensor_hz, pauses=PAUSE)
    assert_finds_the_pause(agreed({"flow": (flow, sensor_hz)}, model))


@pytest.mark.parametrize("window", [WAVE, FRAMES, replace(FRAMES, fill=0)])
def test_a_gap_is_neither_an_apnea_nor_a_fault_and_the_rule_covers_the_time_after(tmp_path, window):
    model = waveform_model(tmp_path)
    if not window.is_waveform:
        model = still_for_a_while(model, [1, 12, 2], window, 1, 2)
    flow = breathing(260, pauses=[(104, 25, 0), (200, 25, 0)])
    flow[25 * 80 : 25 * 100] = flow[25 * 195 : 25 * 195 + 10] = np.nan
    update = agreed({"flow": (flow, 25)}, model)
    assert np.isnan(update.frames["apnea_probability"][83 : 99 + int(window.length_s)]).all()
    early, late = raised(update)
    assert 110 < early.elapsed_s <= 124
    assert late.evidence["source"] == "model:mine"  # a dropout under a second is bridged
    assert not raised(update, "system_fault")


def test_a_window_follows_the_believed_sensor_and_never_joins_two(tmp_path):
    flow, cannula = breathing(pauses=PAUSE), 500 * breathing(rate_hz=50, pauses=PAUSE)
    flow[25 * 70 :] = np.nan
    signals = {"flow": (flow, 25), "cannula": (cannula, 50)}
    assert_finds_the_pause(agreed(signals, waveform_model(tmp_path)))
    times_s, windows = eupnea.windows(signals, WAVE)
    spans = np.ptp(windows[(times_s > 60) & (times_s < 90)].reshape(-1, 5, 40), axis=2)
    assert len(spans) > 25
    assert spans.max() < 1.3 * spans.min()


@pytest.mark.parametrize("window", [WAVE, replace(WAVE, scale="standard"), FRAMES])
def test_the_windows_for_training_are_those_that_the_model_gets(tmp_path, window):
    path = waveform_model(tmp_path, window=window if window.is_waveform else WAVE)
    if not window.is_waveform:
        path = still_for_a_while(path, [1, 12, 2], window, 1, 2)
    flow = breathing(700, pauses=PAUSE, noise=0.01)
    flow[25 * 300 : 25 * 310] = np.nan
    times_s, windows = eupnea.windows({"flow": (flow, 25)}, window)
    frames = eupnea.score({"flow": (flow, 25)}, model=path, features=True).frames
    asked = frames[~np.isnan(frames["apnea_probability"])]
    assert windows.shape[1:] == ((200,) if window.is_waveform else (12, 2))
    assert times_s.tolist() == asked["time_s"].tolist()
    answers = load_model(path).run(windows.reshape(len(windows), -1))
    assert answers[:, 0].tolist() == asked["apnea_probability"].tolist()
    thinned_s, thinned = eupnea.windows({"flow": (flow, 25)}, window, every_s=5)
    np.testing.assert_array_equal(thinned, windows[np.isin(times_s, thinned_s)])
    assert len(thinned) == pytest.approx(len(windows) / 5, abs=2)


def test_at_the_sensors_rate_a_window_is_its_samples_less_their_mean():
    flow = 7 + breathing(60, noise=0.1)
    times_s, windows = eupnea.windows({"flow": (flow, 25)}, Window(4, rate_hz=25, scale="none"))
    latest = flow[-101:-1]  # resampling is late by a sample
    assert times_s[-1] == 60
    np.testing.assert_allclose(windows[-1], latest - latest.mean(), atol=1e-5)


def test_a_feature_that_stays_unknown_is_a_fault_unless_it_has_a_fill(tmp_path):
    window, signals = (
        Window(12, ["amplitude_now", "ptt_ms"]),
        {"flow": (breathing(pauses=PAUSE), 25)},
    )
    update = agreed(signals, still_for_a_while(tmp_path / "mine.onnx", [1, 12, 2], window, 1, 2))
    (fault,) = raised(update, "system_fault")
    assert "ptt_ms is unknown" in fault.message
    for fill in 0, np.nan:
        filled = replace(window, fill=fill)
        model = still_for_a_while(tmp_path / "mine.onnx", [1, 12, 2], filled, 1, 2)
        assert_finds_the_pause(in_pieces(signals, model, 1))


def test_a_model_without_airflow_may_read_past_frames_too(tmp_path):
    nodes = [("ReduceMax", ["input"], "top", {}), ("Tanh", ["top"], "bent", {})]
    path = write(tmp_path / "mine.onnx", [1, 30, 1], [*nodes, ("Abs", ["bent"], "p", {})], {})
    add_metadata(path, path, Window(30, ["spo2_fall_120"]), task="oximetry")
    update = agreed({"spo2": (96 + 2 * np.sin(np.arange(600) / 9), 1)}, path)
    assert np.nanmax(update.minutes["probability"]) > 0.9
    assert not raised(update, "system_fault")


def counting_quiet_rows(path):
    """Its rows are time: it answers for each how many quiet ones have gone before."""
    nodes = [
        ("Less", ["features", "under"], "is_quiet", {}),
        ("Cast", ["is_quiet"], "quiet", {"to": 1}),
        ("CumSum", ["quiet", "axis"], "count", {}),
        ("Greater", ["count", "enough"], "found", {}),
        ("Cast", ["found"], "probability", {"to": 1}),
    ]
    constants = {"under": np.float32(0.15), "axis": 0, "enough": np.float32(6)}
    about = {"format": 1, "task": "apnea", "threshold": 0.5, "inputs": ["amplitude_now"]}
    return write(path, ["rows", 1], nodes, constants, about, "features")


def test_a_model_whose_rows_are_time_is_refused_until_it_says_so(tmp_path):
    path = counting_quiet_rows(tmp_path / "mine.onnx")
    with pytest.raises(ModelError, match=r"depends on the other rows.*add_metadata"):
        Monitor({"flow": 25}, model=path)
    add_metadata(path, path, Window(8, ["amplitude_now"]))
    assert_finds_the_pause(agreed({"flow": (breathing(pauses=PAUSE), 25)}, path))


def test_a_model_of_one_frame_may_have_a_fixed_batch(tmp_path):
    nodes = [("Less", ["input", "under"], "less", {}), ("Cast", ["less"], "p", {"to": 1})]
    path = write(tmp_path / "mine.onnx", [1, 1], nodes, {"under": np.float32(0.1)})
    model = add_metadata(path, path, Window(1, "excursion_80"))
    assert_finds_the_pause(watch(breathing(pauses=PAUSE), model=model))


def test_of_two_classes_the_second_is_the_apnea(tmp_path):
    nodes = [("MatMul", ["input", "weights"], "logits", {}), ("Softmax", ["logits"], "p", {})]
    path = write(tmp_path / "mine.onnx", ["N", 2], nodes, {"weights": np.eye(2, dtype="f4")})
    model = add_metadata(path, path, Window(1, rate_hz=2))
    assert model.run(np.array([[0, 9], [9, 0]], "f4"))[:, 0] == pytest.approx([1, 0], abs=0.01)


@pytest.mark.parametrize(
    ("shape", "more", "cause"),
    [
        (["N", 300], {}, r"shape \[any, 300\].*T = 200"),
        (["N", "T"], {}, "could be NT or TF.*axes"),
        (["N", 200], {"ending": "Identity"}, "no probability: end it with a sigmoid"),
    ],
)
def test_a_network_that_does_not_fit_its_window_is_refused(tmp_path, shape, more, cause):
    with pytest.raises(ModelError, match=cause):
        waveform_model(tmp_path, shape, **more)
    with pytest.raises(ModelError, match="add_metadata"):  # the file is as it was exported
        load_model(tmp_path / "mine.onnx")


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        ({"length_s": 30}, "needs a rate_hz"),
        ({"length_s": 601, "rate_hz": 10}, "at most 600"),
        ({"length_s": "long", "rate_hz": 10}, "must be a number"),
        ({"length_s": 30, "rate_hz": 10, "fill": 0}, "takes no fill"),
        ({"length_s": 30, "rate_hz": 10, "scale": "z"}, "baseline, standard, none"),
        ({"length_s": 30, "inputs": ["airflow", "spo2"]}, "not both"),
        ({"length_s": 30, "inputs": ["spo2"], "rate_hz": 4}, "once a second"),
    ],
)
def test_a_senseless_window_is_refused(declared, cause):
    with pytest.raises(ModelError, match=cause):
        Window(**declared)


def test_the_shipped_models_stay_in_the_first_format():
    for path in SHIPPED_DIR.glob("*.onnx"):
        about = json.loads(load_model(path).session.get_modelmeta().custom_metadata_map["eupnea"])
        assert about["format"] == 1


def test_an_apnea_model_on_a_night_without_airflow_gets_a_warning(tmp_path):
    def warnings(arrays, model):
        return " ".join(eupnea.score(arrays, model=model).summary["warnings"])

    model, spo2 = waveform_model(tmp_path), {"spo2": (dipping(150), 1)}
    assert "'mine' is not used: it reads airflow" in warnings(spo2, model)
    assert "is not used" not in warnings(spo2, None)
    assert "is not used" not in warnings(spo2 | {"flow": (breathing(), 25)}, model)
