import struct
from datetime import datetime

import numpy as np
import pytest

from eupnea.recordings import open_recording


@pytest.mark.parametrize("padding", [b"", b"\1\2"])
def test_the_binary_file_gives_both_readings_and_its_start(tmp_path, padding):
    header = struct.pack("<H1054x7I", 856, 2026, 3, 1, 23, 30, 0, 3)
    pairs = (bytes(pair) for pair in [(97, 60), (127, 255), (95, 62)])
    (tmp_path / "a.SpO2").write_bytes(header + b"".join(padding + pair for pair in pairs))
    recording = open_recording(tmp_path / "a.SpO2")
    assert (recording.start, recording.warnings) == (datetime(2026, 3, 1, 23, 30), [])
    np.testing.assert_equal(
        [t.read() for t in recording.tracks], [[97, np.nan, 95], [60, np.nan, 62]]
    )
