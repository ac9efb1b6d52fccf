import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from eupnea.training.data.cases import Reference
from eupnea.training.evaluation.agreement import Agreement
from eupnea.training.evaluation.matching import Tally, matched_beats, matched_events
from eupnea.training.evaluation.measures import estimate, resample


def spans(*pairs):
    return [Reference(*pair, "apnea") for pair in pairs]


def test_events_match_one_to_one_at_a_fifth():
    assert matched_events(spans((0, 10)), spans((0, 50))) == 1
    assert matched_events(spans((0, 10)), spans((0, 51))) == 0
    assert matched_events(spans((0, 10), (10, 10)), spans((0, 20))) == 1
    assert matched_events(spans((0, 20), (20, 10)), spans((5, 22), (0, 6))) == 2
    assert matched_events([], spans((0, 10))) == matched_events(spans((0, 10)), []) == 0


def test_beats_match_one_to_one_within_150_ms():
    assert matched_beats(np.array([1.0, 2.0, 3.0]), np.array([0.9, 1.1, 2.16, 3.14])) == 2


def test_minutes_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    labels = (rng.random((4, 50)) < 0.3).astype(float)
    given = (0.3 * labels + 0.7 * rng.random((4, 50))).round(1)
    found = resample(
        [
            Agreement(f"{i}", f"{i}", minute_labels=labels[i], minute_probabilities=given[i])
            for i in range(4)
        ]
    )
    assert set(found) == {"minutes_accuracy", "minutes_auc"}
    assert found["minutes_auc"][0] == pytest.approx(roc_auc_score(labels.ravel(), given.ravel()))
    assert found["minutes_accuracy"][0] == pytest.approx(((given >= 0.5) == labels).mean())


def test_people_are_drawn_not_nights():
    def interval(person_of):
        nights = [Agreement(f"{i}", person_of(i), Tally(1, i % 2, 0, 1)) for i in range(100)]
        return estimate(resample(nights)["apneas_found"])

    assert interval(str) == pytest.approx({"value": 0.5, "low": 0.4, "high": 0.6}, abs=0.02)
    assert interval(lambda i: str(i % 2)) == {"value": 0.5, "low": 0, "high": 1}


def test_a_measure_of_one_person_has_no_interval():
    nights = [Agreement("a", "ada", Tally(4, 3, 0, 1)), Agreement("b", "bo")]
    assert estimate(resample(nights)["apneas_found"]) == {"value": 0.75, "low": None, "high": None}
