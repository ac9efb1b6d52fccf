import numpy as np
import pytest

from eupnea.errors import RecordingError
from eupnea.recordings import open_recording
from tests.recordings.files import three_rates, write_edf, write_edf_with_gaps, write_wfdb

WRITERS = {
    "edf": lambda folder: write_edf(folder / "a.edf", three_rates(4)),
    "edf+d": lambda folder: write_edf_with_gaps(folder / "a.edf", three_rates(4), [0, 1, 7, 8]),
    "wfdb": lambda folder: write_wfdb(folder, three_rates(4)),
}
WORDS = [b"0", b"-1", b"99999999", b"1e308", b"1e-300", b"nan", b".", b" ", b"\n", b"\xff", b"\0"]


def damaged(raw, rng):
    if rng.random() < 0.1:
        return raw[: rng.integers(len(raw))]
    digits = [i for i, byte in enumerate(raw[:1280]) if chr(byte).isdigit()]
    for _ in range(rng.integers(1, 3)):
        at = rng.choice(digits) if rng.random() < 0.8 else rng.integers(len(raw))
        word = WORDS[rng.integers(len(WORDS))]
        raw = raw[:at] + word + raw[at + len(word) :]
    return raw


@pytest.mark.parametrize(("kind", "trials"), [("edf", 300), ("edf+d", 300), ("wfdb", 100)])
def test_seeded_damage_gives_samples_or_an_error_that_names_the_file(tmp_path, kind, trials):
    path = WRITERS[kind](tmp_path)
    raw, rng, errors = path.read_bytes(), np.random.default_rng(0), []
    for _ in range(trials):
        path.write_bytes(damaged(raw, rng))
        try:
            for track in open_recording(path).tracks:
                assert track.rate_hz > 0
                assert track.read(0, 1000).shape == (1000,)
        except RecordingError as error:
            errors.append(str(error))
    assert 0 < len(errors) < trials
    assert all(path.name in error for error in errors)
