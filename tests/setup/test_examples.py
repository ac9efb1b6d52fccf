"""The shipped settings and the code in the docs work as printed."""

import json
import os
import re
import tomllib
from pathlib import Path

import pytest

from eupnea.config import load_settings
from eupnea.daemon.bed import Bed
from tests.rig import eupnea
from tests.setup.boards import Board, wave

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("bedside", {"flow", "ppg", "spo2", "pulse", "ecg", "thorax", "sound"}),
        ("home-kit", {"cannula", "ppg", "spo2", "pulse"}),
    ],
)
def test_example_settings_make_a_bed(name, kinds):
    (settings,) = load_settings(ROOT / "config" / f"{name}.toml").beds
    assert {channel.kind for channel in Bed(settings, "run", print).monitor.channels} == kinds


def belt_frame(number):
    body = b"\xa5" + round(1000 * wave(5 * number)).to_bytes(2, "little", signed=True)
    return body + bytes([sum(body) % 256])


def test_the_documented_bluetooth_driver_decodes_a_notification():
    page, names = (ROOT / "docs" / "writing-a-driver.md").read_text(), {}
    exec("".join(re.findall(r"```py(?:thon)?\n(.*?)```", page, re.DOTALL)), names)
    driver = names["WIRELESS_DRIVER"]
    decoder = driver.make(driver.settings(address="Belt 1")).decoders[0]()
    (block,) = decoder.notified(decoder.gatt.notify[0], b"\xa5\x10\x00\xb5", 0.0)
    assert (block.channel, block.samples.tolist()) == ("thorax", [0.016])


@pytest.mark.parametrize("edition", ["today", "released"])
def test_the_documented_driver_is_found_and_runs_in_the_daemon(rig, edition):
    page = (ROOT / "docs" / "writing-a-driver.md").read_text()
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL))
    if edition == "released":
        blocks["python"] = Path(__file__).with_name("released_belt.py").read_text()
    ((group, points),) = tomllib.loads(blocks["toml"])["project"]["entry-points"].items()
    points["broken"] = "no_such_module:DRIVER"
    info = rig.folder / "site" / "eupnea_belt-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: eupnea-belt\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in points.items())
    )
    (info.parent / "eupnea_belt.py").write_text(blocks["python"])
    paths = filter(None, (str(info.parent), os.environ.get("PYTHONPATH")))
    env = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    worn, spare = (rig.keep(Board(rig.folder / name, belt_frame, 50, 57600)) for name in "ab")

    listener = rig.zmq()
    rig.daemon({"driver": "belt", "port": worn.path}, env=env)
    listed = eupnea("devices", spare.path, "--json", env=env)
    heard = json.loads(listed.stdout)["ports"][0]["heard"]
    assert (heard["driver"], heard["link"]) == ("belt", "57600 8N1")
    assert 0 < max(map(abs, heard["columns"][0]["values"])) <= 0.4
    assert "'broken' is left out" in listed.stderr

    status = listener.wait("status", lambda body: body["sensors"][0]["state"] == "ok")
    assert status["sensors"][0]["channels"] == ["thorax"]
    worn.close()
    listener.wait("alert", kind="sensor_lost", state="raised")
