from functools import cache

import numpy as np
import pytest

from eupnea.errors import RecordingError
from eupnea.models import SHIPPED_DIR, parse_model
from eupnea.recordings.tables.intervals import held_intervals
from eupnea.signals import Channel, Kind
from eupnea.training.data.cases import Case
from eupnea.training.data.datasets import apnea_ecg, slpdb
from eupnea.training.rhythm import fitting as rhythm
from eupnea.training.rhythm import network as networks
from eupnea.training.rhythm.examples import night_of
from eupnea.training.rhythm.export import SWING_INPUTS, Blend, rhythm_to_onnx


def made_up(seed, kind=Kind.RR):
    """40 minutes, of which the middle 20 have the cycle of a run of apneas."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(0, 2400, 0.5)
    phase = time_s % 50 / 50
    cycle = np.interp(phase, [0, 0.7, 0.85, 1], [0, 0.15, -0.15, 0]) * (abs(time_s - 1200) < 600)
    interval_s = 0.9 + cycle + 0.03 * np.sin(time_s * np.pi / 2) + rng.normal(0, 0.01, len(time_s))
    beats = np.cumsum(0.5 / interval_s)
    ends_s = np.interp(np.arange(1, beats[-1]), beats, time_s)
    signals = {
        Kind.RR: (10, held_intervals(ends_s[1:], np.diff(ends_s)).read(0, 24_000)),
        Kind.PULSE: (1, np.round(60 / np.convolve(interval_s, np.ones(12) / 12, "same")[::2])),
    }
    rate_hz, samples = signals[kind]
    minutes = {60 * minute: 10 <= minute < 30 for minute in range(40)}
    return Case(str(seed), str(seed), {Channel(kind, rate_hz): samples}, [], minutes=minutes)


@cache
def nights():
    return [night_of(made_up(seed)) for seed in range(4)]


def probabilities(case, model=None):
    return case.monitored(model).minutes["probability"]


@pytest.mark.parametrize("kind", [Kind.RR, Kind.PULSE])
def test_the_shipped_model_tells_a_cycle_from_quiet_sleep(kind):
    found = probabilities(made_up(9, kind))
    assert found[13:27].mean() > 0.6
    assert found[3:7].max() < 0.5
    assert found[34:38].max() < 0.5


def test_the_shipped_model_is_small():
    assert (SHIPPED_DIR / "rhythm.onnx").stat().st_size < 1_500_000


def test_the_recipe_learns_and_gives_the_same_bytes_again():
    content = rhythm.fit_nights(nights())
    assert content == rhythm.fit_nights(nights())
    case = made_up(9)
    called = probabilities(case, parse_model(content, "mine")) >= 0.5
    assert np.mean(called == list(case.minutes.values())) > 0.85


def test_a_pulse_rate_alone_is_enough_to_learn_from():
    model = parse_model(rhythm.fit([made_up(seed, Kind.PULSE) for seed in range(3)]), "mine")
    found = probabilities(made_up(9, Kind.PULSE), model)
    assert found[13:27].min() > 0.5 > found[3:7].max()


def test_nights_without_events_are_refused():
    case = made_up(0)
    with pytest.raises(RecordingError, match="minutes with events"):
        rhythm.fit([Case("calm", "calm", case.signals, [])])


def test_the_monitor_runs_the_network_that_was_fitted_on_the_same_minutes():
    night, network = nights()[0], networks.new_network(np.random.default_rng(0))
    network[-2] *= 30
    trees = rhythm._boost(night.beat_rows, night.labels, rhythm.BEAT_INPUTS, 1)
    blend = Blend(trees, 0.0, network=network, network_share=1.0)
    model = parse_model(rhythm_to_onnx(blend, blend, 0.5), "network")
    assert set(SWING_INPUTS) <= set(model.inputs)
    swing = np.pad(night.swing, (networks.FIELD - 360, 0))
    expected = 1 / (1 + np.exp(-networks.forward(network, swing[None])[0][0, :40]))
    assert expected.std() > 0.01
    np.testing.assert_allclose(probabilities(made_up(0), model), expected, atol=2e-4)


def test_the_gradients_are_those_of_the_loss():
    rng = np.random.default_rng(0)
    network = [part.astype(float) for part in networks.new_network(rng)]
    swing, labels = rng.normal(size=(2, networks.FIELD + 120)), np.array([[1, 0], [np.nan, 1]])

    def loss(weights):
        log_odds, _ = networks.forward(weights, swing)
        return np.nansum(np.logaddexp(0, log_odds) - labels * log_odds) / labels.size

    for index, slope in enumerate(networks.gradients(network, swing, labels)):
        moved, step = list(network), 1e-7 * rng.normal(size=slope.shape)
        moved[index] = network[index] + step
        assert loss(moved) - loss(network) == pytest.approx(np.sum(slope * step), rel=0.01)


def test_records_of_one_person_or_one_recording_stay_together(tmp_path):
    folder = tmp_path / "apnea-ecg"
    folder.mkdir()
    (folder / "records.csv").write_text("record,person\na01,1\na14,1\nc05,2\nc06,3\n")
    for name in "a01", "a14", "c05", "c06":
        (folder / f"{name}.rr.csv").write_text("time_s,rr_ms\n1,900\n1.9,900\n")
        (folder / f"{name}.minutes.csv").write_text("onset_s,apnea\n0,1\n")
    a01, a14, c05, c06 = (case.person for case in apnea_ecg(tmp_path))
    assert a01 == a14 != c05 == c06


def test_slpdb_goes_by_person_and_leaves_out_records_that_nobody_scored(tmp_path):
    folder = tmp_path / "slpdb"
    folder.mkdir()
    (folder / "records.csv").write_text("record,person\nslp01a,slp01\nslp01b,slp01\nslp41,slp41\n")
    for name in "slp01a", "slp01b", "slp41":
        (folder / f"{name}.rr.csv").write_text("time_s,rr_ms\n1,900\n1.9,900\n")
    for name in "slp01a", "slp01b":
        (folder / f"{name}.minutes.csv").write_text("onset_s,apnea\n0,1\n60,0\n")
    first, second = slpdb(tmp_path)
    assert first.person == second.person
    assert first.minutes == {0: True, 60: False}
