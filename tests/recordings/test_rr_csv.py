from datetime import datetime

import numpy as np
import pytest

from eupnea.errors import RecordingError
from eupnea.recordings import Recording, Track, choose_channels, open_recording
from tests.recordings.files import assert_pieces_match_the_whole

HELD = [np.nan] * 8 + [800] * 10 + [1000] * 9 + [900]


def opened(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "night.rr.csv"
    path.write_bytes(text.encode(encoding))
    return open_recording(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_s,rr_ms\n0.8,800\n1.8,1000\n2.7,900\n", "utf-8"),
        ('"RR (ms)","Time (s)",note\r\n800,0.8,\r\n1000,1.8,x\r\n900,2.7,\r\n,,\r\n', "utf-8-sig"),
        ("My night\n\ntime_s;rr_ms\n0,8;800\n1,8;1000\n2,7;900", "utf-16"),
        ("rr_ms\n800\n1000\n900\n", "utf-8"),
        ("RR interval (ms)\n800\n1000\n900\n", "utf-8"),
        ("# exported\n800\n1000\n900\n", "utf-8"),
        ("0.8\n1.0\n0.9\n", "utf-8"),
        ("rr_s\n0,8\n1\n0,9\n", "utf-8"),
        ("rr_ms\n800\n1,000\n900\n", "utf-8"),
        ("time,hr,rr\n800,75,800\n1800,60,1000\n2700,67,900\n", "utf-8"),
        ("time_s,rr_ms\n1.8,1000\n0.8,800\n2.7,900\n2.7,900\n", "utf-8"),
    ],
)
def test_every_form_gives_the_latest_interval_held(tmp_path, text, encoding):
    ((channel, track),) = choose_channels(opened(tmp_path, text, encoding)).items()
    assert (channel.kind, channel.rate_hz) == ("rr", 10)
    np.testing.assert_allclose(track.read(), HELD)
    assert_pieces_match_the_whole(track)


@pytest.mark.parametrize("between", ["", "60,58000\n", "30,\n"])
def test_a_gap_stays_a_gap(tmp_path, between):
    (track,) = opened(tmp_path, f"time_s,rr_ms\n1,1000\n2,1000\n{between}61,900\n62,950\n").tracks
    samples = track.read()
    assert np.isnan(samples[31:610]).all()
    assert (samples[[10, 29, 610, 620]] == [1000, 1000, 900, 950]).all()


@pytest.mark.parametrize("cell", ["NaN", "lost", "#DIV/0!", '""'])
def test_a_missing_interval_keeps_its_time_and_is_reported(tmp_path, cell):
    recording = opened(tmp_path, f"rr_ms\n1000\n{cell}\n1000\n1000\n")
    assert recording.duration_s == pytest.approx(4.1)
    assert "1 of its rows" in recording.warnings[-1]


def test_unix_times_give_the_file_a_clock(tmp_path):
    recording = opened(tmp_path, "time_s,rr_ms\n1700000000.5,900\n1700000001.5,1000\n")
    assert recording.start == datetime.fromtimestamp(1_700_000_000)
    assert recording.duration_s < 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("time_s,rr_ms\n", "no rows"),
        ("rr_ms\n0\n0\n", "no interval"),
        ("rr\n" + "950\n980\n0.9\n" * 3, "use one unit"),
        ("rr\n97\n96\n97\n", "97, is no RR interval"),
        ("97\n96\n97\n", "--rate"),
        ("1,800\n2,900\n3,850\n", "--rate"),
        ("time_s,rr\n" + "".join(f"{800 * i},800\n" for i in range(30)), "--time-unit"),
        ("\0\1\2", "not text"),
    ],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(RecordingError, match=cause):
        opened(tmp_path, text)


def test_rr_counts_as_intervals_only_in_ms(tmp_path):
    def labelled(unit):
        return Recording(tmp_path, None, [Track("RR", unit, 1.0, 1, lambda *_: np.ones(1))])

    assert [channel.kind for channel in choose_channels(labelled("ms"))] == ["rr"]
    with pytest.raises(RecordingError, match="no usable channel"):
        choose_channels(labelled("/min"))
