"""A `lines` board that prints an accelerometer's x, y and z."""

import tomllib
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
import pytest

from eupnea.config.validation import validate
from eupnea.devices.lines.driver import DRIVER
from eupnea.errors import ConfigError
from eupnea.screening import score
from eupnea.signals import Kind
from tests.devices.contract import joined
from tests.rig import wait_for
from tests.setup.boards import Board


def settings_of(**keys):
    return validate(DRIVER.settings, {"port": "unused", "rate_hz": 10} | keys, Path())


def decoded(data, **keys):
    (make,) = DRIVER.make(settings_of(**keys)).decoders
    decoder = make()
    decoder.poll(1.0)
    return joined([p for i in range(0, len(data), 7) for p in decoder.decode(data[i : i + 7])])


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        (b"-980,7,20,31\n", {}),
        (b"z:31 flow:7 y:20 x:-980 temp:21\n", {}),
        (b'{"flow":7,"ax":-9.8,"ay":0.2,"az":0.3}\n', {"labels": {a: f"a{a}" for a in "xyz"}}),
    ],
)
def test_the_axes_become_position_beside_the_other_channels(line, keys):
    found = decoded(line * 55, channels=["x", "flow", "y", "z"], **keys)
    assert {name: list(values) for name, values in found.items()} == {
        "flow": [7] * 55,
        "position": [2] * 5,
    }


def test_a_field_called_position_may_be_something_else():
    assert list(decoded(b"position:512\n" * 30, channels=["thorax"])["thorax"]) == [512] * 30


def test_the_emulator_is_read_back_with_a_sensor_that_is_off():
    keys = {"channels": ["time", "x", "y", "z"], "supine": [1, 0, 0], "left": [0, 1, 0]}
    codes = np.array([1, np.nan, 2, np.nan, 3, np.nan, 4, np.nan, 5, 5])
    data = DRIVER.emulate(settings_of(**keys)).encode({Kind.POSITION: np.repeat(codes, 10)})
    np.testing.assert_equal(decoded(data, **keys)["position"], codes)


@pytest.mark.parametrize("channels", [["x", "y"], ["x", "y", "z", "position"]])
def test_some_axes_are_not_enough(channels):
    with pytest.raises(ConfigError, match="all of 'x', 'y' and 'z'"):
        settings_of(channels=channels)


def test_a_board_is_calibrated_watched_recorded_and_scored(rig):
    supine, left, right = b"990,10,-30", b"100,20,980", b"-20,40,-1010"
    now = [supine]
    board = rig.keep(Board(rig.folder / "port", lambda _: now[0] + b"\r\n", 25))
    lines = {"driver": "lines", "port": board.path, "rate_hz": 25, "channels": ["x", "y", "z"]}
    path = rig.settings(lines)
    calibration = rig.start("calibrate", "--config", path, "--position", "--write", stdin=DEVNULL)
    wait_for(lambda: "Now turn onto your left" in calibration.log)
    now[0] = left
    assert calibration.popen.wait(60) == 0, calibration.log
    table = tomllib.loads(path.read_text())["beds"][0]["devices"][0]
    assert table["supine"] == pytest.approx([1, 0.01, -0.03], abs=0.01)

    now[0], heard = right, rig.zmq()
    daemon = rig.start("run", "--config", path)
    wait_for(lambda: sum(s["vitals"]["position"] == "right" for s in heard.bodies("status")) > 3)
    daemon.stop()
    assert not any(status["monitoring"] for status in heard.bodies("status"))
    (recording,) = rig.folder.rglob("*.edf")
    positions = score(recording).summary["positions"]
    assert positions["right"]["time_s"] > 0
    assert positions["non_supine"]["time_s"] > 0 == positions["supine"]["time_s"]
