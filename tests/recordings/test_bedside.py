import os
from datetime import datetime

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eupnea.errors import RecordingError
from eupnea.recordings import choose_channels, open_recording
from eupnea.recordings.bedside import writer as bedside_writer
from eupnea.recordings.bedside.writer import BedsideWriter
from eupnea.recordings.recording import Origin
from eupnea.signals import Channel, samples_before
from tests.rig import breathing

START = datetime(2026, 3, 1, 23, 30)
FLOW = Channel("flow", 50)


def record(path, signals, seconds, step_s=1, offset_s=0):
    writer = BedsideWriter(path, list(signals), Origin("0123456789ab", "child", offset_s), START)
    for from_s in range(0, seconds, step_s):
        to_s = min(from_s + step_s, seconds)
        samples = {}
        for c, values in signals.items():
            zero, first, stop = (samples_before(offset_s + t, c.rate_hz) for t in (0, from_s, to_s))
            samples[c.name] = values[first - zero : stop - zero]
        writer.append(to_s - from_s, samples)
        writer.rescale_some()
    while writer.needs_rescaling:
        writer.rescale_some()
    writer.close()
    return path


def annotations(path):
    return [(a.onset, a.duration, a.text) for a in edfio.read_edf(path).annotations]


@pytest.mark.parametrize(
    ("gain", "offset"), [(1, 0), (1e-3, 0), (1e-9, 0), (600, 2e6), (1e7, -3e8)]
)
def test_any_gain_and_offset_comes_back_in_every_reader(tmp_path, gain, offset):
    flow = np.concatenate((np.zeros(150), breathing(17, rate_hz=50))) * gain + offset
    path = record(tmp_path / "a.edf", {FLOW: flow}, 20)
    ours = open_recording(path).tracks[0].read()
    theirs = edfio.read_edf(path).get_signal("flow").data
    for values in ours, theirs, mne.io.read_raw_edf(path, verbose="error").get_data("flow")[0]:
        np.testing.assert_allclose(values, flow, rtol=0, atol=2e-4 * gain)


def test_a_change_of_gain_clips_nothing_and_costs_no_detail(tmp_path, monkeypatch):
    monkeypatch.setattr(bedside_writer, "STEP_BYTES", 1000)  # the copy runs beside new seconds
    flow = breathing(90, rate_hz=50)
    flow[1500:] *= 1e6
    flow[1600:3000] = np.nan
    path = record(tmp_path / "a.edf", {FLOW: flow}, 90)
    np.testing.assert_allclose(open_recording(path).tracks[0].read(0, 1500), flow[:1500], atol=1e-4)
    theirs = edfio.read_edf(path).get_signal("flow").data
    np.testing.assert_allclose(theirs, np.nan_to_num(flow), atol=100)
    assert annotations(path) == [(32, 28, "BAD_gap flow")]
    assert os.listdir(tmp_path) == ["a.edf"]  # noqa: PTH208


def test_readings_come_back_exactly(tmp_path):
    spo2 = np.repeat([96.3, 96.4, 55, 100, np.nan, 87.25, 127, 0], 25)
    pulse = np.array([200, 65535, 71.123456789, 128])
    path = record(tmp_path / "a.edf", {Channel("spo2", 50): spo2, Channel("pulse", 1): pulse}, 4)
    for track, values in zip(open_recording(path).tracks, (spo2, pulse), strict=True):
        np.testing.assert_array_equal(track.read(), values)
    theirs = edfio.read_edf(path)
    assert theirs.get_signal("spo2").data[50::25].tolist() == [55, 100, 0, 87.25, 127, 0]
    assert theirs.get_signal("pulse").data.tolist() == [200, 0, 71.125, 128]


@given(
    rate_hz=st.sampled_from([0.2, 1 / 3, 0.5, 12.8, 99.97, 62.5]) | st.floats(0.1, 300),
    step_s=st.integers(1, 7),
    offset_s=st.sampled_from([0, 86_401, 30_000_007]),
)
def test_every_sample_keeps_its_place_at_any_rate(tmp_path_factory, rate_hz, step_s, offset_s):
    count = samples_before(offset_s + 30, rate_hz) - samples_before(offset_s, rate_hz)
    values = np.arange(count, dtype=float)
    values[3::7] = np.nan
    path = tmp_path_factory.mktemp("rate") / "a.edf"
    record(path, {Channel("rr", rate_hz): values}, 30, step_s, offset_s)
    (track,) = open_recording(path).tracks
    assert track.rate_hz == rate_hz
    np.testing.assert_array_equal(track.read(1, count - 1), values[1:-1])
    assert track.read(0, 1) == 0


