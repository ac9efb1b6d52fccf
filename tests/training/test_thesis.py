import json
from dataclasses import replace

import numpy as np
import pytest

import eupnea
from eupnea.errors import ModelError
from eupnea.models import load_model, parse_model
from eupnea.signals import Kind
from eupnea.training.apnea import thesis
from eupnea.training.data.folder import read_folder
from tests.training.nights import run, write_child_night, write_flow_night


@pytest.fixture(scope="module")
def children(tmp_path_factory):
    folder = tmp_path_factory.mktemp("children")
    for seed in range(2):
        write_child_night(folder / f"child{seed}.edf", seed)
    return folder


@pytest.fixture(scope="module")
def case(children):
    return read_folder(children, "child").nights[0].case()


@pytest.fixture(scope="module")
def network_2(children):
    path = children / "models" / "network.onnx"
    result = run("train", "thesis-2", children, "--profile", "child", "--out", path, "--json")
    assert result.status == 0, result.err
    assert json.loads(result.out)["measures"]["apneas_found"]["value"] > 0.8
    return path


def constant(case, number, value):
    """A network that always gives `value`."""
    part = thesis.windows(case)
    network = thesis.fit_network(thesis.NETWORKS[number], part.frames, part.labels, (2,))
    network.layers.coefs_[-1][:], network.layers.intercepts_[-1][:] = 0, value
    return parse_model(thesis.to_onnx(network), "constant")


def raised(night, kind="apnea"):
    return [alert for alert in night.alerts if (alert.kind, alert.state) == (kind, "raised")]


def test_windows_share_no_beat_and_are_apneic_from_nine_of_fifteen(case):
    beats, part = case.features().beats, thesis.windows(case)
    beats = beats[~np.isnan(beats["dptt_ms"])]
    used = []
    for time_s, label in zip(part.frames["time_s"], part.labels, strict=True):
        own_s = beats["r_s"][beats["decided_s"] <= time_s][-15:]
        inside = sum(e.onset_s <= r_s < e.end_s for r_s in own_s for e in case.events)
        assert label == (inside >= 9)
        used += own_s.tolist()
    assert len(set(used)) == len(used)
    assert part.frames["energy_15"][part.labels == 1].mean() < part.frames["energy_15"].mean() / 2


@pytest.mark.parametrize(("number", "layout"), [*zip((1, 2, 3, 2), thesis.LAYOUTS, strict=True)])
def test_the_file_computes_what_was_fitted_and_never_guesses(case, number, layout):
    part = thesis.windows(case)
    network = thesis.fit_network(thesis.NETWORKS[number], part.frames, part.labels, layout)
    model, frames = parse_model(thesis.to_onnx(network), "network"), part.frames[2:]
    np.testing.assert_allclose(model.predict(frames), network.predict(frames), atol=1e-3)
    frames["damp_15"][0] = np.nan
    assert np.isnan(model.predict(frames)).tolist() == [True] + [False] * (len(frames) - 1)


def test_the_daemon_gives_the_alerts_of_score_with_the_same_network(rig, network_2):
    path = write_child_night(rig.folder / "new.edf", 7, seconds=180)
    night = eupnea.score(path, profile="child", model=network_2)
    scored = raised(night)
    assert scored[0].evidence["source"] == "model:network"
    assert 60 < scored[0].elapsed_s < 75
    assert not raised(night, "system_fault")
    zeromq = rig.zmq()
    settings = f'profile = "child"\nmodel = "{network_2}"'
    rig.daemon({"driver": "replay", "path": path, "speed": 50}, bed=settings)
    live = zeromq.wait("alert", lambda alert: alert["onset_s"] > 100, kind="apnea", state="raised")
    twin = next(alert for alert in scored if alert.onset_s > 100)
    assert live["evidence"]["source"] == "model:network"
    assert live["elapsed_s"] == pytest.approx(twin.elapsed_s, abs=2)


def test_a_network_that_is_slow_or_blind_leaves_the_plain_rule_as_it_is(case, network_2):
    long_ones = [event for event in case.events if event.duration_s >= 20]
    blind = {c: x * np.nan if c.kind is Kind.PPG else x for c, x in case.signals.items()}
    deaf = case.monitored(constant(case, 2, 0))
    unfed = replace(case, signals=blind).monitored(load_model(network_2))
    assert long_ones
    assert raised(unfed, "sensor_lost")
    for night in deaf, unfed:
        assert {alert.evidence["source"] for alert in raised(night)} == {"rule:amplitude"}
        for event in long_ones:
            assert any(0 < alert.elapsed_s - event.onset_s <= 20 for alert in raised(night))


def test_without_airflow_network_1_suspects_and_network_2_is_refused(case, network_2):
    heart = replace(case, signals={c: x for c, x in case.signals.items() if c.kind != Kind.CANNULA})
    night = heart.monitored(constant(case, 1, 1))
    assert raised(night, "suspected_apnea")[0].evidence["source"] == "model:constant"
    assert not raised(night)
    with pytest.raises(ModelError, match="no flow or cannula channel"):
        heart.monitored(load_model(network_2))


def test_score_refuses_a_network_on_flow_alone(network_2, tmp_path):
    path = write_flow_night(tmp_path / "night.edf")
    result = run("score", path, "--model", network_2, "--out", tmp_path / "out")
    assert result.status == 2
    assert "no ecg and no ppg channel" in result.err
