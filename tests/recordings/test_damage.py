import numpy as np
import pytest
import soundfile

from eupnea.errors import RecordingError
from eupnea.recordings import open_recording
from tests.recordings.files import three_rates, write_edf, write_edf_with_gaps, write_wfdb

OPENSIGNALS = """# OpenSignals Text File Format
# {"00": {"sensor": ["ECG"], "column": ["nSeq", "A1"], "time": "7:3:47.29", "date": "2016-6-11", \
"sampling rate": 100, "label": ["A1"], "resolution": [4, 10]}}
# EndOfHeader"""


def table(header, row):
    def write(folder):
        (folder / "a.csv").write_text("\n".join([header, *map(row, range(30))]))
        return folder / "a.csv"

    return write


def sound(path):
    soundfile.write(path, np.sin(np.arange(6000)), 11_025)
    return path


WRITERS = {
    "clock": table("Date,Time,SpO2(%)", lambda i: f"2/26/2024,9:10:{i:02} PM,9{i % 7}"),
    "seconds": table("time,flow", lambda i: f"{i / 25},{i % 7}"),
    "unix": table("time,spo2", lambda i: f"{1_700_000_000 + i},97"),
    "rate": table("# fs = 25\nflow", lambda i: f"0.{i}"),
    "rr": table("time_s,rr_ms", lambda i: f"{i},1000"),
    "opensignals": table(OPENSIGNALS, lambda i: f"{i % 16}\t{500 + i}\t"),
    "wav": lambda folder: sound(folder / "a.wav"),
    "flac": lambda folder: sound(folder / "a.flac"),
    "edf": lambda folder: write_edf(folder / "a.edf", three_rates(4)),
    "edf+d": lambda folder: write_edf_with_gaps(folder / "a.edf", three_rates(4), [0, 1, 7, 8]),
    "wfdb": lambda folder: write_wfdb(folder, three_rates(4)),
}
WORDS = [b"0", b"-1", b"99999999", b"1e308", b"1e-300", b"nan", b".", b" ", b"\n", b"\xff", b"\0"]


def damaged(raw, rng):
    if rng.random() < 0.1:
        return raw[: rng.integers(len(raw))]
    digits = [i for i, byte in enumerate(raw[:1280]) if chr(byte).isdigit() or i < 44]
    for _ in range(rng.integers(1, 3)):
        at = rng.choice(digits) if rng.random() < 0.8 else rng.integers(len(raw))
        word = WORDS[rng.integers(len(WORDS))]
        raw = raw[:at] + word + raw[at + len(word) :]
    return raw


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", WRITERS)
def test_seeded_damage_gives_samples_or_an_error_that_names_the_file(tmp_path, kind):
    path, trials = WRITERS[kind](tmp_path), 300 if "edf" in kind else 60
    raw, rng, errors = path.read_bytes(), np.random.default_rng(0), []
    for _ in range(trials):
        path.write_bytes(damaged(raw, rng))
        try:
            for track in open_recording(path).tracks:
                assert track.rate_hz > 0
                assert track.read(0, 1000).shape == (1000,)
        except RecordingError as error:
            errors.append(str(error))
    assert len(errors) < trials
    assert all(path.name in error for error in errors)
