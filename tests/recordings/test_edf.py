from datetime import date, datetime, time

import edfio
import numpy as np
import pytest

from eupnea.errors import RecordingError
from eupnea.recordings import choose_channels, open_recording, read_blocks
from tests.recordings.files import (
    assert_pieces_match_the_whole,
    overwrite,
    three_rates,
    write_edf,
    write_edf_with_gaps,
)
from tests.support import data_path

RECORD_COUNT_AT, RECORD_DURATION_AT = 236, 244
FLOW = {"Flow": (np.arange(100.0), 25)}


@pytest.fixture
def path(tmp_path):
    return write_edf(tmp_path / "night.edf", three_rates())


def assert_matches_edfio(path):
    recording = open_recording(path)
    signals = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path).signals
    signals = [signal for signal in signals if signal.label != "Crc16"]
    for track, signal in zip(recording.tracks, signals, strict=True):
        assert (track.label, track.unit) == (signal.label, signal.physical_dimension)
        assert track.rate_hz == pytest.approx(signal.sampling_frequency)
        np.testing.assert_allclose(track.read(), signal.data, atol=1e-9)
        assert_pieces_match_the_whole(track)
    return recording


@pytest.mark.parametrize("name", ["night.edf", "night.bdf", "nuit d'été [1].REC"])
@pytest.mark.parametrize("annotations", [None, [edfio.EdfAnnotation(3, 1, "cough")]])
def test_each_signal_keeps_its_own_rate_and_values(tmp_path, name, annotations):
    path = write_edf(tmp_path / name, three_rates(), annotations=annotations)
    recording = assert_matches_edfio(path)
    assert [track.rate_hz for track in recording.tracks] == [200, 25, 1]
    assert (recording.duration_s, recording.warnings) == (20, [])


def test_blocks_cover_the_recording_exactly(tmp_path):
    signals = {"Flow": (np.arange(256), 12.8), "SpO2": (np.arange(4), 0.2)}
    tracks = choose_channels(open_recording(write_edf(tmp_path / "a.edf", signals)))
    steps = list(read_blocks(tracks, 20, 3))
    for i, track in enumerate(tracks.values()):
        np.testing.assert_array_equal(np.concatenate([s[i].samples for s in steps]), track.read())


def test_the_start_is_known_only_where_stated(tmp_path, path):
    assert open_recording(path).start is None
    about = edfio.Recording(startdate=date(2026, 3, 1))
    dated = write_edf(tmp_path / "a.edf", FLOW, recording=about, starttime=time(23, 30))
    assert open_recording(dated).start == datetime(2026, 3, 1, 23, 30)


def test_a_record_count_of_minus_one_loses_nothing(path):
    overwrite(path, RECORD_COUNT_AT, b"-1      ")
    recording = open_recording(path)
    assert recording.duration_s == 20
    assert "all 20 records" in recording.warnings[0]


def test_a_file_cut_in_mid_record_keeps_its_whole_records(path):
    whole = open_recording(path).tracks[1].read()
    path.write_bytes(path.read_bytes()[:-1000])
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.tracks[1].read(), whole[: 17 * 25])
    assert "last 3 s are missing" in recording.warnings[0]
    overwrite(path, RECORD_COUNT_AT, b"-1      ")
    assert "incomplete record" in open_recording(path).warnings[0]


