import json
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from eupnea.recordings import Recording, Track, choose_channels, join_recordings
from eupnea.signals import Channel
from tests.recordings.files import assert_pieces_match_the_whole, write_edf
from tests.rig import eupnea

BEDTIME = datetime(2024, 3, 1, 23)


def counting(label, start_s):
    """200 s at 1 Hz, each sample its own index."""
    track = Track(label, "", 1.0, 200, lambda start, stop: np.arange(start, stop, dtype=float))
    start = None if start_s is None else BEDTIME + timedelta(seconds=start_s)
    return Recording(Path(f"{label}.edf"), start, [track])


@pytest.mark.parametrize(
    ("start_s", "at_50_s", "duration_s", "warning"),
    [
        (None, 50, 200, "Pulse.edf has no clock"),
        (30, 20, 230, None),
        (-30, 80, 200, None),
        (-100, 150, 200, "100 s of Pulse.edf lie before"),
        (500, np.nan, 700, "do not overlap"),
        (400 * 86_400, 50, 200, "One clock is taken to be wrong"),
    ],
)
def test_files_are_lined_up_by_their_clocks(start_s, at_50_s, duration_s, warning):
    night = join_recordings(counting("SpO2", 0), [counting("Pulse", start_s)])
    assert (night.start, night.duration_s) == (BEDTIME, duration_s)
    np.testing.assert_equal([track.read(50, 51)[0] for track in night.tracks], [50, at_50_s])
    assert [warning in text for text in night.warnings] == [True] * bool(warning)
    assert_pieces_match_the_whole(night.tracks[1])


def test_another_file_adds_its_kinds_to_one_that_the_daemon_wrote():
    recorded = counting("finger", 0)
    recorded.tracks[0] = replace(recorded.tracks[0], channel=Channel("spo2", 1.0))
    night = join_recordings(recorded, [counting("SpO2", 0), counting("Pulse", 0)])
    labels = {channel.kind: track.label for channel, track in choose_channels(night).items()}
    assert labels == {"spo2": "finger", "pulse": "Pulse"}


def test_score_takes_rr_intervals_with_an_oximeter_file(tmp_path):
    edf = write_edf(tmp_path / "night.edf", {"SpO2": (95 + np.arange(120) % 2, 1)})
    rr = tmp_path / "night.rr.csv"
    rr.write_text("800\n810\n" * 70)
    result = eupnea("score", edf, "--with", rr, "--out", tmp_path / "out", "--json", "--no-report")
    assert json.loads(result.stdout)["channels"] == {"spo2": "SpO2", "rr": "rr_ms"}
