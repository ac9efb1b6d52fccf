from datetime import datetime, timedelta

import numpy as np
import pytest

from eupnea.errors import RecordingError
from eupnea.recordings import choose_channels, find_nights, open_recording
from eupnea.recordings.bedside.writer import BedsideWriter
from eupnea.recordings.recording import Origin
from eupnea.signals import Channel

BEDTIME = datetime(2026, 3, 1, 23, 59, 30)


def record_run(folder, run, after_s, rate_hz=10):
    start = BEDTIME + timedelta(seconds=after_s)
    folder.mkdir(exist_ok=True)
    path = folder / f"{start:%Y-%m-%d_%H%M%S}_{run}_0.edf"
    writer = BedsideWriter(path, [Channel("flow", rate_hz)], Origin(run, "child", 0), start)
    writer.append(20, {"flow": np.arange(20.0).repeat(rate_hz)})
    writer.close()
    return path


def test_side_files_are_no_nights(tmp_path):
    nights = ["a.edf", "b.hea", "c.rr.csv", "d.CSV"]
    others = ["a.events.csv", "a.minutes.csv", "a.rr.csv", "b.dat", "records.csv", "._a.edf"]
    for name in nights + others:
        (tmp_path / name).touch()
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "empty").mkdir()
    assert [path.name for path in find_nights(tmp_path)] == nights
    assert find_nights(tmp_path / "records.csv") == [tmp_path / "records.csv"]
    with pytest.raises(RecordingError, match="holds no recording"):
        find_nights(tmp_path / "empty")


def test_the_runs_of_one_night_join_across_midnight(tmp_path):
    bed = tmp_path / "bed-1"
    files = [record_run(bed, "aa", 0), record_run(bed, "bb", 50, rate_hz=5)]
    assert find_nights(tmp_path) == [bed]
    night = open_recording(bed)
    assert (night.start, night.origin.profile, night.warnings) == (BEDTIME, "child", [])
    (track,) = choose_channels(night).values()
    run = np.arange(20.0).repeat(10)
    np.testing.assert_array_equal(track.read(), np.r_[run, np.full(300, np.nan), run])
    files.append(record_run(bed, "cc", 86_400))
    assert find_nights(tmp_path) == files