def test_a_file_that_shrinks_while_it_is_read_says_so(path):
    recording = open_recording(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(RecordingError, match="became shorter"):
        recording.tracks[0].read()


def test_a_gap_of_ten_minutes_is_kept(tmp_path):
    recording = open_recording(write_edf_with_gaps(tmp_path / "a.edf", FLOW, [0, 1, 602, 603]))
    assert recording.duration_s == 604
    expected = np.r_[:50, np.full(600 * 25, np.nan), 50:100]
    np.testing.assert_allclose(recording.tracks[0].read(), expected, atol=0.01)
    assert_pieces_match_the_whole(recording.tracks[0])


@pytest.mark.parametrize(
    ("onsets_s", "cause"),
    [([0, 5, 3, 6], "backwards"), ([0, 1, "x", 3], "missing times"), ([0, 1, 2, 10**12], "days")],
)
def test_impossible_record_times_are_refused(tmp_path, onsets_s, cause):
    with pytest.raises(RecordingError, match=cause):
        open_recording(write_edf_with_gaps(tmp_path / "a.edf", FLOW, onsets_s))


@pytest.mark.parametrize("onset", ["x", 2, 99_999])
def test_a_record_with_a_damaged_time_costs_only_itself(tmp_path, onset):
    onsets_s = [*range(7), onset, *range(8, 20)]
    signals = {"Flow": (np.arange(20.0), 1)}
    recording = open_recording(write_edf_with_gaps(tmp_path / "a.edf", signals, onsets_s))
    expected = [*range(7), np.nan, *range(8, 20)]
    np.testing.assert_allclose(recording.tracks[0].read(), expected, atol=1e-3)
    assert "damaged time" in recording.warnings[0]


def test_a_gap_is_kept_though_the_header_denies_it(tmp_path):
    path = write_edf_with_gaps(tmp_path / "a.edf", FLOW, [0, 1, 50, 51])
    overwrite(path, 192, b"EDF+C")
    assert open_recording(path).duration_s == 52


def test_a_scorers_events_are_flags_and_the_patient_is_kept_apart(tmp_path):
    texts = ["Apnea Obstructive", "Sleep stage W", "Central Hypopnea", "SpO2 desaturation"]
    notes = [edfio.EdfAnnotation(at_s, 1.5, text) for at_s, text in enumerate(texts)]
    patient = edfio.Patient(name="Ann_Example")
    recording = open_recording(
        write_edf(tmp_path / "a.txt", FLOW, annotations=notes, patient=patient)
    )
    flags = [(flag.onset_s, flag.duration_s, flag.type) for flag in recording.flags]
    assert flags == [(0, 1.5, "obstructive_apnea"), (2, 1.5, "hypopnea"), (3, 1.5, "desaturation")]
    assert recording.identity == {"name": "Ann Example"}
    assert "Ann" not in repr(recording)


def test_a_signal_without_a_range_is_read_as_stored(tmp_path):
    path = write_edf(tmp_path / "a.edf", FLOW)
    overwrite(path, 256 + 104, b"0       0       ")
    recording = open_recording(path)
    assert recording.tracks[0].read()[[0, -1]].tolist() == [-32768, 32767]
    assert "no usable range" in recording.warnings[0]


def test_annotations_alone_are_no_signal(tmp_path):
    path = write_edf(tmp_path / "a.edf", {}, annotations=[edfio.EdfAnnotation(0, 30, "Wake")])
    with pytest.raises(RecordingError, match="no signal, only annotations"):
        open_recording(path)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.unlink() or path.mkdir(), "holds no recording"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_bytes(np.random.default_rng(0).bytes(9000)), "not an EDF"),
        (lambda path: path.write_bytes(path.read_bytes()[:700]), "ends inside its header"),
        (lambda path: path.write_bytes(path.read_bytes()[:1030]), "no samples"),
        (lambda path: overwrite(path, RECORD_DURATION_AT, b"0"), "a record lasts 0 s"),
        (lambda path: overwrite(path, RECORD_DURATION_AT, b"1e300"), "header is damaged"),
    ],
)
def test_an_unreadable_file_is_named_with_the_cause(path, damage, cause):
    damage(path)
    with pytest.raises(RecordingError, match=rf"night\.edf.*{cause}"):
        open_recording(path)


@pytest.mark.filterwarnings("ignore:::edfio")
@pytest.mark.parametrize(
    "name",
    [
        "edf/edfAnnonC.edf",
        "edf/short_psg.edf",
        "edf/test_generator_datarec_generator_2.bdf",
        "edf/test_uneven_samp.edf",
        "edf/test_utf8.edf",
        "resmed/airsense11/DATALOG/20241017/20241018_055256_BRP.edf",
    ],
)
def test_files_from_devices_match_edfio(name):
    assert_matches_edfio(data_path("device-files", name))


def test_a_real_file_with_gaps_matches_its_unbroken_twin():
    broken, whole = (
        open_recording(data_path("device-files", "edf", name)).tracks[3].read().reshape(20, -1)
        for name in ("edfPlusD.edf", "edfPlusC.edf")
    )
    held = [0, 2, 4, 5, 6, 7, 8, 9, 12, 15, 19]
    np.testing.assert_array_equal(broken[held], whole[held])
    assert np.isnan(np.delete(broken, held, axis=0)).all()
