from datetime import datetime

import numpy as np
import pytest
import wfdb

from eupnea.errors import RecordingError
from eupnea.recordings import open_recording
from tests.recordings.files import assert_pieces_match_the_whole, three_rates, write_wfdb
from tests.support import data_path

RAMP = np.arange(301) / 100


@pytest.fixture
def path(tmp_path):
    return write_wfdb(tmp_path, three_rates())


def assert_holds(track, samples):
    np.testing.assert_allclose(track.read(), samples, atol=1e-9)
    assert_pieces_match_the_whole(track)


def test_each_signal_keeps_its_own_rate_and_values(path):
    recording = open_recording(path)
    assert recording.duration_s == 20
    for track, (label, (x, rate_hz)) in zip(recording.tracks, three_rates().items(), strict=True):
        assert (track.label, track.rate_hz) == (label, rate_hz)
        assert_holds(track, x)


@pytest.mark.parametrize("fmt", ["16", "24", "32", "212", "516"])
def test_invalid_samples_are_missing_in_every_format(tmp_path, fmt):
    samples = np.where(RAMP == 1, np.nan, RAMP)
    assert_holds(
        open_recording(write_wfdb(tmp_path, {"II": (samples, 50)}, fmt)).tracks[0], samples
    )


def test_samples_stored_as_differences(tmp_path):
    (tmp_path / "a.hea").write_text("a 1 50 301\na.dat 8 100 8 0 0 0 0 II\n")
    (tmp_path / "a.dat").write_bytes(bytes([0] + [1] * 300))
    assert_holds(open_recording(tmp_path / "a.hea").tracks[0], RAMP)


@pytest.mark.parametrize(("fmt", "kept_bytes"), [("16", 201), ("212", 151)])
def test_a_bad_signal_file_costs_only_what_it_lacks(tmp_path, fmt, kept_bytes):
    path = write_wfdb(tmp_path, {"II": (RAMP, 50)}, fmt)
    signal = path.with_suffix(".dat")
    signal.write_bytes(signal.read_bytes()[:kept_bytes])
    path.write_text(path.read_text().replace("night 1", "night 2") + "lost.dat 16\n")
    recording = open_recording(path)
    (track,) = recording.tracks
    assert_holds(track, RAMP[:100])
    assert "last 4.02 s are missing" in recording.warnings[0]
    assert "lost.dat is missing" in recording.warnings[1]


def test_a_header_without_length_or_labels(tmp_path):
    (tmp_path / "a.hea").write_text("a 1 50\na.dat 16 100\n")
    np.arange(301, dtype="<i2").tofile(tmp_path / "a.dat")
    (track,) = open_recording(tmp_path / "a.hea").tracks
    assert track.label == "signal 1"
    assert_holds(track, RAMP)


def test_segments_with_other_signals_and_a_gap(tmp_path):
    write_wfdb(tmp_path, {"II": (RAMP, 50)}, name="a_1")
    write_wfdb(tmp_path, {"PLETH": (-RAMP, 50), "II": (RAMP, 50)}, name="a_2")
    layout = "a_0 2 50 0\n~ 0 100/u 16 0 0 0 0 II\n~ 0 100/u 16 0 0 0 0 PLETH\n"
    (tmp_path / "a_0.hea").write_text(layout)
    (tmp_path / "a.hea").write_text("a/4 2 50 903\na_0 0\na_1 301\n~ 301\na_2 301\n")
    ecg, ppg = open_recording(tmp_path / "a.hea").tracks
    gap = RAMP * np.nan
    assert_holds(ecg, np.r_[RAMP, gap, RAMP])
    assert_holds(ppg, np.r_[gap, gap, -RAMP])


@pytest.mark.parametrize("name", ["night.hea", "night.dat", "night"])
def test_a_record_is_found_by_any_of_its_names(tmp_path, name):
    folder = tmp_path / "nuits d'été [1]"
    folder.mkdir()
    start = datetime(2026, 3, 1, 23, 30)
    write_wfdb(folder, three_rates(), base_datetime=start)
    recording = open_recording(folder / name)
    assert (recording.start, recording.duration_s) == (start, 20)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.unlink() or path.mkdir(), "holds no recording"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_bytes(np.random.default_rng(0).bytes(900)), "not a WFDB header"),
        (lambda path: path.write_text("night 0 250\n"), "no signal"),
        (lambda path: path.write_text("night 1 0 9\nnight.dat 16\n"), "sample rate is 0"),
        (lambda path: path.write_text("night 3 1 20\nnight.dat 16\n"), "header is damaged"),
        (lambda path: path.with_suffix(".dat").unlink(), r"night\.dat is missing"),
        (lambda path: path.with_suffix(".dat").write_bytes(b"\0" * 9), "cut short"),
    ],
)
def test_an_unreadable_record_is_named_with_the_cause(path, damage, cause):
    damage(path)
    with pytest.raises(RecordingError, match=rf"night\.hea.*{cause}"):
        open_recording(path)


@pytest.mark.parametrize("name", ["mitdb/101.hea", "bidmc/bidmc04.hea"])
def test_real_records_match_wfdb(name):
    path = data_path(name)
    record = wfdb.rdrecord(str(path.with_suffix("")))
    for track, samples in zip(open_recording(path).tracks, record.p_signal.T, strict=True):
        assert_holds(track, samples)