def test_the_file_says_what_the_monitor_had(tmp_path):
    channels = [
        Channel("flow", 25, sensor="Maske für Jörg", unit="L/s"),
        Channel("flow", 10, "flow-2", "spare"),
        Channel("rr", 10, unit="ms"),
        Channel("sound", 4000, sensor="stethoscope"),
    ]
    path = record(tmp_path / "a.edf", {c: np.ones(int(2 * c.rate_hz)) for c in channels}, 2)
    recording = open_recording(path)
    assert list(choose_channels(recording)) == channels
    assert [c.name for c in choose_channels(recording, {"flow": "flow-2"})][-1:] == ["flow-2"]
    assert (recording.origin, recording.start) == (Origin("0123456789ab", "child", 0), START)
    assert recording.warnings == []
    assert path.read_bytes()[8:88].strip() == b"X X X X"
    assert path.stat().st_mode & 0o777 == 0o600


def test_long_sensor_names_stay_apart(tmp_path):
    channels = [Channel(kind, 1, sensor="é" * 60 + kind) for kind in ("spo2", "pulse")]
    path = record(tmp_path / "a.edf", dict.fromkeys(channels, np.ones(1)), 1)
    assert len({c.sensor for c in choose_channels(open_recording(path))}) == 2


def test_gaps_are_nan_here_and_annotations_elsewhere(tmp_path):
    flow = breathing(20, rate_hz=50)
    flow[125:500] = flow[900:] = np.nan
    flow[600] = np.inf
    path = record(tmp_path / "a.edf", {FLOW: flow}, 20)
    assert (np.isnan(open_recording(path).tracks[0].read()) == ~np.isfinite(flow)).all()
    assert [note[:2] for note in annotations(path)] == [(2.5, 7.5), (12, 0.02), (18, 2)]
    raw = mne.io.read_raw_edf(path, verbose="error")
    masked = raw.get_data("flow", reject_by_annotation="NaN", verbose="error")[0]
    assert (np.isnan(masked) == ~np.isfinite(flow)).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_file_opens_before_and_inside_every_write(tmp_path, monkeypatch):
    path, pwrite, lengths = tmp_path / "a.edf", os.pwrite, []

    def checked(fd, data, position):
        if path.exists():
            lengths.append(open_recording(path).duration_s)
            assert len(edfio.read_edf(path).get_signal("flow").data) == 50 * lengths[-1]
            raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
            assert raw.n_times == 50 * lengths[-1]
        return pwrite(fd, data[: 1000 if len(data) > 400 else 171], position)

    monkeypatch.setattr(os, "pwrite", checked)
    flow = breathing(4, rate_hz=50) * np.repeat([1, 1, 100, 1], 50)
    flow[60:120] = np.nan
    record(path, {FLOW: flow}, 4)
    assert lengths == sorted(lengths)
    assert set(lengths) == {1, 2, 3, 4}


def test_a_later_format_is_refused(tmp_path):
    path = record(tmp_path / "a.edf", {FLOW: np.ones(50)}, 1)
    path.write_bytes(path.read_bytes().replace(b"eupnea/1", b"eupnea/2"))
    with pytest.raises(RecordingError, match=r"format 2.*upgrade"):
        open_recording(path)


def test_a_file_edited_elsewhere_is_read_as_plain_edf(tmp_path):
    flow = breathing(8, rate_hz=50)
    edf = edfio.read_edf(record(tmp_path / "a.edf", {FLOW: flow}, 8))
    edf.drop_signals(["~1"])
    edf.write(tmp_path / "b.edf")
    recording = open_recording(tmp_path / "b.edf")
    (track,) = choose_channels(recording).values()
    np.testing.assert_allclose(track.read(), flow, atol=1e-3)
    assert "changed" in recording.warnings[0]
