import subprocess
import sys

import numpy as np
import pytest
import soundfile

from eupnea.recordings import choose_channels, open_recording, resampled


def wheeze(rate_hz):
    """400 Hz from 1 s to 2 s of 3."""
    time_s = np.arange(3 * rate_hz) / rate_hz
    return 0.5 * np.sin(2 * np.pi * 400 * time_s) * (abs(time_s - 1.5) < 0.5)


@pytest.mark.parametrize(("rate_hz", "form"), [(4000, "WAV"), (8000, "FLAC"), (44_100, "WAV")])
def test_a_wheeze_has_the_same_pitch_and_duration_at_any_rate(tmp_path, rate_hz, form):
    soundfile.write(
        tmp_path / "a.bin", np.c_[wheeze(rate_hz), wheeze(rate_hz)], rate_hz, format=form
    )
    ((channel, track),) = choose_channels(open_recording(tmp_path / "a.bin")).items()
    assert (channel.kind, channel.rate_hz) == ("sound", min(rate_hz, 8000))
    track = resampled(track, 4000)
    np.testing.assert_allclose(track.read(), wheeze(4000), atol=0.04)
    np.testing.assert_allclose(track.read(5003, 7001), track.read()[5003:7001], atol=1e-5)


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_a_file_cut_short_keeps_its_start(tmp_path, name):
    path, noise = tmp_path / name, np.random.default_rng(0).uniform(-0.5, 0.5, 40_000)
    soundfile.write(path, noise, 4000)
    path.write_bytes(path.read_bytes()[:40_000])
    recording = open_recording(path)
    assert 4 < recording.duration_s < 5.5
    assert "cut short" in recording.warnings[0]
    samples = recording.tracks[0].read()
    np.testing.assert_allclose(samples, noise[: len(samples)], atol=1e-4)


def test_libraries_are_loaded_only_when_a_file_needs_them():
    check = "import sys, eupnea.recordings; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", check], text=True).split()
    assert not {"soundfile", "soxr", "wfdb", "pandas", "scipy", "numba"} & set(loaded)
