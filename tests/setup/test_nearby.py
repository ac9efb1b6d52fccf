"""`devices`, `init` and `doctor` with Bluetooth devices in range of the stand-in for BlueZ."""

import json
import tomllib

import pytest

from eupnea.config import load_settings
from eupnea.devices import make_devices
from eupnea.setup.doctor import diagnose
from tests.devices.transports.test_bluetooth import in_range
from tests.devices.wireless import PROTOCOLS


@pytest.fixture(autouse=True)
def no_real_ports(monkeypatch):
    monkeypatch.setattr("eupnea.setup.survey.find_ports", list)


def tables(text):
    return tomllib.loads(text)["beds"][0]["devices"]


def test_devices_names_each_driver_and_connects_to_nothing(bluez, eupnea):
    drivers = {protocol: name for protocol, (name, _) in PROTOCOLS.items()} | {"lines": "lines"}
    expected = {in_range(bluez, protocol).address: name for protocol, name in drivers.items()}
    expected[in_range(bluez, "o2ring", name="Kettle").address] = None
    listed = json.loads(eupnea("devices", "--probe", "--json").stdout)["bluetooth"]
    assert {found["address"]: found["driver"] for found in listed} == expected
    assert "Connect" not in bluez.calls


def test_without_bluetooth_devices_says_why_and_named_ports_leave_it_out(eupnea, tmp_path):
    done = eupnea("devices")
    assert done.returncode == 0
    assert "  Bluetooth cannot be used: there is no system D-Bus" in done.stdout
    assert "ports were named" in eupnea("devices", tmp_path / "absent").stdout


def test_init_uses_the_chosen_devices_and_offers_the_others(bluez, eupnea, tmp_path):
    ring, roaming, board = (in_range(bluez, name) for name in ("o2ring", "o2ring-s", "lines"))
    stranger = in_range(bluez, "pc60fw", name='PC-60F\n[[beds]]\x1b"')
    path = tmp_path / "eupnea.toml"
    chosen = [f"--bluetooth={name}" for name in (ring.name, roaming.address, board.address)]
    done = eupnea("init", "-c", path, *chosen)
    assert (done.returncode, "GUESS" in done.stdout, "\x1b" in done.stdout) == (0, True, False)
    text = path.read_text()
    assert {t["address"] for t in tables(text)} == {ring.address, roaming.name, board.address}
    assert f'# driver = "pc60fw"\n# address = "{stranger.address}"\n' in text
    (bed,) = load_settings(path).beds
    assert len(make_devices(bed)) == 3
    assert "Connect" not in bluez.calls


def test_init_asks_whose_a_device_is_and_with_nobody_to_ask_uses_none(
    bluez, eupnea, tmp_path, monkeypatch
):
    ours, _ = in_range(bluez, "o2ring"), in_range(bluez, "o2ring")
    path = tmp_path / "eupnea.toml"
    refused = eupnea("init", "-c", path, "--bluetooth", ours.name)
    assert (refused.returncode, path.exists()) == (2, False)
    assert "several devices" in refused.stderr
    assert "--bluetooth ADDRESS" in eupnea("init", "-c", path).stdout
    assert not any("address" in table for table in tables(path.read_text()))
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("typer.confirm", lambda question: ours.address in question)
    eupnea("init", "-c", path, "--force")
    assert tables(path.read_text()) == [{"driver": "viatom", "address": ours.address}]


def test_doctor_reads_a_ring_and_its_battery_and_misses_another(rig, bluez):
    ring = in_range(bluez, "o2ring")
    ring.emulator.battery_percent = 15
    path = rig.settings(
        {"driver": "viatom", "address": ring.address, "name": "ring"},
        {"driver": "pc60fw", "address": "PC-60F_SN1", "name": "clip"},
    )
    findings = diagnose(load_settings(path), 4)
    of_ring = [(f.level, f.message) for f in findings if "ring" in f.subject]
    assert of_ring == [
        ("warning", "its battery is at 15 %"),
        ("ok", "spo2: 97 %"),
        ("ok", "pulse: 72 bpm"),
    ]
    (missing,) = (f for f in findings if "clip" in f.subject)
    assert (missing.level, "is not heard" in missing.message) == ("problem", True)
    assert "eupnea devices" in missing.fix
