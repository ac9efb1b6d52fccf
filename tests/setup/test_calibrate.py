import json
import tomllib
from subprocess import DEVNULL

import numpy as np
import pytest

from eupnea.config import load_settings
from eupnea.devices.calibration import Calibration, PressureSettings
from eupnea.errors import ConfigError
from eupnea.setup.flow_sensor import calibrate, find_flow_sensor, raw_of
from eupnea.setup.settings_file import set_device_keys
from tests.recordings.files import write_edf
from tests.rig import wait_for
from tests.setup.boards import Board
from tests.setup.strokes import RATE_HZ, SIX, syringe

SETTINGS = """\
# Zoë's bed
[[beds]]
name = "bed-1"

[[beds.devices]]
driver = "lines"
port = "flow"
gain = 0.5  # from last year

# The oximeter
[[beds.devices]]
driver = "cms50"
port = "oximeter"
"""


def test_live_strokes_on_a_slow_board_replace_the_old_keys(rig):
    true_hz = 230
    counts = syringe([3, -3, 3, -3], [0.5] * 4, 0.3, 0.2, true_hz) / -0.02 + 512
    sent, start = [0], []

    def line(number):
        sent[0] = number
        at = number - start[0] if start else -1
        return b"%.2f\r\n" % (counts[at] if 0 <= at < len(counts) else 512)

    board = rig.keep(Board(rig.folder / "port", line, true_hz))
    path = rig.settings({"driver": "lines", "port": board.path, "zero": 400, "gain": -0.05})
    process = rig.start("calibrate", "--config", path, "--strokes", "4", "--write", stdin=DEVNULL)
    wait_for(lambda: "Now make 4" in process.log)
    start.append(sent[0])
    assert process.popen.wait(60) == 0, process.log
    table = tomllib.loads(path.read_text())["beds"][0]["devices"][0]
    assert (table["zero"], table["gain"]) == pytest.approx((512, -0.02), rel=0.015)


def test_a_recording_made_with_a_zero_and_gain(rig, eupnea):
    raw = syringe([3, -3, 2, -2, 3, -3]) / 0.02 + 512
    recording = write_edf(rig.folder / "s.edf", {"Flow": ((raw - 500) * 0.03, RATE_HZ)})
    path = rig.settings({"driver": "lines", "port": "unused", "zero": 500, "gain": 0.03})
    before = path.read_text()
    result = json.loads(eupnea("calibrate", recording, "--config", path, "--json").stdout)
    assert (result["zero"], result["gain"]) == pytest.approx((512, 0.02), rel=0.003)
    strokes = result["strokes"]
    assert [s["volume_l"] for s in strokes] == pytest.approx([3, -3, 2, -2, 3, -3], abs=0.02)
    assert strokes[0]["volume_before"] == pytest.approx(4.5, abs=0.03)
    assert [bool(s["refused"]) for s in strokes] == [False, False, True, True, False, False]
    assert path.read_text() == before


def test_poor_strokes_leave_the_settings_alone(rig, eupnea):
    recording = write_edf(rig.folder / "s.edf", {"Flow": (syringe([3, -2, 1, -2.5]), RATE_HZ)})
    path = rig.settings({"driver": "sfm3x00", "port": "unused"})
    before = path.read_text()
    done = eupnea("calibrate", recording, "--config", path, "--write")
    assert (done.returncode, path.read_text()) == (2, before)
    assert "not calibrated" in done.stderr
    assert "short" in done.stdout


@pytest.mark.parametrize("zero", [None, 1.0])
def test_a_linearised_pressure(zero):
    flow = syringe(SIX)
    raw = flow * np.abs(flow) / 0.25**2 + 3
    settings = PressureSettings(port="", linearise=True, zero=zero, gain=2.0)
    keys = calibrate(raw, RATE_HZ, settings, 3).keys
    assert keys == pytest.approx({"gain": 0.25} | ({"zero": 3} if zero else {}), rel=0.005)
    if zero:
        np.testing.assert_allclose(raw_of(Calibration(settings, RATE_HZ).apply(raw), settings), raw)


def test_the_sensor_is_never_guessed(rig):
    two = load_settings(rig.settings(*({"driver": "lines", "port": port} for port in "ab")))
    assert find_flow_sensor(two, "b").device == 1
    with pytest.raises(ConfigError, match="--device"):
        find_flow_sensor(two)
    with pytest.raises(ConfigError, match="linearise"):
        find_flow_sensor(load_settings(rig.settings({"driver": "sdp8xx", "port": "a"})))


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_writing_changes_nothing_else(tmp_path, encoding, line_end):
    real, link = tmp_path / "real.toml", tmp_path / "link.toml"
    real.write_text(SETTINGS, encoding, newline=line_end)
    real.chmod(0o640)
    link.symlink_to(real)
    set_device_keys(link, 0, 0, {"zero": 512.0, "gain": 0.02})
    wanted = SETTINGS.replace("0.5  # from last year", "0.02  # from last year\nzero = 512.0")
    assert real.read_bytes() == wanted.replace("\n", line_end).encode(encoding)
    assert (real.stat().st_mode & 0o777, link.is_symlink()) == (0o640, True)


@pytest.mark.parametrize(
    "devices",
    [
        'devices = [{ driver = "lines", port = "a" }]',
        '[[beds.devices]]\ndriver = "lines"\nport = "a"',
        '[[beds.devices]]\ndriver = "lines"\nport = "a"\n[beds.devices.labels]\nflow = "f"\n# z\n',
        '[[beds.devices]]\ndriver = "lines"\nport = "a"\nlabels.flow = "f"\n\n# next\n[zmq]\n',
        '[zmq]\n[[beds.devices]]\ndriver = "lines"\nport = "a"\n',
    ],
)
def test_writing_in_other_layouts(tmp_path, devices):
    path = tmp_path / "eupnea.toml"
    path.write_text(f'[[beds]]\nname = "bed"\n{devices}')
    wanted = tomllib.loads(path.read_text())
    wanted["beds"][0]["devices"][0] |= {"zero": 1.5, "gain": 2.0}
    set_device_keys(path, 0, 0, {"zero": 1.5, "gain": 2.0})
    assert tomllib.loads(path.read_text()) == wanted


def test_a_loosely_typed_file_is_edited_or_left_whole(tmp_path):
    path = tmp_path / "eupnea.toml"
    path.write_text('[[Beds]]\nname = "a"\n[[Beds.Devices]]\nGain = 1\n')
    set_device_keys(path, 0, 0, {"gain": 2})
    assert path.read_text().endswith("Devices]]\nGain = 2\n")
    path.write_text(text := "[[beds]]\n[[beds.devices]]\ngain = 1,5\n")
    with pytest.raises(ConfigError, match="gain = 2"):
        set_device_keys(path, 0, 0, {"gain": 2})
    assert path.read_text() == text
