from pathlib import Path

import numpy as np
import pytest

from eupnea.dsp.sound.ticks import SOUND_HZ
from eupnea.errors import RecordingError
from eupnea.models import SHIPPED_DIR, parse_model, shipped_model
from eupnea.sounds.detector import SoundEvent, find_sounds
from eupnea.sounds.inputs import INPUTS
from eupnea.training.sounds import recipe as sounds
from eupnea.training.sounds.data import (
    Chest,
    Stretch,
    confusion,
    example,
    score_of,
    sprsound,
    ticks_of,
)
from eupnea.training.sounds.made_up import made_up_chest
from tests.chest import breath_sound
from tests.support import data_path


def test_a_stretch_takes_its_class_from_the_events_that_overlap_it():
    stretches = [Stretch(0, 1, 0), Stretch(1, 2, 0), Stretch(2, 3, 1), Stretch(4, 5, 2)]
    events = [(0, 1, "snore"), (1.9, 0.5, "wheeze"), (4, 0.1, "wheeze"), (4.5, 1, "crackle")]
    counts = confusion(stretches, [SoundEvent(*event, 0.9) for event in events])
    assert np.argwhere(counts).tolist() == [[0, 0], [0, 1], [1, 1], [2, 3]]
    assert score_of(counts) == (0.5, 0.5, 0.5)


def test_unlabelled_time_teaches_only_what_the_recording_s_label_rules_out():
    one = example(ticks_of(breath_sound(3), SOUND_HZ), [Stretch(1, 2, 1)], "CAS")
    assert (one.weights[10] > 0).tolist() == [False, True]
    assert one.targets[30].tolist() == [1, 0]


def test_a_patient_is_in_one_fold():
    assert len({Chest(Path(f"{n}.flac"), "7", "Normal", []).fold for n in range(20)}) == 1


def test_a_fitted_model_finds_sounds_in_chests_that_it_has_not_heard():
    model = parse_model(sounds.fit(sounds.made_up_examples(30), networks=1, steps=120), "fitted")
    found = wrong = total = 0
    for samples, stretches in map(made_up_chest, (103, 105, 109, 111, 117)):
        counts = confusion(stretches, find_sounds(samples, SOUND_HZ, model=model).events)
        found, total = found + np.trace(counts), total + counts.sum()
        wrong += counts[:, 1:].sum() - np.trace(counts)
    assert found > 0.7 * total
    assert wrong <= 1


def test_the_shipped_model_and_its_card_are_the_code_s():
    assert tuple(shipped_model("sounds").inputs) == INPUTS
    chests = sprsound(data_path("sprsound").parent)
    assert (SHIPPED_DIR / "sounds.md").read_text(encoding="utf-8") == sounds.card(chests)


def test_missing_data_is_named(tmp_path):
    with pytest.raises(RecordingError, match="SPRSound"):
        sounds.rebuild(tmp_path)
