import shutil

import pytest

from eupnea.models import shipped_model
from eupnea.training.data.folder import read_folder
from eupnea.training.provenance import fingerprints, fitted_on
from tests.support import data_path


@pytest.mark.parametrize(
    ("folder", "night", "expected"),
    [
        ("cpap-flow", "cascade_01", {"apnea"}),
        ("scored-events", "sz06", {"oximetry", "oximetry_rhythm"}),
        ("hugcdn-oxi", "D1", {"oximetry", "oximetry_rhythm", "rhythm"}),
        ("apnea-ecg", "a01", {"rhythm"}),
    ],
)
def test_shipped_models_know_their_training_nights(tmp_path, folder, night, expected):
    for path in data_path(folder).glob(f"{night}.*"):
        shutil.copy(path, tmp_path)
    marks = fingerprints(read_folder(tmp_path).nights[0].case())
    names = "apnea", "oximetry", "oximetry_rhythm", "rhythm"
    assert {name for name in names if marks & fitted_on(shipped_model(name))} == expected
