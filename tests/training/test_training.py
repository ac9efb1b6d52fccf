from dataclasses import replace

import numpy as np
import pytest

from eupnea.errors import RecordingError
from eupnea.models import parse_model
from eupnea.signals import Channel, Kind
from eupnea.training.apnea import augment
from eupnea.training.apnea import classifier as apnea
from eupnea.training.data import datasets
from eupnea.training.data.cases import Case, Reference
from eupnea.training.data.examples import apnea_examples
from eupnea.training.data.labels import read_events
from eupnea.training.evaluation.matching import (
    Tally,
    count_apneas,
    leave_person_out,
    reported_apneas,
)
from eupnea.training.export import to_onnx
from eupnea.training.trees import fit_terms
from tests.breathing import breathing
from tests.support import data_path


def case_of(events, pauses=(), slop_s=0.0, person="ada"):
    flow = breathing(180, pauses=pauses, noise=0.01)
    return Case("night", person, {Channel(Kind.FLOW, 25): flow}, events, slop_s)


@pytest.fixture(scope="module")
def examples():
    cases = [augment.from_waves(np.random.default_rng(seed)) for seed in range(12)]
    return [*map(apnea_examples, [*cases, datasets.simulated("adult", 0, Kind.FLOW, 600)])]


def test_a_fit_is_repeatable_and_finds_an_apnea(examples):
    content = apnea.fit(examples)
    assert apnea.fit(examples) == content
    case = case_of([], [(60, 7, 0), (120, 15, 0)])
    (found,) = reported_apneas(case, parse_model(content, "fitted"))
    assert found.onset_s == pytest.approx(120, abs=1.5)


def test_the_onnx_file_computes_what_was_fitted(examples):
    terms = fit_terms(apnea.FAMILIES, examples)
    frames = np.concatenate([part.frames for part in examples])
    values = frames.view(float)
    values[:] = values.astype(np.float32)
    values[np.random.default_rng(0).random(len(values)) < 0.2] = np.nan
    log_odds = sum(
        term.log_odds(np.column_stack([frames[name] for name in term.trees.feature_name()]))
        for term in terms
    )
    model = parse_model(to_onnx(terms, task="apnea", threshold=0.5), "fitted")
    np.testing.assert_allclose(model.predict(frames), 1 / (1 + np.exp(-log_odds)), atol=1e-4)


def test_an_alert_is_due_once_a_pause_is_ten_seconds_old():
    part = apnea_examples(case_of([Reference(60, 15, "apnea")], [(60, 15, 0)]))
    labels = dict(zip(part.frames["time_s"], part.labels, strict=True))
    assert [time_s for time_s, label in labels.items() if label] == list(range(71, 77))
    assert labels[69] == 0
    assert 70 not in labels


def test_an_untimed_hold_gives_its_quietest_second_and_no_other():
    part = apnea_examples(case_of([Reference(0, 180, "apnea")], [(60, 12, 0)], np.inf))
    assert part.labels.tolist() == [1]
    assert 69 <= part.frames["time_s"][0] <= 73


def test_apneas_are_matched_one_to_one():
    events = [Reference(10, 10, "central_apnea"), Reference(25, 10, "apnea")]
    case = case_of([*events, Reference(60, 10, "hypopnea")])

    def count(*spans):
        tally = count_apneas(case, [Reference(*span, "apnea") for span in spans])
        return tally.found, tally.extra

    assert count((12, 20)) == count((10, 3), (15, 3)) == (1, 0)
    assert count((5, 40), (12, 3)) == (2, 0)
    assert count((62, 10), (100, 10), (35, 5)) == (0, 2)
    assert count_apneas(case, []) + Tally(1, 1, 1, 1.0) == Tally(3, 1, 1, 1.05)


def test_nobody_is_measured_by_a_model_that_saw_them(examples):
    people = ["ada", "bo"]
    parts = [replace(part, person=people[i % 2]) for i, part in enumerate(examples)]
    seen = []

    def fit(chosen):
        seen.append({part.person for part in chosen})
        return apnea.fit(chosen)

    pairs = leave_person_out([case_of([], person=person) for person in people], parts, fit)
    assert [(case.person, seen[-1]) for case, _ in pairs] == [("ada", {"bo"}), ("bo", {"ada"})]


def test_pauses_put_into_real_flow_keep_its_person_and_avoid_its_events():
    signals = {Channel(Kind.FLOW, 25): breathing(2 * augment.PIECE_S)}
    night = Case("night", "ada", signals, [Reference(100, 10, "hypopnea")])
    (made,) = augment.from_real_flow(night, np.random.default_rng(0))
    assert made.person == "ada"
    assert count_apneas(made, reported_apneas(made)).found == len(made.events) > 0


def test_the_breath_holds_are_read_as_flow_alone():
    trials = datasets.breath_holds(data_path())
    assert (len(trials), len({trial.person for trial in trials})) == (84, 14)
    assert sum(bool(trial.events) for trial in trials) == 56
    assert {channel.kind for trial in trials for channel in trial.signals} == {Kind.FLOW}


def test_missing_and_malformed_data_are_named(tmp_path):
    with pytest.raises(RecordingError, match="no recordings in"):
        datasets.cpap_flow(tmp_path)
    (tmp_path / "events.csv").write_text("onset_s,type\n1,apnea\n")
    with pytest.raises(RecordingError, match="duration_s"):
        read_events(tmp_path / "events.csv")
